//! JSON, YAML, TOML and XML as one kind of tree. It borrows its text, and each node knows its line.

mod json;
mod toml;
mod xml;
mod yaml;

use std::{borrow::Cow, ops::Index};

pub(super) use json::{json, json_with_comments};
pub(super) use toml::toml;
pub(super) use xml::xml;
pub(super) use yaml::yaml;

use super::Place;
use crate::Error;

/// These files are parsed whole. An entry of a lock file has 10 to 60 values.
const VALUES_MAX: usize = 2_000_000;
const DEPTH_MAX: usize = 127;
/// The member that holds the text of an XML element with attributes.
const OWN_TEXT: &str = "#text";

#[derive(Clone, Debug, Default)]
pub(super) struct Node<'a> {
    /// For a member, it is the line of its name.
    pub line: usize,
    pub shape: Shape<'a>,
}

#[derive(Clone, Debug, Default)]
pub(super) enum Shape<'a> {
    #[default]
    Null,
    Text(Cow<'a, str>),
    /// A number or a boolean. In YAML these are text, as they were written.
    Literal(Cow<'a, str>),
    List(Vec<Node<'a>>),
    /// A name may be repeated.
    Map(Vec<(Cow<'a, str>, Node<'a>)>),
}

impl<'a> Node<'a> {
    /// Without the space around it. Empty text is none.
    pub fn text(&self) -> Option<&str> {
        match &self.shape {
            Shape::Text(text) | Shape::Literal(text) => Some(text.trim()).filter(|text| !text.is_empty()),
            Shape::Map(_) => self[OWN_TEXT].text(),
            Shape::Null | Shape::List(_) => None,
        }
    }

    pub fn is(&self, text: &str) -> bool {
        self.text() == Some(text)
    }

    pub fn exists(&self) -> bool {
        !matches!(self.shape, Shape::Null)
    }

    pub fn is_map(&self) -> bool {
        matches!(self.shape, Shape::Map(_))
    }

    pub fn is_list(&self) -> bool {
        matches!(self.shape, Shape::List(_))
    }

    /// Anything but a list counts as a list of one.
    pub fn items(&self) -> &[Self] {
        match &self.shape {
            Shape::Null => &[],
            Shape::List(items) => items,
            _ => std::slice::from_ref(self),
        }
    }

    pub fn members(&self) -> impl DoubleEndedIterator<Item = (&str, &Self)> {
        let members = if let Shape::Map(members) = &self.shape { &members[..] } else { &[] };
        members.iter().map(|(name, node)| (&**name, node))
    }

    /// The items of every member of this name. XML repeats an element where JSON has a list.
    pub fn all(&self, wanted: &str) -> impl Iterator<Item = &Self> {
        self.members().filter(move |(name, _)| *name == wanted).flat_map(|(_, node)| node.items())
    }

    pub fn place(&self, part: impl Into<String>) -> Place {
        Place { part: Some(part.into()), line: Some(self.line) }
    }

    /// Visits each member at any depth, in the order of the file.
    pub fn visit<'n, E>(
        &'n self,
        take: &mut impl FnMut(&'n str, &'n Self) -> Result<(), E>,
    ) -> Result<(), E> {
        match &self.shape {
            Shape::List(items) => items.iter().try_for_each(|item| item.visit(take)),
            _ => self.members().try_for_each(|(name, node)| take(name, node).and_then(|()| node.visit(take))),
        }
    }

    pub fn to_json(&self) -> serde_json::Value {
        match &self.shape {
            Shape::Null => serde_json::Value::Null,
            Shape::Text(text) | Shape::Literal(text) => text.as_ref().into(),
            Shape::List(items) => items.iter().map(Self::to_json).collect(),
            Shape::Map(_) => self.members().map(|(name, node)| (name, node.to_json())).collect(),
        }
    }
}

/// The last member of that name, as the tools that write these files take it; or else null.
impl<'a> Index<&str> for Node<'a> {
    type Output = Node<'a>;

    fn index(&self, wanted: &str) -> &Self {
        static NULL: Node = Node { line: 0, shape: Shape::Null };
        self.members().rfind(|(name, _)| *name == wanted).map_or(&NULL, |(_, node)| node)
    }
}

/// Finds the line of any byte quickly.
struct Lines<'a> {
    text: &'a [u8],
    /// The line at which each block starts.
    starts: Vec<usize>,
}

impl<'a> Lines<'a> {
    const BLOCK_BYTES: usize = 256;

    fn of(text: &'a str) -> Self {
        let mut starts = vec![1];
        for block in text.as_bytes().chunks(Self::BLOCK_BYTES) {
            starts.push(starts[starts.len() - 1] + memchr::memchr_iter(b'\n', block).count());
        }
        Self { text: text.as_bytes(), starts }
    }

    fn at(&self, offset: usize) -> usize {
        let offset = offset.min(self.text.len());
        let block = offset / Self::BLOCK_BYTES;
        self.starts[block] + memchr::memchr_iter(b'\n', &self.text[block * Self::BLOCK_BYTES..offset]).count()
    }
}

fn malformed(language: &str, line: usize, problem: impl std::fmt::Display) -> Error {
    Error::input(format!(
        "the {language} cannot be read at line {line}: {problem}; get the file again from whatever wrote it"
    ))
}

fn too_deep() -> Error {
    Error::input(format!("it nests more than {DEPTH_MAX} levels deep; flatten it"))
}

fn too_many_values() -> Error {
    crate::base::json::too_many_values("it", VALUES_MAX)
}
