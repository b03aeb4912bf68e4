//! Section 17, "Orders": PEP 440.

use super::number::{Number, runs};
use crate::subject::normal_pep440;

/// The fields are in the order in which they count.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Pep440 {
    epoch: Number,
    /// Without trailing zeros.
    release: Vec<Number>,
    phase: Phase,
    post: Option<Number>,
    /// A development release precedes what it leads to.
    lacks_dev: bool,
    dev: Option<Number>,
    local: Vec<Local>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Phase {
    OnlyDev,
    /// `a`, `b` and `rc` are in the order of the alphabet.
    Pre(String, Number),
    Final,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Local {
    Word(String),
    Number(Number),
}

impl Pep440 {
    pub fn parse(text: &str) -> Option<Self> {
        let normal = normal_pep440(&text.to_ascii_lowercase())?;
        let (public, local) = cut(&normal, "+");
        let (epoch, rest) = public.split_once('!')?;
        let (rest, dev) = cut(rest, ".dev");
        let (rest, post) = cut(rest, ".post");
        let (release, pre) = rest.split_at(rest.find(char::is_alphabetic).unwrap_or(rest.len()));
        let phase = match runs(pre).collect::<Vec<_>>()[..] {
            [label, number] => Phase::Pre(label.into(), Number::parse(number)?),
            _ if post.is_none() && dev.is_some() => Phase::OnlyDev,
            _ => Phase::Final,
        };
        Some(Self {
            epoch: Number::parse(epoch)?,
            release: release.split('.').map(Number::parse).collect::<Option<_>>()?,
            phase,
            post: post.and_then(Number::parse),
            lacks_dev: dev.is_none(),
            dev: dev.and_then(Number::parse),
            local: local
                .iter()
                .flat_map(|local| local.split('.'))
                .map(Local::parse)
                .collect::<Option<_>>()?,
        })
    }

    /// The version that this is a local build of, if it is one.
    pub fn public(&self) -> Option<Self> {
        (!self.local.is_empty()).then(|| Self { local: Vec::new(), ..self.clone() })
    }
}

impl Local {
    fn parse(text: &str) -> Option<Self> {
        let is_valid = !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_alphanumeric());
        is_valid.then(|| Number::parse(text).map_or_else(|| Self::Word(text.into()), Self::Number))
    }
}

fn cut<'a>(text: &'a str, sign: &str) -> (&'a str, Option<&'a str>) {
    text.split_once(sign).map_or((text, None), |(start, rest)| (start, Some(rest)))
}
