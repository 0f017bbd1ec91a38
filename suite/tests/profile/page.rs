//! The page, in Chromium.

use crate::browser::Browser;
use crate::command_support::CLEAN;
use crate::{profile, project, try_profile};
use serde_json::json;

const MARKUP: &str = "</script><b>";

#[test]
fn the_page_answers_the_mouse_and_the_keyboard() {
    let project = project();
    profile(&project, &["--html=page.html", "./profiled", "peaks"]);
    let browser = Browser::start();
    browser.open(&project.path("page.html"));
    assert_eq!(browser.texts(".card strong")[0], "977 KiB");
    let tooltip = || browser.texts("#tooltip:not([hidden])").concat();

    let frames = || browser.texts("#flame button").join(" ");
    assert_eq!(frames(), "all main peaks at_the_peak keep before_the_peak keep");
    browser.click("#metrics button", "Calls");
    assert_eq!(frames(), "all main peaks after_the_peak keep before_the_peak keep at_the_peak keep");
    browser.mouse(&browser.find("#flame button", "before"), &[(0, 0)], false);
    assert!(tooltip().contains("Calls900 · 34.6%"), "{}", tooltip());
    browser.click("#flame button", "before");
    assert_eq!(frames(), "peaks main all before_the_peak keep");
    browser.click("#flame button", "all");
    assert!(frames().contains("after_the_peak"));

    let calls = || browser.texts("#sites td:nth-child(3)");
    assert_eq!(calls(), ["700", "900", "999"]);
    browser.click("#sites th button", "Calls");
    assert_eq!(calls(), ["999", "900", "700"]);
    browser.click("#sites th button", "Calls");
    assert_eq!(calls(), ["700", "900", "999"]);
    browser.click("#sites summary", "at_the_peak");
    assert_eq!(browser.texts("#sites [open] .frames div").len(), 4);

    browser.type_in("#search", "AFTER");
    assert_eq!(browser.texts("#flame .match"), ["after_the_peak"]);
    assert_eq!((browser.texts("#matched").concat(), calls()), ("38.4% matched".into(), vec!["999".into()]));

    for (selector, expected) in
        [("#timeline .u-over", "Free but resident"), ("#sizes .u-over", "512 to 1,023"), ("#map", "Payload")]
    {
        browser.mouse(&browser.find(selector, ""), &[(-200, -2), (-190, -2)], false);
        assert!(tooltip().contains(expected), "{selector}: {}", tooltip());
    }
    let span = || browser.evaluate("timelinePlot.scales.x.max - timelinePlot.scales.x.min").as_f64().unwrap();
    let whole = span();
    browser.mouse(&browser.find("#timeline .u-over", ""), &[(-100, 0), (0, 0), (100, 0)], true);
    assert!(span() < whole / 2.0);

    assert_eq!(browser.evaluate("performance.getEntriesByType('resource')"), json!([]));
    assert_eq!(browser.console(), json!([]));
}

#[test]
fn names_stay_text_and_empty_profiles_still_draw() {
    let project = project();
    profile(&project, &["./profiled", "churn", "1"]);
    project
        .shell(&format!("mv profile.json old.json && objcopy --strip-debug --redefine-sym 'churn={MARKUP}' profiled"));
    profile(&project, &["--html=page.html", "--baseline=old.json", "./profiled", "churn", "9", MARKUP, "<!--"]);
    let browser = Browser::start();
    browser.open(&project.path("page.html"));
    browser.mouse(&browser.find("#flame button", MARKUP), &[(0, 0)], false);
    for place in ["#command", "#tooltip", "#sites", "#grown", "#processes", "title"] {
        assert!(browser.texts(place).concat().contains(MARKUP), "{place}");
    }
    assert!(browser.texts("b").is_empty());
    assert_eq!(browser.console(), json!([]));

    project.build("static.c", CLEAN, &["-static"]);
    for (program, warnings) in [("true", 0), ("./static", 1)] {
        try_profile(&project, &["--html=page.html", program]);
        browser.open(&project.path("page.html"));
        assert_eq!((browser.texts(".warning").len(), browser.texts("#processes td").len()), (warnings, 6));
        assert_eq!(browser.console(), json!([]));
    }
}
