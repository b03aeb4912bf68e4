//! The vectors of format 2, apart from its invalid exports.

pub mod invalid_bundles;
mod names;
mod valid;
