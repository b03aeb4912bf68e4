//! What intake's records add up to, in ordered lists on disk. All of it can be worked out again from the chain,
//! so a file that fails in any way is thrown away.

mod checked_file;
mod lists;

use std::{
    collections::BTreeMap,
    fmt,
    ops::Range,
    path::PathBuf,
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, Ordering},
    },
};

use redb::{Database, Durability, ReadOnlyTable, ReadableDatabase, ReadableTable, TableDefinition};
use serde::{Serialize, de::DeserializeOwned};

pub(super) use lists::List;

use crate::{Error, Result, base::at_path::AtPath, env::files, ledger::log::Order};
use checked_file::CheckedFile;

/// A list's id, and a number in it.
type Row = (u128, u64);

/// Its name changes whenever the lists do, so that another release's file is made again.
const TABLE: TableDefinition<Row, &[u8]> = TableDefinition::new("lists-1");
pub(super) const ALL: Range<u64> = 0..u64::MAX;

/// The lists at one moment. A clone keeps that moment, whatever is saved later.
#[derive(Clone)]
pub(super) struct Index {
    saved: Option<Arc<ReadOnlyTable<Row, &'static [u8]>>>,
    changes: BTreeMap<Row, Option<Vec<u8>>>,
    file: Arc<IndexFile>,
}

struct IndexFile {
    path: PathBuf,
    cache_bytes: usize,
    /// It is made by the first save, so a ledger without intake has no file.
    database: OnceLock<Database>,
    has_failed: AtomicBool,
}

impl IndexFile {
    fn fail(&self, cause: impl fmt::Display) -> Error {
        self.has_failed.store(true, Ordering::Relaxed);
        Error::unavailable(format!(
            "{} cannot be used ({cause}), and will be made again from the chain; try again",
            self.path.display()
        ))
    }

    fn database(&self) -> Result<&Database> {
        if let Some(database) = self.database.get() {
            return Ok(database);
        }
        let mut file = files::open_to_change(&self.path)?;
        // A program may run two servers on one ledger. The second does without a lasting file.
        if file.try_lock().is_err() {
            file = tempfile::tempfile().storing(&std::env::temp_dir())?;
        }
        let (mut builder, file) = (Database::builder(), CheckedFile::of(file).storing(&self.path)?);
        let made = builder.set_cache_size(self.cache_bytes).create_with_backend(file);
        made.map(|database| self.database.get_or_init(|| database)).map_err(|error| self.fail(error))
    }
}

impl Index {
    /// An empty one, which replaces whatever is at `path`.
    pub fn anew(path: PathBuf, cache_bytes: usize) -> Result<Self> {
        files::remove_if_there(&path).map(|()| Self::unopened(path, cache_bytes))
    }

    pub fn open(path: PathBuf, cache_bytes: usize) -> Result<Self> {
        let mut index = Self::unopened(path, cache_bytes);
        if index.file.path.exists() {
            index.look_again()?;
        }
        Ok(index)
    }

    fn unopened(path: PathBuf, cache_bytes: usize) -> Self {
        let file = IndexFile { path, cache_bytes, database: OnceLock::new(), has_failed: false.into() };
        Self { saved: None, changes: BTreeMap::new(), file: file.into() }
    }

    fn look_again(&mut self) -> Result<()> {
        let file = &self.file;
        let reading = file.database()?.begin_read().map_err(|error| file.fail(error))?;
        self.saved = Some(reading.open_table(TABLE).map_err(|error| file.fail(error))?.into());
        Ok(())
    }

    pub fn has_failed(&self) -> bool {
        self.file.has_failed.load(Ordering::Relaxed)
    }

    fn id(list: &List) -> Result<u128> {
        list.id().map_err(Error::unavailable)
    }

    fn decode<T: DeserializeOwned>(&self, bytes: &[u8]) -> Result<T> {
        serde_json::from_slice(bytes).map_err(|error| self.file.fail(error))
    }

    pub fn get<T: DeserializeOwned>(&self, list: &List, number: u64) -> Result<Option<T>> {
        let row = (Self::id(list)?, number);
        match (self.changes.get(&row), &self.saved) {
            (Some(changed), _) => changed.as_ref().map(|bytes| self.decode(bytes)).transpose(),
            (None, Some(saved)) => {
                let found = saved.get(row).map_err(|error| self.file.fail(error))?;
                found.map(|bytes| self.decode(bytes.value())).transpose()
            }
            (None, None) => Ok(None),
        }
    }

