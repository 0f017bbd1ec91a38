//! The `name=value,name=value` lists that describe a design or a machine.

use anyhow::{Context, Result};

pub const SEPARATORS: [char; 2] = [',', ':'];

pub fn pairs(text: &str) -> impl Iterator<Item = Result<(&str, &str)>> {
    let words = text.split(SEPARATORS).map(str::trim).filter(|word| !word.is_empty());
    words.map(|word| word.split_once('=').with_context(|| format!("expected NAME=VALUE, not `{word}`")))
}

/// An enum whose values are spelled as words.
macro_rules! choices {
    ($($(#[$doc:meta])* $name:ident { $($variant:ident = $word:literal),+ })+) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
        pub enum $name { $(#[serde(rename = $word)] $variant),+ }

        impl $name {
            pub const WORDS: &[&str] = &[$($word),+];

            pub fn word(self) -> &'static str {
                Self::WORDS[self as usize]
            }
        }

        impl std::str::FromStr for $name {
            type Err = anyhow::Error;

            fn from_str(word: &str) -> anyhow::Result<Self> {
                match word {
                    $($word => Ok(Self::$variant),)+
                    _ => anyhow::bail!("`{word}` is not one of {}", Self::WORDS.join(", ")),
                }
            }
        }
    )+};
}
pub(crate) use choices;
