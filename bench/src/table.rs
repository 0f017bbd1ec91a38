//! Statistics, and tables in Markdown.

use comfy_table::presets::ASCII_MARKDOWN;
use comfy_table::{CellAlignment, Table};
use heapward_bench::allocator::{Allocator, PEERS};
use heapward_bench::workload::{Group, Workload};

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    (values[(values.len() - 1) / 2] + values[values.len() / 2]) / 2.0
}

/// Half the distance from the lowest value to the highest, in percent of the median.
pub fn spread(values: &[f64]) -> f64 {
    let (lowest, highest) = extremes(values);
    (highest - lowest) / 2.0 / median(values.to_vec()) * 100.0
}

fn extremes(values: &[f64]) -> (f64, f64) {
    values.iter().fold((f64::INFINITY, 0.0), |(lowest, highest), &value| (lowest.min(value), highest.max(value)))
}

fn geometric_mean(values: &[f64]) -> f64 {
    (values.iter().map(|value| value.ln()).sum::<f64>() / values.len() as f64).exp()
}

/// A table with a column for each allocator.
pub struct Sheet(Table);

impl Sheet {
    pub fn new(title: &str, allocators: &[Allocator]) -> Self {
        Self::with_columns(title, allocators.iter().map(|allocator| allocator.name.as_str()))
    }

    pub fn with_columns<'a>(title: &'a str, names: impl IntoIterator<Item = &'a str>) -> Self {
        let mut table = Table::new();
        table.load_style(ASCII_MARKDOWN);
        table.set_header([title].into_iter().chain(names));
        for column in table.column_iter_mut().skip(1) {
            column.set_cell_alignment(CellAlignment::Right);
        }
        Self(table)
    }

    pub fn add(&mut self, label: &str, cells: impl IntoIterator<Item = String>) {
        self.0.add_row([label.to_owned()].into_iter().chain(cells));
    }

    /// How far the rounds differ. `runs` is by workload, then allocator with glibc first, then round.
    pub fn add_spreads(&mut self, runs: &[Vec<Vec<f64>>]) {
        let Some(first) = runs.first() else { return };
        let mean = |column: usize, round: usize| {
            geometric_mean(&runs.iter().map(|row| row[column][round] / row[0][round]).collect::<Vec<_>>())
        };
        let means = |column| extremes(&(0..first[0].len()).map(|round| mean(column, round)).collect::<Vec<_>>());
        let ranges = (0..first.len()).map(means).map(|(lowest, highest)| format!("{lowest:.2}-{highest:.2}"));
        self.add("mean, lowest and highest round", ranges);
        let typical = |column: usize| median(runs.iter().map(|row| spread(&row[column])).collect());
        self.add("spread of a typical row", (0..first.len()).map(|column| format!("±{:.0}%", typical(column))));
    }

    pub fn print(&self) {
        println!("{}\n", self.0);
    }
}

/// One figure for each allocator, glibc's first.
pub struct Row {
    pub workload: &'static Workload,
    pub figures: Vec<f64>,
}

impl Row {
    /// The figure of `column`, over the lowest of those in `references`.
    fn ratio(&self, column: usize, references: &[usize]) -> f64 {
        let references = references.iter().map(|&index| self.figures[index]);
        self.figures[column] / references.fold(f64::INFINITY, f64::min)
    }
}

/// glibc's column is in `unit`; the others are ratios.
pub fn ratios(title: &str, unit: &str, allocators: &[Allocator], rows: &[Row]) -> Sheet {
    let mut sheet = Sheet::new(title, allocators);
    let columns = 0..allocators.len();
    for row in rows {
        let ratios = columns.clone().skip(1);
        let ratios = ratios.map(|column| format!("{:.2}", row.ratio(column, &[0])));
        let native = format!("{:.2} {unit}", row.figures[0]);
        sheet.add(row.workload.name, [native].into_iter().chain(ratios));
    }

    let mut summarize = |label: &str, group: Option<Group>, references: &[usize], of: fn(&[f64]) -> f64| {
        let chosen = |row: &&Row| group.is_none_or(|group| row.workload.group == group);
        let rows: Vec<_> = rows.iter().filter(chosen).collect();
        if !rows.is_empty() && !references.is_empty() {
            let ratios = |column| rows.iter().map(|row| row.ratio(column, references)).collect();
            let ratios = columns.clone().map(ratios);
            sheet.add(label, ratios.map(|ratios: Vec<_>| format!("{:.2}", of(&ratios))));
        }
    };
    let find = |name| allocators.iter().position(|allocator| allocator.name == name);
    let peers: Vec<_> = PEERS.iter().filter_map(|peer| find(peer.0)).collect();
    let worst = |ratios: &[f64]| ratios.iter().copied().fold(0.0, f64::max);
    summarize("mean, real", Some(Group::Real), &[0], geometric_mean);
    summarize("mean, stress", Some(Group::Stress), &[0], geometric_mean);
    summarize("mean, all", None, &[0], geometric_mean);
    summarize("mean, to mimalloc", None, find("mimalloc").as_slice(), geometric_mean);
    summarize("mean, to each row's best peer", None, &peers, geometric_mean);
    summarize("worst, to each row's best peer", None, &peers, worst);
    sheet
}

#[cfg(test)]
mod tests {
    use super::*;
    use heapward_bench::workload::WORKLOADS;

    #[test]
    fn medians_of_odd_and_even_counts() {
        assert_eq!(median(vec![9.0, 1.0, 2.0]), 2.0);
        assert_eq!(median(vec![9.0, 1.0, 2.0, 4.0]), 3.0);
    }

    #[test]
    fn spreads_compare_each_round_with_glibc_in_that_round() {
        let mut sheet = Sheet::new("Time", &["glibc", "mimalloc"].map(|name| Allocator::named(name).unwrap()));
        sheet.add_spreads(&[vec![vec![1.0, 3.0], vec![0.5, 0.5]]]);
        let text = sheet.0.to_string().replace(' ', "");
        assert!(text.contains("|1.00-1.00|0.17-0.50|") && text.contains("|±50%|±0%|"), "{text}");
    }

    #[test]
    fn summaries_use_the_right_references() {
        let allocators = ["glibc", "mimalloc", "jemalloc"].map(|name| Allocator::named(name).unwrap());
        let rows = [vec![8.0, 4.0, 1.0], vec![2.0, 1.0, 16.0]].map(|figures| Row { workload: &WORKLOADS[0], figures });
        let text = ratios("Time", "s", &allocators, &rows).0.to_string().replace(' ', "");
        assert!(text.contains("|mean,all|1.00|0.50|1.00|"), "{text}");
        assert!(text.contains("|mean,tomimalloc|2.00|1.00|2.00|"), "{text}");
        assert!(text.contains("|mean,toeachrow'sbestpeer|4.00|2.00|4.00|"), "{text}");
        assert!(text.contains("|worst,toeachrow'sbestpeer|8.00|4.00|16.00|"), "{text}");
        assert!(!text.contains("stress"), "{text}");
    }
}
