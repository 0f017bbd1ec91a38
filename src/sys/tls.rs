//! Thread-local words in the initial-exec model. `thread_local!` goes through `__tls_get_addr`,
//! which can call `malloc`. Static TLS comes out of every thread's stack, so keep these few.

/// Declares a unit type with `get` and `set` for one word per thread. It starts as zero, or as the
/// address of the static given. The name must be unique in the library.
macro_rules! thread_word {
    ($(#[$doc:meta])* $vis:vis $name:ident $(= &$initial:path)?) => {
        core::arch::global_asm!(
            ".pushsection .tdata,\"awT\",@progbits",
            ".balign 8",
            concat!(".globl heapward_tls_", stringify!($name)),
            concat!(".hidden heapward_tls_", stringify!($name)),
            concat!("heapward_tls_", stringify!($name), ":"),
            concat!(".quad 0" $(, " + {} /* ", stringify!($initial), " */")?),
            ".popsection",
            $(sym $initial)?
        );

        $(#[$doc])*
        $vis struct $name;

        impl $name {
            #[inline(always)]
            $vis fn get() -> usize {
                let value;
                // SAFETY: reads this thread's copy of the word defined above.
                unsafe {
                    core::arch::asm!(
                        concat!("mov {0}, [rip + heapward_tls_", stringify!($name), "@GOTTPOFF]"),
                        "mov {0}, fs:[{0}]",
                        out(reg) value,
                        options(nostack, preserves_flags, readonly, pure),
                    );
                }
                value
            }

            #[inline(always)]
            $vis fn set(value: usize) {
                // SAFETY: writes this thread's copy of the word defined above.
                unsafe {
                    core::arch::asm!(
                        concat!("mov {0}, [rip + heapward_tls_", stringify!($name), "@GOTTPOFF]"),
                        "mov fs:[{0}], {1}",
                        out(reg) _,
                        in(reg) value,
                        options(nostack, preserves_flags),
                    );
                }
            }
        }
    };
}
