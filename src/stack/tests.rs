//! Holds the memo against the walk, and the walk against glibc's `backtrace`.

use super::*;
use crate::sys::entry::Caller;
use core::hint::black_box;
use std::vec::Vec;

export_with_caller!(heapward_test_with_caller(1) => run);

type Job<'a> = &'a mut dyn FnMut(Caller);

extern "C" fn run(job: &mut Job, caller: Caller) {
    job(caller);
}

#[inline(never)]
fn with_caller(mut job: Job) {
    let entry = heapward_test_with_caller as unsafe extern "C" fn();
    // SAFETY: the stub passes its one argument on to `run`.
    let entry: extern "C" fn(&mut Job) = unsafe { core::mem::transmute(entry) };
    entry(&mut job);
    black_box(());
}

/// Takes one of three calls for each of `levels` digits of `path`, then runs `job`.
#[inline(never)]
fn descend(path: u32, levels: u32, job: Job) {
    match (levels, path % 3) {
        (0, _) => with_caller(job),
        (_, 0) => through::<u8>(path, levels, job),
        (_, 1) => through::<u16>(path, levels, job),
        _ => through::<Realigned>(path, levels, job),
    }
}

/// Makes a frame that needs its frame pointer.
#[derive(Default)]
#[repr(align(128))]
struct Realigned(u8);

#[inline(never)]
fn through<Local: Default>(path: u32, levels: u32, job: Job) {
    let local = Local::default();
    descend(path / 3, levels - 1, job);
    black_box((&local, size_of::<Local>()));
}

fn walked(caller: Caller) -> Vec<usize> {
    let mut backtrace = Backtrace::new();
    backtrace.follow(Walk::from_caller(caller));
    backtrace.frames().to_vec()
}

#[test]
fn the_walk_agrees_with_glibc() {
    for path in 0..27 {
        descend(path, 3, &mut |caller| {
            let mut all = [0usize; 128];
            // SAFETY: the array has room for as many addresses as asked for.
            let len = unsafe { libc::backtrace(all.as_mut_ptr().cast(), 128) } as usize;
            let first = all.iter().position(|&frame| frame == caller.return_address());
            let expected = all[first.unwrap()..len].iter().take(walk::depth());
            assert_eq!(walked(caller), expected.copied().collect::<Vec<_>>());
        });
    }
}

#[test]
fn the_memo_agrees_with_the_walk_in_every_thread() {
    let ids_of_paths = || {
        let mut ids = vec![None; 729];
        for round in 0..black_box(20 * 729) {
            let path = round * 331 % 729;
            descend(path, 6, &mut |caller| {
                let id = capture(caller);
                assert_eq!(id.frames(), walked(caller));
                assert_eq!(*ids[path as usize].get_or_insert(id), id);
            });
        }
        ids
    };
    let threads: Vec<_> = (0..4).map(|_| std::thread::spawn(ids_of_paths)).collect();
    let mut results = threads.into_iter().map(|thread| thread.join().unwrap());
    let mut ids = results.next().unwrap();
    assert!(results.all(|other| other == ids));
    ids.sort();
    ids.dedup();
    assert_eq!(ids.len(), 729);
}

#[test]
fn the_memo_notices_a_change_to_any_word_that_the_walk_depends_on() {
    // The path has frames that are addressed by their frame pointers.
    descend(2 + 9 + 2 * 27, 4, &mut |caller| {
        let (whole, mut changes) = (capture(caller), 0);
        for addr in (caller.stack_pointer()..threads::own().end).step_by(8).take(200) {
            let word = addr as *mut usize;
            // SAFETY: the word is in an outer frame, and is put back before that frame runs again.
            let (id, expected) = unsafe {
                let before = word.read_volatile();
                word.write_volatile(0x4141);
                let outcome = (capture(caller), walked(caller));
                word.write_volatile(before);
                outcome
            };
            assert_eq!(id.frames(), expected);
            assert_eq!(capture(caller), whole);
            changes += usize::from(id != whole && !expected.contains(&0x4141));
        }
        assert!(changes >= 2, "no saved frame pointer was hit");
    });
}

#[test]
fn a_stack_of_shuffled_return_addresses_and_pointers_is_walked_safely() {
    let mut words = vec![0, 1, usize::MAX, 0x4141_4141_4141_4141];
    for path in 0..27 {
        descend(path, 3, &mut |caller| words.extend(walked(caller)));
    }
    let restorer = crate::sys::signal::Action::with_restorer(0, 0, crate::sys::signal::SignalSet::EMPTY);
    words.extend([restorer.restorer; 20]);
    // One page, with nothing readable above it.
    let page = crate::sys::memory::map(8192).unwrap();
    // SAFETY: the mapping is this test's.
    let stack = unsafe {
        crate::sys::memory::protect(page + 4096, 4096, libc::PROT_NONE).unwrap();
        core::slice::from_raw_parts_mut(page as *mut usize, 512)
    };
    words.extend((0..200).map(|index| page + index * 36));
    let mut seed = 1;
    let mut pick = |from: usize| {
        seed = mix(seed, 1);
        (seed >> 33) as usize % from
    };
    for _ in 0..3000 {
        stack.fill_with(|| words[pick(words.len())]);
        // SAFETY: the stack pointer is in the page.
        let caller = unsafe { Caller::new(page + 8 * pick(512), words[pick(words.len())]) };
        let mut expected = walked(caller);
        expected.retain(|&frame| frame != 0);
        assert_eq!(capture(caller).frames(), expected);
        assert!(!reaches_thread_base(caller));
    }
}

#[test]
fn a_local_belongs_to_its_frame_and_lower_addresses_are_dead() {
    let local = black_box([0u8; 32]);
    let addr = &raw const local as usize;
    descend(5, 3, &mut |caller| {
        let Some(StackPart::Frame { end }) = frame_holding(caller, addr) else {
            panic!("no frame holds the local");
        };
        assert!(end >= addr + 32);
        // SAFETY: the address is in a live frame.
        assert!(walked(caller).contains(&unsafe { *(end as *const usize) }));
        let below = caller.stack_pointer() - 4096;
        assert_eq!(frame_holding(caller, below), Some(StackPart::Dead));
        assert_eq!(frame_holding(caller, &raw const depot::WRITER as usize), None);
        assert!(reaches_thread_base(caller));
    });
}

#[test]
fn each_frame_has_one_module_and_garbage_names_no_stack() {
    with_caller(&mut |caller| {
        let id = capture(caller);
        let mut found = Vec::new();
        modules::for_stack(id, |module| found.push(module));
        for frame in id.frames() {
            let holders = found.iter().filter(|module| module.range.contains(frame));
            assert_eq!(holders.count(), 1);
        }
        let program = std::env::current_exe().unwrap();
        let program = program.as_os_str().as_encoded_bytes();
        assert!(found.iter().any(|module| module.path == program));
        assert_eq!(StackId::from_bits(id.bits()), id);
    });
    assert_eq!(StackId::from_bits(0x3ff_ffff), StackId::NONE);
}
