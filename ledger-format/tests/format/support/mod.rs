//! What the tests share.

pub mod crafted;
pub mod forgery;
pub mod names;
pub mod story;
pub mod world;
