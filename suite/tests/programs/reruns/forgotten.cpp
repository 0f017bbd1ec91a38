// One of two constructors forgets a field, amid a crowd of innocent sites.
#include "crowd.h"

#include <initializer_list>

struct Account {
    int id;
    bool frozen;
    NOINLINE Account() : id(0), frozen(false) {}
#ifdef FIXED
    NOINLINE explicit Account(int id) : id(id), frozen(false) {}
#else
    NOINLINE explicit Account(int id) : id(id) {}
#endif
};

int main() {
    int crowd = half_a_crowd();
    Account *whole = new Account();
    Account *partial = new Account(7); // @forgotten
    crowd += half_a_crowd();
    for (Account *account : {whole, partial}) {
        printf("%d of %d: %s\n", account->id, crowd, account->frozen ? "frozen" : "open");
        delete account;
    }
}
