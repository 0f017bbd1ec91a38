//! Pages that are one file and work offline. Text from outside reaches them only as JSON data.

use anyhow::Result;
use serde::Serialize;

const CHART_LICENCE: &str = include_str!("uplot/LICENSE");
const CHART_SCRIPT: &str = include_str!("uplot/uPlot.iife.min.js");
const CHART_STYLE: &str = include_str!("uplot/uPlot.min.css");
const SHARED_SCRIPT: &str = include_str!("page.js");
const SHARED_STYLE: &str = include_str!("page.css");
const POLICY: &str = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:";

/// The parts are static, so that nothing from a program can be among them.
pub struct Page {
    pub title: &'static str,
    pub body: &'static str,
    pub style: &'static str,
    /// It runs after `page.js`, which gives it `DATA`.
    pub script: &'static str,
}

impl Page {
    pub fn render(&self, data: &impl Serialize) -> Result<String> {
        let Self { title, body, style, script } = self;
        // Without this character, nothing can end the element or open a comment in it.
        let data = serde_json::to_string(data)?.replace('<', "\\u003c");
        Ok(format!(
            r#"<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{POLICY}">
<link rel="icon" href="data:,">
<title>{title}</title>
<style>{CHART_STYLE}
{SHARED_STYLE}{style}</style>
</head>
<body>
{body}<script id="data" type="application/json">{data}</script>
<script>/* uPlot. {CHART_LICENCE} */
{CHART_SCRIPT}</script>
<script>{SHARED_SCRIPT}{script}</script>
</body>
</html>
"#
        ))
    }
}
