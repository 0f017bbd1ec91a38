// A plugin's private operators call malloc and free. That is no mismatch for the program's.
// expect: clean
// plugin: lib/trader.cpp -static-libstdc++ -Wl,--exclude-libs,ALL -s
// valgrind: it takes the stripped plugin's operators for malloc and free
#include "lib/trade.h"
