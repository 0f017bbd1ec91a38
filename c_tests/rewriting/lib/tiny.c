// A plugin with one access.
int next(int *value) { return *value + 1; }
