//! Writing the log as static files. Tiles come first and never change; the checkpoint and the head come last.

use std::{fs, path::Path};

use lazaret_format::{
    Entry, Hash, Head, Policy,
    log_tree::{self, Frontier},
};

use super::published::Published;
use crate::{
    Error, Result,
    base::at_path::AtPath,
    env::{files, owner},
    protocol::{
        small_files,
        tiles::{Tile, WIDTH},
    },
    store::record,
};

/// Extends a published folder, one entry at a time.
pub(crate) struct Publisher<'a> {
    folder: &'a Path,
    published: Option<Head>,
    /// The index of the next entry.
    next: u64,
    bundle: Vec<u8>,
    /// The unfinished tile of each level.
    levels: Vec<Vec<Hash>>,
    _turn: fs::File,
}

fn diverged(folder: &Path) -> Error {
    Error::rejected(format!(
        "{} holds a log that this ledger does not extend; publish into another folder, and keep that one as evidence",
        folder.display()
    ))
}

impl<'a> Publisher<'a> {
    pub fn open(folder: &'a Path) -> Result<Self> {
        let _acting = owner::act_in(folder);
        if folder.join("lock").exists() {
            return Err(Error::input(format!(
                "{} is a ledger's own folder, with its keys; publish into another",
                folder.display()
            )));
        }
        fs::create_dir_all(folder).storing(folder)?;
        let turn = fs::File::open(folder).and_then(|turn| turn.lock().map(|()| turn)).storing(folder)?;
        let published =
            folder.join("head").exists().then(|| Published::Folder(folder.into()).head()).transpose()?;
        let size = published.as_ref().map_or(0, Head::size);
        // Starting at the block of the last published entry shows that the ledger extends it before anything is written.
        let next = size.saturating_sub(1) / WIDTH * WIDTH;
        let mut levels = vec![Vec::new()];
        for level in (1..8).take_while(|level| next >> (8 * level) > 0) {
            let count = next >> (8 * level);
            let published_count = size >> (8 * level);
            let tile = Tile {
                level: Some(level),
                number: count / WIDTH,
                width: (published_count - count / WIDTH * WIDTH).min(WIDTH),
            };
            let bytes = if count.is_multiple_of(WIDTH) {
                Vec::new()
            } else {
                files::read(&folder.join(tile.to_string()), 32 * WIDTH as usize)?
            };
            levels
                .push(bytes.as_chunks().0.iter().take((count % WIDTH) as usize).copied().map(Hash).collect());
        }
        Ok(Self { folder, published, next, bundle: Vec::new(), levels, _turn: turn })
    }

    /// The index of the entry to supply next.
    pub fn next_index(&self) -> u64 {
        self.next
    }

    /// Refuses a head that is shorter than what is published, or of another ledger.
    pub fn check(&self, head: &Head) -> Result<()> {
        let follows = |published: &Head| {
            published.position.ledger == head.position.ledger && published.size() <= head.size()
        };
        if self.published.as_ref().is_none_or(follows) { Ok(()) } else { Err(diverged(self.folder)) }
    }

    pub fn add(&mut self, entry: &[u8]) -> Result<()> {
        self.next += 1;
        if self.published.as_ref().is_some_and(|published| {
            published.size() == self.next && published.position.last != Entry::hash_of(entry)
        }) {
            return Err(diverged(self.folder));
        }
        record::pack(&mut self.bundle, [entry]);
        let mut hash = log_tree::leaf_hash(entry);
        for level in 0.. {
            self.levels.resize(self.levels.len().max(level + 1), Vec::new());
            self.levels[level].push(hash);
            if self.levels[level].len() < WIDTH as usize {
                break;
            }
            self.write_level(level)?;
            hash = log_tree::root_of(&std::mem::take(&mut self.levels[level]));
        }
        Ok(())
    }

    fn write_level(&mut self, level: usize) -> Result<()> {
        let hashes = &self.levels[level];
        let tile = Tile {
            level: Some(level as u8),
            number: ((self.next >> (8 * level)) - 1) / WIDTH,
            width: hashes.len() as u64,
        };
        self.write_tile(tile, &hashes.iter().flat_map(|hash| hash.0).collect::<Vec<_>>())?;
        if level == 0 {
            let bundle = std::mem::take(&mut self.bundle);
            self.write_tile(Tile { level: None, ..tile }, &bundle)?;
        }
        Ok(())
    }

