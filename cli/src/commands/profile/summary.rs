//! A profile on one screen: the peak and what explains it, who allocates, and then the allocator.

use super::label::{label, labelled};
use super::model::{Comparison, Figures, Profile};
use crate::model::file_name;
use crate::terminal::{BOLD, ERROR, WARNING, clip, safe};
use heapward_wire::figures::{Bytes, Grouped, Percent};
use heapward_wire::text::Count;
use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt::{self, Display, Write};

const WIDTH: usize = 100;
const SITES: usize = 4;
const MOST_WARNINGS: usize = 4;

pub fn render(profile: &Profile) -> Result<String, fmt::Error> {
    let mut out = String::new();
    let profiled = profile.processes.iter().filter(|process| process.totals.is_some()).count();
    if profiled != 0 {
        let command = clip(&profile.command, WIDTH - 50);
        let partial = if profile.partial { "partial " } else { "" };
        let (seconds, processes) = (profile.totals.seconds, Count(profiled as u64, "process"));
        writeln!(out, "{BOLD}heapward: {partial}profile of {command}{BOLD:#} ({seconds:.2} s, {processes})")?;
        headline(profile, &mut out)?;
        let (totals, labelled) = (&profile.totals, labelled(profile));
        top_sites(&labelled, "Most live at the peak", |it| it.bytes_at_peak, totals.peak_live_bytes, Bytes, &mut out)?;
        top_sites(&labelled, "Most allocations", |it| it.allocations, totals.allocations, Grouped, &mut out)?;
        allocator(profile, &mut out)?;
        if let Some(comparison) = &profile.baseline {
            growth(profile, comparison, &mut out)?;
        }
    }
    warnings(profile, &mut out)?;
    Ok(out)
}

fn line(out: &mut String, label: &str, text: impl Display) -> fmt::Result {
    writeln!(out, "  {label:<13} {text}")
}

fn headline(profile: &Profile, out: &mut String) -> fmt::Result {
    let (totals, at_peak) = (&profile.totals, &profile.map.moment);
    let (live, heap) = (Bytes(totals.peak_live_bytes), Bytes(totals.peak_heap_bytes));
    let utilization = Percent(live.0, heap.0);
    line(out, "peak", format_args!("{BOLD}{live} live{BOLD:#} in a heap of {heap}: {utilization} utilization"))?;
    if at_peak.resident_bytes != 0 {
        let [resident, payload, internal, external, caches, metadata] = [
            at_peak.resident_bytes,
            at_peak.payload,
            at_peak.internal_fragmentation,
            at_peak.external_fragmentation,
            at_peak.thread_caches,
            at_peak.metadata,
        ]
        .map(Bytes);
        line(
            out,
            "resident",
            format_args!("{BOLD}{resident}{BOLD:#} at the peak: {payload} payload, {internal} padding and tags,"),
        )?;
        line(out, "", format_args!("{external} free blocks, {caches} thread caches, {metadata} metadata"))?;
    }
    let (allocations, bytes) = (Grouped(totals.allocations), Bytes(totals.bytes_allocated));
    let (short, copied) = (Percent(totals.short_lived, totals.allocations), Bytes(totals.copied_bytes));
    line(
        out,
        "allocations",
        format_args!("{BOLD}{allocations}{BOLD:#}, of {bytes} in all; {short} short-lived; realloc copied {copied}"),
    )?;
    let mut calls: Vec<_> = profile.calls.iter().collect();
    calls.sort_by_key(|&(_, calls)| Reverse(calls));
    let failures = (totals.failures != 0).then_some((&"failed", &totals.failures));
    let calls = failures.into_iter().chain(calls).map(|(name, &calls)| format!("{} {name}", Grouped(calls)));
    let mut text = calls.collect::<Vec<_>>().join(", ");
    while let Some((fewer, _)) = text.trim_end_matches(", ...").rsplit_once(", ").filter(|_| text.len() > WIDTH - 16) {
        text = format!("{fewer}, ...");
    }
    line(out, "calls", if text.is_empty() { "none" } else { &text })
}

