//! YAML. An alias counts for all that it stands for, so a small file cannot become a large tree. Tags do nothing.

use std::{borrow::Cow, collections::HashMap};

use granit_parser::{Event, Parser, ScalarStyle};

use super::{DEPTH_MAX, Node, Shape, VALUES_MAX, malformed, too_deep, too_many_values};
use crate::Result;

/// A copy of this much text counts as one more value.
const BYTES_PER_VALUE: usize = 64;
/// Each merge moves the members before it.
const MERGED_BESIDE_MAX: usize = 1_000;

/// A finished node, with how many values and levels it has.
#[derive(Clone, Default)]
struct Built<'a> {
    node: Node<'a>,
    values: usize,
    height: usize,
}

/// A list or a map that has not ended.
struct Open<'a> {
    built: Built<'a>,
    /// Its anchor's number, or 0.
    anchor: usize,
    /// A member's name and line, while its value is awaited.
    name: Option<(Cow<'a, str>, usize)>,
}

/// Each document of the file.
pub(in crate::lists) fn yaml(text: &str) -> Result<Vec<Node<'_>>> {
    let (mut documents, mut open) = (Vec::new(), Vec::<Open>::new());
    let (mut anchors, mut values) = (HashMap::<usize, Built>::new(), 0);
    for event in Parser::new_from_str(text) {
        let (event, span) = event.map_err(|error| malformed("YAML", error.marker().line(), error.info()))?;
        let line = span.start.line();
        let leaf = |shape, bytes: usize| Built {
            node: Node { line, shape },
            values: 1 + bytes / BYTES_PER_VALUE,
            height: 0,
        };
        let is_map = matches!(event, Event::MappingStart { .. });
        let (built, anchor) = match event {
            Event::Scalar { value, style, anchor_id, .. } => {
                let is_null =
                    matches!(style, ScalarStyle::Plain { .. }) && ["", "~", "null"].contains(&&*value);
                values += 1;
                let bytes = value.len();
                (leaf(if is_null { Shape::Null } else { Shape::Text(value) }, bytes), anchor_id)
            }
            Event::Alias { anchor_id, .. } => {
                let built = anchors
                    .get(&anchor_id)
                    .ok_or_else(|| malformed("YAML", line, "an alias contains itself"))?;
                values += built.values;
                (built.clone(), 0)
            }
            Event::SequenceStart { .. } | Event::MappingStart { .. } if open.len() == DEPTH_MAX => {
                return Err(too_deep());
            }
            Event::SequenceStart { anchor_id, .. } | Event::MappingStart { anchor_id, .. } => {
                let shape = if is_map { Shape::Map(Vec::new()) } else { Shape::List(Vec::new()) };
                open.push(Open { built: leaf(shape, 0), anchor: anchor_id, name: None });
                values += 1;
                continue;
            }
            Event::SequenceEnd { .. } | Event::MappingEnd { .. } => match open.pop() {
                Some(ended) => (ended.built, ended.anchor),
                None => continue,
            },
            _ => continue,
        };
        values += if anchor > 0 { built.values } else { 0 };
        if values > VALUES_MAX {
            return Err(too_many_values());
        }
        if open.len() + built.height > DEPTH_MAX {
            return Err(too_deep());
        }
        anchors.extend((anchor > 0).then(|| (anchor, built.clone())));
        match open.last_mut() {
            Some(parent) => parent.add(built)?,
            None => documents.push(built.node),
        }
    }
    Ok(documents)
}

impl<'a> Open<'a> {
    fn add(&mut self, Built { node, values, height }: Built<'a>) -> Result<()> {
        self.built.values += values;
        self.built.height = self.built.height.max(height + 1);
        let members = match &mut self.built.node.shape {
            Shape::Map(members) => members,
            Shape::List(items) => {
                items.push(node);
                return Ok(());
            }
            _ => return Ok(()),
        };
        match (self.name.take(), node.shape) {
            (None, Shape::Text(name)) => self.name = Some((name, node.line)),
            (None, Shape::Null) => self.name = Some(("null".into(), node.line)),
            (None, _) => return Err(malformed("YAML", node.line, "a key is no text")),
            (Some((name, line)), shape) if name == "<<" => {
                if members.len() > MERGED_BESIDE_MAX {
                    return Err(malformed("YAML", line, "a merge stands too far down in its map"));
                }
                // The map's own members win over merged ones, and earlier merged ones over later ones.
                let merged = Node { line, shape };
                let merged = merged.items().iter().rev().flat_map(Node::members);
                members.splice(0..0, merged.map(|(name, node)| (name.to_owned().into(), node.clone())));
            }
            (Some((name, line)), shape) => members.push((name, Node { line, shape })),
        }
        Ok(())
    }
}
