//! A whole number of any length.

/// Its digits have no leading zero, so that a longer number is a greater one. Zero has no digits.
/// One that fits is kept as a `value`, which is quicker to compare, and any other as its `digits`.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Number {
    length: usize,
    value: u64,
    /// Comparing two empty strings would still call `memcmp`.
    digits: Option<Box<str>>,
}

impl Number {
    /// `None` unless `text` is one or more ASCII digits.
    pub fn parse(text: &str) -> Option<Self> {
        let digits = text.trim_start_matches('0');
        let is_number = !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
        is_number.then(|| match digits.len() {
            length @ ..=19 => {
                let value = digits.bytes().fold(0, |value, digit| 10 * value + u64::from(digit - b'0'));
                Self { length, value, digits: None }
            }
            length => Self { length, value: 0, digits: Some(digits.into()) },
        })
    }

    pub fn is_zero(&self) -> bool {
        self.length == 0
    }
}

/// Cuts ASCII text wherever a digit meets anything else.
pub(super) fn runs(text: &str) -> impl Iterator<Item = &str> {
    let runs = text.as_bytes().chunk_by(|left, right| left.is_ascii_digit() == right.is_ascii_digit());
    runs.filter_map(|run| str::from_utf8(run).ok())
}
