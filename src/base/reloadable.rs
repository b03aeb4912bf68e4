//! A setting that SIGHUP can replace.

use std::{ops::Deref, sync::OnceLock};

/// A value that a reload can replace while requests borrow it. Reading takes no lock, because earlier
/// values are kept until the server stops. So replace it only with one that differs.
pub(crate) struct Reloadable<T> {
    value: T,
    next: OnceLock<Box<Self>>,
}

impl<T> Reloadable<T> {
    pub fn new(value: T) -> Self {
        Self { value, next: OnceLock::new() }
    }

    fn newest(&self) -> &Self {
        std::iter::successors(Some(self), |older| older.next.get().map(Box::as_ref)).last().unwrap_or(self)
    }

    pub fn replace(&self, value: T) {
        let mut newer = Box::new(Self::new(value));
        while let Err(overtaken) = self.newest().next.set(newer) {
            newer = overtaken;
        }
    }
}

impl<T> Deref for Reloadable<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.newest().value
    }
}
