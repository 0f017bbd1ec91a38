//! Every access near a block or in a freed one is found at its line, whatever its size, width and form.
//!
//! One generated program has a line for each case. With an argument it makes each access in bounds instead.

use heapward_suite::{Run, command, heapward};
use serde_json::{Value, json};
use std::collections::BTreeMap;
use std::fmt::Write;
use std::fs;

/// In slots, at their limit, medium, past the poison, with closed pages, and mapped.
const SIZES: [i64; 13] = [1, 7, 16, 32, 47, 100, 992, 993, 1008, 5000, 70_001, 140_000, 1_100_003];
const REACH: i64 = 16;
const CASES_IN_A_FUNCTION: usize = 100;

/// One instruction, which touches `width` bytes at `p + i`.
struct Form {
    statement: String,
    width: i64,
    writes: bool,
    /// An atomic access across two cache lines may trap.
    is_aligned: bool,
}

fn forms() -> Vec<Form> {
    let mut forms = Vec::new();
    let mut add = |width, writes, statement: String| {
        forms.push(Form { is_aligned: statement.contains("atomic"), statement, width, writes });
    };
    let assembly = |text: &str, changed: &str| format!(r#"__asm__ volatile("{text}" : : "r"(p), "r"(i) : {changed});"#);
    for (width, suffix) in [(1, 'b'), (2, 'w'), (4, 'l'), (8, 'q')] {
        add(width, false, format!("sink = *(volatile u{width} *)hide(p + i);"));
        add(width, true, format!("*(volatile u{width} *)hide(p + i) = 1;"));
        add(width, false, format!("sink = ((volatile u{width} *)hide(p + i - 3 * {width}))[hide(3L)];"));
        add(width, true, format!("((volatile u{width} *)hide(p + i - 3 * {width}))[hide(3L)] = 1;"));
        add(width, true, assembly(&format!("add{suffix} $1, (%0,%1)"), r#""cc""#));
        add(width, true, format!("__atomic_fetch_add((uint{}_t *)(p + i), 1, __ATOMIC_SEQ_CST);", width * 8));
    }
    add(16, false, assembly("movdqu (%0,%1), %%xmm0", r#""xmm0""#));
    add(16, true, assembly("pxor %%xmm0, %%xmm0; movups %%xmm0, (%0,%1)", r#""xmm0""#));
    if is_x86_feature_detected!("avx") {
        add(32, false, assembly("vmovdqu (%0,%1), %%ymm0; vzeroupper", r#""xmm0""#));
        add(32, true, assembly("vpxor %%xmm0, %%xmm0, %%xmm0; vmovups %%ymm0, (%0,%1)", r#""xmm0""#));
    }
    add(10, false, assembly("fldt (%0,%1); fstp %%st(0)", r#""st(7)""#));
    add(10, true, assembly("fld1; fstpt (%0,%1)", r#""st(7)""#));
    for (suffix, unit, count) in [('b', 1, 5), ('q', 8, 3)] {
        let repeated = |name: &str, to: &str, from: &str| {
            let operands = r#""+D"(to), "+S"(from), "+c"(count) : "a"(0L) : "memory""#;
            format!(
                r#"char *to = {to}, *from = {from}; long count = {count}; __asm__ volatile("rep {name}{suffix}" : {operands});"#
            )
        };
        add(unit * count, false, repeated("movs", "spare", "p + i"));
        add(unit * count, true, repeated("movs", "p + i", "spare"));
        add(unit * count, true, repeated("stos", "p + i", "spare"));
    }
    forms
}

#[derive(Clone, Copy, Debug)]
struct Case {
    form: usize,
    size: i64,
    offset: i64,
    is_freed: bool,
    is_busy: bool,
}

/// The offsets at which an access reaches each distance from either end, and some in and beside a freed block.
fn places(size: i64, width: i64) -> impl Iterator<Item = (i64, bool)> {
    let live = (1..=REACH).flat_map(move |distance| [-distance, size - width + distance]);
    let freed = [0, (size - width) / 2, size - width, -REACH, -1, size - width + REACH];
    live.map(|offset| (offset, false)).chain(freed.map(|offset| (offset, true)))
}

/// Bytes are tried with every size and site. The other forms take those in turn.
fn cases(forms: &[Form]) -> Vec<Case> {
    let mut cases = Vec::new();
    for (form, &Form { width, is_aligned, .. }) in forms.iter().enumerate() {
        let blocks = SIZES.into_iter().filter(|&size| size >= width).flat_map(|size| [(size, false), (size, true)]);
        let blocks: Vec<_> = blocks.collect();
        for (turn, &(size, is_busy)) in blocks.iter().enumerate() {
            for (place, (offset, is_freed)) in places(size, width).enumerate() {
                let is_in_turn = form < 2 || is_aligned || (place + form) % blocks.len() == turn;
                if is_in_turn && (!is_aligned || offset % width == 0 && (turn + form / 6) % 5 == 0) {
                    cases.push(Case { form, size, offset, is_freed, is_busy });
                }
            }
        }
    }
    cases
}

const RUN: &str = r#"
static int is_twin;
NOINLINE static void run(void (*touch)(char *, long), char *busy, long size, long offset, long inside, int is_freed) {
    char *block = busy ? busy : hide((char *)malloc(size));
    if (is_twin)
        memset(block + inside, 0xf7, size - inside < 32 ? size - inside : 32);
    if (is_freed && !is_twin)
        free(hide(block));
    touch(block, is_twin ? inside : offset);
    if (!is_freed || is_twin)
        free(block);
    keep_frame();
}
"#;

/// The source, the line of each form, and the line of each case.
fn program(forms: &[Form], cases: &[Case]) -> Result<(String, Vec<usize>, Vec<usize>), std::fmt::Error> {
    let mut lines = vec![r#"#include "test.h""#.to_owned(), "volatile uint64_t sink; char spare[32];".into()];
    lines.extend([1, 2, 4, 8].map(|n| format!("typedef uint{}_t u{n} __attribute__((aligned(1)));", n * 8)));
    let (mut form_lines, mut case_lines) = (Vec::new(), Vec::new());
    for (index, form) in forms.iter().enumerate() {
        lines.push(format!("NOINLINE static void form_{index}(char *p, long i) {{ {} }}", form.statement));
        form_lines.push(lines.len());
    }
    lines.extend(RUN.lines().map(String::from));
    lines.push(format!("static char *busy[{}];", cases.len()));
    let (mut sizes, mut calls) = (String::new(), String::new());
    for (group, members) in cases.chunks(CASES_IN_A_FUNCTION).enumerate() {
        lines.push(format!("NOINLINE static void cases_{group}(void) {{"));
        for &Case { form, size, offset, is_freed, is_busy } in members {
            let (index, last) = (case_lines.len(), size - forms[form].width);
            let inside = offset.clamp(0, if forms[form].is_aligned { last - last % forms[form].width } else { last });
            lines.push(format!("run(form_{form}, busy[{index}], {size}, {offset}, {inside}, {});", u8::from(is_freed)));
            case_lines.push(lines.len());
            write!(sizes, "{},", if is_busy { size } else { 0 })?;
        }
        lines.push("keep_frame(); }".into());
        write!(calls, "cases_{group}();")?;
    }
    lines.push(format!(
        "static const long sizes[] = {{{sizes}}};
        int main(int argc, char **argv) {{
            is_twin = argc > 1 && argv[1];
            for (volatile long at = -5000; at < {}; at++) {{
                long size = at < 0 ? 8 : sizes[at];
                char *block = size ? hide((char *)malloc(size)) : NULL;
                if (at < 0) free(block); else busy[at] = block;
            }}
            {calls}
        }}\n",
        cases.len()
    ));
    Ok((lines.join("\n"), form_lines, case_lines))
}

/// `None` for an aligned load that has a byte in the block, which Valgrind allows too.
fn expected(case: Case, form: &Form, line: usize) -> Option<Value> {
    let Case { size, offset, is_freed, .. } = case;
    let kind = match offset {
        _ if is_freed => "use-after-free",
        ..0 => "heap-underflow",
        _ => "heap-overflow",
    };
    let straddles = !is_freed && offset < size && offset + form.width > 0;
    let is_aligned = [4, 8, 16].contains(&form.width) && offset % form.width == 0;
    let offset = if straddles && offset >= 0 { size } else { offset };
    (form.writes || !straddles || !is_aligned).then(|| json!([kind, size, offset, form.width, form.writes, line, 1]))
}

fn check(compiler: &str, level: &str) {
    let (directory, forms) = (tempfile::tempdir().unwrap(), forms());
    let mut cases = cases(&forms);
    // Whether such a load is aligned depends on where its block lies.
    cases.retain(|case| forms[case.form].width != 32 || forms[case.form].writes || case.offset % 16 != 0);
    let (text, form_lines, case_lines) = program(&forms, &cases).unwrap();
    fs::write(directory.path().join("matrix.c"), text).unwrap();
    let mut build = command(compiler);
    build.current_dir(&directory).args([level, "-g", "matrix.c", "-o", "matrix", "-I"]);
    let built = build.arg(heapward_suite::repository().join("c_tests")).run();
    assert!(built.status.success(), "{built}");

    let findings = |arguments: &[&str], status| {
        let mut run = heapward();
        let outcome =
            run.current_dir(&directory).args(["run", "--probes=own", "--json=j", "./matrix"]).args(arguments).run();
        assert_eq!(outcome.status.code(), Some(status), "{outcome}");
        let report: Value = serde_json::from_slice(&fs::read(directory.path().join("j")).unwrap()).unwrap();
        report["findings"].as_array().unwrap().clone()
    };
    assert_eq!(findings(&["twin"], 0), [] as [Value; 0]);

    let mut found = BTreeMap::<_, Vec<_>>::new();
    for it in findings(&[], 23) {
        let line = |depth: usize| &it["stacks"]["detected"][depth]["line"];
        let (bytes, writes) = (&it["access"]["bytes"], it["access"]["writes"] == true);
        let facts = json!([it["kind"], it["size"], it["offset"], bytes, writes, line(0), it["count"]]);
        found.entry(line(2).as_u64()).or_default().push(facts);
    }
    let mut wrong = Vec::new();
    for (&case, line) in cases.iter().zip(case_lines) {
        let expected = Vec::from_iter(expected(case, &forms[case.form], form_lines[case.form]));
        let found = found.remove(&Some(line as u64)).unwrap_or_default();
        if found != expected {
            wrong.push(format!("{case:?}: expected {}, found {}", json!(expected), json!(found)));
        }
    }
    wrong.extend(found.values().map(|facts| format!("in no case: {}", json!(facts))));
    assert!(
        wrong.is_empty(),
        "{} of {} are wrong:\n{}",
        wrong.len(),
        cases.len(),
        wrong[..wrong.len().min(30)].join("\n")
    );
}

#[test]
fn gcc_unoptimized() {
    check("gcc", "-O0");
}

#[test]
fn gcc_optimized() {
    check("gcc", "-O2");
}

#[test]
fn clang_unoptimized() {
    check("clang", "-O0");
}

#[test]
fn clang_optimized() {
    check("clang", "-O2");
}
