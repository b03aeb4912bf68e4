//! A folder of the first release is stopped at each step of its move to this release's layout.

use std::{
    fs::File,
    io,
    path::{Path, PathBuf},
    sync::{Arc, Mutex},
};

use lazaret::{Disk, Ledger, Options};

use super::export;
use crate::{
    released::restore,
    support::{copy_folder, files_in},
};

/// Before each call, keeps the folder as a kill would leave it.
struct Kills {
    live: PathBuf,
    left: Mutex<Vec<PathBuf>>,
}

impl Kills {
    fn keep(&self) {
        let mut left = self.left.lock().unwrap();
        let copy = self.live.with_extension(left.len().to_string());
        copy_folder(&self.live, &copy);
        left.push(copy);
    }
}

impl Disk for Kills {
    fn sync(&self, file: &File) -> io::Result<()> {
        self.keep();
        file.sync_data()
    }

    fn mark(&self, file: &File, bytes: &[u8]) -> io::Result<()> {
        self.keep();
        std::os::unix::fs::FileExt::write_all_at(file, bytes, 0)
    }

    fn before_mirror_write(&self) -> io::Result<()> {
        self.keep();
        Ok(())
    }
}

#[test]
fn a_kill_at_any_step_leaves_a_folder_that_opens_whole() {
    let (site, _) = restore("0.1.0");
    let kills = Arc::new(Kills { live: site.ledger(), left: Mutex::default() });
    let mut options = Options::default();
    options.disk = kills.clone();
    let whole = export(&Ledger::open_with(site.ledger(), options).unwrap());
    let mut left = kills.left.lock().unwrap().clone();
    let has = |folder: &Path, name: &str| folder.join(name).exists();
    let with_both =
        left.iter().find(|folder| has(folder, "store-1") && has(folder, "store-2")).unwrap().clone();
    assert!(left.iter().any(|folder| has(folder, "store.partial")));

    // The old store is removed file by file.
    for (number, file) in files_in(&with_both.join("store-1")).iter().enumerate() {
        let copy = site.path(&format!("removing-{number}"));
        copy_folder(&with_both, &copy);
        std::fs::remove_file(copy.join("store-1").join(file)).unwrap();
        left.push(copy);
    }
    for folder in left {
        assert!(
            !has(&folder, "store-2") || has(&folder, "version"),
            "the first release would repair {folder:?}"
        );
        let ledger = Ledger::open(&folder).unwrap();
        ledger.scrub().unwrap();
        assert!(
            export(&ledger) == whole && !has(&folder, "store-1") && !has(&folder, "store.partial"),
            "{folder:?}"
        );
    }
}

#[test]
fn a_folder_that_can_only_be_read_is_read_as_it_is() {
    let (site, _) = restore("0.1.0");
    // Root could write whatever the modes say, so the folder is marked as a backup instead.
    std::fs::write(site.ledger().join("lazaret-backup.json"), "{}").unwrap();
    let contents = || {
        Vec::from_iter(
            files_in(&site.ledger())
                .into_iter()
                .map(|file| (std::fs::read(site.ledger().join(&file)).unwrap(), file)),
        )
    };
    let before = contents();
    site.run(0, "list").says("steals tokens");
    site.run(0, "export --with-content --out again");
    assert!(site.read("again") == site.read("chain.lazaret") && contents() == before);
}
