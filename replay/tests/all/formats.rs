//! Trace files and `.rep` text, whole, cut and damaged.

use crate::{Script, encode, open, workload};
use heapward_replay::rep;
use heapward_replay::trace::{Totals, Trace, Workload};

const OPERATIONS: &str = "a 0 512\na 1 128\nr 0 640\na 2 8\nf 1\nf 0\n";

fn as_rep(trace: &Trace) -> String {
    let mut text = Vec::new();
    rep::write(&workload(trace), &mut text).unwrap();
    String::from_utf8(text).unwrap()
}

fn refusal(bytes: &[u8]) -> String {
    format!("{:#}", open(bytes).err().expect("it was accepted"))
}

#[test]
fn rep_files_read_alike_however_they_were_saved() {
    let expected = format!("1\n3\n6\n776\n{OPERATIONS}");
    for header in ["20000\n3\n6\n1\n", "0\n3\n6\n20000\n", "3\n3\n6\n776\n"] {
        let text = format!("{header}{OPERATIONS}");
        let marked = format!("\u{feff}{text}");
        let spellings = [
            text.clone(),
            text.replace('\n', "\r\n"),
            text.replace('\n', "\r"),
            text.replace(' ', "\t"),
            text.replace('\n', " \n\n \t\n  "),
            format!("\n# a comment\n{}", text.trim_end()),
            marked.clone(),
        ];
        let wide = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in spellings.map(String::into_bytes).into_iter().chain([wide]) {
            assert_eq!(as_rep(&open(&bytes).unwrap()), expected, "{:?}", String::from_utf8_lossy(&bytes));
        }
    }
}

#[test]
fn rep_files_may_use_null_pointers_and_reuse_ids() {
    let trace = open(b"1\n1\n7\n0\nf -1\nr 0 5\nr 0 0\nf 0\na 0 0\nr 0 9\nf 0\n").unwrap();
    assert_eq!(as_rep(&trace), "1\n2\n5\n9\na 0 5\nf 0\na 1 0\nr 1 9\nf 1\n");
}

#[test]
fn bad_rep_files_are_refused_with_the_line() {
    let cases = [
        ("1\n2\n2\n0\na 0 8\nf 1\n", "line 6: unknown id 1: it is not allocated"),
        ("1\n2\n3\n0\na 0 8\nf 0\n\nf 0\n", "line 8: unknown id 0: it is not allocated"),
        ("1\r\n2\r\n1\r\n0\r\nr 2 8\r\n", "line 5: unknown id 2: the header counts 2 ids, numbered from 0"),
        ("1\n2\n2\n0\na 0 8\na 0 8\n", "line 6: id 0 is allocated already"),
        ("1\n2\n2\n0\na 0 8\na 1", "line 6: `a 1` is cut short"),
        ("1\n2\n3\n0\na 0 8\na 1 1", "line 6: the file ends after 2 operations, but line 3 counts 3"),
        ("1\n2\n1\n0\na 0 8\nf 0\n", "line 6: there are more than the 1 operations that line 3 counts"),
        ("1\n2\n", "line 3: the file ends inside the four-line header"),
        ("1\n2000000000\n2\n0\n", "line 2: 2000000000 ids is an absurd count for 2 operations"),
        ("1\n2\n9999999999999\n0\n", "line 3: 9999999999999 operations is an absurd count"),
        ("1\n-2\n2\n0\n", "line 2: expected the number of ids, not `-2`"),
        ("1\n1\n1\n0\na 0 99999999999999999999\n", "line 5: 99999999999999999999 is absurd as a size"),
        ("1\n1\n1\n0\na 0 999999999999999\n", "line 5: 999999999999999 is absurd as a size"),
        ("1\n1\n1\n0\nx 0 8\n", "line 5: expected `a ID BYTES`, `r ID BYTES` or `f ID`, not `x 0 8`"),
        ("a 0 8\n", "line 1: expected the first number of a .rep header, not `a 0 8`"),
        ("", "the file is empty"),
    ];
    for (text, message) in cases {
        assert_eq!(refusal(text.as_bytes()), message);
    }
    assert!(refusal(b"\x7fELF\x02\x01\x01\0\0").starts_with("line 1: this is neither a recording nor .rep text"));
}

#[test]
fn processes_follow_one_another_in_a_rep_file() {
    let mut script = Script::default();
    script.allocate(5);
    assert_eq!(as_rep(&open(&encode(&[&script, &script])).unwrap()), "1\n2\n3\n5\na 0 5\nf 0\na 1 5\n");
}

/// Two chunks of 32,768 two-byte events, and a shorter one.
fn three_chunks() -> Vec<u8> {
    let mut script = Script::default();
    (0..70_000).for_each(|step| _ = script.allocate(step % 3));
    encode(&[&script])
}

#[test]
fn a_cut_trace_is_read_up_to_its_last_whole_chunk() {
    let whole = three_chunks();
    let mut lengths = Vec::new();
    for cut in (16..whole.len()).step_by(19).chain([whole.len() - 1]) {
        let trace = open(&whole[..cut]).unwrap();
        assert!(trace.warnings[0].contains("cut short"), "{cut}");
        lengths.push(Totals::of(&workload(&trace)).requests);
    }
    lengths.dedup();
    assert_eq!(lengths, [0, 32_768, 65_536, 70_000]);
    assert!(open(&whole).unwrap().warnings.is_empty());
    assert_eq!(refusal(&whole[..7]), "the trace ends inside its header");
}

#[test]
fn damage_anywhere_is_noticed() {
    let whole = three_chunks();
    for at in 0..whole.len() {
        let mut damaged = whole.clone();
        damaged[at] ^= 0x10;
        // A longer length cannot be told from a cut.
        assert!(open(&damaged).ok().is_none_or(|trace| trace.warnings.concat().contains("cut short")), "{at}");
    }
    assert!(refusal(&[&whole[..], &whole].concat()).ends_with("but the file goes on"));
    let mut newer = whole;
    newer[12] = 2;
    assert_eq!(refusal(&newer), "the trace has format version 2, and this heapward reads version 1");
}

#[test]
fn an_event_about_no_live_block_is_refused() {
    let mut script = Script::default();
    script.release(3);
    let trace = script.trace();
    let error = Workload::read(&trace, &trace.processes[0], &|_| ()).err().unwrap();
    assert!(error.to_string().contains("is damaged"), "{error}");
}
