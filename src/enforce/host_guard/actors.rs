//! The actor behind a user id.

use std::{
    collections::HashMap,
    time::{Duration, Instant},
};

use parking_lot::Mutex;

use crate::{Result, env::owner};

const NAME_LIFE: Duration = Duration::from_secs(10);
const NAMES_MAX: usize = 10_000;

#[derive(Default)]
pub(super) struct Actors(Mutex<HashMap<u32, (String, Instant)>>);

impl Actors {
    /// It may wait for a directory server.
    pub fn name_of(&self, user: u32) -> Result<String> {
        let last = self.0.lock().get(&user).cloned();
        if let Some((name, _)) = last.as_ref().filter(|(_, found)| found.elapsed() < NAME_LIFE) {
            return Ok(name.clone());
        }
        let name = match (owner::listed_name(user.into()), last) {
            (Ok(Some(name)), _) => name,
            // A directory that is down may say that there is no such user, which must not shed a quarantine.
            (_, Some((name, _))) => name,
            (unlisted, None) => unlisted.map(|_| owner::unlisted_actor(user.into()))?,
        };
        let mut names = self.0.lock();
        if names.len() >= NAMES_MAX {
            names.clear();
        }
        names.insert(user, (name.clone(), Instant::now()));
        Ok(name)
    }
}
