// A library that holds pointers for its caller, and drops one in its destructor.
#include <stdlib.h>

static __thread void *volatile in_tls[100];
static void *volatile in_data;
static void *volatile until_the_end;

void hold_in_tls(void *block) { in_tls[50] = block; }
void hold_in_data(void *block) { in_data = block; }
void drop_at_the_end(void *block) { until_the_end = block; }

__attribute__((destructor)) static void drop(void) { until_the_end = NULL; }
