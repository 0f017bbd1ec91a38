//! Rewritten code, as the command hands it to the library. `docs/probes.md` explains the scheme.

pub mod coverage;
pub mod image;
pub mod site;
pub mod uses;

use core::ffi::CStr;

/// The hidden subcommand that makes the image of the module on its stdin. Its arguments are the
/// [`Recipe`], and the path of a link that is to lead to the image in the cache, or nothing.
pub const REWRITE_COMMAND: &CStr = c"rewrite-module";

/// Its exit status when its stdout has the image, and when that has the image's path.
pub const REWRITTEN: u8 = 42;
pub const STORED: u8 = 43;

/// With `probes=own`, a module with more code than this is taken for a compiler or a browser.
pub const MOST_OWN_CODE: usize = 64 << 20;

/// All that an image depends on, besides the module and the version of heapward.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Recipe {
    /// Each load and store looks for this byte.
    Bounds { byte: u8 },
    /// Each value that decides a branch or forms an address is compared with the [`uses::FILLS`].
    Uses,
}

impl Recipe {
    pub fn parse(text: &str) -> Option<Self> {
        match text {
            "uses" => Some(Self::Uses),
            _ => Some(Self::Bounds { byte: u8::from_str_radix(text, 16).ok()? }),
        }
    }
}

impl core::fmt::Display for Recipe {
    fn fmt(&self, f: &mut core::fmt::Formatter) -> core::fmt::Result {
        match self {
            Self::Bounds { byte } => write!(f, "{byte:02x}"),
            Self::Uses => f.write_str("uses"),
        }
    }
}
