//! Shell completions and man pages, from the same definition as the commands.

use std::path::PathBuf;

use clap::CommandFactory;

use super::{Cli, Exit, output};
use crate::{Result, base::at_path::AtPath};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Print a shell's completion script
    Completions { shell: clap_complete::Shell },
    /// Write a man page for each command into DIR
    Man { dir: PathBuf },
}

pub(super) fn run(command: Command) -> Result<Exit> {
    match command {
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "lazaret", &mut script);
            output::print(&String::from_utf8_lossy(&script))
        }
        Command::Man { dir } => std::fs::create_dir_all(&dir)
            .and_then(|()| clap_mangen::generate_to(Cli::command(), &dir))
            .storing(&dir),
    }
    .map(|()| Exit::Done)
}
