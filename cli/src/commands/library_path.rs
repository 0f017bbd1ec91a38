//! `heapward library-path`: where the library is, for `LD_PRELOAD`.

use crate::launch::library;
use anyhow::Result;
use clap::Command;
use std::io::{self, Write};

pub fn command() -> Command {
    Command::new("library-path").about("Print the library's path, for LD_PRELOAD")
}

pub fn run() -> Result<u8> {
    io::stdout().write_all(&[library::find()?.as_os_str().as_encoded_bytes(), b"\n"].concat())?;
    Ok(0)
}
