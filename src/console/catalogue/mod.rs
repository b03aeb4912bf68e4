//! Small summaries of the chain, kept in memory so that no page has to scan it.

mod holds;
mod tally;

pub(super) use holds::{Holds, Stage};
pub(super) use tally::Tally;
