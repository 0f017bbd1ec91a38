//! The profile as a page. Its stacks are numbers into one table of frames, which keeps it small.

use super::model::{Profile, key_frame, name};
use super::sites::{FrameNumbers, source_key};
use super::summary;
use crate::model::Stack;
use crate::output::Page;
use anyhow::Result;
use heapward_wire::profile::SHORT_LIFE;
use serde_json::json;

const PAGE: Page = Page {
    title: "heapward profile",
    body: include_str!("body.html"),
    style: include_str!("profile.css"),
    script: concat!(
        include_str!("overview.js"),
        include_str!("flame.js"),
        include_str!("map.js"),
        include_str!("tables.js")
    ),
};

pub fn render(profile: &Profile) -> Result<String> {
    let mut numbers = FrameNumbers::new(source_key);
    let mut located = |stack: &Stack| (numbers.of(stack), key_frame(stack));
    let sites: Vec<_> = profile.sites.iter().map(|site| (site.figures, located(&site.stack))).collect();
    let grown = profile.baseline.as_ref().map(|baseline| {
        baseline.grown.iter().map(|growth| (growth.rises(), located(&growth.stack))).collect::<Vec<_>>()
    });
    let frames = numbers.frames.iter().map(|frame| {
        json!({
            "name": name(frame),
            "file": frame.file,
            "line": frame.line,
            "module": frame.module,
            "isUsers": frame.is_users(),
        })
    });
    PAGE.render(&json!({
        "command": profile.command,
        "partial": profile.partial,
        "warnings": ([profile.exceeded.clone(), summary::caveats(profile)].concat()),
        "totals": profile.totals,
        "calls": profile.calls,
        "allocator": profile.allocator,
        "sizes": profile.sizes,
        "lifetimes": profile.lifetimes,
        "shortLife": SHORT_LIFE,
        "processes": profile.processes,
        "largestProcess": profile.largest_process,
        "timeline": profile.timeline,
        "map": profile.map,
        "frames": frames.collect::<Vec<_>>(),
        "sites": sites,
        "grown": grown,
    }))
}
