use crate::finding::{Access, BlockInfo, Function, Moment, Place, Problem};
use crate::record::Entry;
use std::string::{String, ToString};

const START: usize = 0x10000;
const SIZE: usize = 40;

fn sentence(problem: Problem, freed_by: Option<Function>) -> String {
    let block = Some(BlockInfo { start: START, size: SIZE, allocated_by: Function::Malloc, freed_by });
    Entry { problem, block, detected: None, allocated: None, freed: None, held_by: None, variable: None }.to_string()
}

fn read(offset: isize, len: usize, place: Place) -> Problem<'static> {
    let address = START.wrapping_add_signed(offset);
    Problem::BadAccess { access: Access::Read, address, len, place, call: Some("memcpy") }
}

#[test]
fn a_range_is_placed_in_its_block() {
    for (offset, len, expected) in [
        (24, 48, "48 bytes at offset 24 of a 40-byte block, 32 more than fit"),
        (-8, 4, "4 bytes, starting 8 bytes before a 40-byte block"),
        (-8, 1, "1 byte that lies 8 bytes before a 40-byte block"),
        (40, 2, "2 bytes just past the end of a 40-byte block"),
        (0, usize::MAX, "a negative number of bytes (-1) at the start of a 40-byte block"),
        (0, 0xbe << 56, "an impossible number of bytes (0xbe00000000000000) at the start of a 40-byte block"),
    ] {
        assert_eq!(sentence(read(offset, len, Place::Block), None), std::format!("memcpy reads {expected}"));
    }
}

#[test]
fn no_sentence_stutters() {
    use Place::*;
    let (stack, overflow) = (Stack { thread: 1 }, StackOverflow { thread: 1 });
    let places =
        [Block, FreeHeap, Null, stack, overflow, DeadStack, Global, ReadOnly, Mapped, Unmapped, Poison, Unknown];
    let (by, call, moment) = (Function::Free, "write", Moment::Exit);
    for (place, offset) in places.into_iter().flat_map(|place| [-8, 0, 8, 40, 48].map(|offset| (place, offset))) {
        let address = START.wrapping_add_signed(offset);
        let lengths = [0, 1, 48, usize::MAX].into_iter().flat_map(|len| {
            [
                read(offset, len, place),
                Problem::InvalidFree { by, address, place },
                Problem::WrongSize { by, size: len },
                Problem::StackOverrun { call, address, len, room: 8 },
                Problem::Overlap { call, to: address, from: START, len },
                Problem::Damage { offset, len: len % 64, bytes: &[], moment },
                Problem::UninitializedOutput { call, offset: offset.unsigned_abs(), len: len % 64 },
            ]
        });
        for text in lengths.flat_map(|problem| [None, Some(by)].map(|freed_by| sentence(problem, freed_by))) {
            let flaws = ["byte 8", "bytes 8", "starting at the start", "address at 0", "address at address", "1844"];
            assert!(!flaws.iter().any(|flaw| text.contains(flaw)) && text.matches("memory").count() < 2, "{text}");
        }
    }
}
