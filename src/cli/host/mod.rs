//! Guarding a host, and asking about guarded hosts.

mod guard;
mod list;
mod plan;
mod signals;
mod source;
mod why;

use std::path::PathBuf;

use super::{Context, Exit};
use crate::Result;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Have the kernel refuse held files on this host, however they are started. It needs root
    Guard(Box<plan::Arguments>),
    /// Say why this host's guard has refused you something
    Why {
        /// Only about this file [default: your latest refusals]
        file: Option<PathBuf>,
    },
    /// List the guarded hosts, and when each was last heard
    Hosts,
}

pub(super) fn run(command: Command, context: &Context) -> Result<Exit> {
    match command {
        Command::Guard(arguments) if arguments.stop => guard::stop(context),
        Command::Guard(arguments) => guard::run(*arguments, context),
        Command::Why { file } => why::run(file.as_deref(), context),
        Command::Hosts => list::run(context),
    }
}
