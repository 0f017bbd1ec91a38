use super::*;
use crate::model::{Finding, FrameDetails, Role};
use serde_json::json;
use std::rc::Rc;

/// A block from `operator new` in `grow`, which is inlined in `parse`, which `main` called.
fn leak() -> Finding {
    let frame = |function, line, inlined| json!({ "function": function, "file": "/src/cart.cpp", "line": line, "module": "/build/libshop.so", "inlined": inlined });
    let stack = [frame("shop::Cart<a::b>::grow(int)", 7, true), frame("parse", 20, false), frame("main", 30, false)];
    let leak = json!({
        "kind": "leak", "message": "", "class": "direct",
        "stacks": { "allocated": stack }, "calls": { "allocated": "operator new" },
    });
    let mut leak: Finding = serde_json::from_value(leak).unwrap();
    let inlined = Rc::get_mut(&mut leak.stacks.get_mut(&Role::Allocated).unwrap()[0]).unwrap();
    inlined.details = Some(Box::new(FrameDetails { short_name: Some("grow".into()), ..Default::default() }));
    leak
}

fn silences(text: &str) -> bool {
    let mut suppressions = Suppressions::default();
    suppressions.add("s", text).unwrap();
    suppressions.find(&leak()).is_some()
}

fn entry(lines: &str) -> String {
    format!("{{\nname\n{}\n}}", lines.replace(';', "\n"))
}

#[test]
fn valgrind_entries_match_from_the_top() {
    for (lines, expected) in [
        ("Memcheck:Leak;fun:_Znwm;fun:grow;fun:parse", true),
        ("Memcheck:Leak;fun:_Znwm;fun:parse;fun:main;fun:(below main)", true),
        ("Helgrind,Memcheck:Leak;obj:*vgpreload_memcheck*;obj:*/libshop.so", true),
        ("Memcheck:Leak;match-leak-kinds: possible, definite;...;...;fun:ma?n", true),
        ("Memcheck:Leak;...;src:cart.cpp:20", true),
        ("Memcheck:Leak;...;src:cart.cpp:21", false),
        ("Memcheck:Leak;fun:parse", false),
        ("Memcheck:Leak;fun:malloc;...", false),
        ("Memcheck:Leak;fun:_Znwm;fun:main", false),
        ("Memcheck:Leak;...;fun:main;fun:parse", false),
        ("Memcheck:Leak;match-leak-kinds: reachable;...", false),
        ("Memcheck:Free;...", false),
        ("Memcheck:Param;write(buf);fun:write", false),
        ("Heapward:Block;...", false),
        ("drd:ConflictingAccess;anything;...", false),
    ] {
        assert_eq!(silences(&entry(lines)), expected, "{lines}");
    }
}

#[test]
fn sanitizer_entries_match_part_of_any_frame() {
    for (line, expected) in [
        ("leak:Cart*grow", true),
        ("leak:libshop", true),
        ("leak:cart.cpp$", true),
        ("leak:^parse$", true),
        ("leak:^arse", false),
        ("leak:pars$", false),
        ("leak:p?rse", false),
        ("race:parse", false),
    ] {
        assert_eq!(silences(line), expected, "{line}");
    }
}

#[test]
fn a_generated_entry_silences_its_finding() {
    let generated = generate(&leak());
    assert!(generated.contains("   fun:_Znwm\n   fun:parse\n   fun:main\n}"), "{generated}");
    assert!(silences(&generated));
}

#[test]
fn a_generated_entry_holds_names_that_reading_would_trim() {
    for name in ["f ", " f", "f\u{feff}g"] {
        let mut leak = leak();
        let stack = serde_json::from_value(json!([{ "function": name }])).unwrap();
        leak.stacks.insert(Role::Allocated, stack);
        let text = crate::input::decode(generate(&leak).as_bytes());
        let mut suppressions = Suppressions::default();
        suppressions.add("s", &text).unwrap();
        assert!(suppressions.find(&leak).is_some(), "{text}");
    }
}

#[test]
fn a_bad_line_is_named() {
    for (text, start) in [
        ("# c\n\nlaek:x".into(), "s:3: expected 'leak:PATTERN'"),
        ("leak:".into(), "s:1: 'leak:' has no pattern"),
        (entry("Memcheck:Leek;..."), "s:3: Memcheck has no kind 'Leek'"),
        (entry("fun:malloc"), "s:3: expected a name and then TOOL:KIND"),
        (entry("Memcheck:Leak;fun:a;fnu:b"), "s:5: expected 'fun:'"),
        (entry("Memcheck:Leak;match-leak-kinds: lost;..."), "s:4: expected definite"),
        (entry("Memcheck:Leak"), "s:4: the entry has no frames"),
        ("{\nname\nMemcheck:Leak\nfun:a".into(), "s:4: the entry that starts on line 1 has no '}'"),
    ] {
        let text: String = text;
        let error = format!("{:#}", Suppressions::default().add("s", &text).unwrap_err());
        assert!(error.starts_with(start), "{error}");
    }
}

/// `functions` run from the innermost. Those that start with `libc:` are in glibc.
fn finding(kind: &str, call: Option<&str>, bytes: u64, functions: &str) -> Finding {
    let frame = |name: &str| {
        let (name, module) = name.strip_prefix("libc:").map_or((name, "/t"), |name| (name, "/lib/libc.so.6"));
        let address: u64 = name.bytes().map(u64::from).sum();
        json!({ "function": Some(name).filter(|name| !name.is_empty()), "module": module, "address": address })
    };
    let role = if kind == "leak" { "allocated" } else { "detected" };
    let calls = call.map_or(json!({}), |call| json!({ role: call }));
    let stack: Vec<_> = functions.split(' ').map(frame).collect();
    let access = (bytes != 0).then(|| json!({ "writes": false, "bytes": bytes }));
    let finding = json!({ "kind": kind, "message": "", "access": access, "stacks": { role: stack }, "calls": calls });
    serde_json::from_value(finding).unwrap()
}

