//! Errors and plain text, which every other layer uses.

pub(crate) mod error;
pub(crate) mod json;
pub(crate) mod lately;
pub(crate) mod reloadable;
pub(crate) mod shortage;
pub(crate) mod text;
