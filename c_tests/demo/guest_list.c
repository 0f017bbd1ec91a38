// What scripts/demo runs: a guest list with three bugs, which glibc's malloc lets pass without a word.
// expect: heap-overflow size=5 allocated=@name
// expect: use-after-free size=24 allocated=@guest detected=@stale freed=@left
// expect: leak bytes=5 blocks=1 allocated=@name
// flags: -Wno-unknown-warning-option -Wno-use-after-free -Wno-stringop-overflow
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct guest {
    char *name;
    struct guest *next;
    int seats;
};

struct guest *invite(struct guest *list, const char *name, int seats) {
    struct guest *guest = malloc(sizeof *guest); // @guest
    guest->name = malloc(strlen(name));          // @name
    strcpy(guest->name, name);
    guest->next = list;
    guest->seats = seats;
    return guest;
}

struct guest *cancel_first(struct guest *list) {
    struct guest *rest = list->next;
    free(list); // @left
    return rest;
}

int main(int argc, char **argv) {
    struct guest *first = invite(NULL, argc > 1 ? argv[1] : "Grace", 2);
    printf("invited %.5s\n", first->name);
    cancel_first(first);
    printf("%d seats are free again\n", first->seats); // @stale
    return 0;
}
