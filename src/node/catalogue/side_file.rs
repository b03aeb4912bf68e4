//! Bytes put aside in a file with no name, which the system removes when the process ends.

use std::{fs::File, io, os::unix::fs::FileExt, path::PathBuf, sync::Arc};

pub(super) struct SideFile {
    /// The system's temporary folder may itself be memory, so the caller chooses one.
    folder: PathBuf,
    file: Option<Arc<File>>,
    length: u64,
    has_warned: bool,
}

#[derive(Clone)]
pub(super) enum Stored {
    OnDisk { file: Arc<File>, offset: u64, length: usize, digest: blake3::Hash },
    InMemory(Arc<[u8]>),
}

impl SideFile {
    pub fn new(folder: PathBuf) -> Self {
        Self { folder, file: None, length: 0, has_warned: false }
    }

    /// What the disk turns away stays in memory.
    pub fn put(&mut self, bytes: Vec<u8>) -> Stored {
        self.write(&bytes).unwrap_or_else(|error| {
            if !std::mem::replace(&mut self.has_warned, true) {
                let error = crate::Error::storage(&self.folder, &error);
                tracing::warn!("the catalogue is kept in memory, which will grow: {error}");
            }
            Stored::InMemory(bytes.into())
        })
    }

    fn write(&mut self, bytes: &[u8]) -> io::Result<Stored> {
        let file = match &mut self.file {
            Some(file) => file,
            unopened => unopened.insert(Arc::new(tempfile::tempfile_in(&self.folder)?)),
        };
        let offset = self.length;
        file.write_all_at(bytes, offset)?;
        self.length += bytes.len() as u64;
        Ok(Stored::OnDisk { file: file.clone(), offset, length: bytes.len(), digest: blake3::hash(bytes) })
    }
}

impl Stored {
    /// `None` unless the disk gives back exactly what was put.
    pub fn read(&self) -> Option<Vec<u8>> {
        match self {
            Self::InMemory(bytes) => Some(bytes.to_vec()),
            Self::OnDisk { file, offset, length, digest } => {
                let mut bytes = vec![0; *length];
                file.read_exact_at(&mut bytes, *offset).ok()?;
                (blake3::hash(&bytes) == *digest).then_some(bytes)
            }
        }
    }
}

#[cfg(test)]
impl SideFile {
    pub fn file(&self) -> Option<&File> {
        self.file.as_deref()
    }
}
