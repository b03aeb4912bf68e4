//! Section 17, "Orders": SemVer, and NuGet's variation on it.

use super::number::Number;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Semver {
    numbers: Vec<Number>,
    /// A release follows its pre-releases.
    is_release: bool,
    labels: Vec<Label>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Label {
    Number(Number),
    Word(String),
}

impl Semver {
    pub fn parse(text: &str) -> Option<Self> {
        Self::with_any_numbers(text.strip_prefix('v').unwrap_or(text))
            .filter(|found| found.numbers.len() == 3)
    }

    pub fn parse_nuget(text: &str) -> Option<Self> {
        let mut version =
            Self::with_any_numbers(&text.to_ascii_lowercase()).filter(|found| found.numbers.len() <= 4)?;
        version.numbers.resize(4, Number::default());
        Some(version)
    }

    fn with_any_numbers(text: &str) -> Option<Self> {
        let (text, _build) = cut_labels(text, '+')?;
        let (numbers, labels) = cut_labels(text, '-')?;
        let numbers = numbers.split('.').map(Number::parse).collect::<Option<_>>()?;
        Some(Self { numbers, is_release: labels.is_empty(), labels })
    }
}

/// What precedes the first `sign`, and the labels after it.
fn cut_labels(text: &str, sign: char) -> Option<(&str, Vec<Label>)> {
    let Some((start, labels)) = text.split_once(sign) else { return Some((text, Vec::new())) };
    let label = |text: &str| {
        let is_valid =
            !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
        is_valid.then(|| Number::parse(text).map_or_else(|| Label::Word(text.into()), Label::Number))
    };
    Some((start, labels.split('.').map(label).collect::<Option<_>>()?))
}
