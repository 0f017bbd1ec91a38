//! The results of a replay, for a terminal.

use super::report::{Model, Report};
use crate::terminal::{BOLD, FAINT, safe};
use comfy_table::{CellAlignment, Table, presets};
use heapward_replay::run::{Outcome, Status};
use heapward_wire::figures::{Bytes, Grouped};
use heapward_wire::text::Count;
use std::fmt::{self, Write};

pub fn render(report: &Report) -> Result<String, fmt::Error> {
    let (mut out, totals) = (String::new(), report.totals);
    writeln!(
        out,
        "{BOLD}{}{BOLD:#}: {} requests from {} in {}; at most {} live\n",
        safe(&report.file),
        Grouped(totals.requests),
        Count(totals.threads, "thread"),
        Count(report.processes.len() as u64, "process"),
        Bytes(totals.peak_live_bytes)
    )?;
    let titles = ["Mreq/s", "peak heap", "utilization", "internal", "external", "examined"];
    table(&mut out, &report.results, titles, |outcome| {
        let percent = |share: f64| format!("{:.1}%", 100.0 * share);
        let millions = outcome.requests_per_second / 1e6;
        [
            format!("{millions:.*}", if millions < 1.0 { 3 } else { 1 }),
            Bytes(outcome.peak_heap_bytes).to_string(),
            percent(outcome.peak_utilization),
            percent(outcome.internal_fragmentation),
            percent(outcome.external_fragmentation),
            outcome.examined_per_request.map_or("-".into(), |blocks| format!("{blocks:.1}")),
        ]
    })?;
    for outcome in &report.results {
        if let Some(message) = &outcome.message {
            writeln!(out, "* {}: {}", safe(&outcome.name), safe(message))?;
        }
    }
    writeln!(out, "{FAINT}Utilization and internal and external fragmentation are shares of the peak heap.{FAINT:#}")?;
    if report.results.iter().any(|outcome| outcome.simulated) {
        writeln!(
            out,
            "{FAINT}A design's heap is what it took with sbrk. `examined` is blocks searched per request.{FAINT:#}"
        )?;
    }
    if report.results.iter().any(|outcome| !outcome.simulated) {
        writeln!(out, "{FAINT}A real allocator's heap is the memory that it made resident.{FAINT:#}")?;
    }
    if let Some(model) = &report.vm {
        locality(&mut out, model, &report.results)?;
    }
    Ok(out)
}

fn locality(out: &mut String, model: &Model, results: &[Outcome]) -> fmt::Result {
    writeln!(out, "\n{BOLD}Locality{BOLD:#}: {}\n", model.description)?;
    table(out, results, ["TLB misses", "page-table pages", "cache misses", "page faults"], |outcome| {
        let costs = outcome.vm.unwrap_or_default();
        [costs.tlb_misses, costs.page_table_pages, costs.cache_misses, costs.page_faults]
            .map(|count| Grouped(count).to_string())
    })?;
    for outcome in results.iter().filter(|outcome| outcome.vm.is_some_and(|costs| costs.is_partial)) {
        writeln!(
            out,
            "{}: past the limit of optimal replacement, so its figures are for a part of the trace",
            safe(&outcome.name)
        )?;
    }
    model.limits.iter().try_for_each(|limit| writeln!(out, "{FAINT}{limit}{FAINT:#}"))
}

/// A row for each outcome. One that is not complete is starred.
fn table<const N: usize>(
    out: &mut String,
    results: &[Outcome],
    titles: [&str; N],
    cells: impl Fn(&Outcome) -> [String; N],
) -> fmt::Result {
    let mut table = Table::new();
    table.load_style(presets::NOTHING).set_header([""].into_iter().chain(titles));
    for outcome in results {
        let star = if outcome.status == Status::Complete { "" } else { " *" };
        table.add_row([format!("{}{star}", safe(&outcome.name))].into_iter().chain(cells(outcome)));
    }
    for (index, column) in table.column_iter_mut().enumerate() {
        column.set_padding((if index == 0 { 0 } else { 2 }, 0));
        column.set_cell_alignment(if index == 0 { CellAlignment::Left } else { CellAlignment::Right });
    }
    writeln!(out, "{}\n", table.trim_fmt())
}
