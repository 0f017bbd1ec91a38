// A second build of the checks, for other flags.
#include "exhaust.cpp"
