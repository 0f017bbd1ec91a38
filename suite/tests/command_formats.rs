//! The output formats, `heapward report` and `heapward scan`.

mod command_support;

use command_support::{CLEAN, LEAKY, Project, TWICE, kinds, status};
use heapward_suite::{Run, preloaded, repository};
use heapward_wire::options::TABLE;
use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};

/// The schema comes with the `serde-sarif` crate.
fn sarif_schema() -> String {
    let mut cargo = Command::new(env!("CARGO"));
    let listed = cargo
        .args(["metadata", "--format-version=1", "--filter-platform=x86_64-unknown-none"])
        .current_dir(repository())
        .run();
    let metadata: serde_json::Value = serde_json::from_str(&listed.stdout).unwrap();
    let package = metadata["packages"].as_array().unwrap().iter().find(|package| package["name"] == "serde-sarif");
    package.unwrap()["manifest_path"].as_str().unwrap().replace("Cargo.toml", "src/schema.json")
}

#[test]
fn hostile_names_stay_text_in_every_format() {
    let project = Project::new();
    let name = "a <b>&\"]]>\x1b[2J\n é";
    let source = format!("#line 1 \"{}/<i>\\033[1m.c\"\n{TWICE}", project.path("sub dir").display());
    std::fs::rename(project.build("twice.c", &source, &[]), project.path(name)).unwrap();
    project.build("leaky.c", LEAKY, &[]);
    project.build("fixed.c", CLEAN, &["-static"]);
    let (outcome, json) = project.check(&["--sarif=s.json", "--junit=j.xml", "sh", "-c", "./a*; ./leaky; ./fixed"]);
    assert!(!outcome.stderr.contains('\x1b') && outcome.stderr.contains("<i>\\x1b[1m.c:5"), "{outcome}");
    assert!(json["findings"][0]["stacks"]["detected"][0]["module"].as_str().unwrap().ends_with(name));

    project.shell(&format!("jsonschema -i s.json '{}'", sarif_schema()));
    let sarif = project.json("s.json");
    let place = |index: usize| &sarif["runs"][0]["results"][index]["locations"][0]["physicalLocation"];
    assert_eq!(place(0)["artifactLocation"]["uri"], "sub%20dir/%3Ci%3E%1B%5B1m.c");
    assert_eq!(
        (&place(1)["artifactLocation"]["uri"], &place(1)["region"]["startLine"]),
        (&"leaky.c".into(), &4.into())
    );

    let query = |path: &str| project.shell(&format!("xmllint --xpath '{path}' j.xml")).stdout;
    assert_eq!(query("concat(count(//failure), //testsuite/@failures, count(//skipped))").trim(), "331");
    assert!(query("string(//failure)").contains("<i>\\x1b[1m.c:5"));
}

#[test]
fn every_sarif_result_has_a_location_and_a_way_to_a_fingerprint() {
    let project = Project::new();
    let wild = r#"int main(void) { __asm__ volatile("push $0; push $0; push $0; mov $0x41414141, %eax; jmp *%rax"); }"#;
    project.build("wild.c", wild, &[]);
    project.build("twice.c", TWICE, &[]);
    let (_, mut json) = project.check(&["sh", "-c", "./twice; ./wild"]);
    let [twice, wild] = [0, 1].map(|index| json["findings"][index].clone());
    let without = |finding: &serde_json::Value, pointer: &str, empty: serde_json::Value| {
        let mut finding = finding.clone();
        *finding.pointer_mut(pointer).unwrap() = empty;
        finding
    };
    let no_stacks = without(&wild, "/stacks", serde_json::json!({}));
    json["findings"].as_array_mut().unwrap().extend([
        without(&twice, "/stacks/detected", serde_json::json!([])),
        without(&without(&no_stacks, "/kind", "overlap".into()), "/commands", serde_json::json!([])),
        no_stacks,
    ]);
    project.write("all.json", json.to_string());
    project.try_shell("$HEAPWARD report --sarif=s.json all.json");
    project.shell(&format!("jsonschema -i s.json '{}'", sarif_schema()));
    let sarif = project.json("s.json");
    let results = sarif["runs"][0]["results"].as_array().unwrap().iter().map(|result| {
        let uri = result["locations"][0]["physicalLocation"]["artifactLocation"]["uri"].as_str().unwrap();
        (uri, result["partialFingerprints"]["primaryLocationLineHash"].is_string())
    });
    let expected = [("twice.c", false), ("wild", true), ("twice.c", false), ("unknown-program", true), ("wild", true)];
    assert_eq!(Vec::from_iter(results), expected);
}

