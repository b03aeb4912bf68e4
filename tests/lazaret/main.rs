//! Tests of the binary and the library that need nothing installed.

mod backup;
mod bad_input;
mod client;
mod documented;
mod exports;
mod faults;
mod governing;
mod guards;
mod intake;
mod interface;
mod layers;
mod links;
mod lists;
mod machines;
mod quarantining;
mod ranges;
mod released;
mod replacing;
mod report;
mod running;
mod service;
mod serving;
mod spellings;
mod support;
mod upgrading;
