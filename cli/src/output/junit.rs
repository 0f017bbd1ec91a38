//! JUnit XML: a failed case for each finding, a skipped one for each unchecked program, and one
//! for the run as a whole.

use super::text::Text;
use crate::model::{Finding, Report};
use crate::terminal::safe;
use anyhow::Result;
use quick_xml::Writer;
use quick_xml::events::{BytesDecl, BytesText, Event};
use std::collections::{BTreeSet, HashMap};
use std::io;

struct Case {
    class: &'static str,
    name: String,
    /// The element that says how it went, unless it passed; its message; and its text.
    outcome: Option<(&'static str, String, String)>,
}

fn failure(finding: &Finding, text: &mut Text, names: &mut HashMap<String, usize>) -> Result<Case> {
    let role = finding.main_role();
    let site = finding.site(role).or(finding.stack(role).first());
    let function = site.and_then(|frame| frame.function.as_deref()).unwrap_or("unknown code");
    let mut name = format!("{} in {}", finding.kind.name(), safe(function));
    // Viewers fold cases with equal names.
    let uses = names.entry(name.clone()).and_modify(|uses| *uses += 1).or_insert(1);
    if *uses > 1 {
        name = format!("{name} ({uses})");
    }
    text.out.clear();
    text.finding(finding)?;
    let outcome = Some(("failure", safe(&finding.message).to_string(), text.plain()));
    Ok(Case { class: finding.kind.name(), name, outcome })
}

fn cases(report: &Report) -> Result<Vec<Case>> {
    let outcome = report.is_inconclusive().then(|| ("error", "no process could be checked".into(), String::new()));
    let mut cases = vec![Case { class: "run", name: "processes were checked".into(), outcome }];
    let (mut text, mut names) = (Text::new(), HashMap::new());
    for finding in &report.findings {
        cases.push(failure(finding, &mut text, &mut names)?);
    }
    let unchecked = report.unchecked().filter(|process| !process.set_aside);
    for (executable, reason) in unchecked.map(|p| (&p.executable, &p.reason)).collect::<BTreeSet<_>>() {
        let reason = safe(reason.as_deref().unwrap_or_default()).to_string();
        let outcome = Some(("skipped", reason, String::new()));
        cases.push(Case { class: "not-checked", name: safe(executable).to_string(), outcome });
    }
    Ok(cases)
}

fn write_case(xml: &mut Writer<Vec<u8>>, case: &Case) -> io::Result<()> {
    let class = format!("heapward.{}", case.class);
    let element = xml.create_element("testcase").with_attributes([("name", case.name.as_str()), ("classname", &class)]);
    let Some((tag, message, body)) = &case.outcome else {
        return element.write_empty().map(drop);
    };
    let written = element.write_inner_content(|xml| {
        let outcome = xml.create_element(*tag).with_attribute(("message", message.as_str()));
        let kind = (*tag != "skipped").then_some(("type", case.class));
        outcome.with_attributes(kind).write_text_content(BytesText::new(body)).map(drop)
    });
    written.map(drop)
}

pub fn render(report: &Report) -> Result<String> {
    let cases = cases(report)?;
    let count = |tag| cases.iter().filter(|case| case.outcome.as_ref().is_some_and(|o| o.0 == tag)).count().to_string();
    let (tests, failures, errors, skipped) =
        (cases.len().to_string(), count("failure"), count("error"), count("skipped"));
    let totals = [("name", "heapward"), ("tests", &tests), ("failures", &failures), ("errors", &errors)];

    let mut xml = Writer::new_with_indent(Vec::new(), b' ', 2);
    xml.write_event(Event::Decl(BytesDecl::new("1.0", Some("UTF-8"), None)))?;
    xml.create_element("testsuites").with_attributes(totals).write_inner_content(|xml| {
        let suite =
            xml.create_element("testsuite").with_attributes(totals).with_attribute(("skipped", skipped.as_str()));
        suite.write_inner_content(|xml| cases.iter().try_for_each(|case| write_case(xml, case))).map(drop)
    })?;
    Ok(String::from_utf8(xml.into_inner())? + "\n")
}
