// Has the bug in its C code that its first argument names, and exits with the second.
package main

/*
#include <stdlib.h>
#include <string.h>

char *volatile kept;

static void have(const char *bug) {
	kept = malloc(16);
	if (strcmp(bug, "guard_page") == 0)
		kept[16] = 1;
	if (strcmp(bug, "leak") == 0)
		for (int i = 0; i < 100; i++)
			kept = malloc(16);
	kept = realloc(kept, 10);
	if (strcmp(bug, "canary") == 0)
		kept[10] = 1;
}
*/
import "C"

import (
	"os"
	"strconv"
	"unsafe"
)

func main() {
	bug := C.CString(os.Args[1])
	C.have(bug)
	C.free(unsafe.Pointer(bug))
	if status, _ := strconv.Atoi(os.Args[2]); status != 0 {
		os.Exit(status)
	}
}
