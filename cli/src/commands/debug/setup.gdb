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

# Probed code runs in a copy, which has no lines and never meets a new breakpoint.
set $heapward_has_probes = 1
define heapward-remove-probes
  if $_thread != 0 && $heapward_has_probes
    set $heapward_has_probes = 0
    call (void) heapward_remove_probes()
    echo heapward: probes are off until the next run, so that breakpoints and stepping work.\n
  end
end
define hook-run
  set $heapward_has_probes = 1
end
