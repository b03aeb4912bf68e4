//! What listings said lately about their files, so that a download need not fetch its listing again.
//! No verdict is kept here, and no package.

use std::time::{Duration, Instant};

use lazaret_format::{Hash, Timestamp};
use parking_lot::Mutex;

use super::services::CargoConfig;
use crate::base::lately::Lately;

const FILES_KEPT: usize = 20_000;
const LIFE: Duration = Duration::from_secs(600);
/// A date by itself costs a request to learn, and a release keeps it.
const DATES_LIFE: Duration = Duration::from_secs(86_400);
const URL_BYTES_MAX: usize = 2_048;

#[derive(Clone, Default)]
pub(super) struct Facts {
    pub url: Option<String>,
    pub sha256: Option<Hash>,
    pub published: Option<Timestamp>,
}

pub(super) struct Memo {
    files: Mutex<Lately<Hash, (Facts, Instant)>>,
    cargo_config: Mutex<Option<(CargoConfig, Instant)>>,
}

impl Default for Memo {
    fn default() -> Self {
        Self { files: Mutex::new(Lately::new(FILES_KEPT)), cargo_config: Mutex::default() }
    }
}

fn key(package: &str, file: &str) -> Hash {
    Hash::of_content(format!("{package}\n{file}").as_bytes())
}

impl Memo {
    pub fn cargo_config(&self) -> Option<CargoConfig> {
        self.cargo_config
            .lock()
            .clone()
            .filter(|(_, learnt)| learnt.elapsed() < LIFE)
            .map(|(config, _)| config)
    }

    pub fn set_cargo_config(&self, config: CargoConfig) {
        *self.cargo_config.lock() = Some((config, Instant::now()));
    }

    pub fn get(&self, package: &str, file: &str) -> Option<Facts> {
        let mut files = self.files.lock();
        let (facts, learnt) = files.get(&key(package, file))?;
        let is_date = facts.published.is_some()
            && facts.url.is_none()
            && facts.sha256.is_none()
            && !file.ends_with("-SNAPSHOT");
        (learnt.elapsed() < if is_date { DATES_LIFE } else { LIFE }).then(|| facts.clone())
    }

    pub fn put(&self, package: &str, file: &str, facts: Facts) {
        if facts.url.as_ref().is_none_or(|url| url.len() <= URL_BYTES_MAX) {
            self.files.lock().insert(key(package, file), (facts, Instant::now()));
        }
    }
}
