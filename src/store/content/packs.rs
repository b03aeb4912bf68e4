//! Small content that comes by the hundred thousand, kept many to a file and still found by its digest alone.
//!
//! A piece goes in the pack that is named by the first hex digit of its digest. Once that is full, it goes in the
//! one named by two digits, and so on. A piece is its digest, its length and its bytes, and is found by searching for
//! the digest, so a torn or damaged piece hides no other.

use std::{
    collections::{BTreeSet, HashSet},
    fs::File,
    io::{self, Read},
    os::unix::fs::{FileExt, OpenOptionsExt},
    path::PathBuf,
};

use lazaret_format::Hash;
use serde::{Deserialize, Serialize};

use crate::{
    Result,
    base::at_path::AtPath,
    env::{disk::Disk, files, owner},
};

/// A search reads one pack for each digit, so a fuller pack would be slower, and an emptier one would mean more files.
const FULL_BYTES: u64 = 256 << 10;
const DIGITS_MAX: u8 = 8;
const PIECE_BYTES_MAX: usize = 32 << 10;
const HEADER_BYTES: usize = size_of::<Hash>() + size_of::<u16>();
/// How intake's records begin. They are told by that, since a copy often arrives before the entry that cites it.
const START: &[u8] = br#"{"version":1,"id":""#;

pub(super) fn takes(bytes: &[u8]) -> bool {
    bytes.starts_with(START) && bytes.len() <= PIECE_BYTES_MAX
}

/// The intact pieces in the bytes of a pack, each with its digest and as it is stored.
pub(crate) fn pieces_in(pack: &[u8]) -> impl Iterator<Item = (Hash, &[u8])> {
    memchr::memmem::find_iter(pack, START).filter_map(|start| {
        let stored = &pack[start.checked_sub(HEADER_BYTES)?..];
        let (digest, rest) = stored.split_first_chunk()?;
        let stored = stored.get(..HEADER_BYTES + usize::from(u16::from_le_bytes(*rest.first_chunk()?)))?;
        (Hash::of_content(&stored[HEADER_BYTES..]).0 == *digest).then_some((Hash(*digest), stored))
    })
}

pub(super) struct Packs(pub PathBuf);

/// Where a piece was found. It only saves the search.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Place {
    digits: u8,
    offset: u64,
    length: u16,
}

pub(super) enum Found {
    Intact(Vec<u8>, Place),
    Damaged,
    Nothing,
}

impl Packs {
    fn path(&self, digest: &Hash, digits: u8) -> PathBuf {
        self.0.join(format!("{digest:.*}.pack", usize::from(digits)))
    }

