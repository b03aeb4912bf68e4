//! JSON that is opened one level at a time, so that a large listing is held only once.

use std::{fmt, io::Write, marker::PhantomData};

use serde::{
    Deserialize, Deserializer,
    de::{Error, MapAccess, SeqAccess, Visitor},
};
use serde_json::value::RawValue;

use super::{ITEMS_MAX, Outcome};

/// An object's members in order. Of several with one name, clients take the last, so only that is kept.
#[derive(Default)]
pub(super) struct Members<'a>(pub Vec<(String, &'a RawValue)>);

/// An array's items.
pub(super) struct Items<'a>(pub Vec<&'a RawValue>);

impl<'a> Members<'a> {
    pub fn of(text: &'a str) -> Outcome<Self> {
        Ok(serde_json::from_str(text)?)
    }

    pub fn get(&self, name: &str) -> Option<&'a str> {
        self.0.iter().find(|(other, _)| other == name).map(|(_, value)| value.get())
    }

    /// `None` too if it is no string.
    pub fn text(&self, name: &str) -> Option<String> {
        serde_json::from_str(self.get(name)?).ok()
    }

    /// Writes the object without the members named in `left_out`, and with `added`, whose values are JSON.
    pub fn write(&self, out: &mut dyn Write, left_out: &[&str], added: &[(&str, &str)]) -> Outcome<()> {
        let mut object = self.begin(out, left_out, added)?;
        object.end()
    }

    /// Like [`write`](Self::write), and leaves the object open for more.
    pub fn begin<'w>(
        &self,
        out: &'w mut dyn Write,
        left_out: &[&str],
        added: &[(&str, &str)],
    ) -> Outcome<Object<'w>> {
        let is_kept = |name: &str| !left_out.contains(&name) && added.iter().all(|(other, _)| *other != name);
        let kept =
            self.0.iter().map(|(name, value)| (name.as_str(), value.get())).filter(|(name, _)| is_kept(name));
        let mut object = Object::begin(out)?;
        kept.chain(added.iter().copied()).try_for_each(|(name, value)| object.add(name, value))?;
        Ok(object)
    }
}

/// An object that is being written.
pub(super) struct Object<'w> {
    out: &'w mut dyn Write,
    is_empty: bool,
}

impl<'w> Object<'w> {
    pub fn begin(out: &'w mut dyn Write) -> Outcome<Self> {
        out.write_all(b"{")?;
        Ok(Self { out, is_empty: true })
    }

    /// Gives the place for the member's value.
    pub fn member(&mut self, name: &str) -> Outcome<&mut dyn Write> {
        if !std::mem::take(&mut self.is_empty) {
            self.out.write_all(b",")?;
        }
        serde_json::to_writer(&mut *self.out, name)?;
        self.out.write_all(b":")?;
        Ok(self.out)
    }

    pub fn add(&mut self, name: &str, json: &str) -> Outcome<()> {
        Ok(self.member(name)?.write_all(json.as_bytes())?)
    }

    pub fn end(&mut self) -> Outcome<()> {
        Ok(self.out.write_all(b"}")?)
    }
}

pub(super) fn quoted(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

struct Bounded<T>(PhantomData<T>);

fn too_many<E: Error>() -> E {
    E::custom(format!("it has over {ITEMS_MAX} items"))
}

impl<'a> Visitor<'a> for Bounded<Members<'a>> {
    type Value = Members<'a>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        let mut members = Vec::<(String, &RawValue)>::new();
        while let Some(member) = map.next_entry()? {
            if members.len() == ITEMS_MAX {
                return Err(too_many());
            }
            members.push(member);
        }
        let mut seen = std::collections::HashSet::with_capacity(members.len());
        let mut is_last = Vec::from_iter(members.iter().rev().map(|(name, _)| seen.insert(name.as_str())));
        members.retain(|_| is_last.pop() == Some(true));
        Ok(Members(members))
    }
}

impl<'a> Visitor<'a> for Bounded<Items<'a>> {
    type Value = Items<'a>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an array")
    }

    fn visit_seq<A: SeqAccess<'a>>(self, mut array: A) -> Result<Self::Value, A::Error> {
        let mut items = Vec::new();
        while let Some(item) = array.next_element()? {
            if items.len() == ITEMS_MAX {
                return Err(too_many());
            }
            items.push(item);
        }
        Ok(Items(items))
    }
}

impl<'a> Deserialize<'a> for Members<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Bounded::<Self>(PhantomData))
    }
}

impl<'a> Deserialize<'a> for Items<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(Bounded::<Self>(PhantomData))
    }
}
