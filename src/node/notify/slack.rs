//! Many entries as one Slack message. Users' words stand only in blocks of plain text, where they mention nobody and link nowhere.

use serde_json::{Value, json};

use super::message::Message;
use crate::base::text::{counted, joined, visible};

const GROUPS_MAX: usize = 20;
const EXAMPLES_MAX: usize = 5;
/// With its escapes, a group then fits the 3,000 characters of a block.
const LINE_BYTES_MAX: usize = 450;

/// Entries of one kind, by one author and of one case.
struct Group {
    kind: String,
    author: String,
    case: Option<String>,
    count: u64,
    examples: Vec<String>,
}

#[derive(Default)]
pub(super) struct Digest {
    /// In the order of their first entries.
    groups: Vec<Group>,
    ungrouped: u64,
    /// The first and the last entry.
    span: Option<(u64, u64)>,
}

impl Digest {
    pub fn is_empty(&self) -> bool {
        self.span.is_none()
    }

    pub fn add(&mut self, message: &Message) {
        let event = &message.event;
        self.span = Some((self.span.map_or(event.index, |(first, _)| first), event.index));
        for refusal in &message.refusals {
            let actor = refusal.actor.as_ref().map(|actor| format!(" by {actor}")).unwrap_or_default();
            let cause = if refusal.quarantines.is_empty() {
                refusal.reason.clone()
            } else {
                joined(&refusal.quarantines)
            };
            let example = || format!("{} of {}{actor} ({cause})", refusal.action, refusal.subject);
            self.count(&event.kind, "", refusal.cases.first(), refusal.count, example);
        }
        if message.refusals.is_empty() {
            let is_about_reason = ["issued", "lifted"].contains(&event.kind.as_str());
            let what = message.reason.as_ref().filter(|_| is_about_reason).unwrap_or(&event.summary);
            let others = if message.subjects.len() > 1 {
                format!(" and {} more", message.subjects.len() - 1)
            } else {
                String::new()
            };
            let names = event.quarantine.iter().chain(message.subjects.first());
            let example = || {
                format!("{}{others}: {what}", Vec::from_iter(names.map(String::as_str)).join(" "))
                    .trim_start_matches(": ")
                    .into()
            };
            self.count(&event.kind, &event.by(), message.case.as_ref(), 1, example);
        }
    }

    fn count(
        &mut self,
        kind: &str,
        author: &str,
        case: Option<&String>,
        count: u64,
        example: impl FnOnce() -> String,
    ) {
        let is_own =
            |group: &Group| group.kind == kind && group.author == author && group.case.as_ref() == case;
        if !self.groups.iter().any(is_own) && self.groups.len() < GROUPS_MAX {
            self.groups.push(Group {
                kind: kind.into(),
                author: author.into(),
                case: case.cloned(),
                count: 0,
                examples: Vec::new(),
            });
        }
        let Some(group) = self.groups.iter_mut().find(|group| is_own(group)) else {
            return self.ungrouped += count;
        };
        group.count += count;
        group.examples.extend((group.examples.len() < EXAMPLES_MAX).then(example));
    }

    /// `origin` is the ledger's name.
    pub fn body(&self, origin: &str) -> Value {
        let plain = |text: String| json!({ "type": "plain_text", "text": text, "emoji": false });
        let section = |group: &Group| {
            let author = if ["", "node"].contains(&group.author.as_str()) {
                String::new()
            } else {
                format!(" by {}", group.author)
            };
            let case = group.case.as_ref().map(|case| format!(", in the case {case}")).unwrap_or_default();
            let more = (group.count > EXAMPLES_MAX as u64 && group.examples.len() == EXAMPLES_MAX)
                .then(|| "and more".into());
            let lines = [format!("{}{author}{case}", group.total())]
                .into_iter()
                .chain(group.examples.iter().map(|example| format!("• {example}")))
                .chain(more);
            json!({ "type": "section", "text": plain(Vec::from_iter(lines.map(|line| escaped(&line))).join("\n")) })
        };
        let (first, last) = self.span.unwrap_or_default();
        let rest = if self.ungrouped > 0 {
            format!("; {} more are not shown", self.ungrouped)
        } else {
            String::new()
        };
        let footer = json!({ "type": "context", "elements": [plain(escaped(&format!("{origin}, entries {first} to {last}{rest}")))] });
        json!({
            "text": format!("Lazaret: {}", joined(self.groups.iter().map(Group::total))),
            "blocks": Vec::from_iter(self.groups.iter().map(section).chain([footer])),
            "unfurl_links": false,
            "unfurl_media": false,
        })
    }
}

impl Group {
    fn total(&self) -> String {
        match self.kind.as_str() {
            "issued" | "lifted" | "extended" | "rejected" => {
                format!("{} {}", counted(self.count, "quarantine"), self.kind)
            }
            "refused" => format!("{} refused", counted(self.count, "request")),
            "approved" => counted(self.count, "approval"),
            kind => format!("{} of the kind {kind}", counted(self.count, "entry")),
        }
    }
}

/// One line, cut to fit.
fn escaped(text: &str) -> String {
    let mut line = String::new();
    for character in visible(text).chars() {
        match character {
            _ if line.len() > LINE_BYTES_MAX => return line + "…",
            '&' => line += "&amp;",
            '<' => line += "&lt;",
            '>' => line += "&gt;",
            _ => line.push(character),
        }
    }
    line
}
