//! What the tests share. The fuzz targets use it too, and so do the tests of the `lazaret` crate's store.

mod acts;
mod files;
mod fixtures;
mod forgery;
pub mod histories;
mod model;
pub mod names;
mod seeded;
pub mod story;
pub mod story_2;
mod world;

pub use acts::*;
pub use files::*;
pub use fixtures::*;
pub use forgery::*;
pub use seeded::*;
pub use world::*;
