//! One module for each page.

pub(super) mod case;
pub(super) mod decision;
pub(super) mod downloads;
pub(super) mod hosts;
pub(super) mod item;
pub(super) mod outcome;
pub(super) mod overview;
pub(super) mod policy;
pub(super) mod quarantine;
pub(super) mod quarantines;
pub(super) mod refusals;
pub(super) mod review;
pub(super) mod search;
pub(super) mod sign_in;
pub(super) mod single_sign_on;

use askama::Template;

use super::{
    fields::Fields,
    narrator::{Card, Narrator},
    words::Count,
};
use crate::{
    Result,
    base::{paging::Pager, text::visible},
};

const IN_HEX: &str = "hex:";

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

/// Where a page lies among the matches, and the links to its neighbours.
#[derive(Template)]
#[template(config = "src/console/askama.toml", path = "paging.html")]
struct Paging {
    /// Such as `26 to 50 of 1,234`.
    place: String,
    newer: Option<String>,
    older: Option<String>,
}

impl Paging {
    fn of<T>(pager: &Pager<T>, query: &Fields, path: &str) -> Self {
        let link = |cursor: Option<u64>| {
            query.with("cursor", &cursor.map(|index| index.to_string()).unwrap_or_default()).link(path)
        };
        let (first, last) = (Count(pager.skipped + 1), Count(pager.skipped + pager.page.len() as u64));
        Self {
            place: if pager.page.is_empty() {
                String::new()
            } else {
                format!("{first} to {last} of {}", Count(pager.total))
            },
            newer: pager.newer().map(link),
            older: pager.older().map(Some).map(link),
        }
    }
}

/// A filter with a few values to choose from.
#[derive(Template)]
#[template(config = "src/console/askama.toml", path = "choice.html")]
struct Choice {
    name: &'static str,
    label: &'static str,
    /// Each one's value, in hex if a page could not show it as it is, its label, and whether it is chosen.
    options: Vec<(String, String, bool)>,
}

impl Choice {
    /// What `query` asks for is listed even if `values` lacks it, so that the form shows what was really asked.
    fn of(
        (name, label): (&'static str, &'static str),
        values: impl IntoIterator<Item = (String, String)>,
        query: &Fields,
    ) -> Self {
        let chosen = Self::value_in(query, name);
        let mut values = Vec::from_iter(values);
        if let Some(chosen) =
            chosen.as_ref().filter(|chosen| values.iter().all(|(value, _)| value != *chosen))
        {
            values.push((chosen.clone(), chosen.clone()));
        }
        let option = |(value, label): (String, String)| {
            let is_chosen = Some(&value) == chosen.as_ref();
            let is_plain = visible(&value) == value && !value.starts_with(IN_HEX);
            (if is_plain { value } else { format!("{IN_HEX}{}", hex::encode(value)) }, label, is_chosen)
        };
        Self { name, label, options: values.into_iter().map(option).collect() }
    }

    fn value_in(query: &Fields, name: &str) -> Option<String> {
        let decoded = |sent: &str| String::from_utf8(hex::decode(sent.strip_prefix(IN_HEX)?).ok()?).ok();
        query.get(name).map(|sent| decoded(&sent).unwrap_or(sent))
    }
}

/// Something that a person does from their own machine.
#[derive(PartialEq, Template)]
#[template(config = "src/console/askama.toml", path = "instruction.html")]
struct Instruction {
    who: String,
    command: String,
}
