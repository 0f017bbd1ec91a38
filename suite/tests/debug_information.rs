//! Debug information and unwind tables in each form that distributions and large builds ship.

mod command_support;

use command_support::Project;
use heapward_wire::image::Image;
use serde_json::Value;
use std::fs;

const SOURCE: &str = r#"#include "test.h"
namespace shop {
struct Stock { long items; };
__attribute__((always_inline)) inline void *inner(Stock stock) { return malloc(stock.items); }
NOINLINE static void outer(long items) {
    use(inner({items}));
    keep_frame();
}
NOINLINE void middle(long items) { use(alloca(items)); outer(items); keep_frame(); }
}
int main(int count, char **) {
    shop::middle(count + 40);
    keep_frame();
}
"#;

const WHOLE: &str = "shop::inner(shop::Stock):4 shop::outer(long):6 shop::middle(long):9 main:12";
const ONLY_NAMES: &str = "shop::outer(long):? shop::middle(long):? main:?";
const NO_TABLES: [&str; 3] = ["-fno-asynchronous-unwind-tables", "-fno-unwind-tables", "-fno-exceptions"];

fn built(flags: &[&str]) -> Project {
    let project = Project::new();
    project.build("t.cpp", SOURCE, flags);
    project
}

fn frames(stack: &Value) -> String {
    let describe = |frame: &Value| {
        let line = frame["line"].as_u64().map_or("?".into(), |line| line.to_string());
        format!("{}:{line}", frame["function"].as_str().unwrap_or("?"))
    };
    stack.as_array().unwrap().iter().map(describe).collect::<Vec<_>>().join(" ")
}

/// The one finding has this stack, and there is a note with these words, or none at all.
#[track_caller]
fn expect(project: &Project, words: &[&str], stack: &str, note: Option<&str>) {
    let (outcome, json) = project.check(words);
    assert_eq!(frames(&json["findings"][0]["stacks"]["allocated"]), stack, "{outcome}");
    match note {
        Some(note) => assert!(json["notes"].to_string().contains(note) && outcome.stderr.contains(note), "{outcome}"),
        None => assert_eq!(json["notes"].as_array().unwrap().len(), 0, "{outcome}"),
    }
}

/// Overwrites a section from `skipped` bytes into it.
fn damage(project: &Project, file: &str, section: &str, skipped: usize) {
    let mut contents = fs::read(project.path(file)).unwrap();
    let bytes = Image::parse(&contents).unwrap().section(section).unwrap().bytes;
    let (start, len) = (bytes.as_ptr() as usize - contents.as_ptr() as usize, bytes.len());
    contents[start + skipped..start + len].fill(0xee);
    project.write(file, contents);
}

#[test]
fn compressed_sections() {
    let project = built(&[]);
    for (method, section) in [("zlib", ".debug_info"), ("zlib-gnu", ".zdebug_info"), ("zstd", ".debug_info")] {
        project.shell(&format!("objcopy --compress-debug-sections={method} t packed && ! cmp -s t packed"));
        expect(&project, &["./packed"], WHOLE, None);
        damage(&project, "packed", section, 20);
        expect(&project, &["./packed"], ONLY_NAMES, Some("cannot be read: section .debug_info"));
    }
}

#[test]
fn damaged_sections() {
    let project = built(&[]);
    for (section, skipped) in [(".debug_info", 0), (".debug_info", 100), (".debug_abbrev", 0), (".debug_line", 0)] {
        project.shell("cp t damaged");
        damage(&project, "damaged", section, skipped);
        expect(&project, &["./damaged"], ONLY_NAMES, Some("no lines for"));
    }
}

#[test]
fn split_units() {
    for flags in [&["-gdwarf-4"][..], &["-gdwarf-5"], &["-gdwarf-5", "-fdebug-types-section"]] {
        let project = built(&[flags, &["-gsplit-dwarf"]].concat());
        expect(&project, &["./t"], WHOLE, None);
        project.shell("mkdir moved && mv t t.dwo moved");
        expect(&project, &["moved/t"], WHOLE, None);
        project.shell("mv moved/t.dwo away");
        expect(&project, &["moved/t"], ONLY_NAMES, Some("t.dwo is missing"));
        project.build("t.cpp", &SOURCE.replace("inner", "other"), &[flags, &["-gsplit-dwarf"]].concat());
        expect(&project, &["moved/t"], ONLY_NAMES, Some("of another build"));
    }
}

#[test]
fn a_package_of_split_units() {
    let project = built(&["-gdwarf-4", "-gsplit-dwarf"]);
    project.shell("dwp -e t && rm t.dwo");
    expect(&project, &["./t"], WHOLE, None);
    project.shell("mkdir debug && mv t.dwp debug");
    expect(&project, &["--debug-dir=debug", "./t"], WHOLE, None);
}

#[test]
fn a_supplement_from_dwz() {
    for form in ["", "--dwarf-5"] {
        let project = built(&[]);
        project.shell(&format!("cp t twin && dwz {form} -m common -M common t twin"));
        expect(&project, &["./t"], WHOLE, None);
        project.shell("mkdir debug && mv common debug");
        expect(&project, &["--debug-dir=debug", "./t"], WHOLE, None);
        let without_names = WHOLE.replace("shop::inner(shop::Stock)", "?");
        expect(&project, &["./t"], &without_names, Some("common is missing"));
    }
}

