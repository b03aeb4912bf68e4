//! The format and its rules, tested through the public interface.

mod support;
mod vectors;