    fn write_tile(&self, tile: Tile, bytes: &[u8]) -> Result<()> {
        let path = self.folder.join(tile.to_string());
        let _acting = owner::act_in(&path);
        if fs::read(&path).is_ok_and(|present| present == bytes) {
            return Ok(());
        }
        fs::create_dir_all(files::parent_of(&path)).storing(&path)?;
        files::write(&path, files::SHARED, bytes)
    }

    /// Announces `head`, once the tiles are shown to have its root.
    pub fn finish(mut self, head: &Head, policy: &Policy) -> Result<()> {
        let _acting = owner::act_in(self.folder);
        let mut tree = Frontier::default();
        for (level, hashes) in self.levels.iter().enumerate().rev() {
            hashes.iter().for_each(|hash| tree.push_subtree(8 * level as u32, *hash));
        }
        if (tree.size(), tree.root()) != (head.size(), head.position.log_root) {
            return Err(Error::unavailable(format!(
                "the tiles in {} do not match the ledger's head; publish into an empty folder",
                self.folder.display()
            )));
        }
        for level in 0..self.levels.len() {
            if !self.levels[level].is_empty() {
                self.write_level(level)?;
            }
        }
        files::write(
            &self.folder.join("checkpoint"),
            files::SHARED,
            head.checkpoint_note(policy).as_bytes(),
        )?;
        small_files::write_head(&self.folder.join("head"), head)?;
        self.remove_outgrown(head.size());
        Ok(())
    }

    /// Partial tiles go once their full tile is announced; readers fall back to that.
    fn remove_outgrown(&self, size: u64) {
        let before = self.published.as_ref().map_or(0, Head::size);
        for level in [None].into_iter().chain((0..8).map(Some)) {
            let full = Tile { level, number: (before >> (8 * level.unwrap_or(0))) / WIDTH, width: WIDTH };
            if full.exists_at(size) {
                let partial = self.folder.join(format!("{full}.p"));
                if let Err(error) = fs::remove_dir_all(&partial)
                    && error.kind() != std::io::ErrorKind::NotFound
                {
                    tracing::warn!(
                        "tiles that were replaced still take up room: {}",
                        Error::storage(&partial, &error)
                    );
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use lazaret_format::{Position, PublicKey, SigningKey, Timestamp};

    use super::*;

    /// The system tests stop short of the third level of tiles, which starts at 65,536 entries.
    #[test]
    fn publishing_resumes_at_every_level() {
        let key = |seed| SigningKey::from_bytes(&[seed; 32]);
        let authorities =
            [("a", 1), ("b", 2)].map(|(name, seed)| (name.into(), vec![PublicKey::of(&key(seed))]));
        let policy =
            crate::ledger::policy_file::default_policy(authorities.into(), PublicKey::of(&key(3))).unwrap();
        let leaves: Vec<_> = (0..66_100_u64).map(|index| log_tree::leaf_hash(&index.to_be_bytes())).collect();
        let folder = tempfile::tempdir().unwrap();
        for size in [1, 256, 257, 65_535, 65_536, 65_537, 65_537, 65_793, 66_100] {
            let mut publisher = Publisher::open(folder.path()).unwrap();
            (publisher.next_index()..size).for_each(|index| publisher.add(&index.to_be_bytes()).unwrap());
            let last = Entry::hash_of(&(size - 1).to_be_bytes());
            let log_root = log_tree::root_of(&leaves[..size as usize]);
            let position = Position { ledger: Hash::ZERO, size, last, log_root };
            publisher.finish(&Head::sign(&key(3), &policy.origin, position, Timestamp(0)), &policy).unwrap();
        }
        for (path, span, first, count) in [
            ("tile/0/258.p/52", 1, 258 * 256, 52),
            ("tile/1/000", 256, 0, 256),
            ("tile/1/001.p/2", 256, 256, 2),
            ("tile/2/000.p/1", 65_536, 0, 1),
        ] {
            let roots = leaves.chunks(span).skip(first).take(count).flat_map(|run| log_tree::root_of(run).0);
            assert_eq!(fs::read(folder.path().join(path)).unwrap(), roots.collect::<Vec<_>>(), "{path}");
        }
    }

    #[test]
    fn large_tile_numbers_are_split_in_threes() {
        for (path, number) in
            [("tile/0/005", 5), ("tile/0/x001/000", 1_000), ("tile/0/x002/x045/008", 2_045_008)]
        {
            assert_eq!(Tile::parse(path), Some(Tile { level: Some(0), number, width: WIDTH }));
        }
        assert_eq!(["tile/0/1000", "tile/0/001/000", "tile/0/x001/x000"].map(Tile::parse), [None; 3]);
    }
}
