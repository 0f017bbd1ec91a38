//! Probes for `heapward uninit`: they look for a fill in the values that are certain to decide a
//! branch or form an address. A fill survives every copy, so a value is looked at where its use
//! becomes certain: as it is loaded, or in its register after a branch, a call or the function's start.
//!
//! - [`demand`]: the bits that are certain to be used
//! - [`inputs`]: how an instruction passes a demand on
//! - [`guards`]: the branches that are no use
//! - [`backward`]: the demands at each step of a function
//! - [`code`]: a probe's instructions

mod backward;
mod code;
mod demand;
mod guards;
mod inputs;

use crate::access::{RSP, Touch, bit};
use crate::elf::Module;
use crate::function::{Decoder, Flow, Function};
use crate::probes::{Probe, Probes};
use crate::survey::Survey;
use backward::Analysis;
use bytemuck::Zeroable;
use demand::{Demand, Location};
use heapward_wire::probes::site::{Access, Kind, NO_REGISTER, Site};
use heapward_wire::probes::uses::{Operand, Use};
use iced_x86::{Encoder, Instruction, Mnemonic, Register};
use inputs::Input;

const SITE: Site = Site {
    kind: Kind::USE,
    base: NO_REGISTER,
    index: NO_REGISTER,
    scale: 1,
    accesses: (size_of::<Use>() / size_of::<Access>()) as u8,
    mask: 0,
    lanes: 1,
    index_width: 0,
};

/// Afterwards the steps that have a `touch` are those that have a probe.
pub fn place(function: &mut Function, survey: &Survey, module: &Module, decoder: &mut Decoder) -> Probes {
    let (mut probes, mut encoder) = (Probes::default(), Encoder::new(64));
    let wanted = choose(function, survey, module, decoder);
    function.steps.iter_mut().for_each(|step| step.touch = None);
    for (step, site, what) in wanted {
        let Some(code) = code::assemble(&site, &what, &mut encoder) else { continue };
        let (start, accesses) = (probes.code.len(), bytemuck::cast_slice(&[what]).to_vec());
        probes.code.extend(code);
        probes.list.push(Probe {
            step,
            site,
            accesses,
            keeps_flags: true,
            needs_first: false,
            code: start..probes.code.len(),
        });
        function.steps[step].touch = Some(Touch { site, access: Access::zeroed() });
    }
    probes
}

/// The bits of each register that have been looked at, or were computed from such bits.
#[derive(Default)]
struct Seen([u64; 32]);

impl Seen {
    fn bits(&mut self, location: Location) -> Option<&mut u64> {
        match location {
            Location::General(number) => self.0.get_mut(usize::from(number)),
            Location::Vector(number) => self.0.get_mut(16 + usize::from(number)),
            _ => None,
        }
    }
}

fn choose(function: &Function, survey: &Survey, module: &Module, decoder: &mut Decoder) -> Vec<(usize, Site, Use)> {
    let (analysis, steps) = (Analysis::new(function, decoder), &function.steps);
    let (mut inputs, mut results) = (Vec::new(), vec![None; steps.len()]);
    analysis.run(|index, needs| {
        inputs.extend(needs.inputs.iter().rev().map(|&(input, demand)| (index, input, demand)));
        results[index] = needs.result;
    });
    let mut is_label: Vec<bool> = steps.iter().map(|step| survey.entries.contains(step.instruction.ip())).collect();
    steps.iter().filter_map(|step| step.target).for_each(|target| is_label[target] = true);
    let (mut chosen, mut seen) = (Vec::new(), Seen::default());
    for (index, step) in steps.iter().enumerate() {
        if is_label[index] || index > 0 && !matches!(steps[index - 1].flow, Flow::Next | Flow::Branch) {
            seen = Seen::default();
        }
        let mut result = results[index];
        while let Some((_, input, demand)) = inputs.pop_if(|input| input.0 == index) {
            let what = Use {
                mask: demand.mask,
                user: function.address(demand.user).wrapping_sub(step.instruction.ip()) as i32,
                is_address: demand.is_address.into(),
                may_be_extended: demand.may_be_extended.into(),
                ..Use::zeroed()
            };
            let probe = match input {
                Input::Register(register) if bit(register) & (RSP | bit(analysis.frame)) == 0 => {
                    in_register(register, demand, what, &mut seen)
                }
                Input::Memory => {
                    let probe = in_memory(&step.instruction, what, analysis.frame, module);
                    result = result.filter(|_| probe.is_some());
                    probe
                }
                _ => None,
            };
            chosen.extend(probe.map(|(site, what)| (index, site, what)));
        }
        let written = u32::from(step.writes) | u32::from(analysis.effects[index].vectors) << 16;
        (0..seen.0.len()).filter(|number| written >> number & 1 != 0).for_each(|number| seen.0[number] = 0);
        if let Some((bits, mask)) = result.and_then(|(location, mask)| Some((seen.bits(location)?, mask))) {
            *bits = mask;
        }
    }
    chosen
}

fn in_register(register: Register, demand: Demand, what: Use, seen: &mut Seen) -> Option<(Site, Use)> {
    let (location, shift) = Location::of(register)?;
    let (mask, seen) = (demand.mask << shift, seen.bits(location)?);
    let is_new = mask & !*seen != 0;
    *seen |= mask;
    let (base, operand) = match location {
        Location::General(number) => (number, Operand::GENERAL),
        _ => (register.number() as u8, Operand::VECTOR),
    };
    is_new.then_some((Site { base, ..SITE }, Use { mask, operand, ..what }))
}

fn in_memory(instruction: &Instruction, what: Use, frame: Register, module: &Module) -> Option<(Site, Use)> {
    let width = Some(instruction.memory_size().size().min(8) as u8).filter(|width| width.is_power_of_two())?;
    (!matches!(instruction.segment_prefix(), Register::FS | Register::GS)).then_some(())?;
    let (base, index) = (instruction.memory_base(), instruction.memory_index());
    if instruction.is_ip_rel_memory_operand() {
        // What is only loaded is cheaper to look at in its register.
        let is_load = matches!(instruction.mnemonic(), Mnemonic::Mov | Mnemonic::Call | Mnemonic::Jmp);
        let address = instruction.ip_rel_memory_address();
        let is_variable = module.range.contains(&address) && address >= module.code.end;
        let displacement = address.wrapping_sub(instruction.ip()) as i32;
        return (is_variable && !is_load)
            .then_some((SITE, Use { operand: Operand::GLOBAL, width, displacement, ..what }));
    }
    let number = |register: Register| match register {
        Register::None => Some(NO_REGISTER),
        _ => register.is_gpr64().then(|| register.number() as u8),
    };
    let scale = if index == Register::None { 1 } else { instruction.memory_index_scale() as u8 };
    let site = Site { base: number(base)?, index: number(index)?, scale, ..SITE };
    let displacement = (instruction.memory_displacement64() as i64).try_into().ok()?;
    // Elsewhere, zeros beside unwritten bytes are another field.
    let may_be_extended = what.may_be_extended & u8::from(base == frame);
    Some((site, Use { operand: Operand::MEMORY, width, displacement, may_be_extended, ..what }))
}
