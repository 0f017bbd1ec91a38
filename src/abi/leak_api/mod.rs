//! `heapward.h` and the LeakSanitizer interface.
