//! Obeying the marks of ledgers to which there is no link. A mark can only refuse.

mod mark;
mod memory;

use std::{
    io::{self, Read},
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
};

use lazaret_format::{Hash, Request};
use parking_lot::Mutex;

pub(crate) use mark::{MARK_BYTES_MAX, SUFFIX, beside};

use crate::{
    Error, Permit, Reason, Refusal, Result,
    base::lately::Lately,
    env::{clock, files},
};
use mark::digests_of;
use memory::Memory;

const MENTIONS_KEPT: usize = 1_024;

pub(crate) struct Marks {
    obeyed: Vec<Hash>,
    memory: Memory,
    mentioned: Mutex<Lately<Hash, ()>>,
}

/// What came of reading a file's mark. Every mark is read before any file is judged.
#[derive(Clone, Default)]
pub(crate) struct Seen {
    /// Why it cannot be believed, which refuses the file.
    fault: Option<Error>,
}

impl Marks {
    /// `None` if no ledger is obeyed. What is seen is remembered in `folder`.
    pub fn obeying(obeyed: &[Hash], folder: PathBuf) -> Option<Self> {
        let mentioned = Mutex::new(Lately::new(MENTIONS_KEPT));
        (!obeyed.is_empty()).then(|| Self { obeyed: obeyed.into(), memory: Memory::new(folder), mentioned })
    }

    /// For a command, which remembers with the rest of its user's state.
    pub fn of_user(obeyed: &[Hash]) -> Result<Option<Self>> {
        match files::state_folder() {
            Some(state) => Ok(Self::obeying(obeyed, state.join("marks"))),
            None if obeyed.is_empty() => Ok(None),
            None => Err(Error::unavailable("this user has no home to remember marks in; set XDG_STATE_HOME")),
        }
    }

    /// Reads the mark beside `file`, and any beside the file that it is a link to.
    pub fn read_beside(&self, file: &Path) -> Result<Seen> {
        let own = self.read_at(&beside(file))?;
        let target = file.is_symlink().then(|| file.canonicalize().ok()).flatten();
        let other = target.map(|target| self.read_at(&beside(&target))).transpose()?;
        Ok(Seen { fault: own.fault.or(other.and_then(|other| other.fault)) })
    }

    pub fn read_at(&self, path: &Path) -> Result<Seen> {
        // Opening a pipe would wait, and opening a device can act.
        let open = |found: std::fs::Metadata| match found.is_file() {
            true => std::fs::File::options().read(true).custom_flags(nix::libc::O_NONBLOCK).open(path),
            false => Err(io::ErrorKind::NotFound.into()),
        };
        match path.metadata().and_then(open) {
            Err(error)
                if matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::InvalidFilename) =>
            {
                Ok(Seen::default())
            }
            opened => self.read(opened, &path.to_string_lossy()),
        }
    }

    /// Reads the mark that is called `name`, and remembers what it proves.
    pub fn read(&self, source: io::Result<impl Read>, name: &str) -> Result<Seen> {
        let mut bytes = Vec::new();
        let read = source.and_then(|source| source.take(MARK_BYTES_MAX as u64 + 1).read_to_end(&mut bytes));
        let read = read.map_err(|error| Error::rejected(format!("it cannot be read ({error})")));
        match read.and_then(|_| self.memory.verify(&bytes)) {
            Ok(Some(mark)) if self.obeyed.contains(&mark.ledger) => self.memory.keep(&mark, &bytes)?,
            Ok(Some(mark)) if self.mentioned.lock().insert(mark.id, ()) => {
                let holds =
                    |digest| mark.quarantines(digest).is_ok_and(|all| all.iter().any(|(_, stands)| *stands));
                let says = if mark.digests.iter().any(holds) { "holds its file" } else { "holds nothing" };
                tracing::warn!(
                    "{name} is a mark of the ledger {}, which is not obeyed here, and {says}",
                    mark.ledger
                );
            }
            Ok(_) => {}
            Err(fault) => {
                let words = format!(
                    "its mark {name} cannot be believed, since {fault}; get the file and its mark again from their source"
                );
                return Ok(Seen { fault: Some(Error::rejected(words)) });
            }
        }
        Ok(Seen::default())
    }

    /// Whether any mark that was seen here may hold something.
    pub fn remembers_any(&self) -> bool {
        self.obeyed.iter().any(|ledger| self.memory.has_any(*ledger))
    }

    /// Why marks refuse `request`, which is about a file whose own mark was `seen`.
    pub fn refusal(&self, request: &Request, seen: &Seen) -> Option<Refusal> {
        let marked = |words: Error| Refusal {
            reason: Reason::Marked(words.clone().into()),
            ..Refusal::undecided(request, words)
        };
        let held = || -> Result<Option<Refusal>> {
            let with_digests = |stated| digests_of(stated).into_iter().map(move |digest| (stated, digest));
            for (stated, digest) in request.subjects().iter().flat_map(with_digests) {
                for mark in self
                    .obeyed
                    .iter()
                    .map(|ledger| self.memory.recall(*ledger, &digest))
                    .collect::<Result<Vec<_>>>()?
                    .concat()
                {
                    let Some((id, reason)) = mark.holding(stated, &digest, request, clock::now())? else {
                        continue;
                    };
                    let words = Error::rejected(format!(
                        "a mark dated {} proves it held by quarantine {id} of the ledger {} ({reason:.200}); once that is released, get a new mark from there",
                        mark.dated(),
                        mark.ledger
                    ));
                    return Ok(Some(Refusal { ledger: mark.ledger, size: mark.size(), ..marked(words) }));
                }
            }
            Ok(seen.fault.clone().map(marked))
        };
        held().unwrap_or_else(|error| Some(Refusal::undecided(request, error)))
    }

    /// The ledger's own decision, unless that is a permit and marks refuse.
    pub fn limit(&self, decided: Result<Permit, Refusal>, seen: &Seen) -> Result<Permit, Refusal> {
        decided.and_then(|permit| self.refusal(permit.request(), seen).map_or(Ok(permit), Err))
    }
}
