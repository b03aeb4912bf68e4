//! The lineage map's pages in sled.
//!
//! sled is slow under random keys, so pages are never rewritten in place. Each checkpoint adds a
//! generation: the leaves changed since some index, in key order, under ascending keys. A newer
//! generation overrides an older, and absorbs it once it is about as large, so there are few.

use std::collections::BTreeMap;

use lazaret_format::internal::codec;
use serde::{Deserialize, Serialize};

use super::database::{Database, Place, Table};
use crate::{
    Result,
    store::{
        map::{Leaf, PageSource, PageSummary, PagedMap},
        record,
    },
};

/// Sixteen values share a sled page, and a page above 128 KiB becomes a file of its own.
const CHUNK_LEAVES_MIN: usize = 48;
const PART_SUMMARIES_MAX: usize = 128;
/// Manifest parts are numbered after every possible chunk.
const FIRST_PART: u32 = 1 << 16;

/// What a checkpoint records of a generation.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Generation {
    id: u64,
    /// It holds the leaves whose last entry is at or after this index.
    since: u64,
    leaves: u64,
    parts: u32,
}

/// A generation with its manifest: each page that it touches, and the chunk that holds that page's leaves.
#[derive(Clone)]
pub(super) struct Loaded {
    pub generation: Generation,
    manifest: Vec<(PageSummary, u16)>,
}

impl Loaded {
    pub fn read(database: &Database, generation: Generation) -> Result<Self> {
        let mut manifest = Vec::new();
        for part in 0..generation.parts {
            manifest.extend(database.get(
                Place(Table::Index, generation.id, FIRST_PART + part),
                record::decode::<Vec<(PageSummary, u16)>>,
            )?);
        }
        Ok(Self { generation, manifest })
    }

    /// Writes the leaves changed since the index `since`. `None` if there are none.
    fn write(
        database: &Database,
        map: &PagedMap,
        source: &dyn PageSource,
        id: u64,
        since: u64,
    ) -> Result<Option<Self>> {
        let mut manifest = Vec::new();
        let mut chunk = Vec::<&Leaf>::new();
        let mut number = 0;
        let mut leaves = 0;
        let mut pages = map.changed_since(since).peekable();
        while let Some(page) = pages.next() {
            chunk.extend(map.leaves_since(source, page.number, since)?);
            manifest.push((page, number));
            if chunk.len() >= CHUNK_LEAVES_MIN || pages.peek().is_none() {
                database.put(Place(Table::Index, id, number.into()), &codec::encode(&chunk))?;
                leaves += chunk.drain(..).len() as u64;
                number += 1;
            }
        }
        let parts = manifest.chunks(PART_SUMMARIES_MAX);
        let generation = Generation { id, since, leaves, parts: parts.len() as u32 };
        (FIRST_PART..).zip(parts).try_for_each(|(number, part)| {
            database.put(Place(Table::Index, id, number), &codec::encode(part))
        })?;
        Ok((leaves > 0).then_some(Self { generation, manifest }))
    }

    pub fn remove(&self, database: &Database) -> Result<()> {
        let chunks = self.manifest.last().map_or(0, |(_, chunk)| u32::from(*chunk) + 1);
        (0..chunks)
            .chain(FIRST_PART..FIRST_PART + self.generation.parts)
            .try_for_each(|number| database.remove(Place(Table::Index, self.generation.id, number)))
    }
}

/// The map that these generations store, with no page loaded.
pub(super) fn map_of(generations: &[Loaded]) -> PagedMap {
    PagedMap::from_summaries(
        generations.iter().flat_map(|loaded| loaded.manifest.iter().map(|(page, _)| *page)),
    )
}

pub(super) fn read_page(database: &Database, generations: &[Loaded], number: u16) -> Result<Vec<Leaf>> {
    let mut leaves = BTreeMap::new();
    for loaded in generations {
        if let Ok(position) = loaded.manifest.binary_search_by_key(&number, |(page, _)| page.number) {
            let chunk: Vec<Leaf> = database.get(
                Place(Table::Index, loaded.generation.id, loaded.manifest[position].1.into()),
                record::decode,
            )?;
            leaves
                .extend(chunk.into_iter().filter(|leaf| leaf.page() == number).map(|leaf| (leaf.key, leaf)));
        }
    }
    Ok(leaves.into_values().collect())
}

/// Stores what changed in `map` since the index `since`, as the generation `id`.
/// Returns it, and how many of the `present` generations it leaves in use.
pub(super) fn write_changes(
    database: &Database,
    present: &[Generation],
    map: &PagedMap,
    source: &dyn PageSource,
    id: u64,
    mut since: u64,
) -> Result<(usize, Option<Loaded>)> {
    let mut leaves = 0;
    for page in map.changed_since(since) {
        leaves += map.leaves_since(source, page.number, since)?.len() as u64;
    }
    let mut kept = present.len();
    while let Some(newest) = present[..kept].last().filter(|newest| newest.leaves < 2 * leaves) {
        (kept, since, leaves) = (kept - 1, newest.since, leaves + newest.leaves);
    }
    Ok((kept, Loaded::write(database, map, source, id, since)?))
}
