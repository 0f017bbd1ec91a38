// Another preload that wraps puts.
#include "test.h"

int puts(const char *text) { return printf("%s!\n", text); }
