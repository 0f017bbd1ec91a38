#![no_main]
#![allow(unused, reason = "the command's modules are included whole")]

#[path = "../../cli/src/input.rs"]
mod input;
#[path = "../../cli/src/model.rs"]
mod model;
#[path = "../../cli/src/analysis/suppress/mod.rs"]
mod suppress;
#[path = "../../cli/src/symbols/demangle.rs"]
mod symbols;

use serde_json::json;
use suppress::Suppressions;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let text = input::decode(bytes);
    let name = text.lines().next();
    let frame = json!({ "function": name, "file": "/src/t.c", "line": 7, "module": name });
    let leak = json!({ "kind": "leak", "message": "", "stacks": { "allocated": [frame] } });
    let leak = serde_json::from_value(leak).unwrap();

    let mut given = Suppressions::default();
    let _ = given.add("given", &text);
    given.find(&leak);

    // Whatever a function is called, the entry that is written for it must silence it.
    let (entry, mut generated) = (suppress::generate(&leak), Suppressions::default());
    generated.add("generated", &input::decode(entry.as_bytes())).unwrap();
    assert!(generated.find(&leak).is_some(), "{entry:?}");
});
