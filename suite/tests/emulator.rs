//! Under emulators. qemu-user ignores advice that it does not know and misaligns the stack of a signal handler, and
//! Valgrind lays out the initial stack in its own way.

use heapward_suite::{Run, command, compile_text, library_path};

const PROGRAM: &str = r#"
#include <stdlib.h>
int main(int argc, char **argv) {
    char *volatile block = 0;
    for (int i = 0; i < 300; i++) {
        free(block);
        block = calloc(1, 16);
        block[8] = 1;
    }
    return argv[1] ? block[14 + argc] : 0;
}
"#;

#[test]
fn guard_pages_work_under_qemu_user() {
    let directory = tempfile::tempdir().unwrap();
    let program = compile_text(directory.path(), "reads.c", PROGRAM, &[]);
    for method in ["auto", "mprotect"] {
        let run = |arguments: &[&str]| {
            let mut qemu = command("qemu-x86_64");
            qemu.current_dir(directory.path()).arg("-E").arg(format!("LD_PRELOAD={}", library_path().display()));
            qemu.arg("-E").arg(format!("HEAPWARD_OPTIONS=symbolize=0:leaks=0:guard_method={method}"));
            qemu.arg(&program).args(arguments).run()
        };
        let (correct, wrong) = (run(&[]), run(&["past the end"]));
        assert!(correct.status.success() && correct.stderr.is_empty(), "{correct}");
        assert!(wrong.stderr.contains("heap-overflow: the program reads"), "{wrong}");
    }
}

#[test]
fn options_are_read_under_valgrind() {
    let directory = tempfile::tempdir().unwrap();
    let text = "#include <malloc.h>\nint main(void) { return malloc_usable_size(malloc(1)); }";
    let program = compile_text(directory.path(), "usable.c", text, &[]);
    let mut valgrind = command("valgrind");
    valgrind.args(["-q", "--tool=none", "--trace-children=yes", "env"]);
    valgrind.arg(format!("LD_PRELOAD={}", library_path().display()));
    let outcome = valgrind.arg("HEAPWARD_OPTIONS=mode=fast").arg(&program).run();
    // The default mode would say 1, and glibc 24.
    assert_eq!(outcome.status.code(), Some(16), "{outcome}");
}
