//! Text for a person to read.

use anstyle::{AnsiColor, Style};
use anyhow::Result;
use heapward_wire::text::Printable;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use std::io::{self, Write};

pub const BOLD: Style = Style::new().bold();
pub const ERROR: Style = AnsiColor::Red.on_default().bold();
pub const WARNING: Style = AnsiColor::Yellow.on_default().bold();
pub const PLACE: Style = AnsiColor::Cyan.on_default();
pub const FAINT: Style = Style::new().dimmed();

/// Text from a program, a file or a saved report, made safe for a terminal and for XML.
pub fn safe(text: &str) -> Printable<'_> {
    Printable(text.as_bytes())
}

/// Safe, and at most `width` characters long.
pub fn clip(text: &str, width: usize) -> String {
    let text = safe(text).to_string();
    if text.chars().count() <= width {
        return text;
    }
    text.chars().take(width - 3).chain("...".chars()).collect()
}

/// One line on stderr, after the command's name.
pub fn say(text: &str) {
    let _ = writeln!(io::stderr(), "heapward: {}", safe(text));
}

/// It shows only on a terminal.
pub fn progress_bar(len: Option<u64>, template: &str) -> Result<ProgressBar> {
    let bar = len.map_or_else(ProgressBar::no_length, ProgressBar::new);
    Ok(bar.with_style(ProgressStyle::with_template(template)?).with_finish(ProgressFinish::AndClear))
}
