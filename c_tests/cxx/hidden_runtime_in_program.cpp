// A program's private operators call malloc and free. That is no mismatch for a plugin's.
// expect: clean
// plugin: lib/trader.cpp
// flags: -static-libstdc++
#include "lib/trade.h"
