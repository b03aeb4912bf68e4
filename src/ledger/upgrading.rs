//! Telling someone that they need format 2.

use lazaret_format::Format;

use crate::{Error, Result};

/// Fails, with the steps that upgrade a ledger, unless one in `format` can have `what`. `instead` is another way.
pub(crate) fn require_format_2(format: Format, what: &str, instead: &str) -> Result<()> {
    if format >= Format::Two {
        return Ok(());
    }
    Err(Error::input(format!(
        "{what} needs format 2, and this ledger has format 1; {instead}, or have the governors run\n\
         lazaret policy propose --format 2\n\
         lazaret policy approve PROPOSAL\n\
         lazaret policy enact PROPOSAL"
    )))
}
