//! Tests of the binary and the library that need nothing installed.

mod bad_input;
mod documented;
mod exports;
mod faults;
mod governing;
mod quarantining;
mod running;
mod support;
