//! Numbered lines of text, however an editor saved them.

use anyhow::{Result, ensure};
use encoding_rs_io::{DecodeReaderBytes, DecodeReaderBytesBuilder};
use std::io::{BufReader, Bytes, Read};

/// Keeps a file that is not text from filling memory.
const LONGEST_LINE: usize = 4096;

pub struct Lines<R> {
    bytes: Bytes<BufReader<DecodeReaderBytes<R, Vec<u8>>>>,
    line: Vec<u8>,
    is_after_return: bool,
    /// Of the line that was read last, from 1.
    number: u64,
}

impl<R: Read> Lines<R> {
    /// A byte-order mark is dropped, and UTF-16 is decoded if the mark says so.
    pub fn new(text: R) -> Self {
        let decoded = DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(text);
        Self { bytes: BufReader::new(decoded).bytes(), line: Vec::new(), is_after_return: false, number: 0 }
    }

    /// The next line that is neither blank nor a `#` comment, trimmed, with its number.
    pub fn next(&mut self) -> Result<Option<(u64, &str)>> {
        while self.advance()? {
            if !matches!(String::from_utf8_lossy(&self.line).trim().as_bytes(), [] | [b'#', ..]) {
                let text = str::from_utf8(&self.line).ok().filter(|text| !text.contains('\0'));
                ensure!(text.is_some(), self.not_text());
                return Ok(text.map(|text| (self.number, text.trim())));
            }
        }
        Ok(None)
    }

    fn advance(&mut self) -> Result<bool> {
        self.line.clear();
        self.number += 1;
        while let Some(byte) = self.bytes.next().transpose()? {
            match (byte, std::mem::replace(&mut self.is_after_return, byte == b'\r')) {
                (b'\n', true) => {}
                (b'\n' | b'\r', _) => return Ok(true),
                _ => self.line.push(byte),
            }
            ensure!(self.line.len() <= LONGEST_LINE, self.not_text());
        }
        Ok(!self.line.is_empty())
    }

    fn not_text(&self) -> String {
        format!(
            "line {}: this is neither a recording nor .rep text (in UTF-8, or UTF-16 with a byte-order mark)",
            self.number
        )
    }
}