fn given(text: &str) -> Suppressions {
    let mut suppressions = Suppressions::default();
    suppressions.add("s", text).unwrap();
    suppressions
}

#[test]
fn each_of_valgrinds_kinds_covers_its_counterparts() {
    const KINDS: [&str; 8] = ["Addr1", "Addr4", "Cond", "Value8", "Jump", "Free", "Overlap", "Param;write(buf)"];
    for (kind, call, bytes, expected) in [
        ("use-after-free", None, 4, "Addr4"),
        ("heap-overflow", None, 1, "Addr1"),
        ("heap-overflow", None, 0, "Addr1 Addr4"),
        ("heap-overflow", None, 16, "Addr1 Addr4"),
        ("heap-overflow", Some("memcpy"), 4, "Addr1 Addr4"),
        ("heap-overflow", Some("write"), 4, "Addr1 Addr4 Param;write(buf)"),
        ("bad-pointer", None, 0, "Addr1 Addr4 Jump"),
        ("uninitialized-use", None, 0, "Cond Value8"),
        ("uninitialized-use", Some("write"), 0, "Param;write(buf)"),
        ("uninitialized-use", Some("free"), 0, "Cond Value8 Free"),
        ("mismatched-free", Some("free"), 0, "Free"),
        ("overlap", Some("memcpy"), 9, "Overlap"),
    ] {
        let error = finding(kind, call, bytes, "f main");
        let covers = |kind: &&str| given(&entry(&format!("Memcheck:{kind};...;fun:f"))).find(&error).is_some();
        assert_eq!(KINDS.into_iter().filter(covers).collect::<Vec<_>>().join(" "), expected, "{kind} {call:?}");
    }
}

#[test]
fn unknown_frames_of_glibc_are_taken_on_trust_only_before_a_known_one() {
    let leak = finding("leak", Some("malloc"), 0, "libc: libc:getaddrinfo connect_to main");
    for (lines, expected) in [
        ("fun:inlined;fun:gaih_inet;fun:getaddrinfo;fun:connect_to", true),
        ("obj:*/libc.so.6;fun:__GI_getaddrinfo", true),
        ("fun:getaddrinfo", false),
        ("fun:mine", false),
        ("fun:mine;fun:*", false),
        ("fun:mine;obj:*/libc.so.6", false),
        ("fun:mine;...;fun:main", false),
        ("fun:mine;fun:connect_to", false),
        ("fun:_Z4minev;fun:getaddrinfo", false),
        ("...;fun:mine;fun:getaddrinfo", false),
    ] {
        let text = entry(&format!("Memcheck:Leak;fun:malloc;{lines}"));
        assert_eq!(given(&text).find(&leak).is_some(), expected, "{lines}");
    }
}

#[test]
fn an_error_follows_a_suppressed_one_with_the_same_four_frames() {
    let mut suppressions = given(&entry("Memcheck:Free;fun:free;fun:a;fun:b;fun:c;fun:d"));
    let mut silences = |functions| suppressions.find(&finding("double-free", Some("free"), 0, functions)).is_some();
    assert_eq!(["a b c e", "a b c d", "a b c e", "a b e d"].map(&mut silences), [false, true, true, false]);
}

#[test]
fn an_entry_may_go_on_where_a_deep_stack_was_cut() {
    let names: Vec<String> = (0..20).map(|index| format!("f{index}")).collect();
    let text = entry(&format!("Memcheck:Leak;fun:malloc;fun:{}", names.join(";fun:")));
    for (frames, last, expected) in [(15, "f15", true), (15, "other", false), (15, "main", false), (3, "f3", false)] {
        let leak = finding("leak", Some("malloc"), 0, &format!("{} {last}", names[..frames].join(" ")));
        let mut suppressions = given(&text);
        assert_eq!(suppressions.find(&leak).is_some(), expected, "{frames} {last}");
        assert_eq!(suppressions.uses()[0].matches, u64::from(expected));
    }
}

#[test]
fn sanitizer_entries_do_not_see_what_only_valgrind_would_show() {
    assert!(!silences("leak:memcheck") && !silences("leak:Inlined") && !silences("leak:libc.so"));
}

/// Comparing each finding with each entry would take 300 million steps.
#[test]
fn many_entries_and_many_findings_are_each_counted() {
    const COUNT: usize = 10_000;
    let exact = |index| entry(&format!("Memcheck:Leak;fun:malloc;fun:strdup;fun:shared;fun:caller_{index}"));
    let text: String =
        (0..COUNT).map(|index| format!("{}\nleak:caller_{index}$\nleak:shared\n", exact(index))).collect();
    let mut suppressions = given(&text);
    for index in 0..COUNT {
        let leak = finding("leak", Some("malloc"), 0, &format!("libc:strdup shared caller_{index}"));
        assert_eq!(suppressions.find(&leak).unwrap(), if index == 0 { "s:1" } else { "s:10" });
    }
    let counts: Vec<u64> = suppressions.uses().iter().map(|used| used.matches).collect();
    assert!(counts == [1, 1, COUNT as u64].repeat(COUNT));
}
