//! JSON, strictly or with the comments and trailing commas that Bun writes.

use std::{borrow::Cow, cell::Cell, fmt};

use jsonc_parser::{ast, common::Ranged};
use serde::de::{DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};

use super::{DEPTH_MAX, Lines, Node, Shape, VALUES_MAX, malformed, too_deep, too_many_values};
use crate::{Result, base::json::check_shape, lists::malformed_json};

pub(in crate::lists) fn json(text: &str) -> Result<Node<'_>> {
    check_shape("it", text.as_bytes(), VALUES_MAX)?;
    let mut parser = serde_json::Deserializer::from_str(text);
    let builder = Builder { lines: &Lines::of(text), line: &Cell::new(1) };
    builder.deserialize(&mut parser).and_then(|root| parser.end().map(|()| root)).map_err(malformed_json)
}

/// serde tells no positions, but a borrowed string has an address.
#[derive(Clone, Copy)]
struct Builder<'b> {
    lines: &'b Lines<'b>,
    /// That of the last such string.
    line: &'b Cell<usize>,
}

impl Builder<'_> {
    fn node<'a, E>(self, shape: Shape<'a>) -> Result<Node<'a>, E> {
        Ok(Node { line: self.line.get(), shape })
    }

    fn literal<'a, E>(self, value: impl ToString) -> Result<Node<'a>, E> {
        self.node(Shape::Literal(value.to_string().into()))
    }
}

impl<'a> DeserializeSeed<'a> for Builder<'_> {
    type Value = Node<'a>;

    fn deserialize<D: Deserializer<'a>>(self, source: D) -> Result<Node<'a>, D::Error> {
        source.deserialize_any(self)
    }
}

impl<'a> Visitor<'a> for Builder<'_> {
    type Value = Node<'a>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a value")
    }

    fn visit_unit<E>(self) -> Result<Node<'a>, E> {
        self.node(Shape::Null)
    }

    fn visit_bool<E>(self, value: bool) -> Result<Node<'a>, E> {
        self.literal(value)
    }

    fn visit_i64<E>(self, value: i64) -> Result<Node<'a>, E> {
        self.literal(value)
    }

    fn visit_u64<E>(self, value: u64) -> Result<Node<'a>, E> {
        self.literal(value)
    }

    fn visit_f64<E>(self, value: f64) -> Result<Node<'a>, E> {
        self.literal(value)
    }

    fn visit_str<E>(self, text: &str) -> Result<Node<'a>, E> {
        self.node(Shape::Text(Cow::Owned(text.into())))
    }

    fn visit_borrowed_str<E>(self, text: &'a str) -> Result<Node<'a>, E> {
        self.line.set(self.lines.at(text.as_ptr().addr() - self.lines.text.as_ptr().addr()));
        self.node(Shape::Text(text.into()))
    }

    fn visit_seq<A: SeqAccess<'a>>(self, mut source: A) -> Result<Node<'a>, A::Error> {
        let (line, mut items) = (self.line.get(), Vec::new());
        while let Some(item) = source.next_element_seed(self)? {
            items.push(item);
        }
        Ok(Node { line, shape: Shape::List(items) })
    }

    fn visit_map<A: MapAccess<'a>>(self, mut source: A) -> Result<Node<'a>, A::Error> {
        let mut members = Vec::<(_, Node)>::new();
        while let Some(Node { line, shape: Shape::Text(name) }) = source.next_key_seed(self)? {
            members.push((name, Node { line, ..source.next_value_seed(self)? }));
        }
        let line = members.first().map_or(self.line.get(), |(_, first)| first.line);
        Ok(Node { line, shape: Shape::Map(members) })
    }
}

pub(in crate::lists) fn json_with_comments(text: &str) -> Result<Node<'_>> {
    // A quote in a comment would mislead a count that passed over strings.
    if text.bytes().filter(|byte| b",:[".contains(byte)).count() > VALUES_MAX {
        return Err(too_many_values());
    }
    let options = jsonc_parser::ParseOptions { allow_missing_commas: false, ..Default::default() };
    let parsed = jsonc_parser::parse_to_ast(text, &Default::default(), &options)
        .map_err(|error| malformed("JSON", error.line_display(), error.kind()))?;
    parsed.value.map_or(Ok(Node::default()), |root| converted(root, &Lines::of(text), 0))
}

fn converted<'a>(value: ast::Value<'a>, lines: &Lines, depth: usize) -> Result<Node<'a>> {
    let inner = |value| converted(value, lines, depth + 1);
    let member = |member: ast::ObjectProp<'a>| Ok((member.name.into_string().into(), inner(member.value)?));
    let line = lines.at(value.start());
    let shape = match value {
        _ if depth > DEPTH_MAX => return Err(too_deep()),
        ast::Value::NullKeyword(_) => Shape::Null,
        ast::Value::StringLit(text) => Shape::Text(text.value),
        ast::Value::NumberLit(number) => Shape::Literal(number.value.into()),
        ast::Value::BooleanLit(truth) => Shape::Literal(truth.value.to_string().into()),
        ast::Value::Array(list) => Shape::List(list.elements.into_iter().map(inner).collect::<Result<_>>()?),
        ast::Value::Object(map) => Shape::Map(map.properties.into_iter().map(member).collect::<Result<_>>()?),
    };
    Ok(Node { line, shape })
}
