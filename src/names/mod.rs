//! What a name means: its other spellings, and the names in text that somebody pasted.

#[cfg(feature = "client")]
pub(crate) mod doubt;
#[cfg(feature = "server")]
pub(crate) mod file_name;
#[cfg(feature = "server")]
pub(crate) mod image;
#[cfg(feature = "server")]
pub(crate) mod joined;
#[cfg(feature = "client")]
pub(crate) mod package_types;
#[cfg(feature = "server")]
pub(crate) mod pasted;
mod place;
#[cfg(feature = "server")]
pub(crate) mod ranges;
mod reach;
mod spellings;

pub(crate) use place::Place;
pub(crate) use reach::{Reach, bearing_lineages, needed_by, quarantines_naming, replacements, submitters};
pub(crate) use spellings::{
    Spellings, canonical, equal_spellings, escaped_id, is_same, is_whole_package, packages_of_version,
    whole_package, with_canonical, with_spellings,
};
