//! Folded stacks: a line for each, outermost function first, as flame graph tools read them.

use super::model::{Figures, Profile, add, name};
use super::sites::FrameNumbers;
use crate::terminal::safe;
use std::collections::BTreeMap;
use std::io::{self, Write};

type Weight = fn(&Figures) -> u64;

pub const WEIGHTS: [(&str, Weight); 3] = [
    ("bytes", |figures| figures.bytes_allocated),
    ("calls", |figures| figures.allocations),
    ("peak", |figures| figures.bytes_at_peak),
];

pub fn write(profile: &Profile, weight: Weight, out: &mut impl Write) -> io::Result<()> {
    let (mut numbers, mut sums) = (FrameNumbers::new(name), BTreeMap::new());
    for site in profile.sites.iter().filter(|site| weight(&site.figures) != 0) {
        add(sums.entry(numbers.of(&site.stack)).or_default(), weight(&site.figures));
    }
    // The format has no way to quote its separator.
    let names = numbers.frames.iter().map(|frame| safe(&name(frame)).to_string().replace(';', ":"));
    let names: Vec<_> = names.collect();
    for (stack, sum) in sums {
        let path: Vec<_> = stack.iter().rev().map(|&number| names[number as usize].as_str()).collect();
        let path = if path.is_empty() { "[unknown]".into() } else { path.join(";") };
        writeln!(out, "{path} {sum}")?;
    }
    Ok(())
}
