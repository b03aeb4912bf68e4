//! One page of a list that runs from the newest to the oldest, with its count and the ways to its neighbours.

use std::collections::VecDeque;

/// It is offered every match in turn, and keeps only a page of them.
pub(crate) struct Pager<T> {
    /// The page starts below this index.
    before: Option<u64>,
    length: usize,
    pub page: Vec<T>,
    pub total: u64,
    /// How many matches are newer than the page.
    pub skipped: u64,
    /// The indexes of the page before this one.
    newer: VecDeque<u64>,
    older: Option<u64>,
}

impl<T> Pager<T> {
    pub fn new(before: Option<u64>, length: usize) -> Self {
        Self { before, length, page: Vec::new(), total: 0, skipped: 0, newer: VecDeque::new(), older: None }
    }

    pub fn offer(&mut self, index: u64, make: impl FnOnce() -> T) {
        self.total += 1;
        if self.before.is_some_and(|before| index >= before) {
            self.skipped += 1;
            if self.newer.len() == self.length {
                self.newer.pop_front();
            }
            self.newer.push_back(index);
        } else if self.page.len() < self.length {
            self.page.push(make());
        } else {
            self.older.get_or_insert(index + 1);
        }
    }

    /// If there is a newer page, its cursor. The first page has none.
    pub fn newer(&self) -> Option<Option<u64>> {
        self.newer.front().map(|first| (self.skipped > self.length as u64).then_some(first + 1))
    }

    /// The cursor of the older page, if there is one.
    pub fn older(&self) -> Option<u64> {
        self.older
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_way_back_shows_the_pages_of_the_way_there() {
        let at = |before| {
            let mut pager = Pager::new(before, 4);
            (0..10).rev().for_each(|number| pager.offer(number * 3, || number));
            pager
        };
        let second = at(at(None).older());
        let last = at(second.older());
        assert_eq!((&last.page[..], last.skipped, last.total, last.older()), (&[1, 0][..], 8, 10, None));
        assert_eq!(at(last.newer().unwrap()).page, second.page);
        assert_eq!((second.newer(), at(None).newer()), (Some(None), None));
    }
}
