//! A module's file, as the loader would map it.

use heapward_wire::probes::coverage::Obstacle;
use object::LittleEndian as LE;
use object::elf::{EM_X86_64, ET_DYN, ET_EXEC, FileHeader64, PF_X, PT_GNU_EH_FRAME, PT_LOAD};
use object::read::elf::{FileHeader, ProgramHeader, SectionHeader, SectionTable};
use std::ops::Range;

/// The most from the first byte of code to the last. Tables have a bit for each.
const MOST_CODE: u64 = 256 << 20;
/// Linkers make a handful.
const MOST_SEGMENTS: usize = 64;
/// And some dozens of these. Their names may be long, and are searched.
const MOST_SECTIONS: usize = 1024;
/// Leaves room for sums.
const HIGHEST_ADDRESS: u64 = 1 << 56;

pub struct Segment<'a> {
    pub address: u64,
    /// What the file has of it.
    pub bytes: &'a [u8],
    pub is_code: bool,
}

impl Segment<'_> {
    pub fn range(&self) -> Range<u64> {
        self.address..self.address + self.bytes.len() as u64
    }
}

pub struct Module<'a> {
    /// In order, and apart both in memory and in the file.
    pub segments: Vec<Segment<'a>>,
    /// From the first address to the last, with what starts as zeros.
    pub range: Range<u64>,
    pub code: Range<u64>,
    /// Whether it runs at the addresses that its file has, so that they can be immediates.
    pub is_fixed: bool,
    pub eh_frame_hdr: Option<u64>,
    /// Empty if they are missing or damaged, which the loader would not mind.
    sections: SectionTable<'a, FileHeader64<LE>>,
}

impl<'a> Module<'a> {
    pub fn parse(file: &'a [u8]) -> Result<Self, Obstacle> {
        let module = Self::read(file).ok_or(Obstacle::Damaged)?;
        let fits = module.code.end - module.code.start <= MOST_CODE && module.extent() <= i32::MAX as u64;
        if fits { Ok(module) } else { Err(Obstacle::TooLarge) }
    }

    fn read(file: &'a [u8]) -> Option<Self> {
        let header = FileHeader64::<LE>::parse(file).ok()?;
        let kind = header.e_type(header.endian().ok()?);
        (header.e_machine(LE) == EM_X86_64 && [ET_EXEC, ET_DYN].contains(&kind)).then_some(())?;
        let headers = header.program_headers(LE, file).ok()?;
        let (mut segments, mut end, mut total) = (Vec::new(), 0, 0);
        for load in headers.iter().filter(|it| it.p_type(LE) == PT_LOAD) {
            let (address, len, bytes) = (load.p_vaddr(LE), load.p_memsz(LE), load.data(LE, file).ok()?);
            total += bytes.len();
            let is_sound = address >= end && bytes.len() as u64 <= len && total <= file.len();
            end = address.checked_add(len).filter(|&end| is_sound && end <= HIGHEST_ADDRESS)?;
            segments.push(Segment { address, bytes, is_code: load.p_flags(LE).0 & PF_X.0 != 0 });
        }
        (segments.len() <= MOST_SEGMENTS).then_some(())?;
        let code = segments.iter().filter(|segment| segment.is_code).map(Segment::range);
        Some(Self {
            code: code.reduce(|first, last| first.start..last.end).unwrap_or(0..0),
            range: segments.first()?.address..end,
            is_fixed: kind == ET_EXEC,
            eh_frame_hdr: headers.iter().find(|it| it.p_type(LE) == PT_GNU_EH_FRAME).map(|it| it.p_vaddr(LE)),
            sections: header.sections(LE, file).ok().filter(|it| it.len() <= MOST_SECTIONS).unwrap_or_default(),
            segments,
        })
    }

    pub fn extent(&self) -> u64 {
        self.range.end - self.range.start
    }

    /// An address of the module, as an image counts them.
    pub fn relative(&self, address: u64) -> u32 {
        address.wrapping_sub(self.range.start) as u32
    }

    fn segment_at(&self, address: u64) -> Option<&Segment<'a>> {
        self.segments.iter().find(|segment| segment.range().contains(&address))
    }

    /// To the end of the segment; empty outside any.
    pub fn bytes_from(&self, address: u64) -> &'a [u8] {
        self.segment_at(address).map_or(&[], |segment| &segment.bytes[(address - segment.address) as usize..])
    }

    /// Cut at the end of the segment.
    pub fn bytes(&self, range: Range<u64>) -> &'a [u8] {
        let bytes = self.bytes_from(range.start);
        &bytes[..bytes.len().min(range.end.saturating_sub(range.start) as usize)]
    }

    pub fn is_code(&self, range: &Range<u64>) -> bool {
        self.segment_at(range.start).is_some_and(|segment| segment.is_code && range.end <= segment.range().end)
    }

    pub fn section(&self, name: &str) -> Option<Range<u64>> {
        let (_, section) = self.sections.section_by_name(LE, name.as_bytes())?;
        let start = section.sh_addr(LE);
        Some(start..start + self.bytes(start..start.checked_add(section.sh_size(LE))?).len() as u64)
    }

    /// Whether it imports or exports a symbol whose name ends so.
    pub fn names(&self, name: &str) -> bool {
        let names = self.bytes(self.section(".dynstr").unwrap_or(0..0));
        names.split(|&byte| byte == 0).any(|found| found.ends_with(name.as_bytes()))
    }

    /// The aligned words in `range`.
    pub fn words(&self, range: Range<u64>) -> impl Iterator<Item = u64> {
        let bytes = self.bytes(range.start.saturating_add(7) & !7..range.end);
        bytes.as_chunks().0.iter().map(|&word| u64::from_le_bytes(word))
    }
}
