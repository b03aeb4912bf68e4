//! CSV and TSV.
//!
//! The `csv` crate accepts any quoting, so one stray quote would swallow the rows after it into a
//! cell, unnoticed. This splitter refuses that, and allows spaces around a quoted cell.

use std::borrow::Cow;

use super::{
    List, ReadOptions,
    header::{self, OPENING_ROWS},
    table::{self, Cell, Found, Line},
};
use crate::{Error, Result};

/// Of those that fit equally well, the last is taken.
const SEPARATORS: [char; 4] = ['|', '\t', ';', ','];
const CELLS_MAX: usize = 16_384;

pub(super) fn read(text: &str, options: &ReadOptions, list: &mut List) -> Result<()> {
    let (_, separator) = best_fit(text, options);
    match table::read(None, Splitter::new(text, separator), options, list)? {
        Found::Prose => Err(table::no_header()),
        Found::List | Found::Nothing => Ok(()),
    }
}

/// How many known columns the likeliest header has.
pub(super) fn header_columns(text: &str, options: &ReadOptions) -> usize {
    best_fit(text, options).0
}

/// The separator under which a header has the most known columns, and their number.
fn best_fit(text: &str, options: &ReadOptions) -> (usize, char) {
    let fits = SEPARATORS.map(|separator| {
        let opening: Vec<_> =
            Splitter::new(text, separator).map_while(Result::ok).take(OPENING_ROWS).collect();
        let known = header::find(&opening, options).map_or(0, |(_, known)| known);
        let split =
            opening.iter().filter(|line| line.cells.len() > 1 && !line.text(0).starts_with('#')).count();
        (known, split, separator)
    });
    let best = fits.into_iter().max_by_key(|(known, split, _)| (*known, *split));
    best.map_or((0, ','), |(known, _, separator)| (known, separator))
}

/// Yields the rows that have anything in them.
struct Splitter<'a> {
    rest: &'a str,
    separator: char,
    line: usize,
}

impl<'a> Splitter<'a> {
    fn new(text: &'a str, separator: char) -> Self {
        Self { rest: text, separator, line: 1 }
    }

    fn row(&mut self) -> Result<Line<'a>> {
        let mut row = Line { number: self.line, cells: Vec::new() };
        while row.cells.len() < CELLS_MAX {
            row.cells.push(Cell::Text(self.cell()?));
            let mut after = self.rest.chars();
            let end = after.next();
            self.rest = after.as_str();
            if end != Some(self.separator) {
                self.line += 1;
                return Ok(row);
            }
        }
        Err(Error::input(format!("line {} has more than {CELLS_MAX} cells; give one row a line", row.number)))
    }

    fn cell(&mut self) -> Result<Cow<'a, str>> {
        let ends = [self.separator, '\n'];
        let is_padding = |character: char| character.is_whitespace() && !ends.contains(&character);
        if let Some(inside) = self.rest.trim_start_matches(is_padding).strip_prefix('"') {
            let (text, after) = split_at_closing_quote(inside).unwrap_or((inside, "\""));
            let after = after.trim_start_matches(is_padding);
            if after.is_empty() || after.starts_with(ends) {
                (self.rest, self.line) = (after, self.line + text.matches('\n').count());
                return Ok(if text.contains('"') { text.replace("\"\"", "\"").into() } else { text.into() });
            }
            if text.trim_end().contains('\n') {
                return Err(Error::input(format!(
                    "line {}: a quote opens and is not closed, which would hide the rows after it; close or remove it",
                    self.line
                )));
            }
        }
        let (text, after) = self.rest.split_at(self.rest.find(ends).unwrap_or(self.rest.len()));
        self.rest = after;
        Ok(text.into())
    }
}

fn split_at_closing_quote(inside: &str) -> Option<(&str, &str)> {
    let mut quotes = inside.match_indices('"').map(|(at, _)| at).peekable();
    loop {
        let at = quotes.next()?;
        if quotes.next_if_eq(&(at + 1)).is_none() {
            return Some((&inside[..at], &inside[at + 1..]));
        }
    }
}

impl<'a> Iterator for Splitter<'a> {
    type Item = Result<Line<'a>>;

    fn next(&mut self) -> Option<Self::Item> {
        while !self.rest.is_empty() {
            match self.row() {
                Ok(row) if row.width() == 0 => {}
                row => return Some(row.inspect_err(|_| self.rest = "")),
            }
        }
        None
    }
}
