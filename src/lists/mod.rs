//! Reading lists, feeds and lock files.
