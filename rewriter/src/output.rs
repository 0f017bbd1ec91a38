//! The image as it grows. It is written as if it lay at the module's first address, and then moved.

use crate::elf::Module;
use crate::probes::{Probe, SKIP_RED_ZONE};
use bytemuck::{Pod, bytes_of, cast_slice};
use heapward_wire::probes::coverage::{Coverage, Obstacle};
use heapward_wire::probes::image::{self, Function, Header, JUMP, JUMP_LEN, MAGIC, Patch, Span, State, Table};
use heapward_wire::probes::site::Stub;

const PAGE: i64 = 4096;
const BREAKPOINT: u8 = 0xcc;
const CALL: u8 = 0xe8;
/// `call [rip + d]`, without `d`.
const CALL_THROUGH: [u8; 2] = [0xff, 0x15];
const POP_RCX_AND_NOP: [u8; 5] = [Stub::POP_RCX, 0x0f, 0x1f, 0x40, 0];

/// An image, aligned for [`image::Image`].
pub struct Bytes {
    buffer: Vec<u8>,
    start: usize,
}

impl Bytes {
    /// An image may have hundreds of megabytes, and is moved only if the allocator has not aligned it.
    fn new(mut buffer: Vec<u8>) -> Self {
        buffer.reserve_exact(size_of::<u64>());
        let start = buffer.as_ptr().align_offset(size_of::<u64>());
        buffer.splice(..0, std::iter::repeat_n(0, start));
        Self { buffer, start }
    }
}

impl std::ops::Deref for Bytes {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.buffer[self.start..]
    }
}

pub fn refusal(obstacle: Obstacle) -> Bytes {
    let header =
        Header { magic: MAGIC, obstacle: obstacle as u32, len: size_of::<Header>() as u32, ..Header::default() };
    Bytes::new(bytes_of(&header).to_vec())
}

struct PendingStub {
    /// Where the probe's displacement of it ends, and where the probe does.
    field_end: u32,
    probe_end: u32,
    address: u32,
    site: u32,
    pops_rcx: bool,
}

pub struct Output {
    header: Header,
    is_fixed: bool,
    pub coverage: Coverage,
    pub code: Vec<u8>,
    pub functions: Vec<Function>,
    pub patches: Vec<Patch>,
    pub spans: Vec<Span>,
    pub islands: Vec<u32>,
    /// The functions that are better entered in the copy, as (address, entry), in order.
    pub shortcuts: Vec<(u32, u32)>,
    /// Jumps in the copy that leave their function, as (end of the displacement, address).
    pub exits: Vec<(u32, u32)>,
    fixups: Vec<u32>,
    stubs: Vec<PendingStub>,
    sites: Vec<u8>,
}

/// From `end` to `target`, both counted from the module's first address.
pub fn displacement(end: usize, target: u32) -> [u8; 4] {
    target.wrapping_sub(end as u32).to_le_bytes()
}

impl Output {
    pub fn new(module: &Module) -> Self {
        Self {
            header: Header {
                magic: MAGIC,
                base: module.range.start,
                extent: module.extent() as u32,
                ..Header::default()
            },
            is_fixed: module.is_fixed,
            coverage: Coverage::default(),
            code: vec![0; size_of::<Header>()],
            functions: Vec::new(),
            patches: Vec::new(),
            spans: Vec::new(),
            islands: Vec::new(),
            shortcuts: Vec::new(),
            exits: Vec::new(),
            fixups: Vec::new(),
            stubs: Vec::new(),
            sites: Vec::new(),
        }
    }

    pub fn check_size(&self) -> Result<(), Obstacle> {
        let len = self.code.len() + self.stubs.len() * size_of::<Stub>() + self.sites.len();
        if len < image::LARGEST { Ok(()) } else { Err(Obstacle::TooLarge) }
    }

    pub fn align(&mut self, to: usize) {
        self.code.resize(self.code.len().next_multiple_of(to), BREAKPOINT);
    }

    /// Says what the code from here on stands for.
    pub fn span(&mut self, state: State, address: u32) {
        let goes_on = |last: &Span| {
            last.state() == State::Verbatim
                && last.address as usize + (self.code.len() - last.offset()) == address as usize
        };
        if state != State::Verbatim || !self.spans.last().is_some_and(goes_on) {
            self.spans.push(Span::new(self.code.len(), state, address));
        }
    }

    /// Fills in a displacement at `field`, in an instruction that ends at `end`.
    pub fn point_to_module(&mut self, field: usize, end: usize, address: u32) {
        self.code[field..field + 4].copy_from_slice(&displacement(end, address));
        self.fixups.push(field as u32);
    }

    pub fn point_to_image(&mut self, end: usize, offset: usize) {
        self.code[end - 4..end].copy_from_slice(&displacement(end, offset as u32));
    }

    pub fn jump_to_module(&mut self, address: u32) {
        self.code.extend([JUMP, 0, 0, 0, 0]);
        self.point_to_module(self.code.len() - 4, self.code.len(), address);
    }

    pub fn probe(&mut self, probe: &Probe, code: &[u8], address: u32) {
        let start = self.code.len();
        self.spans.extend(probe.states().map(|(offset, state)| Span::new(start + offset, state, address)));
        self.code.extend_from_slice(code);
        let (field_end, probe_end) = ((start + probe.stub_field_end()) as u32, self.code.len() as u32);
        let site = self.sites.len() as u32;
        self.stubs.push(PendingStub { field_end, probe_end, address, site, pops_rcx: probe.saves_rcx() });
        self.sites.extend_from_slice(bytes_of(&probe.site));
        self.sites.extend_from_slice(cast_slice(&probe.accesses));
    }

