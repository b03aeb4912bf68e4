//! The vectors of the draft of format 2.

mod invalid;
mod names;
mod valid;
