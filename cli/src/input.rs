//! Files that someone else wrote.

use anyhow::{Result, bail, ensure};
use memmap2::Mmap;
use std::fs::{self, File, OpenOptions};
use std::io::Read;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;

/// For saved results and profiles.
const LONGEST_JSON: u64 = 1 << 30;
/// How much of a file is looked at before the rest is read.
const START: u64 = 4096;

pub fn read_text(path: &Path, longest: u64) -> Result<String> {
    read_if(path, longest, |_| Ok(())).map(decode)
}

/// The text of a JSON object. Any other file is refused by its first bytes.
pub fn read_json(path: &Path) -> Result<String> {
    let bytes = read_if(path, LONGEST_JSON, |start| match decode(start).trim_start().chars().next() {
        Some('{') | None => Ok(()),
        Some('[') => bail!("it is a list, with no \"schema\""),
        Some(first) => bail!("it is not JSON that heapward wrote: it starts with {first:?}"),
    })?;
    let is_wide = matches!(bytes[..], [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [_, 0, ..] | [0, ..]);
    // A code page can only be guessed, and the wrong one would garble names.
    if !is_wide && let Err(error) = str::from_utf8(&bytes) {
        let line = 1 + bytes[..error.valid_up_to()].iter().filter(|&&byte| byte == b'\n').count();
        bail!("line {line} is not UTF-8; was the file saved in another encoding?");
    }
    Ok(decode(bytes))
}

fn read_if(path: &Path, longest: u64, check_start: impl FnOnce(&[u8]) -> Result<()>) -> Result<Vec<u8>> {
    let too_long = || format!("it is longer than {} MiB", longest >> 20);
    let (file, mut bytes) = (File::open(path)?, Vec::new());
    let len = file.metadata()?.len();
    ensure!(len <= longest, too_long());
    // A pipe or a device has no length to go by.
    let mut file = file.take(longest + 1);
    (&mut file).take(START).read_to_end(&mut bytes)?;
    check_start(&bytes)?;
    bytes.try_reserve_exact(len as usize)?;
    file.read_to_end(&mut bytes)?;
    ensure!(bytes.len() as u64 <= longest, too_long());
    Ok(bytes)
}

/// Text as any editor may have saved it: UTF-8 or UTF-16, marked or not, with any line ending.
pub fn decode(bytes: impl Into<Vec<u8>>) -> String {
    let wide = |bytes: Vec<u8>, unit: fn([u8; 2]) -> u16| {
        let units = bytes.as_chunks().0.iter().copied().map(unit);
        char::decode_utf16(units).map(|letter| letter.unwrap_or(char::REPLACEMENT_CHARACTER)).collect()
    };
    let bytes = bytes.into();
    let mut text: String = match bytes[..] {
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => wide(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => wide(bytes, u16::from_be_bytes),
        _ => String::from_utf8(bytes).unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into_owned()),
    };
    // A mark may also be in the middle, where two files were joined.
    for (from, to) in [("\u{feff}", ""), ("\r\n", "\n"), ("\r", "\n")] {
        if text.contains(from) {
            text = text.replace(from, to);
        }
    }
    text
}

/// Never a pipe or a device, which a path from a record could name to make us wait forever.
pub fn open_regular(path: &Path, flags: i32) -> Option<File> {
    fs::metadata(path).ok().filter(fs::Metadata::is_file)?;
    OpenOptions::new().read(true).custom_flags(libc::O_NONBLOCK | flags).open(path).ok()
}

pub fn map(path: &Path) -> Option<Mmap> {
    map_file(&open_regular(path, 0)?)
}

pub fn map_file(file: &File) -> Option<Mmap> {
    // SAFETY: linkers replace their output and do not rewrite it, and the readers check all bounds.
    unsafe { Mmap::map(file) }.ok()
}

pub fn is_same_file(one: &Path, other: &Path) -> bool {
    let identity =
        |path: &Path| path.metadata().ok().filter(|file| file.is_file()).map(|file| (file.dev(), file.ino()));
    identity(one).is_some() && identity(one) == identity(other)
}
