// A plugin with a constructor, a destructor and thread-local data, all of which allocate.
#include <stdlib.h>
#include <string.h>

static char *name;
static __thread char scratch[100];

__attribute__((constructor)) static void arrive(void) { name = strdup("visitor"); }

__attribute__((destructor)) static void leave(void) { free(name); }

char *visit(void) { return strdup(strcpy(scratch, name)); }
