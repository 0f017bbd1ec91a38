//! What is certain, at one point of a function, to decide a branch or form an address later.

use iced_x86::Register;

/// Bounds the work for each instruction.
const MOST_DEMANDS: usize = 24;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Location {
    General(u8),
    /// Its lowest lane.
    Vector(u8),
    Flags,
    /// Bytes of the stack frame.
    Slot {
        offset: i32,
        width: u8,
    },
}

impl Location {
    /// With the position of the register's first bit in it.
    pub fn of(register: Register) -> Option<(Self, u32)> {
        let is_high = matches!(register, Register::AH | Register::BH | Register::CH | Register::DH);
        if register.is_gpr() {
            Some((Self::General(register.full_register().number() as u8), if is_high { 8 } else { 0 }))
        } else {
            (register.is_xmm() && register.number() < 16).then_some((Self::Vector(register.number() as u8), 0))
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Demand {
    /// The bits that matter. Leaving some out can lose a finding, but never makes one.
    pub mask: u64,
    /// The step that branches or accesses memory.
    pub user: usize,
    pub is_address: bool,
    /// Not if zeros in the upper bits may be data that settles the matter, as a flag beside a value is.
    pub may_be_extended: bool,
}

impl Demand {
    pub fn new(mask: u64, user: usize, is_address: bool) -> Self {
        Self { mask, user, is_address, may_be_extended: true }
    }

    pub fn with(self, mask: u64) -> Self {
        Self { mask, ..self }
    }
}

#[derive(Clone, Default)]
pub struct Demands(Vec<(Location, Demand)>);

impl Demands {
    pub fn take(&mut self, location: Location) -> Option<Demand> {
        let index = self.0.iter().position(|entry| entry.0 == location)?;
        Some(self.0.remove(index).1)
    }

    pub fn get(&self, location: Location) -> Option<Demand> {
        self.0.iter().find(|entry| entry.0 == location).map(|entry| entry.1)
    }

    /// An earlier use takes the place of a later one.
    pub fn put(&mut self, location: Location, demand: Demand) {
        self.take(location);
        if self.0.len() == MOST_DEMANDS {
            self.0.remove(0);
        }
        self.0.push((location, demand));
    }

    pub fn forget(&mut self, is_lost: impl Fn(Location) -> bool) {
        self.0.retain(|entry| !is_lost(entry.0));
    }

    /// Keeps what both ways from a branch demand for the same use.
    pub fn meet(&mut self, other: &Self) {
        self.0.retain_mut(|(location, demand)| {
            let same = other.get(*location).filter(|it| (it.user, it.is_address) == (demand.user, demand.is_address));
            demand.mask &= same.map_or(0, |it| it.mask);
            demand.may_be_extended &= same.is_some_and(|it| it.may_be_extended);
            demand.mask != 0
        });
    }
}

impl PartialEq for Demands {
    fn eq(&self, other: &Self) -> bool {
        self.0.len() == other.0.len() && self.0.iter().all(|entry| other.0.contains(entry))
    }
}
