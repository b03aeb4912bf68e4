//! In the place of sled, which has threads and timers of its own: a file for each value.

use std::{
    fs, io,
    path::{Path, PathBuf},
};

use crate::{Result, base::at_path::AtPath, env::volume::Volume};

struct Files(PathBuf);

pub(super) fn open(folder: &Path) -> Result<Box<dyn Volume>> {
    Ok(Box::new(Files(folder.into())))
}

impl Volume for Files {
    fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>> {
        match fs::read(self.0.join(hex::encode(key))) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            read => read.map(Some).storing(&self.0),
        }
    }

    fn put(&self, key: &[u8], value: Vec<u8>) -> Result<()> {
        fs::write(self.0.join(hex::encode(key)), value).storing(&self.0)
    }

    fn flush(&self) -> Result<()> {
        Ok(())
    }
}
