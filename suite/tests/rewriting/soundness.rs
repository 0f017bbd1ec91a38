//! What must hold of the image of any file. The fuzzer checks it too.

use heapward_wire::probes::coverage::Obstacle;
use heapward_wire::probes::image::{Function, Header, Image, JUMP, JUMP_LEN, is_in_reach};
use heapward_wire::probes::site::{Access, Site, Stub};

const CALL: u8 = 0xe8;
const JUMP_SHORT: u8 = 0xeb;

/// Whether the image has probes. It panics if the image is not sound.
pub fn check(file: &[u8], bytes: &[u8]) -> bool {
    let header: &Header = bytemuck::from_bytes(&bytes[..size_of::<Header>()]);
    if header.obstacle != 0 {
        assert!(Obstacle::of_rewriter(header.obstacle).is_some());
        return false;
    }
    let (image, coverage) = (Image::new(bytes).expect("a table is outside the image"), header.coverage);
    assert!(is_in_reach(header, header.distance));
    assert!(bytes.len() <= 4096 + 200 * file.len(), "the image is out of proportion");
    assert!(coverage.probed_accesses <= coverage.accesses && coverage.unprobed_functions <= coverage.functions);
    assert!(image.functions.is_sorted_by(|one, next| one.addresses.end <= next.addresses.start));
    assert!(image.patches.is_sorted_by(|one, next| one.address + u32::from(one.len) <= next.address));
    assert!(image.spans.is_sorted_by_key(|span| span.offset()));
    assert!(image.spans.last().is_none_or(|span| span.offset() <= header.stubs.start as usize));
    assert!(image.islands.is_sorted_by(|one, next| one < next));
    image.functions.iter().for_each(|function| check_function(file, &image, function));
    let fixups: &[u32] = bytemuck::cast_slice(&bytes[header.fixups.range()]);
    assert!(fixups.iter().all(|field| (size_of::<Header>() as u32..=header.stubs.end - 4).contains(field)));
    for (start, stub) in header.stubs.range().step_by(size_of::<Stub>()).zip(image.stubs) {
        let original = header.distance + (start + Stub::ORIGINAL_FROM) as i64 + i64::from(stub.original);
        let function = image.function_at(original as u32);
        let (site, rest) =
            bytes[start + stub.site as usize..header.functions.start as usize].split_at(size_of::<Site>());
        let count = usize::from(bytemuck::from_bytes::<Site>(site).accesses);
        assert_ne!(count, 0);
        for access in bytemuck::cast_slice::<u8, Access>(&rest[..count * size_of::<Access>()]) {
            let instruction = original as u32 + u32::from(access.instruction);
            assert!(access.width != 0 && function.is_some_and(|it| instruction < it.addresses.end));
        }
    }
    !image.stubs.is_empty()
}

fn check_function(file: &[u8], image: &Image, function: &Function) {
    let (addresses, spans) = (function.addresses.start..function.addresses.end, &image.spans[function.spans.range()]);
    assert!(!addresses.is_empty() && addresses.end <= image.header.extent);
    assert!(spans.is_sorted_by_key(|span| span.address));
    assert!(spans.iter().all(|span| (addresses.start..=addresses.end).contains(&span.address)));
    let patches = &image.patches[function.patches.range()];
    for patch in patches {
        let (len, end) = (usize::from(patch.len), patch.address + u32::from(patch.len));
        assert!(addresses.start <= patch.address && end <= addresses.end, "a patch is outside its function");
        assert_eq!(patch.old[..len], code_at(file, image.header.base + u64::from(patch.address))[..len]);
        let target = end.wrapping_add(u32::from_le_bytes(*patch.new.last_chunk().unwrap()));
        match (patch.new[0], len) {
            (JUMP_SHORT, 2) => {
                let island = end.wrapping_add_signed((patch.new[1] as i8).into());
                assert!(image.islands.binary_search(&island).is_ok());
                assert!(patches.iter().any(|patch| patch.address == island && patch.new[0] == JUMP));
            }
            (JUMP, JUMP_LEN) => {
                assert!((spans[1].offset()..spans[spans.len() - 1].offset()).contains(&(target as usize)))
            }
            (CALL, JUMP_LEN) => {
                let called = end.wrapping_add(u32::from_le_bytes(*patch.old.last_chunk().unwrap()));
                assert!(image.function_at(called).is_some_and(|it| it.addresses.start == called && it.entry == target));
            }
            other => panic!("a patch is {other:x?}"),
        }
    }
}

pub fn field(file: &[u8], offset: u64, len: usize) -> u64 {
    file[offset as usize..][..len].iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte))
}

/// Where the program headers of this type lie in the file.
pub fn headers(file: &[u8], kind: u64) -> impl Iterator<Item = u64> {
    let starts = (0..field(file, 56, 2)).map(|number| field(file, 32, 8) + 56 * number);
    starts.filter(move |&start| field(file, start, 4) == kind)
}

/// From `address` to the end of its segment, which must be executable.
fn code_at(file: &[u8], address: u64) -> &[u8] {
    let segments = headers(file, 1).map(|header| [4, 8, 16, 32].map(|offset| field(file, header + offset, 8)));
    let mut code = segments.filter(|&[flags, _, start, len]| flags & 1 != 0 && address.wrapping_sub(start) < len);
    let [_, offset, start, len] = code.next().expect("a patch is outside the code");
    &file[offset as usize..][(address - start) as usize..len as usize]
}
