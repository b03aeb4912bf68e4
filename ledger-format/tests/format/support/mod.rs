//! What the tests share. The fuzz targets use it too.

pub mod crafted;
mod files;
mod fixtures;
mod forgery;
pub mod histories;
mod model;
pub mod names;
pub mod story;
mod world;

pub use files::*;
pub use fixtures::*;
pub use forgery::*;
pub use world::*;
