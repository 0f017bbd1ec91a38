//! Names for sites that fit on one line of a terminal.

use super::model::{Figures, Profile, key_frame, name};
use crate::model::{Frame, Stack, file_name};
use crate::terminal::clip;
use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;

const LONGEST_NAME: usize = 50;
/// Of a site's stack. Sites that agree in these are shown as one.
const FRAMES: usize = 3;

/// Without the parameters and template arguments of C++, which would fill the line.
fn bare(function: &str) -> String {
    let function = function.replace("(anonymous namespace)::", "");
    // The names of operators, and Rust's qualified paths, have brackets of their own.
    if function.contains("operator") || function.starts_with('<') {
        return function;
    }
    let mut depth = 0_usize;
    let is_outside = |letter: &char| {
        depth += usize::from(matches!(letter, '(' | '<'));
        let is_outside = depth == 0;
        depth = depth.saturating_sub(matches!(letter, ')' | '>').into());
        is_outside
    };
    let bare: String = function.chars().filter(is_outside).collect();
    bare.trim_end_matches(" const").into()
}

/// The frames that name a site: the key frame, and its nearest callers that have names.
fn naming_frames(stack: &Stack) -> impl Iterator<Item = &Rc<Frame>> {
    let mut from = stack[key_frame(stack)..].iter();
    let first = from.next();
    first.into_iter().chain(from.filter(|frame| frame.function.is_some())).take(FRAMES)
}

/// Such as "grow (list.c:12) < append < main".
pub fn label(stack: &Stack) -> String {
    let mut naming_frames = naming_frames(stack);
    let Some(first) = naming_frames.next() else {
        return "(no stack)".into();
    };
    let mut label = clip(&bare(&name(first)), LONGEST_NAME);
    if let (Some(file), Some(line)) = (&first.file, first.line) {
        label += &format!(" ({}:{line})", file_name(file));
    }
    naming_frames.fold(label, |label, caller| label + " < " + &bare(&name(caller)))
}

/// The figures of each label.
pub fn labelled(profile: &Profile) -> BTreeMap<String, Figures> {
    let mut groups = HashMap::new();
    for site in &profile.sites {
        let key: Vec<_> = naming_frames(&site.stack).map(Rc::as_ptr).collect();
        groups.entry(key).or_insert((&site.stack, Figures::default())).1.add(&site.figures);
    }
    let mut labelled = BTreeMap::<_, Figures>::new();
    for (stack, figures) in groups.into_values() {
        labelled.entry(label(stack)).or_default().add(&figures);
    }
    labelled
}

#[cfg(test)]
mod tests {
    use super::bare;

    #[test]
    fn parameters_go_and_operators_stay() {
        assert_eq!(bare("std::map<int, f<void (*)(int)>>::at(int const&) const"), "std::map::at");
        assert_eq!(bare("(anonymous namespace)::parse(char*)"), "parse");
        assert_eq!(bare("operator<<(Log&, int)"), "operator<<(Log&, int)");
    }
}
