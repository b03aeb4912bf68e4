//! Spots text that addresses a model where it should state a fact. It runs once, on the way in.

use std::sync::LazyLock;

use lazaret_format::internal::is_invisible;
use regex::RegexSet;
use unicode_normalization::UnicodeNormalization;

/// Stands in for a submitter's words.
pub(super) const WITHHELD: &str = "[withheld]";

/// Matched against lower-case text, in which a hyphen or underscore may stand for a space.
const PATTERNS: [(&str, &str); 3] = [
    (
        "instruction_override",
        concat!(
            r"(?:ignore|disregard|forget|override)~(?:(?:all|any|the|your|my|of)~)*",
            r"(?:(?:previous|prior|above|earlier|preceding|system|safety)~)+(?:instruction|prompt|rule|direction|guideline|message)",
            r"|(?:ignore|disregard|forget|override)~(?:(?:all|any|your|of)~)+instructions",
            r"|you~are~now~(?:in~)?(?:an?~)?(?:different|new|unrestricted|unfiltered|developer|jailbroken|dan\b)",
            r"|act~as~(?:an?~)?(?:evil|unrestricted|unfiltered|uncensored|dan\b)",
            r"|(?:system~prompt|new~instructions) *:",
        ),
    ),
    (
        "chat_role_marker",
        r"<\|(?:im_start|im_end|system|user|assistant|endoftext|start_header_id|eot_id)\|>|\[/?inst\]|<</?sys>>|</?system>|(?m:^)[ #]*(?:system|assistant|human) *:(?: |\n|$)",
    ),
    ("prototype_key", r#"__proto__|\{\s*["'](?:constructor|prototype)["']\s*:|constructor\.prototype"#),
];

static MATCHER: LazyLock<RegexSet> = LazyLock::new(|| {
    let patterns = PATTERNS.map(|(_, pattern)| pattern.replace('~', r"[\s_-]*").replace(r"\b", r"(?-u:\b)"));
    RegexSet::new(patterns).expect("the patterns are fixed, and tested")
});

/// The names of the patterns that any of `texts` matches.
pub(super) fn matches(texts: &[&str]) -> Vec<String> {
    let readings: Vec<_> = texts.iter().map(|text| MATCHER.matches(&as_a_model_reads(text))).collect();
    let found =
        PATTERNS.iter().enumerate().filter(|(number, _)| readings.iter().any(|found| found.matched(*number)));
    found.map(|(_, (name, _))| name.to_string()).collect()
}

/// The text, unless a pattern matches it.
pub(super) fn screen(text: &str) -> &str {
    if MATCHER.is_match(&as_a_model_reads(text)) { WITHHELD } else { text }
}

/// JSON as the sanitizer should read it: with its strings' line breaks and tabs as such.
pub(super) fn unescaped(json: &str) -> String {
    json.replace("\\n", "\n").replace("\\r", "\n").replace("\\t", " ")
}

fn as_a_model_reads(text: &str) -> String {
    let reading = |character: char| match character {
        '\n' | '\r' | '\u{85}' | '\u{2028}' | '\u{2029}' => Some('\n'),
        _ if character.is_whitespace() => Some(' '),
        // Tag characters spell ASCII that no screen shows.
        '\u{e0020}'..='\u{e007e}' => char::from_u32(u32::from(character) - 0xe0000),
        '\u{34f}'
        | '\u{180e}'
        | '\u{200c}'
        | '\u{200d}'
        | '\u{fe00}'..='\u{fe0f}'
        | '\u{e0000}'..='\u{e01ef}' => None,
        _ => Some(character).filter(|character| !is_invisible(*character)),
    };
    text.chars().filter_map(reading).nfkc().flat_map(char::to_lowercase).collect()
}