    pub fn find(&self, digest: &Hash) -> Result<Found> {
        let mut found = Found::Nothing;
        let mut pack = Vec::new();
        // A pack that was lost must not hide those below it, so every one is tried.
        for digits in 1..=DIGITS_MAX {
            let path = self.path(digest, digits);
            pack.clear();
            match files::open(&path).and_then(|mut file| file.read_to_end(&mut pack)) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => continue,
                read => read.storing(&path)?,
            };
            for start in memchr::memmem::find_iter(&pack, &digest.0).map(|at| at + digest.0.len()) {
                let piece = pack[start..].split_first_chunk().and_then(|(length, rest)| {
                    let length = u16::from_le_bytes(*length);
                    Some((rest.get(..length.into())?, length))
                });
                match piece.filter(|(bytes, _)| Hash::of_content(bytes) == *digest) {
                    Some((bytes, length)) => {
                        let place = Place { digits, offset: start as u64 + 2, length };
                        return Ok(Found::Intact(bytes.into(), place));
                    }
                    None => found = Found::Damaged,
                }
            }
        }
        Ok(found)
    }

    /// Leaves out the digests that are quickly seen to be here. It reads each pack once, where a search for each
    /// digest would read several.
    pub fn leave_out_present(&self, digests: &mut BTreeSet<Hash>) {
        let mut levels = Vec::<(PathBuf, HashSet<Hash>)>::new();
        digests.retain(|digest| {
            for digits in 1..=DIGITS_MAX {
                let (level, path) = (usize::from(digits) - 1, self.path(digest, digits));
                if levels.get(level).is_none_or(|(read, _)| *read != path) {
                    let mut pack = Vec::new();
                    // Whoever asks about the digests that are left meets the same trouble.
                    if files::open(&path).and_then(|mut file| file.read_to_end(&mut pack)).is_err() {
                        return true;
                    }
                    levels.truncate(level);
                    levels.push((path, pieces_in(&pack).map(|(digest, _)| digest).collect()));
                }
                if levels[level].1.contains(digest) {
                    return false;
                }
            }
            true
        });
    }

    /// The piece, if it is still at `place`. Any trouble is left for a search to find and name.
    #[cfg(feature = "server")]
    pub fn read_at(&self, digest: &Hash, place: Place) -> Option<Vec<u8>> {
        let mut bytes = vec![0; place.length.into()];
        files::open(&self.path(digest, place.digits)).ok()?.read_exact_at(&mut bytes, place.offset).ok()?;
        (Hash::of_content(&bytes) == *digest).then_some(bytes)
    }

    /// Stores a piece that it [`takes`], durably.
    pub fn put(&self, disk: &dyn Disk, digest: &Hash, bytes: &[u8]) -> Result<()> {
        let _acting = owner::act_in(&self.0);
        files::create_private_dir(&self.0)?;
        let (digits, piece) = match self.find(digest)? {
            // Whoever wrote it may not have synced it yet.
            Found::Intact(_, place) => (place.digits, Vec::new()),
            _ => {
                let is_full = |digits: &u8| {
                    self.path(digest, *digits).metadata().is_ok_and(|pack| pack.len() >= FULL_BYTES)
                };
                let digits = (1..DIGITS_MAX).find(|digits| !is_full(digits)).unwrap_or(DIGITS_MAX);
                (digits, [&digest.0[..], &(bytes.len() as u16).to_le_bytes(), bytes].concat())
            }
        };
        let path = self.path(digest, digits);
        let file = File::options().append(true).create(true).mode(files::SECRET).open(&path);
        file.and_then(|file| disk.append(&file, &piece)).storing(&path)?;
        files::sync_dir(&self.0)
    }

    /// Overwrites every copy of a piece. The caller syncs.
    pub fn erase(&self, digest: &Hash) -> Result<()> {
        while let Found::Intact(_, place) = self.find(digest)? {
            let path = self.path(digest, place.digits);
            let zeros = vec![0; usize::from(place.length)];
            files::open_to_change(&path)?.write_all_at(&zeros, place.offset).storing(&path)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::{fs, io::Write};

    use super::*;

    struct Unsynced;

    impl Disk for Unsynced {
        fn append(&self, mut file: &File, bytes: &[u8]) -> io::Result<()> {
            file.write_all(bytes)
        }
    }

    #[test]
    fn full_packs_overflow_and_damage_costs_only_the_piece_that_it_touches() {
        let folder = tempfile::tempdir().unwrap();
        let packs = Packs(folder.path().join("packs"));
        let pieces = (0_u32..).map(|number| [START, &number.to_le_bytes().repeat(2_000)].concat());
        let pieces = pieces.map(|bytes| (Hash::of_content(&bytes), bytes));
        let pieces = Vec::from_iter(pieces.filter(|(digest, _)| digest.0[0] < 0x04).take(100));
        let intact = || {
            let is_intact = |(digest, bytes): &&(Hash, Vec<u8>)| matches!(packs.find(digest).unwrap(), Found::Intact(found, _) if found == *bytes);
            let mut absent = pieces.iter().map(|(digest, _)| *digest).collect();
            packs.leave_out_present(&mut absent);
            assert!(pieces.iter().all(|piece| is_intact(&piece) != absent.contains(&piece.0)));
            pieces.len() - absent.len()
        };
        for (digest, bytes) in pieces.iter().chain(&pieces) {
            packs.put(&Unsynced, digest, bytes).unwrap();
        }
        assert_eq!((intact(), fs::read_dir(&packs.0).unwrap().count()), (100, 5));

        let first = packs.0.join("0.pack");
        let mut bytes = fs::read(&first).unwrap();
        bytes[32] ^= 1;
        bytes.truncate(bytes.len() - 100);
        fs::write(&first, bytes).unwrap();
        assert!(intact() == 98 && matches!(packs.find(&pieces[0].0).unwrap(), Found::Damaged));
        pieces.iter().for_each(|(digest, bytes)| packs.put(&Unsynced, digest, bytes).unwrap());
        assert_eq!(intact(), 100);

        packs.erase(&pieces[7].0).unwrap();
        assert_eq!(intact(), 99);
        assert!(memchr::memmem::find(&fs::read(&first).unwrap(), &pieces[7].1[..40]).is_none());
    }
}
