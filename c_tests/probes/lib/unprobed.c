// Code that has no unwind table, and so gets no probes, like that of a system library.
__asm__(".globl unprobed_store, unprobed_load\n"
        ".type unprobed_store, @function\n"
        ".type unprobed_load, @function\n"
        "unprobed_store: movb $1, (%rdi); ret\n"
        "unprobed_load: movzbl (%rdi), %eax; ret\n");
