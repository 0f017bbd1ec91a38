//! Whether a function without unwind tables keeps a frame pointer. In any other, `rbp` is an outer
//! frame's or no pointer at all, and following it would skip frames or invent them. So the
//! function's own first instructions must prove it.

const ENDBR64: &[u8] = b"\xf3\x0f\x1e\xfa";
const PUSH_RBP: u8 = 0x55;
const MOVE_RSP_TO_RBP: [&[u8]; 2] = [b"\x48\x89\xe5", b"\x48\x8b\xec"];
const RET: u8 = 0xc3;
/// `sub`, `add` and `and` of a constant to `rsp`, and `lea rsp, [rsp + n]`.
const MOVES_OF_RSP: [&[u8]; 8] = [
    b"\x48\x83\xec",
    b"\x48\x81\xec",
    b"\x48\x83\xc4",
    b"\x48\x81\xc4",
    b"\x48\x83\xe4",
    b"\x48\x81\xe4",
    b"\x48\x8d\x64\x24",
    b"\x48\x8d\xa4\x24",
];
/// A compiler may put the paths that need no frame before the prologue.
const FURTHEST_PROLOGUE: usize = 256;
/// And it may put a few instructions of the body between the prologue's two.
const MOST_SCHEDULED: usize = 6;

/// `code` is a function, from its start up to a byte of the instruction in question.
pub fn is_set_after(code: &[u8]) -> bool {
    let code = code.strip_prefix(ENDBR64).unwrap_or(code);
    let starts = || (0..code.len().min(FURTHEST_PROLOGUE)).map(|at| (at, &code[at..]));
    let mut before_frame = starts().take_while(|(_, rest)| !MOVES_OF_RSP.iter().any(|it| rest.starts_with(it)));
    let Some((push, _)) = before_frame.find(|(_, rest)| is_prologue(rest)) else {
        return false;
    };
    // Another register was pushed first, or this is `push r13`.
    if matches!(code[..push], [0x50..=0x57, ..] | [0x41, 0x50..=0x57, ..] | [.., 0x41] | [.., 0x41, 0x50..=0x57]) {
        return false;
    }
    // A call always has the frame. Any other instruction may be on a path that has none.
    ends_in_call(code) || push == 0 && code.last() != Some(&RET)
}

/// `push rbp`, instructions that leave the stack alone, `mov rbp, rsp`, and at least one byte more.
fn is_prologue(code: &[u8]) -> bool {
    let Some((&PUSH_RBP, rest)) = code.split_first() else { return false };
    let instructions = core::iter::successors(Some(rest), |rest| rest.get(harmless_len(rest)?..));
    let mut instructions = instructions.take(MOST_SCHEDULED + 1);
    instructions.any(|rest| MOVE_RSP_TO_RBP.iter().any(|it| rest.starts_with(it) && rest.len() > it.len()))
}

/// The length of the first instruction, if it is a move or a sum that does not write to `rsp`.
fn harmless_len(code: &[u8]) -> Option<usize> {
    let prefixes = code.iter().take_while(|byte| matches!(byte, 0x40..=0x4f | 0x64 | 0x66 | 0xf2 | 0xf3)).count();
    let rex = code[..prefixes].last().copied().filter(|byte| byte & 0xf0 == 0x40).unwrap_or(0);
    let full = if code[..prefixes].contains(&0x66) { 2 } else { 4 };
    let (opcode_len, immediate, reg_is_register) = match *code.get(prefixes..)? {
        [0xb8..=0xbb | 0xbd..=0xbf, ..] => return Some(prefixes + if rex & 8 != 0 { 9 } else { 1 + full }),
        [opcode @ 0x00..=0x3b, ..] if opcode & 7 < 4 => (1, 0, true),
        [0x63 | 0x84 | 0x85 | 0x88..=0x8b | 0x8d, ..] => (1, 0, true),
        [0x6b | 0x80 | 0x83 | 0xc1 | 0xc6, ..] => (1, 1, false),
        [0x69 | 0x81 | 0xc7, ..] => (1, full, false),
        [0x0f, 0xaf | 0xb6 | 0xb7 | 0xbe | 0xbf, ..] => (2, 0, true),
        [0x0f, 0x10 | 0x11 | 0x28 | 0x29 | 0x57 | 0x6e | 0x6f | 0xef, ..] => (2, 0, false),
        _ => return None,
    };
    let operand = code.get(prefixes + opcode_len..)?;
    let modrm = *operand.first()?;
    let names_rsp = (reg_is_register && modrm >> 3 & 7 == 4 && rex & 4 == 0) || (modrm & 0xc7 == 0xc4 && rex & 1 == 0);
    (!names_rsp).then_some(prefixes + opcode_len + operand_len(operand)? + immediate)
}

/// The length of a ModRM byte with what belongs to it.
fn operand_len(code: &[u8]) -> Option<usize> {
    let (mode, base) = (code.first()? >> 6, code[0] & 7);
    let has_index = mode != 3 && base == 4;
    let base = if has_index { code.get(1)? & 7 } else { base };
    let displacement = match (mode, base) {
        (0, 5) | (2, _) => 4,
        (1, _) => 1,
        _ => 0,
    };
    Some(1 + usize::from(has_index) + displacement)
}

fn ends_in_call(code: &[u8]) -> bool {
    (2..=7).any(|len| match code.len().checked_sub(len).map(|start| &code[start..]) {
        Some([0xe8, ..]) if len == 5 => true,
        Some([0xff, operand @ ..]) => operand[0] >> 3 & 7 == 2 && operand_len(operand) == Some(len - 1),
        _ => false,
    })
}

#[cfg(test)]
mod tests {
    use super::is_set_after;

    #[test]
    fn only_a_prologue_that_points_rbp_at_the_saved_one_counts() {
        let (call, indirect_call) = ("e8 00 01 00 00", "ff 54 24 08");
        for (start, end, expected, what) in [
            ("55 48 89 e5", call, true, "plain"),
            ("f3 0f 1e fa 55 48 89 e5 53 48 83 ec 08", indirect_call, true, "with endbr64"),
            ("55 bf 50 00 00 00 48 8d 35 55 53 00 00 48 89 e5", call, true, "with scheduled instructions"),
            ("48 85 ff 74 20 55 48 89 e5", call, true, "after a test"),
            ("48 85 ff 74 20 55 48 89 e5 5d c3", "8b", false, "a load on the path without a frame"),
            ("55 48 89 e5", "8b", true, "a load"),
            ("55 48 89 e5 5d", "c3", false, "the return"),
            ("55", "48", false, "within the prologue"),
            ("53", call, false, "no frame pointer"),
            ("55 53 48 83 ec 48 48 89 e5", call, false, "a pointer to a buffer"),
            ("55 53 51 48 89 fb 48 89 e5", call, false, "a pointer to a pushed word"),
            ("41 54 55 48 89 e5", call, false, "not the first push"),
            ("41 55 48 89 e5", call, false, "a push of r13"),
            ("4c 8d 54 24 08 48 83 e4 e0 41 ff 72 f8 55 48 89 e5", call, false, "a realigned stack"),
        ] {
            let bytes = start.split(' ').chain(end.split(' ')).map(|byte| u8::from_str_radix(byte, 16).unwrap());
            assert_eq!(is_set_after(&bytes.collect::<heapless::Vec<u8, 64>>()), expected, "{what}");
        }
    }
}
