//! Seeded input files.

use std::fs::File;
use std::io::{BufWriter, Result, Write};
use std::path::Path;

use fastrand::Rng;

/// A line of words from a skewed vocabulary, so that it compresses and sorts as text does.
fn line(random: &mut Rng) -> String {
    let mut line = String::new();
    for _ in 0..random.u32(2..10) {
        let common = random.u32(1..4000);
        line += &format!("{:x} ", random.u32(..common).wrapping_mul(2_654_435));
    }
    line + "\n"
}

pub fn write_text(path: &Path, lines: u32) -> Result<()> {
    let mut random = Rng::with_seed(1);
    let mut out = BufWriter::new(File::create(path)?);
    for _ in 0..lines {
        out.write_all(line(&mut random).as_bytes())?;
    }
    out.flush()
}

/// A history for `git fast-import`, in which each commit edits a few lines of a few files.
pub fn write_history(path: &Path, commits: u32) -> Result<()> {
    let mut random = Rng::with_seed(1);
    let mut out = BufWriter::new(File::create(path)?);
    let mut files = vec![vec![0_u64; 120]; 60];
    files.iter_mut().flatten().for_each(|seed| *seed = random.u64(..));
    for commit in 0..commits {
        writeln!(out, "commit refs/heads/main")?;
        writeln!(out, "committer bench <> {} +0000", 1_000_000_000 + commit)?;
        writeln!(out, "data 7\nchange")?;
        for _ in 0..3 {
            let number = random.usize(..files.len());
            let seeds = &mut files[number];
            for _ in 0..6 {
                let at = random.usize(..seeds.len());
                seeds[at] = random.u64(..);
            }
            let lines = seeds.iter().map(|&seed| line(&mut Rng::with_seed(seed)));
            let text: String = lines.collect();
            writeln!(out, "M 644 inline dir{}/file{number}", number % 7)?;
            writeln!(out, "data {}\n{text}", text.len())?;
        }
    }
    out.flush()
}
