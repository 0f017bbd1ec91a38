//! Link settings that make the library safe to preload, and cheap.

use std::env;
use std::process::{Command, Stdio};

const LAYOUT: &str = "src/layout.ld";
const VERSIONS: &str = "src/versions.ld";

fn main() {
    // Our constructor runs before any other, so our fork handlers are the innermost.
    link_with("-Wl,-z,initfirst");
    // Blocks and thread destructors outlive any `dlclose`.
    link_with("-Wl,-z,nodelete");
    link_with("-Wl,-soname,libheapward.so");
    // Our own calls bypass the checked exports of these names; see `sys::bytes`.
    for name in ["memcpy", "memmove", "memset", "memcmp", "bcmp", "strlen"] {
        link_with(&format!("-Wl,--wrap={name}"));
    }
    // Keeps libgcc_s out of programs that do not load it themselves.
    println!("cargo:rustc-link-lib=static:-bundle=gcc_eh");

    let [layout, versions] = [LAYOUT, VERSIONS].map(|script| format!("-T{}/{script}", variable("CARGO_MANIFEST_DIR")));
    // The loader is spared the search for our own exports. Whose `malloc` wins is for it to tell.
    let economies = [&layout, "-nostartfiles", "-Wl,-Bsymbolic-functions", "-Wl,--export-dynamic-symbol=malloc"];
    if linker_takes(&economies) {
        economies.into_iter().for_each(link_with);
        link_with(&versions);
        println!("cargo:rustc-cfg=symbol_versions");
    } else {
        println!("cargo:warning=the linker rejects {LAYOUT}, so the library will start slower and take more memory");
        println!("cargo:warning=its exports will have no versions, so it will check fewer of libc's functions");
    }
    println!("cargo:rustc-check-cfg=cfg(symbol_versions)");
    println!("cargo:rerun-if-changed=build.rs");
    println!("cargo:rerun-if-changed={LAYOUT}");
    println!("cargo:rerun-if-changed={VERSIONS}");
}

fn link_with(argument: &str) {
    println!("cargo:rustc-cdylib-link-arg={argument}");
}

fn variable(name: &str) -> String {
    env::var(name).unwrap_or_else(|error| panic!("{name}: {error}"))
}

/// Links an empty library as cargo will link ours. Linkers other than lld fail, or warn.
fn linker_takes(arguments: &[&str]) -> bool {
    let output = Command::new(variable("RUSTC"))
        .args(["-", "--crate-type=cdylib", "--target", &variable("TARGET"), "--out-dir", &variable("OUT_DIR")])
        .args(variable("CARGO_ENCODED_RUSTFLAGS").split('\x1f').filter(|flag| !flag.is_empty()))
        .args(env::var("RUSTC_LINKER").map(|linker| format!("-Clinker={linker}")))
        .args(arguments.iter().map(|argument| format!("-Clink-arg={argument}")))
        .arg("-Clink-arg=-Wl,--fatal-warnings")
        .stdin(Stdio::null())
        .output();
    output.expect("cannot start rustc").status.success()
}
