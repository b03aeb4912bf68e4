//! When a fact that is sent again is answered with an earlier copy, and not stored.
//!
//! Anyone can name any source. So what became of one token's copy must not decide what becomes of another's,
//! or a token could bury a fact by sending it first.

use std::collections::HashSet;

use serde_json::{Value, json};

use super::fact::{Fact, Stored};
use crate::{
    Result,
    intake::{
        Intake,
        index::{ALL, List},
        item::{Item, Status},
        state::State,
    },
};

/// The answer for a fact that is here already.
pub(super) fn repeat_of(
    intake: &Intake,
    state: &State,
    fact: &Fact,
    submitter: &str,
) -> Result<Option<Value>> {
    for earlier in latest_copies(state, &fact.cid)?.iter().filter_map(Stored::of) {
        let standing = earlier.item.standing(intake, state.size)?;
        let is_own = earlier.item.submitter == submitter;
        let is_from_source = earlier.item.submitter == fact.source;
        let is_repeat = match standing.status {
            Status::Released => {
                [earlier.garden(), earlier.fact.garden.as_deref()].contains(&fact.garden.as_deref())
                    && (is_own || is_from_source || serves_as_well(earlier, fact, submitter))
                    && !is_reversed(state, earlier)?
            }
            // It stays so, whichever garden it is sent to again.
            Status::Pending | Status::Rejected => {
                let is_under_review = standing.status == Status::Rejected || !standing.open.is_empty();
                is_own
                    || (is_from_source && is_under_review)
                    || intake.ledger().read(|view| earlier.item.is_quarantined_by_name(view))?
            }
        };
        if is_repeat {
            let mut shown = earlier.render(standing.status);
            // The content id vouches only for the fields that it covers.
            if standing.status != Status::Released || earlier.garden() != fact.garden.as_deref() {
                shown["derived_from"] = json!(fact.derived_from);
                shown["valid_until"] = json!(fact.valid_until);
                shown["received_from"] = json!(fact.received_from);
            }
            return Ok(Some(shown));
        }
    }
    Ok(None)
}

/// Each submitter's latest copy in each garden, oldest first.
fn latest_copies(state: &State, cid: &str) -> Result<Vec<Item>> {
    let (mut seen, mut latest) = (HashSet::new(), Vec::new());
    for copy in state.items(&List::WithCid(cid), ALL.end)? {
        let copy = copy?;
        if seen.insert((copy.submitter.clone(), Stored::of(&copy).and_then(Stored::garden).map(String::from)))
        {
            latest.push(copy);
        }
    }
    latest.reverse();
    Ok(latest)
}

/// Whether a third party's copy gives readers all that this one would. The source's own word is always
/// stored, since that party could retract its copy.
fn serves_as_well(earlier: Stored, fact: &Fact, submitter: &str) -> bool {
    submitter != fact.source
        && fact.attested_key_id.is_none()
        && earlier.fact.valid_until == fact.valid_until
        && earlier.fact.source_trust >= fact.source_trust
        && (fact.is_withheld || !earlier.fact.is_withheld)
}

/// Whether its submitter has since retracted this assertion, or asserted what this retracts.
fn is_reversed(state: &State, earlier: Stored) -> Result<bool> {
    for later in state.items(&earlier.revisions(!earlier.fact.is_retraction()), ALL.end)? {
        let later = later?;
        if later.index < earlier.item.index {
            break;
        }
        if Stored::of(&later).is_some_and(|later| later.garden() == earlier.garden()) {
            return Ok(true);
        }
    }
    Ok(false)
}
