//! Section 17, "Orders": RubyGems.

use std::cmp::Ordering;

use super::number::{Number, runs};

#[derive(Clone, Debug)]
pub(super) struct Gem(Vec<Segment>);

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Segment {
    Word(String),
    Number(Number),
}

impl Gem {
    pub fn parse(text: &str) -> Option<Self> {
        let (main, label) = text.split_once('-').map_or((text, None), |(main, label)| (main, Some(label)));
        let is_piece = |piece: &str| {
            !piece.is_empty() && piece.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
        };
        Number::parse(main.split('.').next()?)?;
        if ![main].into_iter().chain(label).flat_map(|part| part.split('.')).all(is_piece) {
            return None;
        }
        let mut segments = Vec::new();
        let mut has_word = false;
        for run in text.replace('-', ".pre.").split('.').flat_map(runs) {
            let segment = Number::parse(run).map_or_else(|| Segment::Word(run.into()), Segment::Number);
            if !has_word && matches!(segment, Segment::Word(_)) {
                has_word = true;
                while segments
                    .pop_if(|last| matches!(last, Segment::Number(last) if last.is_zero()))
                    .is_some()
                {}
            }
            segments.push(segment);
        }
        Some(Self(segments))
    }

    pub fn compare(&self, other: &Self) -> Ordering {
        let zero = Segment::Number(Number::default());
        let at = |position| self.0.get(position).unwrap_or(&zero).cmp(other.0.get(position).unwrap_or(&zero));
        (0..self.0.len().max(other.0.len())).map(at).find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
    }
}
