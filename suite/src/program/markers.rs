//! Comments such as `// @freed`, which give names to source lines.

use std::path::Path;

use serde_json::Value;

/// A file's name without its directory, and a line in it.
pub type Location = (String, u64);

#[derive(Default)]
pub struct Markers {
    files: Vec<String>,
    marks: Vec<(String, Location)>,
}

impl Markers {
    pub fn add_file(&mut self, path: &Path, text: &str) {
        let file = file_name(path);
        let numbered = (1..).zip(text.lines());
        for (line, code) in numbered.skip_while(|(_, code)| code.starts_with("//")) {
            let comment = code.split_once("//").map_or("", |parts| parts.1);
            for name in comment.split_whitespace().filter(|w| w.starts_with('@')) {
                self.marks.push((name.to_owned(), (file.clone(), line)));
            }
        }
        self.files.push(file);
    }

    pub fn named(&self, name: &str) -> Vec<&Location> {
        let marks = self.marks.iter().filter(|mark| mark.0 == name);
        marks.map(|mark| &mark.1).collect()
    }

    /// The frames of a JSON stack that lie in the program's own files, innermost first.
    pub fn own_frames(&self, stack: &Value) -> Vec<Location> {
        let location = |frame: &Value| {
            let file = file_name(Path::new(frame["file"].as_str()?));
            Some((file, frame["line"].as_u64()?))
        };
        let frames = stack.as_array().into_iter().flatten().filter_map(location);
        frames.filter(|at| self.files.contains(&at.0)).collect()
    }
}

fn file_name(path: &Path) -> String {
    let name = path.file_name().unwrap_or_default();
    name.to_string_lossy().into_owned()
}
