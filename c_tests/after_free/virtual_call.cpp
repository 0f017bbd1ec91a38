// A virtual function is called on a deleted object.
// expect: use-after-free size=8 offset=0
// launch: by-hand
#include "test.h"

struct Shape {
    virtual int corners() const { return 0; }
};

struct Square final : Shape {
    int corners() const override { return 4; }
};

int main() {
    Square *square = hide(new Square); // @allocated
    Shape *shape = hide(static_cast<Shape *>(square));
#ifdef FIXED
    observe(shape->corners());
    delete hide(square);
#else
    delete hide(square); // @freed
    observe(shape->corners()); // @detected
#endif
}
