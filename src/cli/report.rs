use super::{Context, Exit};
use crate::Result;

#[derive(clap::Subcommand)]
pub(super) enum Command {}

pub(super) fn run(command: Command, _: &Context) -> Result<Exit> {
    match command {}
}
