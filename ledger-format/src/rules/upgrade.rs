//! Moving to format 2, and keeping each format's bytes on their side of that entry.

use super::{Case, Judged, require};
use crate::{Body, Event, Format, Governance, Head, Key, Statement, Subject};

/// Section 17, "Moving to it": `upgraded`.
pub(super) fn upgrade(case: &Case) -> Judged {
    case.require_node()?;
    require!(
        case.history.governance().is_upgrade_due_at(case.history.size()),
        "upgrade",
        "a ledger is upgraded once, directly after the governors enact a policy that asks for it"
    );
    Ok(vec![Key::policy()])
}

impl Case<'_> {
    /// The format of the entry that this statement would make.
    pub(crate) fn format(&self) -> Format {
        match self.statement.body() {
            Body::Upgraded => Format::Two,
            _ => self.history.governance().format_at(self.history.size()),
        }
    }
}

impl Format {
    /// Section 17, "Listings": the keys of `subjects`, and in format 2 those of the listings that they enter.
    pub(crate) fn keys_with_listings(self, subjects: &[Subject]) -> Vec<Key> {
        let listed = if self >= Self::Two { subjects } else { &[] };
        subjects
            .iter()
            .flat_map(Subject::keys)
            .chain(listed.iter().filter_map(Subject::listing_key))
            .collect()
    }
}

/// Section 17, "Versions": a statement.
pub(super) fn check_statement_format(case: &Case) -> Judged<()> {
    require!(
        case.statement.format() <= case.format(),
        "format",
        "the statement needs format 2, and the ledger has format 1; the governors can upgrade it"
    );
    Ok(())
}

/// Section 17, "Versions": the statement of entry 0.
pub(super) fn check_founding_format(statement: &Statement) -> Judged<()> {
    require!(statement.format() == Format::One, "format", "every ledger is founded in format 1");
    Ok(())
}

/// Section 17, "Versions": an entry.
pub(crate) fn check_entry_format(event: &Event, format: Format) -> Judged<()> {
    require!(
        event.format() == format,
        "format",
        "it is written in format {}, where format {} is in force",
        event.format().number(),
        format.number()
    );
    Ok(())
}

/// Section 17, "Versions": a head.
pub(crate) fn check_head_format(head: &Head, governance: &Governance) -> Judged<()> {
    let format = governance.format_at(head.size());
    require!(
        head.format() == format,
        "format",
        "the head is written in format {}, where format {} is in force",
        head.format().number(),
        format.number()
    );
    Ok(())
}
