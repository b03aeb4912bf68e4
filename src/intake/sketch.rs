//! A few bytes for each item, which tell a search that most items lack its words without reading them.

use serde::{Deserialize, Serialize};

use super::{dossier::text_of, item::Item};

const WORDS: usize = 8;

/// A bit for each run of three bytes in some text. A long text sets them all, and is then always read.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Sketch([u64; WORDS]);

/// What a search looks through: the item's id and submitter, and `text`.
pub(super) fn searched(item: &Item, text: &str) -> String {
    format!("{} {} {text}", item.id, item.submitter).to_lowercase()
}

impl Sketch {
    pub fn of(item: &Item) -> Self {
        Self::of_words(&[searched(item, &text_of(item))])
    }

    pub fn of_words(words: &[String]) -> Self {
        let mut bits = [0; WORDS];
        for &[first, second, third] in words.iter().flat_map(|word| word.as_bytes().array_windows()) {
            let bit = u32::from_le_bytes([first, second, third, 0]).wrapping_mul(0x9e37_79b1) as usize >> 23;
            bits[bit / 64] |= 1 << (bit % 64);
        }
        Self(bits)
    }

    pub fn may_have(&self, wanted: &Self) -> bool {
        self.0.iter().zip(wanted.0).all(|(own, wanted)| own & wanted == wanted)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_passes_every_part_of_its_text_and_stops_most_others() {
        let text = "mem-17 agent:scraper the caf\u{e9} shipped release 4471 on friday";
        let sketch = Sketch::of_words(&[text.into()]);
        let passes = |word: &str| sketch.may_have(&Sketch::of_words(&[word.into()]));
        let parts =
            (0..text.len()).flat_map(|start| (start..=text.len()).map(move |end| text.get(start..end)));
        assert!(parts.flatten().all(passes));
        assert!((5_000..6_000).filter(|number| passes(&number.to_string())).count() < 50);
    }
}
