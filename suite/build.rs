//! Tells the tests which platforms they are built on and for, so that `cc` can find their compilers.

fn main() {
    for name in ["HOST", "TARGET"] {
        println!("cargo:rustc-env=SUITE_{name}={}", std::env::var(name).expect("Cargo sets it"));
    }
    println!("cargo:rerun-if-changed=build.rs");
}
