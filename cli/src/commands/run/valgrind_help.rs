//! What heapward says of itself in Valgrind's place, and the flags that change nothing.

pub const VALGRIND_HELP: &str = "\
With no subcommand, `heapward [FLAGS] CMD...` is `run`. It then also takes Valgrind's flags, from
~/.valgrindrc, VALGRIND_OPTS, ./.valgrindrc and the command line, and any of them gives a log in
Valgrind's format:
  --leak-check=no|summary|yes|full  No leak scan, only totals, or every leak
  --errors-for-leak-kinds=KINDS     Which fail the run: definite,indirect,possible,reachable, all, none
  --show-leak-kinds=KINDS           Which leaks are printed
  --show-possibly-lost=yes|no       Print possible leaks
  --show-reachable=yes|no           Print blocks that are still reachable, and all other leaks
  --track-fds=no|yes|all            List the descriptors that are open at exit
  --error-exitcode=N                Exit status if there are findings; 0 keeps CMD's
  --exit-on-first-error=yes|no      End a process at its first memory error
  --log-file=FILE, --log-fd=N       Where the log goes; %p and %q{VARIABLE} expand
  --log-socket=IP:PORT              Send the log to a listener
  --error-markers=BEGIN,END         Put these lines around each report in the log
  --xml=yes                         Write the findings as Valgrind's XML, protocol 4
  --xml-file=FILE, --xml-fd=N       Where the XML goes
  --xml-socket=IP:PORT              Send the XML to a listener
  --xml-user-comment=TEXT           Copy this into the XML
  --trace-children=yes|no           Count the programs that CMD starts [default: yes]
  --trace-children-skip=GLOBS       Set aside programs that match
  --child-silent-after-fork=yes|no  Set aside forked children
  --gen-suppressions=no|yes|all     Print a suppression for each finding
  --show-error-list=yes|no, -s      List unused suppressions too
  --undef-value-errors=yes|no       Whether uses of uninitialized memory fail the run
  --show-mismatched-frees=yes|no    The same as --mismatch
  --num-callers=N                   The same as --stack-depth
  --freelist-vol=N                  The same as --quarantine
  --malloc-fill=BYTE                Fill new blocks with this byte, in hexadecimal
  --free-fill=BYTE                  The same for freed blocks
  --extra-debuginfo-path=DIR        The same as --debug-dir
  --command-line-only=yes|no        Read neither .valgrindrc nor VALGRIND_OPTS
  --tool=memcheck                   Any other tool is refused
Its other flags, such as --track-origins and --vgdb, are accepted without effect.";

/// The release whose flags and formats are followed. Callers choose their flags by it.
const VERSION: &str = "valgrind-3.19.0";

/// Flags about Valgrind's own workings, or about checks that need its emulation.
const WITHOUT_EFFECT: &str = "alignment allow-mismatched-debuginfo aspace-minaddr avg-transtab-entry-size \
    core-redzone-size d debuginfo-server default-suppressions demangle dsymutil enable-debuginfod error-limit \
    expensive-definedness-checks fair-sched freelist-big-blocks fullpath-after ignore-range-below-sp \
    ignore-ranges input-fd keep-debuginfo keep-stacktraces kernel-variant leak-check-heuristics leak-resolution \
    main-stacksize max-stackframe max-threads merge-recursive-frames modify-fds num-transtab-sectors \
    partial-loads-ok progress-interval px-default px-file-backed read-inline-info read-var-info \
    realloc-zero-bytes-frees redzone-size require-text-symbol resync-filter run-cxx-freeres run-libc-freeres \
    sanity-level show-below-main show-emwarns show-realloc-size-zero sigill-diagnostics sim-hints smc-check \
    soname-synonyms stats time-stamp trace-children-skip-by-arg trace-malloc trace-signals trace-syscalls \
    track-origins unw-stack-scan-frames unw-stack-scan-thresh valgrind-stacksize vex-guest-chase \
    vex-guest-max-insns vex-iropt-level vex-iropt-register-updates vgdb vgdb-error vgdb-poll vgdb-prefix \
    vgdb-shadow-registers vgdb-stop-at workaround-gcc296-bugs xtree-leak xtree-leak-file xtree-memory \
    xtree-memory-file";

/// Settings of those flags that ask for what heapward does anyway.
const ALREADY_SO: &str = "alignment=16 default-suppressions=no demangle=yes dsymutil=no enable-debuginfod=no \
    error-limit=no keep-debuginfo=yes keep-stacktraces=alloc-and-free leak-resolution=high modify-fds=no \
    read-inline-info=yes read-var-info=no realloc-zero-bytes-frees=yes run-cxx-freeres=yes run-libc-freeres=yes \
    show-below-main=no show-emwarns=no show-realloc-size-zero=no stats=no time-stamp=no trace-malloc=no \
    trace-signals=no trace-syscalls=no track-origins=no vgdb=no workaround-gcc296-bugs=no xtree-leak=no \
    xtree-memory=none";

pub fn is_without_effect(name: &str) -> bool {
    WITHOUT_EFFECT.split_whitespace().any(|known| known == name)
}

pub fn is_already_so(name: &str, value: &str) -> bool {
    ALREADY_SO.split_whitespace().any(|known| known.split_once('=') == Some((name, value)))
}

/// Scripts take all that follows the dash for the version, unless they ask for more.
pub fn version(is_verbose: bool) -> String {
    match is_verbose {
        true => format!("{VERSION}-heapward-{}", env!("CARGO_PKG_VERSION")),
        false => VERSION.into(),
    }
}

pub fn help() -> String {
    format!(
        "usage: heapward [options] prog-and-args\n\n{VALGRIND_HELP}\n\n\
         `heapward run --help` lists heapward's own flags, among them --suppressions, -q and -v."
    )
}
