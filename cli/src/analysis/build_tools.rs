//! Knows the compilers and other programs of a build. They leave their memory to the end of the
//! process on purpose, and whoever runs `make` under the command is not asking about them.

use crate::model::{Process, file_name};
use std::env;
use std::path::{Path, PathBuf};

const DRIVERS: &str = "make gmake bmake ninja samu cmake cargo";
const COMPILERS: &str = "cc c++ gcc g++ gfortran cpp cc1 cc1plus cc1obj f951 lto1 lto-wrapper collect2 \
    clang clang++ flang icx icpx nvcc rustc ccache sccache distcc";
const BINARY_TOOLS: &str = "as ld ld.bfd ld.gold ld.lld ld.mold lld mold ar ranlib nm objcopy objdump readelf strip";

/// Also with a target or a version, as in `x86_64-linux-gnu-gcc-12`.
fn is_one_of(tools: &str, path: &str) -> bool {
    let name = file_name(path);
    let is_version = |text: &str| text.chars().all(|letter| letter.is_ascii_digit() || letter == '.');
    let name = name.rsplit_once('-').filter(|(_, last)| is_version(last)).map_or(name, |(name, _)| name);
    let is_prefix = |prefix: &str| {
        ["", "llvm-", "gcc-", "rust-"].contains(&prefix) || (prefix.ends_with('-') && prefix.matches('-').count() >= 2)
    };
    tools.split(' ').any(|tool| name.strip_suffix(tool).is_some_and(is_prefix))
}

/// A run that builds something.
pub struct Build {
    /// A compiler in here is the one under test.
    project: Option<PathBuf>,
}

impl Build {
    /// A compiler that is the command itself is what the user wants checked.
    pub fn of(processes: &[Process]) -> Option<Self> {
        let is_any = |tools| processes.iter().any(|process| is_one_of(tools, &process.executable));
        let is_subject = is_one_of(COMPILERS, &processes.first()?.executable);
        let holds_tools_too = |here: &PathBuf| here.parent().is_none() || Some(here) == env::home_dir().as_ref();
        let project = env::current_dir().ok().filter(|here| !holds_tools_too(here));
        (!is_subject && (is_any(DRIVERS) || is_any(COMPILERS))).then_some(Self { project })
    }

    pub fn is_tool(&self, executable: &str) -> bool {
        [DRIVERS, COMPILERS, BINARY_TOOLS].iter().any(|tools| is_one_of(tools, executable))
            && !self.project.as_ref().is_some_and(|project| Path::new(executable).starts_with(project))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_may_have_a_target_and_a_version() {
        for name in ["/opt/bin/gcc", "x86_64-linux-gnu-g++-12", "arm-none-eabi-gcc-13.2.1", "clang-17", "cc1plus"] {
            assert!(is_one_of(COMPILERS, name), "{name}");
        }
        for name in ["test-cc", "acc", "gcc-test", "/opt/gcc/server"] {
            assert!(!is_one_of(COMPILERS, name), "{name}");
        }
    }
}
