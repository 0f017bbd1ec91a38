#![no_main]
#![allow(unused, reason = "the command's module is included whole")]

#[path = "../../cli/src/records.rs"]
mod records;

use records::{Records, Stream};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    heapward_wire::record::records(bytes).count();
    let streams = [Stream::read(bytes, 1)];
    let records = Records::decode(&streams);
    assert!(!records.executions.is_empty(), "a process went missing");
    for execution in &records.executions {
        execution.command_line();
        for (entry, _) in &execution.entries {
            assert!(!entry.to_string().is_empty() && entry.hint() != Some(""));
            entry.offset();
            entry.steps().flat_map(|it| it.stack.locations()).count();
        }
    }
});
