//! The log as tiles: their paths and their bytes.

use std::fmt;

use lazaret_format::limits::ENTRY_BYTES_MAX;

use crate::{
    Result, View,
    store::{BLOCK_ENTRIES, record},
};

pub(crate) const WIDTH: u64 = BLOCK_ENTRIES as u64;
pub(crate) const TILE_BYTES_MAX: usize = BLOCK_ENTRIES * (2 + ENTRY_BYTES_MAX);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Tile {
    /// `None` for a bundle of entries.
    pub level: Option<u8>,
    pub number: u64,
    /// 1 to 256.
    pub width: u64,
}

impl fmt::Display for Tile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut path = format!("{:03}", self.number % 1_000);
        for rest in std::iter::successors(Some(self.number / 1_000), |rest| Some(rest / 1_000))
            .take_while(|rest| *rest > 0)
        {
            path = format!("x{:03}/{path}", rest % 1_000);
        }
        write!(f, "tile/{}/{path}", self.level.map_or("entries".into(), |level| level.to_string()))?;
        if self.width < WIDTH { write!(f, ".p/{}", self.width) } else { Ok(()) }
    }
}

impl Tile {
    /// Accepts only the canonical path.
    pub fn parse(path: &str) -> Option<Self> {
        let (level, rest) = path.strip_prefix("tile/")?.split_once('/')?;
        let (number, width) =
            rest.split_once(".p/").map_or((rest, Ok(WIDTH)), |(number, width)| (number, width.parse()));
        let level =
            if level == "entries" { None } else { Some(level.parse().ok().filter(|level| *level < 8)?) };
        let tile = Self {
            level,
            number: number.replace(['x', '/'], "").parse().ok()?,
            width: width.ok().filter(|width| (1..=WIDTH).contains(width))?,
        };
        (tile.to_string() == path).then_some(tile)
    }

    pub fn exists_at(self, size: u64) -> bool {
        self.number
            .checked_mul(WIDTH)
            .and_then(|first| first.checked_add(self.width))
            .is_some_and(|end| end <= size >> (8 * self.level.unwrap_or(0)))
    }

    /// The tile must exist at the view's size.
    pub fn read(self, view: &View) -> Result<Vec<u8>> {
        let range = self.number * WIDTH..self.number * WIDTH + self.width;
        let mut bytes = Vec::new();
        match self.level {
            None => record::pack(&mut bytes, view.encoded(range)?),
            Some(level) => bytes.extend(view.subtrees(8 * level, range)?.iter().flat_map(|hash| hash.0)),
        }
        Ok(bytes)
    }
}
