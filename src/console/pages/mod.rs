//! One module for each page.

pub(super) mod decision;
pub(super) mod downloads;
pub(super) mod hosts;
pub(super) mod overview;
pub(super) mod policy;
pub(super) mod quarantine;
pub(super) mod quarantines;
pub(super) mod refusals;
pub(super) mod review;
pub(super) mod search;
pub(super) mod sign_in;

use askama::Template;

use super::narrator::{Card, Narrator};
use crate::Result;

/// A list of quarantines, each linked to its page.
#[derive(Template)]
#[template(config = "src/console/askama.toml", path = "cards.html")]
struct Cards {
    cards: Vec<Card>,
    /// Whether each says what its release lacks, in place of its reason.
    shows_missing: bool,
}

impl Cards {
    fn at(narrator: &Narrator, indexes: impl IntoIterator<Item = u64>) -> Result<Self> {
        let cards = indexes.into_iter().map(|index| narrator.card_at(index)).collect::<Result<_>>()?;
        Ok(Self { cards, shows_missing: false })
    }

    fn is_empty(&self) -> bool {
        self.cards.is_empty()
    }
}

/// Links that choose one of several views of a page.
#[derive(Template)]
#[template(config = "src/console/askama.toml", path = "tabs.html")]
struct Tabs {
    /// Each one's label and address, and whether it is the current one.
    tabs: Vec<(String, String, bool)>,
}

impl FromIterator<(String, String, bool)> for Tabs {
    fn from_iter<T: IntoIterator<Item = (String, String, bool)>>(tabs: T) -> Self {
        Self { tabs: tabs.into_iter().collect() }
    }
}

/// Something that a person does from their own machine.
#[derive(PartialEq, Template)]
#[template(config = "src/console/askama.toml", path = "instruction.html")]
struct Instruction {
    who: String,
    command: String,
}
