//! A mapped ELF file, and its sections as they were before they were compressed.

use crate::input;
use anyhow::{Context, Result, bail, ensure};
use gimli::{CloneStableDeref, EndianReader, LittleEndian, StableDeref};
use heapward_wire::image::{Compression, Image, Section};
use std::fmt;
use std::fs::File;
use std::io::Read;
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::rc::Rc;

const ELFCOMPRESS_ZLIB: u32 = 1;
const ELFCOMPRESS_ZSTD: u32 = 2;
/// Debug information packs to a fifth or so. A section that claims far more is damaged.
const GREATEST_RATIO: u64 = 1000;

/// Bytes that stay where they are while a reader shares them: a mapping or a vector.
#[derive(Clone)]
pub struct Shared(Rc<dyn Deref<Target = [u8]>>);

impl Deref for Shared {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

// SAFETY: the owner is a mapping or a vector behind an `Rc`, so nothing can move or change its bytes.
unsafe impl StableDeref for Shared {}
// SAFETY: a clone shares that owner.
unsafe impl CloneStableDeref for Shared {}

impl fmt::Debug for Shared {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{} bytes", self.len())
    }
}

pub type Reader = EndianReader<LittleEndian, Shared>;

pub fn reader(bytes: Vec<u8>) -> Reader {
    Reader::new(Shared(Rc::new(bytes)), LittleEndian)
}

#[derive(Clone)]
pub struct ElfFile {
    pub path: PathBuf,
    contents: Reader,
}

impl ElfFile {
    pub fn open(path: &Path) -> Option<Self> {
        Self::map(&input::open_regular(path, 0)?, path)
    }

    pub fn map(file: &File, path: &Path) -> Option<Self> {
        Self::new(Reader::new(Shared(Rc::new(input::map_file(file)?)), LittleEndian), path)
    }

    fn new(contents: Reader, path: &Path) -> Option<Self> {
        Image::parse(&contents)?;
        Some(Self { path: path.into(), contents })
    }

    pub fn bytes(&self) -> &[u8] {
        &self.contents
    }

    pub fn image(&self) -> Option<Image<'_>> {
        Image::parse(&self.contents)
    }

    pub fn build_id(&self) -> Option<&[u8]> {
        self.image()?.build_id()
    }

    /// The contents of a section that is never compressed.
    pub fn plain_section(&self, name: &str) -> Option<&[u8]> {
        Some(self.image()?.section(name)?.bytes)
    }

    pub fn has_dwarf(&self) -> bool {
        let has = |name| self.image().is_some_and(|image| image.sections(name).next().is_some());
        has(".debug_info") || has(".zdebug_info")
    }

    /// Where a part of `bytes()` starts.
    pub fn offset_of(&self, part: &[u8]) -> usize {
        part.as_ptr() as usize - self.contents.as_ptr() as usize
    }

    /// The DWARF section of this name; empty if there is none.
    pub fn section(&self, name: &str) -> Result<Reader> {
        Ok(self.sections(name)?.into_iter().next().unwrap_or_else(|| reader(Vec::new())))
    }

    pub fn sections(&self, name: &str) -> Result<Vec<Reader>> {
        let image = self.image().context("it has changed")?;
        let gnu_name = name.replacen(".debug", ".zdebug", 1);
        let in_gnu_style = image.sections(&gnu_name).map(|section| with_gnu_header(section?));
        let unpacked = image.sections(name).chain(in_gnu_style).map(|section| {
            let section = section.context("it is cut short");
            section.and_then(|section| self.unpack(section)).with_context(|| format!("section {name}"))
        });
        unpacked.collect()
    }

    fn unpack(&self, Section { bytes, compression, .. }: Section) -> Result<Reader> {
        let Some(Compression { method, unpacked_size }) = compression else {
            let start = if bytes.is_empty() { 0 } else { self.offset_of(bytes) };
            return Ok(self.contents.range(start..start + bytes.len()));
        };
        let most = unpacked_size.min(greatest_size(bytes));
        let mut unpacked = Vec::new();
        match method {
            ELFCOMPRESS_ZLIB => _ = flate2::bufread::ZlibDecoder::new(bytes).take(most).read_to_end(&mut unpacked)?,
            ELFCOMPRESS_ZSTD => {
                // Linkers that compress in parallel write one frame for each part.
                let mut rest = bytes;
                while !rest.is_empty() && (unpacked.len() as u64) < most {
                    let frame = ruzstd::decoding::StreamingDecoder::new(&mut rest)?;
                    frame.take(most - unpacked.len() as u64).read_to_end(&mut unpacked)?;
                }
            }
            _ => bail!("compression method {method} is not known"),
        }
        ensure!(unpacked.len() as u64 == unpacked_size, "it does not unpack to the size that it states");
        Ok(reader(unpacked))
    }

    /// The file of symbols that Fedora and others pack into a stripped one: MiniDebugInfo.
    pub fn embedded_symbols(&self) -> Result<Option<Self>> {
        let Some(packed) = self.plain_section(".gnu_debugdata") else { return Ok(None) };
        let mut unpacked = Vec::new();
        lzma_rust2::XzReader::new(packed, true).take(greatest_size(packed)).read_to_end(&mut unpacked)?;
        Self::new(reader(unpacked), &self.path).context("it holds no ELF file").map(Some)
    }
}

fn greatest_size(packed: &[u8]) -> u64 {
    (packed.len() as u64).saturating_mul(GREATEST_RATIO).max(1 << 24)
}

/// A `.zdebug` section starts with `ZLIB` and its size.
fn with_gnu_header(section: Section) -> Option<Section> {
    let (size, bytes) = section.bytes.strip_prefix(b"ZLIB")?.split_first_chunk()?;
    let compression = Compression { method: ELFCOMPRESS_ZLIB, unpacked_size: u64::from_be_bytes(*size) };
    Some(Section { bytes, compression: Some(compression), ..section })
}
