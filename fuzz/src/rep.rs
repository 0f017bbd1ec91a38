#![no_main]

use heapward_replay::rep;
use heapward_replay::trace::{Trace, Workload};

fn written(trace: &Trace) -> Vec<u8> {
    let workload = Workload::read(trace, &trace.processes[0], &|_| ()).unwrap();
    let mut text = Vec::new();
    rep::write(&[workload], &mut text).unwrap();
    text
}

libfuzzer_sys::fuzz_target!(|text: &[u8]| {
    if let Ok(trace) = Trace::from_rep(text) {
        let once = written(&trace);
        assert_eq!(written(&Trace::from_rep(&once[..]).unwrap()), once);
    }
});