    /// The value of a number that another list has given.
    pub fn require<T: DeserializeOwned>(&self, list: &List, number: u64) -> Result<T> {
        self.get(list, number)?.ok_or_else(|| self.file.fail(format_args!("it lacks the entry {number}")))
    }

    pub fn has(&self, list: &List, number: u64) -> Result<bool> {
        Ok(self.get::<serde::de::IgnoredAny>(list, number)?.is_some())
    }

    /// Part of a list, with the values. It has no change that has yet to be saved.
    pub fn rows<'a, T: DeserializeOwned + 'a>(
        &'a self,
        list: &List,
        range: Range<u64>,
        order: Order,
    ) -> Result<impl Iterator<Item = Result<(u64, T)>> + use<'a, T>> {
        let id = Self::id(list)?;
        let rows = self.saved.as_ref().map(|saved| saved.range((id, range.start)..(id, range.end)));
        let rows = rows.transpose().map_err(|error| self.file.fail(error))?.into_iter().flatten();
        Ok(order.arrange(rows).map(|row| {
            let (row, bytes) = row.map_err(|error| self.file.fail(error))?;
            Ok((row.value().1, self.decode(bytes.value())?))
        }))
    }

    /// The same without the values.
    pub fn numbers<'a>(
        &'a self,
        list: &List,
        range: Range<u64>,
        order: Order,
    ) -> Result<impl Iterator<Item = Result<u64>> + use<'a>> {
        Ok(self.rows::<serde::de::IgnoredAny>(list, range, order)?.map(|row| Ok(row?.0)))
    }

    pub fn put(&mut self, list: &List, number: u64, value: &impl Serialize) -> Result<()> {
        let bytes = serde_json::to_vec(value).map_err(Error::unavailable)?;
        self.changes.insert((Self::id(list)?, number), Some(bytes));
        Ok(())
    }

    pub fn add(&mut self, list: &List, number: u64) -> Result<()> {
        self.put(list, number, &0)
    }

    pub fn remove(&mut self, list: &List, number: u64) -> Result<()> {
        self.changes.insert((Self::id(list)?, number), None);
        Ok(())
    }

    pub fn unsaved(&self) -> usize {
        self.changes.len()
    }

    /// Saves every change or none. After a crash the file is as the last durable save left it.
    pub fn save(&mut self, is_durable: bool) -> Result<()> {
        let database = self.file.database()?;
        let write = || -> Result<(), redb::Error> {
            let mut writing = database.begin_write()?;
            writing.set_durability(if is_durable { Durability::Immediate } else { Durability::None })?;
            writing.set_quick_repair(is_durable);
            let mut table = writing.open_table(TABLE)?;
            for (row, change) in &self.changes {
                match change {
                    Some(bytes) => table.insert(row, bytes.as_slice())?,
                    None => table.remove(row)?,
                };
            }
            drop(table);
            Ok(writing.commit()?)
        };
        write().map_err(|error| self.file.fail(error))?;
        self.changes.clear();
        self.look_again()
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    fn everything(index: &Index) -> Result<Vec<(u64, String)>> {
        index.rows(&List::Steps, ALL, Order::OldestFirst)?.collect()
    }

    #[test]
    fn a_damaged_file_gives_the_right_rows_or_an_error() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("index");
        let mut index = Index::anew(path.clone(), 1 << 20).unwrap();
        let rows = Vec::from_iter((0..2_000).map(|number| (number, format!("step {number}"))));
        rows.iter().for_each(|(number, text)| index.put(&List::Steps, *number, text).unwrap());
        let before = index.clone();
        index.save(true).unwrap();
        assert_eq!((everything(&index).unwrap(), everything(&before).unwrap()), (rows.clone(), Vec::new()));
        drop((index, before));

        let whole = fs::read(&path).unwrap();
        let used = Vec::from_iter((0..whole.len()).filter(|at| whole[*at] != 0));
        let (mut random, mut failures) = (fastrand::Rng::with_seed(1), 0);
        for case in 0..90 {
            let (mut bytes, at) = (whole.clone(), used[random.usize(..used.len())]);
            match case % 3 {
                0 => bytes[at] ^= 1 << random.u8(0..8),
                1 => bytes[at.saturating_sub(5_000)..whole.len().min(at + 5_000)].fill(0),
                _ => bytes.truncate(at),
            }
            fs::write(&path, bytes).unwrap();
            match Index::open(path.clone(), 1 << 20).and_then(|index| everything(&index)) {
                Ok(found) => assert!(found == rows, "case {case}"),
                Err(_) => failures += 1,
            }
        }
        assert!(failures > 60, "{failures}");
    }
}
