//! The notation of the tables of wrapped functions.

/// `name: check;` exports a function, in a `version` as `export!` takes it. After the name, `[N]` says
/// that argument N is the object size of a `_chk` function, and `(short)` that there is a short path
/// of the same name beside the table.
macro_rules! wrappers {
    (
        unit = $unit:expr, version = $version:tt;
        $($($name:ident $([$size_at:literal])? $(($short:ident $($fortified:ident)?))?),+: $check:expr;)*
    ) => {$($(
        #[allow(non_snake_case)]
        pub mod $name {
            use super::*;
            use $crate::abi::libc_calls::wrapper::{Routines, Wrapper, enter};
            use $crate::check::bounds::Signature;
            use $crate::sys::symbols::{Next, c_name, hook, version::version};

            hook::export_hook!($name $version, WRAPPER, routines, general => enter);
            $(hook::short_entry!($($fortified)? $short => super::$name, general);)?

            pub static WRAPPER: Wrapper = Wrapper::new(Signature {
                next: Next::new(c_name(concat!(stringify!($name), "\0"))),
                version: version!($version),
                unit: $unit,
                object_size_at: wrappers!(@optional $($size_at)?),
            });

            fn routines() -> Routines {
                Routines { check: $check, short_path: wrappers!(@optional $($short as _)?) }
            }
        }
    )+)*};
    (@optional) => { None };
    (@optional $value:expr) => { Some($value) };
}
pub(super) use wrappers;

pub const RETURNS_START: bool = false;
pub const RETURNS_END: bool = true;
pub const UNLIMITED: bool = false;
pub const LIMITED: bool = true;
pub const EXACT: bool = false;
pub const ANY_CASE: bool = true;
pub const VARIADIC: bool = false;
pub const LISTED: bool = true;
pub const OUTPUT: bool = false;
pub const INPUT: bool = true;
