//! XML. Attributes and elements are members alike, without their prefixes. No entity of the file's own is expanded.

use std::borrow::Cow;

use quick_xml::{
    Reader, XmlVersion,
    escape::resolve_xml_entity,
    events::{BytesStart, Event},
};

use super::{DEPTH_MAX, Lines, Node, OWN_TEXT, Shape, VALUES_MAX, malformed, too_deep, too_many_values};
use crate::Result;

#[derive(Default)]
struct Element<'a> {
    name: String,
    line: usize,
    text: String,
    members: Vec<(Cow<'a, str>, Node<'a>)>,
}

/// A map whose one member is the root element.
pub(in crate::lists) fn xml(text: &str) -> Result<Node<'_>> {
    let (mut reader, lines) = (Reader::from_str(text), Lines::of(text));
    reader.config_mut().expand_empty_elements = true;
    let (mut current, mut around, mut values) = (Element::default(), Vec::new(), 0);
    loop {
        let line = lines.at(reader.buffer_position() as usize);
        let bad = |problem: &dyn std::fmt::Display| malformed("XML", line, problem);
        match reader.read_event().map_err(|error| bad(&error))? {
            Event::Start(_) if around.len() == DEPTH_MAX => return Err(too_deep()),
            Event::Start(tag) => {
                around.push(std::mem::replace(&mut current, Element::opened(&tag, line, &mut values)?))
            }
            Event::End(_) => {
                let parent = around.pop().ok_or_else(|| bad(&"an element ends that never began"))?;
                let ended = std::mem::replace(&mut current, parent).ended();
                current.members.push(ended);
            }
            Event::Text(text) if current.text.is_empty() => current.text += text.as_ref().trim_start(),
            Event::Text(text) => current.text += text.as_ref(),
            Event::CData(text) => current.text += text.as_ref(),
            Event::GeneralRef(name) => match name.resolve_char_ref().map_err(|error| bad(&error))? {
                Some(character) => current.text.push(character),
                // Maven takes HTML's entities, as in a person's name. One in a package's name makes that a bad row.
                None => current.text += resolve_xml_entity(name.as_ref()).unwrap_or("<entity>"),
            },
            Event::DocType(declared) if declared.as_ref().contains('[') => {
                return Err(bad(&"it declares entities of its own, which are not expanded"));
            }
            Event::Eof if around.is_empty() && current.members.len() == 1 => return Ok(current.ended().1),
            Event::Eof => return Err(bad(&"it is cut short, or has no single root")),
            _ => {}
        }
    }
}

impl<'a> Element<'a> {
    fn opened(tag: &BytesStart, line: usize, values: &mut usize) -> Result<Self> {
        let mut members = Vec::new();
        *values += 1;
        for attribute in tag.attributes().with_checks(false).take(VALUES_MAX) {
            let attribute = attribute.map_err(|error| malformed("XML", line, error))?;
            let value = attribute
                .normalized_value(XmlVersion::Implicit1_0)
                .map_err(|error| malformed("XML", line, error))?;
            let name = attribute.key.local_name().as_ref().to_owned();
            members.push((name.into(), Node { line, shape: Shape::Text(value.into_owned().into()) }));
        }
        *values += members.len();
        if *values > VALUES_MAX {
            return Err(too_many_values());
        }
        Ok(Self { name: tag.local_name().as_ref().into(), line, text: String::new(), members })
    }

    fn ended(self) -> (Cow<'a, str>, Node<'a>) {
        let Self { name, line, text, mut members } = self;
        let has_text = !text.is_empty();
        let text = Node { line, shape: Shape::Text(text.into()) };
        if members.is_empty() {
            return (name.into(), text);
        }
        members.extend(has_text.then(|| (OWN_TEXT.into(), text)));
        (name.into(), Node { line, shape: Shape::Map(members) })
    }
}
