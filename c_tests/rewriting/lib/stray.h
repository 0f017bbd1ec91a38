// A bug that only a probe can see. A program that is found with it has kept its probes.
#ifndef STRAY_H
#define STRAY_H

#define READ_PAST_A_BLOCK()                                                                        \
    do {                                                                                           \
        char *block_ = (char *)hide(calloc(1, 5));                                                 \
        observe(block_[hide(5)]);                                                                  \
        free(block_);                                                                              \
    } while (0)

#endif
