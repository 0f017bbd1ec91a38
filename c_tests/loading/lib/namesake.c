// A plugin that defines a function which the program defines too.
int origin(void) {
    return 'p';
}

int ask_origin(void) {
    return origin();
}
