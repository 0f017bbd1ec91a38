//! The result of a comparison, and its text.

use super::ratio::{Ratio, median};
use crate::launch::allocators::Allocator;
use crate::terminal::{BOLD, WARNING, safe};
use heapward_wire::figures::{Bytes, Grouped};
use serde::Serialize;
use std::fmt::{self, Write};

const TITLES: [&str; 4] = ["time", "CPU time", "peak RSS", "page faults"];

/// One run. Its figures are in the order of the titles.
#[derive(Clone, Copy)]
pub struct Measurement {
    pub status: u8,
    pub figures: [f64; 4],
}

#[derive(Serialize)]
pub struct Figure {
    median: f64,
    runs: Vec<f64>,
    /// To glibc. Runs that ended differently did different work, and have none.
    #[serde(flatten)]
    ratio: Option<Ratio>,
}

#[derive(Serialize)]
pub struct Row {
    name: String,
    library: String,
    statuses: Vec<u8>,
    seconds: Figure,
    cpu_seconds: Figure,
    peak_rss_bytes: Figure,
    page_faults: Figure,
}

#[derive(Serialize)]
pub struct Table {
    schema: u32,
    command: String,
    results: Vec<Row>,
    warnings: Vec<String>,
}

impl Row {
    fn new(allocator: &Allocator, runs: &[Measurement], reference: Option<&[Measurement]>) -> Self {
        let ends_alike =
            |reference: &&[Measurement]| runs.iter().chain(*reference).all(|run| run.status == runs[0].status);
        let [seconds, cpu_seconds, peak_rss_bytes, page_faults] = std::array::from_fn(|index| {
            let column = |runs: &[Measurement]| runs.iter().map(|run| run.figures[index]).collect::<Vec<_>>();
            let runs = column(runs);
            let ratio = reference.filter(ends_alike).and_then(|reference| Ratio::between(&runs, &column(reference)));
            Figure { median: median(&runs), runs, ratio }
        });
        Self {
            name: allocator.name.clone(),
            library: allocator.library.display().to_string(),
            statuses: runs.iter().map(|run| run.status).collect(),
            seconds,
            cpu_seconds,
            peak_rss_bytes,
            page_faults,
        }
    }

    fn figures(&self) -> [&Figure; 4] {
        [&self.seconds, &self.cpu_seconds, &self.peak_rss_bytes, &self.page_faults]
    }

    fn failure(&self) -> Option<String> {
        let failed: Vec<_> = self.statuses.iter().filter(|&&status| status != 0).collect();
        let (status, count, runs) = (failed.first()?, failed.len(), self.statuses.len());
        Some(format!(
            "{count} of {runs} runs failed under {}, the first with status {status}; --show-output may say why",
            self.name
        ))
    }
}

impl Table {
    /// The first allocator is the reference.
    pub fn new(
        command: String,
        allocators: &[Allocator],
        runs: &[Vec<Measurement>],
        mut warnings: Vec<String>,
    ) -> Self {
        let row = |(index, allocator): (usize, _)| {
            Row::new(allocator, &runs[index], (index != 0).then_some(runs[0].as_slice()))
        };
        let results: Vec<Row> = allocators.iter().enumerate().map(row).collect();
        warnings.extend(results.iter().filter_map(Row::failure));
        if results.iter().flat_map(Row::figures).any(|figure| figure.ratio.is_some_and(|ratio| ratio.within_noise)) {
            warnings.push("~ marks a difference from glibc that is within the noise; more --runs may settle it".into());
        }
        let mut ranked: Vec<_> = results.iter().filter_map(|row| Some((row.seconds.ratio?.ratio, row))).collect();
        ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
        if let [(_, first), (..1.0, second), ..] = ranked[..]
            && Ratio::between(&first.seconds.runs, &second.seconds.runs).is_some_and(|ratio| ratio.within_noise)
        {
            warnings.push(format!("the lead of {} over {} in time is within the noise", first.name, second.name));
        }
        Self { schema: 1, command, results, warnings }
    }

    pub fn render(&self) -> Result<String, fmt::Error> {
        let mut out = String::new();
        let (reference, command) = (&self.results[0], safe(&self.command));
        let runs = reference.statuses.len();
        writeln!(out, "{BOLD}heapward: {command}{BOLD:#}")?;
        writeln!(out, "{runs} runs each: glibc's medians, and ratios to glibc ± their standard deviation")?;
        let width = self.results.iter().map(|row| row.name.chars().count()).max().unwrap_or(0);
        let mut line = |name: &str, cells: [String; 4]| {
            let cells: String = cells.iter().map(|cell| format!("{cell:>16}")).collect();
            writeln!(out, "  {:<width$}{}", safe(name).to_string(), cells.trim_end())
        };
        line("", TITLES.map(|title| format!("{title}  ")))?;
        let [wall, cpu, rss, faults] = reference.figures().map(|figure| figure.median);
        let medians =
            [duration(wall), duration(cpu), Bytes(rss as u64).to_string(), Grouped(faults as u64).to_string()];
        line(&reference.name, medians.map(|median| median + "  "))?;
        for row in &self.results[1..] {
            let has_failed = row.failure().or(reference.failure()).is_some();
            let cell = |figure: &Figure| match figure.ratio {
                Some(Ratio { ratio, spread, within_noise }) => {
                    format!("{ratio:.2} ± {spread:.2} {}", if within_noise { '~' } else { ' ' })
                }
                None if has_failed => "failed  ".into(),
                None => "-  ".into(),
            };
            line(&row.name, row.figures().map(cell))?;
        }
        for warning in &self.warnings {
            writeln!(out, "{WARNING}heapward:{WARNING:#} {}", safe(warning))?;
        }
        Ok(out)
    }
}

fn duration(seconds: f64) -> String {
    if seconds < 1.0 { format!("{:.1} ms", seconds * 1e3) } else { format!("{seconds:.2} s") }
}