#[test]
fn shards_merge() {
    let project = Project::new();
    for (name, source) in [("clean.c", CLEAN), ("twice.c", TWICE), ("leaky.c", LEAKY)] {
        project.build(name, source, &[]);
    }
    project.try_shell("for n in 1 2; do $HEAPWARD run --json=$n.json sh -c './leaky; ./twice'; done; $HEAPWARD run --json=3.json ./clean");
    let outcome = project.try_shell("$HEAPWARD report --json=all 1.json 2.json 3.json");
    assert!(status(&outcome) == 23 && outcome.stdout.contains("48 bytes in 2 blocks are lost"), "{outcome}");
    let all = project.json("all");
    assert_eq!((kinds(&all), &all["findings"][0]["count"]), (vec!["double-free", "leak", "leak"], &2.into()));
    project.shell("$HEAPWARD report 3.json");

    for (text, why) in
        [("", "not JSON"), ("[]", "no \"schema\""), ("{\"schema\":2}", "schema 2"), ("{\"schema\":1}", "missing field")]
    {
        project.write("bad", text);
        let outcome = project.try_shell("$HEAPWARD report 3.json bad");
        assert!(
            status(&outcome) == 125 && outcome.stderr.contains("bad: ") && outcome.stderr.contains(why),
            "{outcome}"
        );
    }
}

const SERVER: &str = r#"#include "test.h"
#include <unistd.h>
NOINLINE void lose(void) { use(malloc(32)); }
// A scan can come at any instruction, when old stack may still hold the pointer.
NOINLINE void wipe(void) { char old[8192] = {0}; use(old); }
NOINLINE void handle(void) { lose(); wipe(); keep_frame(); }
int main(void) {
    do printf("%d\n", getpid()), fflush(stdout);
    while (getchar() != EOF && (handle(), 1));
}
"#;

#[test]
fn a_running_process_is_scanned_and_carries_on() {
    let project = Project::new();
    let program = project.build("server.c", SERVER, &[]);
    let mut under_command = project.heapward();
    under_command.args(["run", "--json=final", "./server"]);
    let cases = [
        (preloaded(&program, ""), None),
        (under_command, None),
        (preloaded(&program, "mode=fast"), Some("takes no requests")),
        (Command::new(&program), Some("not running under heapward")),
    ];
    for (mut command, refusal) in cases {
        let mut server = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        let mut replies = BufReader::new(server.stdout.take().unwrap()).lines();
        let pid = replies.next().unwrap().unwrap();
        for requests in 0..3 {
            let outcome = project.heapward().args(["scan", "--json=scan", &pid]).run();
            match refusal {
                Some(why) => assert!(status(&outcome) == 125 && outcome.stderr.contains(why), "{outcome}"),
                None if requests == 0 => assert_eq!(status(&outcome), 0, "{outcome}"),
                None => assert_eq!(
                    (status(&outcome), &project.json("scan")["findings"][0]["blocks"]),
                    (23, &requests.into())
                ),
            }
            server.stdin.as_ref().unwrap().write_all(b"x").unwrap();
            assert_eq!(replies.next().unwrap().unwrap(), pid);
        }
        assert!(server.wait().unwrap().code().is_some());
    }
    assert_eq!(project.json("final")["findings"][0]["blocks"], 3);
}

/// `UPDATE_DOCS=1` rewrites the page instead.
#[test]
fn the_manual_has_the_option_table() {
    let mut table = String::from("| Option | Value | Default | Meaning |\n|---|---|---|---|\n");
    for row in TABLE {
        table += &format!("| `{}` | {} | {} | {} |\n", row.name, row.syntax, row.default(), row.help);
    }
    let path = repository().join("docs/options.md");
    let page = std::fs::read_to_string(&path).unwrap();
    let start = page.find("| Option |").unwrap();
    let old = &page[start..=start + page[start..].find("\n\n").unwrap()];
    if std::env::var_os("UPDATE_DOCS").is_some() {
        return std::fs::write(path, page.replace(old, &table)).unwrap();
    }
    assert_eq!(old, table, "run this test with UPDATE_DOCS=1");
}
