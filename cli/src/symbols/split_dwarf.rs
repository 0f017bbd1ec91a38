//! With `-gsplit-dwarf` a module keeps only its line tables. The rest of each unit is in a `.dwo`
//! file beside its object file, or in a `.dwp` package of those.

use super::elf_file::{ElfFile, Reader, reader};
use super::module_files::{folders_of, path_of};
use addr2line::SplitDwarfLoad;
use anyhow::{Context, Result};
use gimli::{Dwarf, DwarfPackage, SectionId};
use std::cell::OnceCell;
use std::path::{Path, PathBuf};

pub struct SplitUnits {
    /// Where a file may be if the build's folder has moved or gone.
    folders: Vec<PathBuf>,
    package_paths: Vec<PathBuf>,
    packages: OnceCell<Vec<DwarfPackage<Reader>>>,
}

impl SplitUnits {
    pub fn new(files: &[ElfFile], roots: &[PathBuf]) -> Self {
        let (mut folders, mut package_paths) = (Vec::new(), Vec::new());
        for file in files {
            folders.extend(folders_of(&file.path));
            for mut path in [file.path.clone()].into_iter().chain(file.path.canonicalize()) {
                path.as_mut_os_string().push(".dwp");
                package_paths.extend(roots.iter().filter_map(|root| Some(root.join(path.file_name()?))));
                package_paths.push(path);
            }
        }
        folders.extend_from_slice(roots);
        package_paths.sort();
        package_paths.dedup();
        Self { folders, package_paths, packages: OnceCell::new() }
    }

    pub fn load(&self, wanted: &SplitDwarfLoad<Reader>) -> Result<Dwarf<Reader>> {
        let packages = self.packages.get_or_init(|| self.package_paths.iter().filter_map(|it| package(it)).collect());
        let packed = packages.iter().find_map(|package| package.find_cu(wanted.dwo_id, &wanted.parent).ok()?);
        let [built_in, name] = [&wanted.comp_dir, &wanted.path].map(|path| path_of(path.as_deref().unwrap_or(&[])));
        let names = [Some(name), name.file_name().map(Path::new)];
        let moved = self.folders.iter().flat_map(|folder| names.iter().flatten().map(|name| folder.join(name)));
        let mut paths = [built_in.join(name)].into_iter().chain(moved);
        packed
            .or_else(|| paths.find_map(|path| unit_in(&ElfFile::open(&path)?, wanted)))
            .with_context(|| format!("{} is missing, damaged or of another build", built_in.join(name).display()))
    }
}

fn section(file: &ElfFile, id: SectionId) -> Result<Reader> {
    id.dwo_name().map_or(Ok(reader(Vec::new())), |name| file.section(name))
}

fn package(path: &Path) -> Option<DwarfPackage<Reader>> {
    let file = ElfFile::open(path)?;
    DwarfPackage::load(|id| section(&file, id), reader(Vec::new())).ok()
}

/// The sections of `file`, with the wanted unit first. Units of types may have come before it.
fn unit_in(file: &ElfFile, wanted: &SplitDwarfLoad<Reader>) -> Option<Dwarf<Reader>> {
    let mut dwarf = Dwarf::load(|id| section(file, id)).ok()?;
    dwarf.make_dwo(&wanted.parent);
    for info in file.sections(".debug_info.dwo").ok()? {
        dwarf.debug_info = info.clone().into();
        let mut headers = dwarf.units();
        while let Ok(Some(header)) = headers.next() {
            let start = header.debug_info_offset()?.0;
            if dwarf.unit(header).is_ok_and(|unit| unit.dwo_id == Some(wanted.dwo_id)) {
                dwarf.debug_info = info.range_from(start..).into();
                return Some(dwarf);
            }
        }
    }
    None
}
