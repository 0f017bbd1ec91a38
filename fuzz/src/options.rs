#![no_main]

use heapward_wire::options::{Options, settings};

libfuzzer_sys::fuzz_target!(|text: &[u8]| {
    Options::parse(text);
    for setting in settings(text) {
        match setting {
            Ok(setting) => assert!(setting.row.syntax.parse(setting.text).is_some()),
            Err(complaint) => assert!(!complaint.to_string().contains(char::is_control)),
        }
    }
});
