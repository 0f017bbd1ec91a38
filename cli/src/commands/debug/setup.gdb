# The library takes these itself: faults for guard pages, and the other two for the leak scan. A
# fault that is a real crash is reported, and so stops at the breakpoint below.
handle SIGSEGV SIGBUS SIG32 SIG33 nostop noprint pass

# For a gdb without Python. frame.py replaces it.
define heapward-frame
  backtrace
end

# Each report starts a process, to look up its lines.
set print inferior-events off

# The library is not loaded yet, which gdb would complain of.
pipe with breakpoint pending on -- break heapward_on_report | cat >/dev/null
commands
  silent
  printf "heapward: stopped at %s: %s.\n", (char *) $rdi, (char *) $rsi
  heapward-frame
end
