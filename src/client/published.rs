//! Reading a chain back from a published log.

use std::{io::Read, path::PathBuf};

use lazaret_format::{
    Head,
    export::{Export, Form, Piece, PieceWriter, head_from_json},
};

use super::Connection;
use crate::{
    Error, ErrorKind, Result, client,
    env::files,
    ledger::audit::{self, Reader},
    protocol::tiles::{TILE_BYTES_MAX, Tile, WIDTH},
    store::record::{self, EntryBytes},
};

/// A published log: a folder, a plain web server, or a server's `/log`. Nothing from it is believed.
#[derive(Clone)]
pub(crate) enum Published {
    Folder(PathBuf),
    Web(Connection, &'static str),
}

impl Published {
    /// The published log at or under a URL, if there is one.
    pub fn find(server: &Connection) -> Option<Self> {
        ["", "/log"].into_iter().map(|prefix| Self::Web(server.clone(), prefix)).find(|published| {
            published.head().err().is_none_or(|error| error.kind() == ErrorKind::NewerRelease)
        })
    }

    fn fetch(&self, path: &str) -> Result<Vec<u8>> {
        match self {
            Self::Folder(folder) => files::read(&folder.join(path), TILE_BYTES_MAX),
            Self::Web(server, prefix) => {
                let request = server.request(reqwest::Method::GET, &format!("{prefix}/{path}"));
                let request = if path == "head" {
                    request.header("cache-control", "no-cache").timeout(std::time::Duration::from_secs(3))
                } else {
                    request
                };
                let response = server.send(request).map_err(Error::unavailable)?;
                // A host of tiles may compress them unasked.
                let is_gzip = response.headers().get("content-encoding").is_some_and(|name| name == "gzip");
                let body = client::body_of(response, TILE_BYTES_MAX)?;
                if !is_gzip {
                    return Ok(body);
                }
                let mut bytes = Vec::new();
                let inflated =
                    flate2::read::GzDecoder::new(&*body).take(TILE_BYTES_MAX as u64).read_to_end(&mut bytes);
                inflated
                    .map(|_| bytes)
                    .map_err(|error| Error::unavailable(format!("{path} is malformed: {error}")))
            }
        }
    }

    pub fn head(&self) -> Result<Head> {
        let value = serde_json::from_slice(&self.fetch("head")?).unwrap_or_default();
        head_from_json(&value).map_err(|error| {
            Error::from(error).unless_newer(Error::unavailable).within("the published head cannot be read")
        })
    }

    /// The entries from `first` up to `size`, a bundle at a time.
    pub fn entries(&self, first: u64, size: u64) -> impl Iterator<Item = Result<Vec<EntryBytes>>> {
        (first / WIDTH..if first < size { size.div_ceil(WIDTH) } else { 0 }).map(move |number| {
            let tile = Tile { level: None, number, width: (size - number * WIDTH).min(WIDTH) };
            // A partial bundle may be removed once the full one exists.
            let bytes = self
                .fetch(&tile.to_string())
                .or_else(|error| self.fetch(&Tile { width: WIDTH, ..tile }.to_string()).map_err(|_| error))?;
            let mut entries = record::unpack(&bytes)
                .filter(|entries| entries.len() as u64 >= tile.width)
                .ok_or_else(|| Error::unavailable(format!("{tile} is malformed")))?;
            entries.truncate(tile.width as usize);
            Ok(entries.split_off(first.saturating_sub(number * WIDTH) as usize))
        })
    }

    /// The log from `since` on, as an unverified export.
    pub fn export_stream(self, since: u64) -> Result<Piece<Reader>> {
        let head = self.head()?;
        let (reader, out) = std::io::pipe().map_err(Error::unavailable)?;
        let write = move || {
            let mut writer = PieceWriter::start(std::io::BufWriter::new(out), Form::Binary, since, &head)?;
            for entries in self.entries(since, head.size()) {
                // The reader then finds the export truncated, and this says why.
                let entries =
                    entries.inspect_err(|error| tracing::error!("{error}")).map_err(std::io::Error::other)?;
                entries.iter().try_for_each(|entry| writer.entry(entry))?;
            }
            writer.finish()
        };
        std::thread::Builder::new()
            .spawn(write)
            .map_err(|error| crate::base::shortage::of_threads(&error))?;
        match audit::open(reader)? {
            Export::Piece(piece) => Ok(*piece),
            Export::Bundle(_) => Err(Error::unavailable("the published log is not a chain")),
        }
    }
}
