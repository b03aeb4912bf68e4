//! Every history within small bounds, put through the real rules.
//!
//! A scenario is a start, a list of acts and a depth. Every sequence of those acts up to that depth is tried.
//!
//!     cargo test -p lazaret-format --test exhaustive -- --nocapture
//!     LAZARET_EXHAUSTIVE=deep cargo test -p lazaret-format --test exhaustive --release -- --nocapture

mod act;
mod alone;
mod bundles;
mod era;
mod explore;
mod scene;
mod state_key;
mod steps;
#[path = "../format/support/mod.rs"]
#[allow(dead_code, unused_imports, reason = "the format's tests use the rest")]
mod support;
mod survey;
mod together;
mod undo;
mod wish;
