//! Tests of the binary and the library that need nothing installed.

mod bad_input;
mod documented;
mod exports;
mod faults;
mod governing;
mod interface;
mod quarantining;
mod released;
mod replacing;
mod running;
mod spellings;
mod support;
