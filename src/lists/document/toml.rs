//! TOML.

use toml::{
    Spanned,
    de::{DeTable, DeValue},
};

use super::{Lines, Node, Shape, VALUES_MAX, malformed, too_many_values};
use crate::Result;

pub(in crate::lists) fn toml(text: &str) -> Result<Node<'_>> {
    if text.bytes().filter(|byte| b"=,[".contains(byte)).count() > VALUES_MAX {
        return Err(too_many_values());
    }
    let lines = Lines::of(text);
    let root = DeTable::parse(text).map_err(|error| {
        malformed("TOML", lines.at(error.span().map_or(0, |span| span.start)), error.message().trim_end())
    })?;
    Ok(converted(Spanned::new(0..0, DeValue::Table(root.into_inner())), &lines))
}

/// The parser has bounded the depth.
fn converted<'a>(value: Spanned<DeValue<'a>>, lines: &Lines) -> Node<'a> {
    let span = value.span();
    let shape = match value.into_inner() {
        DeValue::String(text) => Shape::Text(text),
        DeValue::Array(items) => Shape::List(items.into_iter().map(|item| converted(item, lines)).collect()),
        DeValue::Table(members) => Shape::Map(
            members.into_iter().map(|(name, value)| (name.into_inner(), converted(value, lines))).collect(),
        ),
        _ => Shape::Literal(String::from_utf8_lossy(&lines.text[span.clone()]).into_owned().into()),
    };
    Node { line: lines.at(span.start), shape }
}
