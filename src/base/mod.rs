//! Errors and plain text, which every other layer uses.

pub(crate) mod at_path;
pub(crate) mod digests;
pub(crate) mod encoding;
pub(crate) mod error;
pub(crate) mod json;
pub(crate) mod lately;
#[cfg(feature = "server")]
pub(crate) mod paging;
pub(crate) mod reloadable;
pub(crate) mod shortage;
pub(crate) mod text;
