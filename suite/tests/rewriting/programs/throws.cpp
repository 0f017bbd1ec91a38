// Exceptions land among switches, destructors and virtual calls, all of which touch the heap.
#include <stdio.h>

#define APART __attribute__((noinline))

struct Count {
    unsigned *cell;
    ~Count() { *cell = *cell * 7 + 1; }
};

struct Shape {
    unsigned size = 0xf7f7f7f7;
    virtual unsigned area(unsigned) { return size++; }
    virtual ~Shape() {}
};

struct Broken : Shape {
    unsigned area(unsigned kind) override {
        Count count{&size};
        switch (kind % 7) {
        case 0: throw size;
        case 1: throw this;
        case 2: throw 2.5;
        case 3: size ^= kind; break;
        case 4: size += 9; break;
        case 5: size *= 3; break;
        }
        return size;
    }
};

APART static unsigned relay(Shape *shape, unsigned *cells, unsigned kind) {
    Count first{cells};
    cells[1] += shape->area(kind / 7);
    Count second{cells + 2};
    try {
        return cells[3] += shape->area(kind);
    } catch (Broken *broken) {
        cells[4] += broken->size;
        if (kind % 2) throw;
    }
    return cells[4];
}

int main() {
    Shape *shapes[] = {new Shape, new Broken};
    unsigned *cells = new unsigned[8]();
    for (unsigned kind = 0; kind < 200; kind++) {
        try {
            cells[5] += relay(shapes[kind % 3 != 0], cells, kind);
        } catch (unsigned size) {
            cells[6] ^= size;
        } catch (...) {
            cells[7] += cells[0];
        }
    }
    for (int i = 0; i < 8; i++) printf("%u\n", cells[i]);
    delete shapes[0], delete shapes[1], delete[] cells;
}
