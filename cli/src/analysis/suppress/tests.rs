use super::*;
use serde_json::json;

/// A block from `operator new` in `grow`, which is inlined in `parse`, which `main` called.
fn leak() -> Finding {
    let frame = |function, line, inlined| json!({ "function": function, "file": "/src/cart.cpp", "line": line, "module": "/build/libshop.so", "inlined": inlined });
    let stack = [frame("shop::Cart<a::b>::grow(int)", 7, true), frame("parse", 20, false), frame("main", 30, false)];
    let leak = json!({
        "kind": "leak", "message": "", "class": "direct",
        "stacks": { "allocated": stack }, "calls": { "allocated": "operator new" },
    });
    serde_json::from_value(leak).unwrap()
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
