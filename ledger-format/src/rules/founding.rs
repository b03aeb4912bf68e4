//! Checking entry 0.

use super::{
    Judged, broken, check_entry_format, entry::check_size_and_date, require, upgrade::check_founding_format,
};
use crate::{Authentic, Body, Chain, Entry, Format, Hash, Lineages, Statement, Timestamp};

/// Section 11, "Entry 0". Founding a ledger with its statement must give this very entry.
pub(crate) fn check_first_entry<L: Lineages>(entry: &Authentic<Entry>) -> Judged<Chain<L>> {
    let chain = Chain::found(Authentic(entry.statement().clone()), entry.time())?;
    check_entry_format(entry, Format::One)?;
    require!(chain.ledger() == entry.hash(), "founding", "entry 0 has the wrong index, link or state root");
    Ok(chain)
}

/// Section 11, "Entry 0": the conditions on its statement.
pub(crate) fn judge_founding(statement: &Statement, time: Timestamp) -> Judged<()> {
    let Body::Founded { policy } = statement.body() else {
        return Err(broken("founding", "entry 0 must hold the first policy"));
    };
    check_size_and_date(statement, time)?;
    check_founding_format(statement)?;
    policy.validate().map_err(|error| broken("policy", error))?;
    require!(
        statement.ledger() == Hash::ZERO && policy.nodes.contains(statement.author()),
        "founding",
        "entry 0 must carry a zero ledger id and be signed by a node key of its policy"
    );
    Ok(())
}
