//! What the tests share. The fuzz targets use it too, and so do the tests of the `lazaret` crate's store.

mod files;
mod fixtures;
mod forgery;
pub mod histories;
mod model;
pub mod names;
mod seeded;
pub mod story;
mod world;

pub use files::*;
pub use fixtures::*;
pub use forgery::*;
pub use seeded::*;
pub use world::*;
