//! Link settings that make the library safe to preload.

fn main() {
    // Our constructor runs before any other, so our fork handlers are the innermost.
    println!("cargo:rustc-cdylib-link-arg=-Wl,-z,initfirst");
    // Blocks and thread destructors outlive any `dlclose`.
    println!("cargo:rustc-cdylib-link-arg=-Wl,-z,nodelete");
    println!("cargo:rustc-cdylib-link-arg=-Wl,-soname,libheapward.so");
    // Our own calls bypass the checked exports of these names; see `sys::bytes`.
    for name in ["memcpy", "memmove", "memset", "memcmp", "bcmp", "strlen"] {
        println!("cargo:rustc-cdylib-link-arg=-Wl,--wrap={name}");
    }
    // Keeps libgcc_s out of programs that do not load it themselves.
    println!("cargo:rustc-link-lib=static:-bundle=gcc_eh");
    println!("cargo:rerun-if-changed=build.rs");
}
