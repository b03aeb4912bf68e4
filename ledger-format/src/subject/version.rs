//! One spelling for versions that their ecosystem holds equal.
//!
//! See section 4 of the specification.

pub(super) fn normalise(ecosystem: &str, version: &str) -> String {
    let lower = version.to_ascii_lowercase();
    match ecosystem {
        "pypi" => pep440(&lower).unwrap_or(lower),
        "npm" | "cargo" => without_build(without_v(version)).into(),
        "golang" => without_build(without_v(&lower)).into(),
        "nuget" => nuget(without_build(&lower)),
        _ => version.into(),
    }
}

fn without_v(version: &str) -> &str {
    version
        .strip_prefix('v')
        .filter(|rest| rest.starts_with(|first: char| first.is_ascii_digit()))
        .unwrap_or(version)
}

fn without_build(version: &str) -> &str {
    version.split_once('+').map_or(version, |(base, _)| base)
}

fn is_number(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

fn without_leading_zeros(text: &str) -> &str {
    match text.trim_start_matches('0') {
        _ if !is_number(text) => text,
        "" => "0",
        digits => digits,
    }
}

fn release(mut parts: Vec<&str>) -> String {
    while parts.len() > 1 && parts.last() == Some(&"0") {
        parts.pop();
    }
    parts.join(".")
}

fn nuget(version: &str) -> String {
    let (numbers, suffix) = version.split_at(version.find('-').unwrap_or(version.len()));
    release(numbers.split('.').map(without_leading_zeros).collect()) + suffix
}

/// `None` for a legacy version that PEP 440 does not describe.
pub(crate) fn pep440(version: &str) -> Option<String> {
    let (public, local) =
        version.split_once('+').map_or((version, None), |(public, local)| (public, Some(local)));
    let public = without_v(public);
    let (epoch, public) = public.split_once('!').unwrap_or(("0", public));
    let mut cursor = Cursor(public);
    let mut numbers = vec![cursor.number("").filter(|_| is_number(epoch))?];
    numbers.extend(std::iter::from_fn(|| cursor.number(".")));
    let mut normal = format!("{}!{}", without_leading_zeros(epoch), release(numbers));
    let pre = [
        ("alpha", "a"),
        ("a", "a"),
        ("beta", "b"),
        ("b", "b"),
        ("preview", "rc"),
        ("pre", "rc"),
        ("c", "rc"),
        ("rc", "rc"),
    ];
    normal.extend(cursor.labelled(&pre));
    let implicit_post = cursor.number("-").map(|number| format!(".post{number}"));
    normal.extend(
        implicit_post.or_else(|| cursor.labelled(&[("post", ".post"), ("rev", ".post"), ("r", ".post")])),
    );
    normal.extend(cursor.labelled(&[("dev", ".dev")]));
    if let Some(local) = local {
        normal = format!(
            "{normal}+{}",
            local.split(SEPARATORS).map(without_leading_zeros).collect::<Vec<_>>().join(".")
        );
    }
    cursor.0.is_empty().then_some(normal)
}

const SEPARATORS: [char; 3] = ['.', '-', '_'];

/// The unread rest of a version. A step that does not match consumes nothing.
struct Cursor<'a>(&'a str);

impl<'a> Cursor<'a> {
    fn number(&mut self, prefix: &str) -> Option<&'a str> {
        let rest = self.0.strip_prefix(prefix)?;
        let (digits, rest) =
            rest.split_at(rest.find(|next: char| !next.is_ascii_digit()).unwrap_or(rest.len()));
        is_number(digits).then(|| {
            self.0 = rest;
            without_leading_zeros(digits)
        })
    }

    fn labelled(&mut self, labels: &[(&str, &str)]) -> Option<String> {
        let start = self.0.strip_prefix(SEPARATORS).unwrap_or(self.0);
        let (rest, label) =
            labels.iter().find_map(|(spelling, label)| Some((start.strip_prefix(spelling)?, label)))?;
        self.0 = rest.strip_prefix(SEPARATORS).unwrap_or(rest);
        Some(format!("{label}{}", self.number("").unwrap_or("0")))
    }
}
