// A wrapper goes on to the next definition, which need not be libc's.
// expect: clean
// modes: fast check
// preload: lib/shouting.c
// stdout: hello!
#include "test.h"

int main(void) { return puts("hello") < 0; }
