//! Names a design and its choices, as in `explicit,fit=best,order=address`.

use crate::settings::{self, SEPARATORS, choices};
use anyhow::{Context, Error, Result, ensure};
use std::fmt;
use std::str::FromStr;

choices! {
    Kind {
        Implicit = "implicit",
        Explicit = "explicit",
        SegregatedFits = "segregated-fits",
        SimpleSegregated = "simple-segregated",
        SizeTree = "size-tree",
        Buddy = "buddy",
        Slab = "slab"
    }
    Fit { First = "first", Next = "next", Best = "best" }
    Order { Lifo = "lifo", Address = "address" }
    Coalesce { Immediate = "immediate", Deferred = "deferred", Never = "none" }
    Footers { All = "all", Free = "free" }
    Align { Eight = "8", Sixteen = "16" }
    Realloc { Move = "move", InPlace = "in-place" }
}

/// Every design, and the choices that change the most.
pub const SELECTION: [&str; 11] = [
    "implicit",
    "implicit,fit=next",
    "explicit",
    "explicit,order=address",
    "segregated-fits",
    "segregated-fits,fit=best,footers=free",
    "segregated-fits,coalesce=none",
    "size-tree",
    "simple-segregated",
    "buddy",
    "slab",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Policy {
    pub kind: Kind,
    pub(super) fit: Fit,
    pub(super) order: Order,
    pub(super) coalesce: Coalesce,
    pub(super) footers: Footers,
    align: Align,
    pub(super) realloc: Realloc,
}

impl Kind {
    /// The choices that apply.
    pub fn choices(self) -> &'static [&'static str] {
        match self {
            Self::Implicit => &["fit", "coalesce", "footers", "align", "realloc"],
            Self::Explicit | Self::SegregatedFits => &["fit", "order", "coalesce", "footers", "align", "realloc"],
            Self::SizeTree => &["coalesce", "footers", "align", "realloc"],
            Self::SimpleSegregated => &["align"],
            Self::Buddy | Self::Slab => &["order", "align"],
        }
    }
}

impl Policy {
    fn plain(kind: Kind) -> Self {
        Self {
            kind,
            fit: Fit::First,
            order: Order::Lifo,
            coalesce: Coalesce::Immediate,
            // Slabs lie side by side only if a header is all that comes between them.
            footers: if kind == Kind::Slab { Footers::Free } else { Footers::All },
            align: Align::Eight,
            realloc: if kind == Kind::Implicit { Realloc::Move } else { Realloc::InPlace },
        }
    }

    pub fn alignment(&self) -> u32 {
        match self.align {
            Align::Eight => 8,
            Align::Sixteen => 16,
        }
    }

    fn choose(&mut self, name: &str, value: &str) -> Result<()> {
        match name {
            "fit" => self.fit = value.parse()?,
            "order" => self.order = value.parse()?,
            "coalesce" => self.coalesce = value.parse()?,
            "footers" => self.footers = value.parse()?,
            "align" => self.align = value.parse()?,
            _ => self.realloc = value.parse()?,
        }
        Ok(())
    }

    fn words(&self) -> [(&'static str, &'static str); 6] {
        [
            ("fit", self.fit.word()),
            ("order", self.order.word()),
            ("coalesce", self.coalesce.word()),
            ("footers", self.footers.word()),
            ("align", self.align.word()),
            ("realloc", self.realloc.word()),
        ]
    }
}

impl FromStr for Policy {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (kind, rest) = text.split_once(SEPARATORS).unwrap_or((text, ""));
        let mut policy = Self::plain(kind.parse()?);
        let known = policy.kind.choices();
        for pair in settings::pairs(rest) {
            let (name, value) = pair.with_context(|| format!("{kind} has the choices {}", known.join(", ")))?;
            ensure!(known.contains(&name), "`{name}` does not apply to {kind}, whose choices are {}", known.join(", "));
            policy.choose(name, value).context(name.to_owned())?;
        }
        Ok(policy)
    }
}

/// Leaves out the choices that the plain design makes too.
impl fmt::Display for Policy {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.kind.word())?;
        let plain = Self::plain(self.kind).words();
        let mut changes = self.words().into_iter().filter(|choice| !plain.contains(choice));
        changes.try_for_each(|(name, value)| write!(f, ",{name}={value}"))
    }
}
