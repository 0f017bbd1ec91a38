//! Which code `.eh_frame` covers, to explain why a stack ends.

use super::elf_file::ElfFile;
use gimli::{BaseAddresses, CieOrFde, EhFrame, LittleEndian, UnwindSection};

/// Sorted starts and ends. `None` if only a debug file is left, which has no tables.
pub struct UnwindTables(Option<Vec<(u64, u64)>>);

impl UnwindTables {
    pub fn of(files: &[ElfFile]) -> Self {
        let image = files.iter().filter_map(ElfFile::image).find(|image| image.section(".text").is_some());
        Self(image.map(|image| {
            let (address, bytes) = image.section(".eh_frame").map_or((0, &[][..]), |it| (it.address, it.bytes));
            let (section, bases) = (EhFrame::new(bytes, LittleEndian), BaseAddresses::default().set_eh_frame(address));
            let (mut entries, mut covered) = (section.entries(&bases), Vec::new());
            while let Ok(Some(entry)) = entries.next() {
                if let CieOrFde::Fde(entry) = entry
                    && let Ok(entry) = entry.parse(EhFrame::cie_from_offset)
                {
                    covered.push((entry.initial_address(), entry.end_address()));
                }
            }
            covered.sort_unstable();
            covered
        }))
    }

    pub fn may_cover(&self, address: u64) -> bool {
        self.0.as_ref().is_none_or(|covered| {
            let before = &covered[..covered.partition_point(|&(start, _)| start <= address)];
            before.last().is_some_and(|&(_, end)| address < end)
        })
    }
}
