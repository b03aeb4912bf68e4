//! The fields of a query string or a submitted form.

use reqwest::Url;

use crate::{Error, Result};

#[derive(Clone)]
pub(super) struct Fields(Vec<(String, String)>);

/// Only its query is ever used; `Url` is what knows the encoding.
fn scratch_url() -> Url {
    Url::parse("form:").expect("a scheme alone is a URL")
}

impl Fields {
    pub fn parse(encoded: &str) -> Self {
        let mut url = scratch_url();
        url.set_query(Some(encoded));
        Self(url.query_pairs().into_owned().collect())
    }

    /// Every value of `name` that is not blank, exactly as sent.
    pub fn all<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        self.0
            .iter()
            .filter(move |(field, value)| field == name && !value.trim().is_empty())
            .map(|(_, value)| value.as_str())
    }

    /// The first value of `name`, trimmed; empty if there is none.
    pub fn text<'a>(&'a self, name: &'a str) -> &'a str {
        self.all(name).next().unwrap_or_default().trim()
    }

    pub fn get(&self, name: &str) -> Option<String> {
        self.all(name).next().map(|value| value.trim().into())
    }

    /// Where a list goes on from.
    pub fn cursor(&self) -> Result<Option<u64>> {
        let cursor = self.get("cursor").map(|cursor| cursor.parse()).transpose();
        cursor.map_err(|_| Error::input("the cursor is malformed; start again from the first page"))
    }

    pub fn of(name: &str, value: &str) -> Self {
        Self(vec![(name.into(), value.into())])
    }

    /// The same fields, with `name` set to `value`.
    pub fn with(&self, name: &str, value: &str) -> Self {
        Self(
            self.0
                .iter()
                .filter(|(field, _)| field != name)
                .cloned()
                .chain(Self::of(name, value).0)
                .collect(),
        )
    }

    /// Those that are not blank.
    pub fn pairs(&self) -> impl Iterator<Item = &(String, String)> {
        self.0.iter().filter(|(_, value)| !value.trim().is_empty())
    }

    /// `path` with these fields as its query. Blank ones are left out.
    pub fn link(&self, path: &str) -> String {
        let mut url = scratch_url();
        url.query_pairs_mut().extend_pairs(self.pairs());
        url.query()
            .filter(|query| !query.is_empty())
            .map_or_else(|| path.into(), |query| format!("{path}?{query}"))
    }
}
