// Makes and destroys objects for another module.
extern "C" long *make() {
    return new long;
}

extern "C" void destroy(long *number) {
    delete number;
}
