//! Valgrind's flags from elsewhere than the command line.

use crate::input;
use anyhow::{Context, Result, ensure};
use std::env;
use std::fs::OpenOptions;
use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

const NAME: &str = ".valgrindrc";
const VARIABLE: &str = "VALGRIND_OPTS";
const LONGEST_FILE: u64 = 1 << 20;

/// The flags of one file, or of the variable.
pub struct Source {
    pub name: String,
    pub flags: Vec<String>,
}

/// In Valgrind's order, in which later flags win. A file that is passed over gets a note.
pub fn sources(notes: &mut Vec<String>) -> Result<Vec<Source>> {
    let at_home = env::var_os("HOME").filter(|home| !home.is_empty()).map(|home| Path::new(&home).join(NAME));
    let here = Path::new(".").join(NAME);
    // Flags such as `--suppressions` add up, so no file is read twice.
    let is_home =
        |file: &PathBuf| *file == env::current_dir().unwrap_or_default().join(NAME) || input::is_same_file(file, &here);
    let here = (!at_home.as_ref().is_some_and(is_home)).then_some(here.clone());
    let mut file = |path: Option<PathBuf>| {
        let name = path.as_ref()?.display().to_string();
        match read(&path?) {
            Ok(bytes) => return Some((name, input::decode(bytes))),
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {}
            Err(error) => notes.push(format!("note: {name} was not read: {error}")),
        }
        None
    };
    let variable = env::var_os(VARIABLE).map(|text| (VARIABLE.into(), text.to_string_lossy().into_owned()));
    let texts = [file(at_home), variable, file(here)].into_iter().flatten();
    texts.map(|(name, text)| Ok(Source { flags: split(&text).with_context(|| name.clone())?, name })).collect()
}

/// Flags can overwrite files, so only a file that nobody else can have written is trusted.
fn read(path: &Path) -> io::Result<Vec<u8>> {
    let refuse = |why: &str| Err(io::Error::other(why));
    // A directory that cannot be searched, such as another user's home, is not known to have one.
    let found = path.metadata().map_err(|error| match error.kind() {
        ErrorKind::PermissionDenied => ErrorKind::NotFound.into(),
        _ => error,
    })?;
    if !found.is_file() {
        return refuse("it is not a regular file");
    }
    let file = OpenOptions::new().read(true).custom_flags(libc::O_NONBLOCK).open(path)?;
    let (opened, mut bytes) = (file.metadata()?, Vec::new());
    // SAFETY: it has no precondition.
    if opened.uid() != unsafe { libc::geteuid() } {
        return refuse("it belongs to another user");
    }
    if opened.mode() & libc::S_IWOTH != 0 {
        return refuse("everyone may write to it");
    }
    match file.take(LONGEST_FILE + 1).read_to_end(&mut bytes)? as u64 {
        ..=LONGEST_FILE => Ok(bytes),
        _ => refuse(&format!("it is longer than {} MiB", LONGEST_FILE >> 20)),
    }
}

/// Words between white space. Quotes hold one together and a backslash is plain, as in Valgrind. It
/// would refuse a word that starts with `#`; here that starts a comment.
fn split(text: &str) -> Result<Vec<String>> {
    // Old DOS editors end a file with this.
    let mut letters = text.trim_end_matches('\x1a').chars().peekable();
    let mut words = Vec::new();
    loop {
        while letters.next_if(|letter| letter.is_whitespace()).is_some() {}
        match letters.peek() {
            None => return Ok(words),
            Some('#') => _ = letters.find(|&letter| letter == '\n'),
            Some(_) => {
                let (mut word, mut quote) = (String::new(), None);
                while let Some(letter) = letters.next_if(|letter| quote.is_some() || !letter.is_whitespace()) {
                    match (letter, quote) {
                        ('"' | '\'', None) => quote = Some(letter),
                        _ if Some(letter) == quote => quote = None,
                        _ => word.push(letter),
                    }
                }
                ensure!(quote.is_none(), "a quote is not closed in '{:.80}'", word.lines().next().unwrap_or_default());
                ensure!(!word.contains('\u{fffd}'), "'{word:.80}' is not UTF-8");
                words.push(word);
            }
        }
    }
}