#[test]
fn a_separate_file_as_distributions_install_it() {
    let project = built(&["-Wl,--build-id=0x0011223344556677"]);
    project.shell(
        "mkdir -p root/.dwz root/.build-id/00 && cp t twin && dwz -m root/.dwz/all -M /usr/lib/debug/.dwz/all t twin &&
         objcopy --only-keep-debug --compress-debug-sections=zstd t root/.build-id/00/11223344556677.debug && strip t",
    );
    expect(&project, &["--debug-dir=root", "./t"], WHOLE, None);
}

#[test]
fn a_debug_link_to_another_build() {
    for id in ["-Wl,--build-id", "-Wl,--build-id=none"] {
        let project = built(&[id]);
        project.shell("objcopy --only-keep-debug t t.debug && objcopy -g --add-gnu-debuglink=t.debug t linked");
        expect(&project, &["./linked"], WHOLE, None);
        project.build("t.cpp", &format!("\n{SOURCE}"), &[id]);
        project.shell("objcopy --only-keep-debug t t.debug");
        expect(&project, &["./linked"], ONLY_NAMES, Some("t.debug is damaged, or of another build"));
    }
}

#[test]
fn mini_debug_info() {
    let project = built(&[]);
    project.shell("objcopy --only-keep-debug t mini && strip -g mini && xz mini");
    project.shell("strip t && objcopy --add-section .gnu_debugdata=mini.xz t");
    expect(&project, &["./t"], ONLY_NAMES, None);
    damage(&project, "t", ".gnu_debugdata", 40);
    let (outcome, json) = project.check(&["./t"]);
    assert!(frames(&json["findings"][0]["stacks"]["allocated"]).starts_with("?:? ?:? ?:?"), "{outcome}");
    assert!(outcome.stderr.contains("section .gnu_debugdata"), "{outcome}");
}

#[test]
fn no_index_of_unwind_tables() {
    for flags in [&[][..], &["-no-pie", "-Wl,--build-id=none"]] {
        let project = built(&[flags, &["-Wl,--no-eh-frame-hdr"]].concat());
        project.shell("! readelf -l t | grep GNU_EH_FRAME");
        expect(&project, &["./t"], WHOLE, None);
    }
    let project = built(&[]);
    project.shell("objcopy --remove-section=.eh_frame_hdr t");
    expect(&project, &["./t"], WHOLE, None);

    let library = project.build(
        "lib.cpp",
        &SOURCE.replace("int main", "void start"),
        &["-shared", "-fPIC", "-Wl,--no-eh-frame-hdr"],
    );
    let main = "void start(int, char **);\nint main(int count, char **words) { start(count, words); return 0; }";
    project.build("t.cpp", main, &[library.to_str().unwrap()]);
    expect(&project, &["./t"], &WHOLE.replace("main:12", "start(int, char**):12 main:2"), None);
}

#[test]
fn frame_pointers_without_unwind_tables() {
    for level in ["-O0", "-O2", "-Os"] {
        let project = built(&[&NO_TABLES[..], &["-fno-omit-frame-pointer", level]].concat());
        project.shell(
            "! readelf -wf t | sed '/.debug_frame/q' | grep -q pc=0*$(nm t | sed -n 's/^0*\\(.*\\) T main/\\1/p')",
        );
        expect(&project, &["./t"], WHOLE, None);
    }
}

#[test]
fn a_register_that_is_no_frame_pointer_is_not_followed() {
    // `middle` has a frame pointer for its `alloca`, and `outer` leaves it in the register.
    let project = built(&NO_TABLES);
    expect(&project, &["./t"], "shop::inner(shop::Stock):4 shop::outer(long):6", Some("no unwind tables"));

    // Here the register points to a buffer that looks just like a frame.
    let source = r#"#include "test.h"
        void decoy(void);
        asm(".text; .type decoy, @function; decoy: push %rbp; push 8(%rsp); push %rax; mov %rsp, %rbp;"
            "mov $41, %edi; call malloc@PLT; xor %eax, %eax; add $16, %rsp; pop %rbp; ret; .size decoy, . - decoy");
        int main(void) { decoy(); keep_frame(); }"#;
    project.build("decoy.c", source, &[]);
    let (outcome, json) = project.check(&["./decoy"]);
    let stack = json["findings"][0]["stacks"]["allocated"].as_array().unwrap();
    assert!(stack.len() == 1 && stack[0]["function"] == "decoy", "{outcome}");
}

#[test]
fn a_fault_in_a_function_with_only_a_frame_pointer_has_its_callers() {
    let source = "#include \"test.h\"
        NOINLINE int peek(int *block) { free(hide(block)); return *block; }
        int main(void) { observe(peek(malloc(4))); }";
    let project = Project::new();
    project.build("t.c", source, &[&NO_TABLES[..], &["-fno-omit-frame-pointer", "-w"]].concat());
    let (outcome, json) = project.check(&["--mode=guard", "./t"]);
    assert_eq!(frames(&json["findings"][0]["stacks"]["detected"]), "peek:2 main:3", "{outcome}");
}