fn top_sites<T: Display>(
    labelled: &BTreeMap<String, Figures>,
    title: &str,
    figure: fn(&Figures) -> u64,
    total: u64,
    show: fn(u64) -> T,
    out: &mut String,
) -> fmt::Result {
    let sums = labelled.iter().map(|(label, figures)| (label, figure(figures)));
    let mut sums: Vec<_> = sums.filter(|&(_, sum)| sum != 0).collect();
    sums.sort_by_key(|&(_, sum)| Reverse(sum));
    if !sums.is_empty() {
        writeln!(out, "{BOLD}{title}{BOLD:#}")?;
    }
    sums.iter().take(SITES).try_for_each(|(label, sum)| {
        let (amount, share) = (show(*sum).to_string(), Percent(*sum, total).to_string());
        writeln!(out, "  {amount:>13} {share:>6}  {}", clip(label, WIDTH - 24))
    })
}

fn allocator(profile: &Profile, out: &mut String) -> fmt::Result {
    writeln!(out, "{BOLD}Allocator{BOLD:#}")?;
    if let Some(rate) = profile.allocator.calls_per_second {
        line(out, "throughput", format_args!("{:.1} million calls per second, {:.0} ns each", rate / 1e6, 1e9 / rate))?;
    }
    let mut result = Ok(());
    profile.allocator.work.describe(|label, text| result = result.and(line(out, label, text)));
    result
}

fn growth(profile: &Profile, Comparison { totals: old, grown }: &Comparison, out: &mut String) -> fmt::Result {
    let new = &profile.totals;
    let (peaks, counts) =
        ([old, new].map(|it| Bytes(it.peak_live_bytes)), [old, new].map(|it| Grouped(it.allocations)));
    writeln!(
        out,
        "{BOLD}Since the baseline{BOLD:#}: peak {} -> {}, allocations {} -> {}; {} grew",
        peaks[0],
        peaks[1],
        counts[0],
        counts[1],
        Count(grown.len() as u64, "site")
    )?;
    for growth in grown.iter().take(SITES) {
        let [peak, bytes, calls] = growth.rises();
        let is_new = if growth.before.allocations == 0 { " (new)" } else { "" };
        writeln!(out, "  {}{is_new}", clip(&label(&growth.stack), WIDTH - 8))?;
        writeln!(
            out,
            "    +{} at the peak, +{} allocated, +{} allocations",
            Bytes(peak),
            Bytes(bytes),
            Grouped(calls)
        )?;
    }
    Ok(())
}

/// What makes the profile partial, and the notes.
pub fn caveats(profile: &Profile) -> Vec<String> {
    let mut counts = BTreeMap::new();
    for process in &profile.processes {
        if let Some(reason) = &process.reason {
            let what = if process.totals.is_some() { "is partial" } else { "is missing" };
            let name = Some(file_name(&process.executable)).filter(|name| !name.is_empty());
            let name = name.map_or(format!("process {}", process.pid), String::from);
            *counts.entry(format!("the profile of {name} {what}: {reason}")).or_insert(0) += 1;
        }
    }
    let counted = |(text, count): (String, u64)| {
        if count == 1 { text } else { format!("{text} ({count} times)") }
    };
    counts.into_iter().map(counted).chain(profile.notes.iter().cloned()).collect()
}

fn warnings(profile: &Profile, out: &mut String) -> fmt::Result {
    let caveats = caveats(profile);
    for caveat in caveats.iter().take(MOST_WARNINGS) {
        writeln!(out, "{WARNING}heapward:{WARNING:#} {}", safe(caveat))?;
    }
    if let Some(more @ 1..) = caveats.len().checked_sub(MOST_WARNINGS) {
        writeln!(out, "{WARNING}heapward:{WARNING:#} --json has {}", Count(more as u64, "more note"))?;
    }
    profile.exceeded.iter().try_for_each(|text| writeln!(out, "{ERROR}heapward: {text}{ERROR:#}"))
}