    fn shortcut(&self, address: u32) -> Option<u32> {
        self.shortcuts.binary_search_by_key(&address, |shortcut| shortcut.0).ok().map(|index| self.shortcuts[index].1)
    }

    /// Sends calls and jumps between functions straight to the copy, which saves a springboard's jump.
    fn take_shortcuts(&mut self) {
        for (end, address) in std::mem::take(&mut self.exits) {
            match self.shortcut(address) {
                Some(entry) => self.point_to_image(end as usize, entry as usize),
                None => self.point_to_module(end as usize - 4, end as usize, address),
            }
        }
        let (candidates, mut functions) = (std::mem::take(&mut self.patches), std::mem::take(&mut self.functions));
        for function in &mut functions {
            let start = self.patches.len() as u32;
            for mut patch in candidates[function.patches.range()].iter().copied() {
                if let [CALL, field @ ..] = patch.new {
                    let end = patch.address + JUMP_LEN as u32;
                    let Some(entry) = self.shortcut(end.wrapping_add(u32::from_le_bytes(field))) else { continue };
                    patch.new[1..].copy_from_slice(&displacement(end as usize, entry));
                }
                self.patches.push(patch);
            }
            function.patches = Table { start, end: self.patches.len() as u32 };
        }
        functions.retain(|function| function.entry != 0 || !function.patches.range().is_empty());
        self.functions = functions;
    }

    fn write_stubs(&mut self) {
        self.align(16);
        let (stubs, first) = (std::mem::take(&mut self.stubs), self.code.len());
        let sites = first + stubs.len() * size_of::<Stub>();
        for stub in stubs {
            let start = self.code.len();
            self.point_to_image(stub.field_end as usize, start);
            self.code.extend(if stub.pops_rcx { POP_RCX_AND_NOP } else { SKIP_RED_ZONE });
            self.code.extend(CALL_THROUGH);
            self.code.extend(displacement(start + Stub::RETURN_AT, std::mem::offset_of!(Header, callback) as u32));
            self.code.extend([JUMP, 0, 0, 0, 0, 0, 0, 0, 0]);
            self.point_to_image(start + Stub::RETURN_AT + JUMP_LEN, stub.probe_end as usize);
            self.point_to_module(start + Stub::ORIGINAL_FROM - 4, start + Stub::ORIGINAL_FROM, stub.address);
            self.code.extend(((sites - start) as u32 + stub.site).to_le_bytes());
        }
        self.header.stubs = Table { start: first as u32, end: sites as u32 };
    }

    /// Where the image is likeliest to find room, so that the library need not move it.
    fn distance(&self) -> Option<i64> {
        const BELOW_2_GIB: i64 = 0x7e00_0000;
        const SPREAD: u64 = 768 << 20;
        let len = (i64::from(self.header.len) + PAGE) & !(PAGE - 1);
        // Libraries lie side by side, so the same distance would make their images collide.
        let scatter = self.functions.iter().fold(0, |sum, function| sum ^ function.fingerprint) % SPREAD;
        let far_below = -len - (512 << 20) - (scatter as i64 & !(PAGE - 1));
        let base = self.header.base as i64;
        let starts = [(self.is_fixed && base < BELOW_2_GIB).then_some(BELOW_2_GIB - len), None];
        let distances = starts.into_iter().flatten().map(|start| start - base);
        let mut distances = distances.chain([far_below, -len].map(|distance| distance - base % PAGE));
        distances.find(|&distance| image::is_in_reach(&self.header, distance))
    }

    pub fn finish(mut self) -> Result<Bytes, Obstacle> {
        fn append<T: Pod>(image: &mut Vec<u8>, table: Vec<T>) -> Table {
            let start = image.len() as u32;
            image.extend_from_slice(cast_slice(&table));
            let end = image.len() as u32;
            image.resize(image.len().next_multiple_of(8), 0);
            Table { start, end }
        }
        self.take_shortcuts();
        self.write_stubs();
        self.islands.sort_unstable();
        let mut code = std::mem::take(&mut self.code);
        append(&mut code, std::mem::take(&mut self.sites));
        self.header.functions = append(&mut code, self.functions.clone());
        self.header.patches = append(&mut code, std::mem::take(&mut self.patches));
        self.header.spans = append(&mut code, std::mem::take(&mut self.spans));
        self.header.islands = append(&mut code, std::mem::take(&mut self.islands));
        self.header.fixups = append(&mut code, std::mem::take(&mut self.fixups));
        self.header.withdrawn = append(&mut code, vec![0u8; self.functions.len()]);
        self.header.len = i32::try_from(code.len()).or(Err(Obstacle::TooLarge))? as u32;
        self.header.coverage = self.coverage;
        let distance = self.distance().ok_or(Obstacle::TooLarge)?;
        code[..size_of::<Header>()].copy_from_slice(bytes_of(&self.header));
        let mut bytes = Bytes::new(code);
        image::move_to(&mut bytes.buffer[bytes.start..], distance);
        Ok(bytes)
    }
}
