//! Files that someone else wrote.

use anyhow::{Result, ensure};
use memmap2::Mmap;
use std::fs::{self, File, OpenOptions};
use std::io::Read;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;

/// For saved results and profiles.
pub const LONGEST_JSON: u64 = 1 << 30;

pub fn read_text(path: &Path, longest: u64) -> Result<String> {
    let (file, mut bytes) = (File::open(path)?, Vec::new());
    // A pipe or a device has no length to go by.
    let fits = file.metadata()?.len() <= longest && file.take(longest + 1).read_to_end(&mut bytes)? as u64 <= longest;
    ensure!(fits, "it is longer than {} MiB", longest >> 20);
    Ok(decode(&bytes))
}

/// Text as any editor may have saved it: UTF-8 or UTF-16, marked or not, with any line ending.
pub fn decode(bytes: &[u8]) -> String {
    let wide = |unit: fn([u8; 2]) -> u16| {
        let units: Vec<u16> = bytes.as_chunks().0.iter().copied().map(unit).collect();
        String::from_utf16_lossy(&units)
    };
    let text = match bytes[..] {
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => wide(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => wide(u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    // A mark may also be in the middle, where two files were joined.
    text.replace('\u{feff}', "").replace("\r\n", "\n").replace('\r', "\n")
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
