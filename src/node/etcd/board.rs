//! A set of small values that every node of the cluster reads and adds to.

use std::{collections::HashSet, time::Duration};

use lazaret_format::Hash;
use serde::{Serialize, de::DeserializeOwned};

use super::{
    Space,
    gateway::{delete, get, put, range},
};
use crate::{Error, Result, env::keys};

const BOARD_PATIENCE: Duration = Duration::from_secs(2);
/// etcd takes 128 operations in a transaction.
const CHANGES_PER_TRANSACTION: usize = 100;
const STAMP: &str = "access-stamp";

pub(crate) struct Board<'a>(pub(super) &'a Space);

impl Board<'_> {
    /// It differs after every change.
    pub fn stamp(&self) -> Result<Vec<u8>> {
        let answer = self.0.gateway.transact(&[], &[get(&self.0.key(STAMP))], &[], BOARD_PATIENCE)?;
        Ok(answer.value(0)?.unwrap_or_default())
    }

    /// What only a newer release can read is left out, and so is never removed.
    pub fn read<T: DeserializeOwned>(&self) -> Result<Vec<T>> {
        let prefix = self.0.key("access/");
        let all = range(&prefix, &format!("{prefix}~"), 0);
        let pairs = self.0.gateway.transact(&[], &[all], &[], BOARD_PATIENCE)?.pairs(0)?;
        Ok(pairs.iter().filter_map(|pair| serde_json::from_slice(&pair.value).ok()).collect())
    }

    /// Adds what only `new` has, in its order, and then removes what only `old` has.
    pub fn replace<T: Serialize>(&self, old: &[T], new: &[T]) -> Result<()> {
        let encode = |values: &[T]| {
            values.iter().map(serde_json::to_vec).collect::<Result<Vec<_>, _>>().map_err(Error::unavailable)
        };
        let (old, new) = (encode(old)?, encode(new)?);
        let (had, kept) = (HashSet::<_>::from_iter(&old), HashSet::<_>::from_iter(&new));
        let key = |value: &[u8]| self.0.key(&format!("access/{}", Hash::of_content(value)));
        let added = new.iter().filter(|value| !had.contains(value)).map(|value| put(&key(value), value));
        let removed = had.difference(&kept).map(|value| delete(&key(value), ""));
        for changes in Vec::from_iter(added.chain(removed)).chunks(CHANGES_PER_TRANSACTION) {
            let stamp = put(&self.0.key(STAMP), hex::encode(keys::random_bytes()?).as_bytes());
            self.0.gateway.transact(&[], &[changes, &[stamp]].concat(), &[], BOARD_PATIENCE)?;
        }
        Ok(())
    }
}
