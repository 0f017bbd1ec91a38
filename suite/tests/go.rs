//! Go programs get a verdict on their C code, although they leave by a system call of their own.

use std::fs;

use anyhow::Result;
use heapward_suite::{Run, compile_go, heapward, preloaded, repository};
use serde_json::Value;

#[test]
fn a_cgo_program_keeps_its_status_unless_its_c_code_has_a_bug() -> Result<()> {
    let directory = tempfile::tempdir()?;
    let (program, json) = (directory.path().join("bugs"), directory.path().join("report.json"));
    compile_go(&repository().join("suite/tests/programs/bugs.go"), &program)?;

    let cases = [
        ("none", "0", 0, None),
        ("none", "7", 7, None),
        ("guard_page", "0", 23, Some("heap-overflow")),
        ("canary", "0", 23, Some("heap-overflow")),
        ("leak", "0", 23, Some("leak")),
    ];
    for (bug, own_status, status, kind) in cases {
        let mut command = heapward();
        command.arg("run").arg(format!("--json={}", json.display())).arg("--").arg(&program);
        let outcome = command.args([bug, own_status]).run();
        assert_eq!(outcome.status.code(), Some(status), "{bug}: {outcome}");
        let report: Value = serde_json::from_slice(&fs::read(&json)?)?;
        assert_eq!(report["processes"][0]["checked"], true, "{bug}: {outcome}");
        assert_eq!(report["findings"][0]["kind"].as_str(), kind, "{bug}: {outcome}");
    }

    let by_hand = preloaded(&program, "exitcode=9").args(["leak", "0"]).run();
    assert_eq!(by_hand.status.code(), Some(9), "{by_hand}");
    Ok(())
}
