//! Section 17, "Orders": Maven. A few odd versions make this order circular, so it is no [`Ord`].

use std::cmp::Ordering;

use super::number::{Number, runs};

/// The words that have a meaning, ascending. The empty one is a release, and any other word follows them all.
const QUALIFIERS: [&str; 7] = ["alpha", "beta", "milestone", "rc", "snapshot", "", "sp"];

#[derive(Clone, Debug)]
pub(super) struct Maven(Vec<Item>);

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Item {
    /// Its place in [`QUALIFIERS`], then itself.
    Word(usize, String),
    /// Where a new group starts.
    Break,
    Number(Number),
}

impl Item {
    fn word(text: &str, has_number: bool) -> Self {
        let word = match text {
            "a" if has_number => "alpha",
            "b" if has_number => "beta",
            "m" if has_number => "milestone",
            "cr" => "rc",
            "ga" | "final" | "release" => "",
            other => other,
        };
        Self::Word(
            QUALIFIERS.iter().position(|known| *known == word).unwrap_or(QUALIFIERS.len()),
            word.into(),
        )
    }

    /// How it compares with the end of a shorter version.
    fn against_nothing(&self) -> Ordering {
        match self {
            Self::Word(..) => self.cmp(&Self::word("", false)),
            Self::Number(number) if !number.is_zero() => Ordering::Greater,
            Self::Number(_) | Self::Break => Ordering::Equal,
        }
    }
}

impl Maven {
    pub fn parse(text: &str) -> Option<Self> {
        let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b".-_+".contains(&byte);
        let text = text.to_ascii_lowercase();
        // Maven and Gradle resolve these to some other version.
        let is_moving = ["latest", "release"].contains(&text.as_str())
            || text.starts_with("latest.")
            || text.ends_with('+');
        if text.is_empty() || !text.bytes().all(is_allowed) || is_moving {
            return None;
        }
        let mut items = Vec::new();
        for ended in text.split_inclusive(['.', '-']) {
            let piece = ended.trim_end_matches(['.', '-']);
            items.extend(piece.is_empty().then(|| Item::Number(Number::default())));
            let runs: Vec<_> = runs(piece).collect();
            for (position, run) in runs.iter().enumerate() {
                let is_followed = position + 1 < runs.len();
                let item = Number::parse(run).map_or_else(|| Item::word(run, is_followed), Item::Number);
                let stands_apart = matches!(item, Item::Word(..)) && (is_followed || piece == ended);
                if position > 0 || stands_apart && items.last().is_some_and(|last| *last != Item::Break) {
                    start_group(&mut items);
                }
                items.push(item);
            }
            if ended.ends_with('-') {
                start_group(&mut items);
            }
        }
        while items.pop_if(|last| last.against_nothing().is_eq()).is_some() {}
        Some(Self(items))
    }

    pub fn compare(&self, other: &Self) -> Ordering {
        let at = |position| match (self.0.get(position), other.0.get(position)) {
            (Some(left), Some(right)) => Item::cmp(left, right),
            (Some(left), None) => left.against_nothing(),
            (None, right) => right.map_or(Ordering::Equal, |right| right.against_nothing().reverse()),
        };
        (0..self.0.len().max(other.0.len())).map(at).find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
    }
}

/// Zeros and the words for a release mean nothing at the end of a group.
fn start_group(items: &mut Vec<Item>) {
    while items.pop_if(|last| *last != Item::Break && last.against_nothing().is_eq()).is_some() {}
    items.push(Item::Break);
}
