//! Redaction rules. They run before free text is signed, because the chain cannot forget.

use regex::{Regex, RegexBuilder};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::{Error, Result};

const RULES_MAX: usize = 256;
const PATTERN_COMPILED_BYTES_MAX: usize = 2 << 20;

/// Common credentials. Where a pattern has a group whose name starts with `secret`, only that is replaced.
const BUILT_IN: [(&str, &str); 10] = [
    ("private-key", r"-----BEGIN [A-Z ]*PRIVATE KEY-----(?s:.)*?(?:-----END [A-Z ]*PRIVATE KEY-----|\z)"),
    ("aws-access-key", r"\b(?:AKIA|ASIA)[A-Z0-9]{16}\b"),
    (
        "vendor-token",
        r"\b(?:gh[pousr]_|github_pat_|glpat-|npm_|pypi-AgE|hf_|lzt_|[sr]k_(?:live|test)_|sk-|AIza)[A-Za-z0-9_-]{20,}",
    ),
    ("slack-token", r"\bxox[abeprs]-[A-Za-z0-9-]{10,}"),
    ("jwt", r"\beyJ[A-Za-z0-9_-]{8,}\.[A-Za-z0-9_-]{8,}\.[A-Za-z0-9_-]*"),
    ("bearer", r"(?i)\bbearer +(?<secret>[a-z0-9._~+/-]{16,}=*)"),
    ("basic-authorization", r"(?i)authorization: *basic +(?<secret>[a-z0-9+/]+=*)"),
    ("url-password", r"://[^/:@ \t\n]*:(?<secret>[^/@ \t\n]+)@"),
    // After a bare colon these words are often prose, as in "token: expired".
    (
        "assignment",
        r#"(?i-u:secret|(?:api|access|secret|private)[_-]?key|token)(?:\\?["'])?(?: ?= ?|["']: ?)VALUE"#,
    ),
    ("password", r#"(?i-u:password|passwd|passphrase)(?:\\?["'])? ?[=:] ?VALUE"#),
];

/// What follows a secret's name: text in quotes, or a word. In a line of JSON it spares the `\"` after it.
const VALUE: &str = r#"(?:"(?<secret>(?:[^"\\\n]|\\.)+)"|'(?<secret2>[^'\n]+)'|(?:\\?["'])?(?<secret3>(?:[^ \t\r\n"',;&\\]|\\[^"\n])+))"#;

/// One rule, as a rules file lists it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Rule {
    pub id: String,
    pub kind: RuleKind,
    /// A regular expression, or a glob after `glob:`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pattern: Option<String>,
    /// With no pattern: the name whose value is secret, as in `NAME=value` or `"NAME": "value"`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hint: Option<String>,
    #[serde(default = "stars")]
    pub replacement: String,
    #[serde(default = "yes")]
    pub enabled: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum RuleKind {
    Token,
    Key,
    Pattern,
}

fn stars() -> String {
    "***".into()
}

fn yes() -> bool {
    true
}

impl Rule {
    pub fn of_pattern(pattern: String) -> Self {
        let id = "pattern".into();
        let kind = RuleKind::Pattern;
        Self { id, kind, pattern: Some(pattern), hint: None, replacement: stars(), enabled: true }
    }

    fn compile(&self) -> Result<Regex> {
        let fault = |problem: &dyn std::fmt::Display| {
            Error::input(format!("the redaction rule {:?}: {problem}", self.id))
        };
        let pattern = match (self.pattern.as_deref(), &self.hint) {
            (Some(pattern), _) => pattern.strip_prefix("glob:").map_or_else(
                || pattern.into(),
                |glob| regex::escape(glob).replace(r"\*", r"\S*").replace(r"\?", r"\S"),
            ),
            (None, Some(name)) if !name.trim().is_empty() => {
                format!(r#"(?i:{})(?:\\?["'])?\s*[=:]\s*{VALUE}"#, regex::escape(name.trim()))
            }
            (None, _) => return Err(fault(&"it has neither a pattern nor a hint; give one")),
        };
        let regex = RegexBuilder::new(&pattern)
            .size_limit(PATTERN_COMPILED_BYTES_MAX)
            .build()
            .map_err(|error| fault(&format!("{error}\ncorrect it, or write glob: before a glob")))?;
        if regex.is_match("") {
            Err(fault(&"it matches empty text, and so everywhere; make it stricter"))
        } else {
            Ok(regex)
        }
    }
}

/// The built-in rules, and those added to them.
pub(crate) struct Redactor {
    added: Vec<Rule>,
    compiled: Vec<(String, Regex, String)>,
}

impl Redactor {
    pub fn new(added: Vec<Rule>) -> Result<Self> {
        if added.len() > RULES_MAX {
            return Err(Error::input(format!(
                "there may be at most {RULES_MAX} redaction rules; merge some"
            )));
        }
        let own = added
            .iter()
            .filter(|rule| rule.enabled)
            .map(|rule| Ok((rule.id.clone(), rule.compile()?, rule.replacement.clone())));
        // Matching ASCII word boundaries keeps these quick to compile, and each command compiles them.
        let built_in = BUILT_IN.iter().map(|(id, pattern)| {
            let pattern = pattern.replace(r"\b", r"(?-u:\b)").replace("VALUE", VALUE);
            Ok((id.to_string(), Regex::new(&pattern).map_err(Error::unavailable)?, stars()))
        });
        Ok(Self { compiled: own.chain(built_in).collect::<Result<_>>()?, added })
    }

    pub fn added_rules(&self) -> &[Rule] {
        &self.added
    }

    /// The ids of the rules that match `text`.
    pub fn matching(&self, text: &str) -> Vec<&str> {
        self.compiled
            .iter()
            .filter(|(_, regex, _)| regex.is_match(text))
            .map(|(id, ..)| id.as_str())
            .collect()
    }

    /// Every rule looks at the original, so that one rule's replacement cannot hide the rest of a secret from another.
    pub fn redact(&self, text: &str) -> String {
        let mut secrets = Vec::new();
        for (_, regex, replacement) in self.compiled.iter().filter(|(_, regex, _)| regex.is_match(text)) {
            for found in regex.captures_iter(text) {
                let mut groups = regex.capture_names().flatten().filter(|name| name.starts_with("secret"));
                let secret = groups.find_map(|name| found.name(name)).unwrap_or(found.get_match());
                secrets.extend(Some((secret.range(), replacement)).filter(|_| !secret.is_empty()));
            }
        }
        secrets.sort_by_key(|(range, _)| range.start);
        let mut redacted = String::with_capacity(text.len());
        let mut end = 0;
        for (range, replacement) in secrets {
            if range.start >= end {
                redacted.extend([&text[end..range.start], replacement]);
            }
            end = end.max(range.end);
        }
        redacted + &text[end..]
    }

    /// Redacts every string in `value`, and all of one whose member's name marks it as secret.
    pub fn redact_json(&self, value: &mut Value) {
        match value {
            Value::String(text) => *text = self.redact(text),
            Value::Array(items) => items.iter_mut().for_each(|item| self.redact_json(item)),
            Value::Object(members) => {
                for (name, mut member) in std::mem::take(members) {
                    self.redact_json(&mut member);
                    let pair = format!("{}: \"probe-value\"", Value::from(name.as_str()));
                    if member.is_string() && !self.redact(&pair).contains("probe-value") {
                        member = stars().into();
                    }
                    members.insert(self.redact(&name), member);
                }
            }
            _ => {}
        }
    }
}
