//! Symbol versions. A program that was linked to an older glibc names the older version of a
//! function, and an export with no version takes the calls of all. So an export has one where
//! versions differ in behaviour, or where the bare name must not find it. `src/versions.ld` declares
//! them.

/// The hash of a version's name, as the loader's tables hold it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Version(pub(super) u32);

impl Version {
    /// Whichever one a new program would get.
    pub const DEFAULT: Self = Self(0);

    pub const fn named(name: &str) -> Self {
        let (mut hash, mut rest) = (0u32, name.as_bytes());
        while let [letter, tail @ ..] = rest {
            hash = (hash << 4).wrapping_add(*letter as u32);
            hash = (hash ^ (hash >> 24 & 0xf0)) & 0x0fff_ffff;
            rest = tail;
        }
        Self(hash)
    }
}

/// The [`Version`] of an [`export!`].
macro_rules! version {
    (()) => {
        $crate::sys::symbols::version::Version::DEFAULT
    };
    (($kind:ident $name:literal)) => {
        const { $crate::sys::symbols::version::Version::named($name) }
    };
}

/// Has the macro `$define` define the function `$name`, and exports it:
///
/// - `()`: with no version;
/// - `(default "V")`: as `name@@V`, or with no version if the linker cannot give it one;
/// - `(hidden "V")`: as `name@V`, which only a reference to that version finds, or else not at all.
macro_rules! export {
    ($name:ident (), $define:path { $($item:tt)* }) => {
        $define!(#[unsafe(no_mangle)] $($item)*);
    };
    ($name:ident (default $version:literal), $define:path { $($item:tt)* }) => {
        $define!(#[cfg_attr(not(symbol_versions), unsafe(no_mangle))] $($item)*);
        $crate::sys::symbols::version::export!(@alias $name, "@@", $version);
    };
    ($name:ident (hidden $version:literal), $define:path { $($item:tt)* }) => {
        $define!(#[cfg_attr(not(symbol_versions), allow(dead_code))] $($item)*);
        $crate::sys::symbols::version::export!(@alias $name, "@", $version);
    };
    (@alias $name:ident, $at:literal, $version:literal) => {
        #[cfg(symbol_versions)]
        core::arch::global_asm!(
            concat!(".globl \"", stringify!($name), $at, $version, "\""),
            concat!(".type \"", stringify!($name), $at, $version, "\", @function"),
            concat!(".set \"", stringify!($name), $at, $version, "\", {}"),
            sym $name,
        );
    };
}

pub(crate) use {export, version};
