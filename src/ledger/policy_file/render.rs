//! A policy as a file, and the difference between two policies.

use std::fmt::Write;

use lazaret_format::{
    Counting, KeyRole, Mandate, MlDsaVerifierKey, Per, Policy, Procedure, PublicKey, RULES_VERSION, Settings,
    VerifierKey,
    internal::{is_invisible, period_text},
};

use super::WholePolicy;

/// A header, and the settings under it.
type Section = (String, Vec<String>);

fn quoted(text: &str) -> String {
    let escape = |character: char| match character {
        '"' | '\\' => format!("\\{character}"),
        _ if is_invisible(character) => format!("\\u{:04X}", u32::from(character)),
        _ => character.into(),
    };
    format!("\"{}\"", text.chars().map(escape).collect::<String>())
}

fn key(name: &str) -> String {
    if name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte)) {
        name.into()
    } else {
        quoted(name)
    }
}

fn list<'a>(items: impl IntoIterator<Item = &'a String>) -> String {
    format!("[{}]", items.into_iter().map(|item| quoted(item)).collect::<Vec<_>>().join(", "))
}

fn keys<'a>(keys: impl IntoIterator<Item = &'a PublicKey>, more: &Settings) -> String {
    let text = |key| more.key(key).map_or_else(|| format!("ed25519:{key}"), ToString::to_string);
    format!("keys = {}", list(&keys.into_iter().map(text).collect::<Vec<_>>()))
}

fn mandate(mandate: &Mandate) -> String {
    let lists = [("subjects", &mandate.subjects), ("templates", &mandate.templates)];
    let acts = [
        ("extend", mandate.extend),
        ("classify", mandate.classify),
        ("supersede", mandate.supersede),
        ("procedure", mandate.procedure),
    ];
    let lists =
        lists.into_iter().filter_map(|(name, words)| Some(format!("{name} = {}", list(words.as_ref()?))));
    let acts = acts.into_iter().filter(|(_, may)| *may).map(|(name, _)| format!("{name} = true"));
    format!("mandate = {{ {} }}", Vec::from_iter(lists.chain(acts)).join(", "))
}

fn period(name: &str, period_ms: u64) -> String {
    format!("{} = {}", key(name), quoted(&period_text(period_ms)))
}

fn procedure(procedure: &Procedure<String>) -> String {
    match procedure {
        Procedure::Quorum { role, threshold, members: 0 } => {
            format!("quorum = {{ role = {}, threshold = {threshold} }}", quoted(role))
        }
        Procedure::Quorum { role, threshold, members } => {
            format!("quorum = {{ role = {}, threshold = {threshold}, members = {members} }}", quoted(role))
        }
        Procedure::Quiet { period_ms } => period("quiet", *period_ms),
        Procedure::Remediation { role, antecedent: None } => {
            format!("remediation = {{ role = {} }}", quoted(role))
        }
        Procedure::Remediation { role, antecedent: Some(name) } => {
            format!("remediation = {{ role = {}, antecedent = {} }}", quoted(role), quoted(name))
        }
        Procedure::Review { threshold } => format!("review = {{ threshold = {threshold} }}"),
        Procedure::All(parts) => format!("all = {}", list(parts)),
        Procedure::Any(parts) => format!("any = {}", list(parts)),
        other => format!("# {other:?}"),
    }
}

fn sections(policy: &Policy, more: &Settings) -> Vec<Section> {
    let mut top = vec![format!("origin = {}", quoted(&policy.origin))];
    top.extend((policy.rules != RULES_VERSION).then(|| format!("rules = {}", policy.rules)));
    let mut sections = vec![(String::new(), top)];
    for (name, authority) in &policy.authorities {
        let mut settings = vec![keys(&authority.keys, more), format!("roles = {}", list(&authority.roles))];
        settings.extend(authority.member.iter().map(|member| format!("member = {}", quoted(member))));
        settings.extend(more.mandates.get(name).map(mandate));
        sections.push((format!("[authorities.{}]", key(name)), settings));
    }
    sections.push(("[nodes]".into(), vec![keys(&policy.nodes, more)]));
    if !policy.witnesses.list.is_empty() {
        let witnesses = policy.witnesses.list.iter().map(|witness| {
            let name = witness.name.clone();
            let vkey = match more.key(&witness.key) {
                Some(key) => MlDsaVerifierKey { name, key: key.clone() }.to_string(),
                None => VerifierKey { name, role: KeyRole::Witness, key: witness.key }.to_string(),
            };
            let url = witness.url.as_ref().map(|url| format!(", url = {}", quoted(url))).unwrap_or_default();
            format!("{{ vkey = {}{url} }}", quoted(&vkey))
        });
        let settings = vec![
            format!("threshold = {}", policy.witnesses.threshold),
            format!("list = [{}]", witnesses.collect::<Vec<_>>().join(", ")),
        ];
        sections.push(("[witnesses]".into(), settings));
    }
    sections.push((
        "[vocabulary]".into(),
        vec![
            format!("actions = {}", list(&policy.actions)),
            format!("consumers = {}", list(&policy.consumers)),
        ],
    ));
    sections.extend(policy.evidence.iter().map(|(kind, fields)| {
        (format!("[evidence.{}]", key(kind)), vec![format!("fields = {}", list(fields))])
    }));
    for (name, template) in &policy.templates {
        let mut settings = vec![procedure(&template.procedure)];
        settings.extend(
            (!template.evidence.is_empty()).then(|| format!("evidence = {}", list(&template.evidence))),
        );
        sections.push((format!("[templates.{}]", key(name)), settings));
    }
    let bounds = policy.freshness.action_ms.iter().map(|(action, bound_ms)| period(action, *bound_ms));
    sections.push((
        "[freshness]".into(),
        [period("default", policy.freshness.default_ms)]
            .into_iter()
            .chain(bounds)
            .chain(more.known_ms.map(|known_ms| period("known", known_ms)))
            .collect(),
    ));
    sections.extend(more.hides_actors.then(|| ("[privacy]".into(), vec!["actors = \"beside\"".into()])));
    sections.push((
        "[amendment]".into(),
        vec![
            format!("threshold = {}", policy.amendment.threshold),
            period("delay", policy.amendment.delay_ms),
        ],
    ));
    for (position, rule) in policy.feedback.iter().enumerate() {
        let settings = vec![
            format!(
                "count = \"{}\"",
                if rule.count == Counting::Refusals { "refusals" } else { "violations" }
            ),
            format!("per = \"{}\"", if rule.per == Per::Actor { "actor" } else { "artifact" }),
            format!("threshold = {}", rule.threshold),
            period("window", rule.window_ms),
            format!("release = {}", quoted(&rule.release)),
        ];
        sections.push((format!("[[feedback]] # rule {}", position + 1), settings));
    }
    sections
}

/// A file that reads back as the same policy. In format 2, see [`WholePolicy::render`].
pub fn render(policy: &Policy) -> String {
    file_of(sections(policy, &Settings::default()))
}

impl WholePolicy {
    /// A file that reads back as the same.
    pub fn render(&self) -> String {
        file_of(sections(&self.policy, &self.settings))
    }

    /// Like [`difference`], from this to `new`.
    pub fn difference(&self, new: &Self) -> String {
        changes(sections(&self.policy, &self.settings), sections(&new.policy, &new.settings))
    }
}

fn file_of(sections: Vec<Section>) -> String {
    let blocks: Vec<_> = sections
        .into_iter()
        .map(|(header, settings)| format!("{header}\n{}\n", settings.join("\n")))
        .collect();
    blocks.join("\n").trim_start().into()
}

/// The sections that differ, each line marked `-`, `+` or with a space.
pub fn difference(old: &Policy, new: &Policy) -> String {
    changes(sections(old, &Settings::default()), sections(new, &Settings::default()))
}

fn changes(old: Vec<Section>, new: Vec<Section>) -> String {
    let find = |sections: &[Section], header: &String| {
        sections.iter().find(|(found, _)| found == header).map(|(_, settings)| settings.clone())
    };
    let mut text = String::new();
    for (header, _) in old.iter().chain(new.iter().filter(|(header, _)| find(&old, header).is_none())) {
        let before = find(&old, header);
        let after = find(&new, header);
        let mark = match (&before, &after) {
            _ if before == after => continue,
            (None, _) => '+',
            (_, None) => '-',
            _ => ' ',
        };
        let before = before.unwrap_or_default();
        let after = after.unwrap_or_default();
        let removed = before.iter().filter(|line| !after.contains(line)).map(|line| ('-', line));
        let added = after.iter().filter(|line| !before.contains(line)).map(|line| ('+', line));
        for (mark, line) in [(mark, header)].into_iter().chain(removed).chain(added) {
            writeln!(text, "{mark} {line}").ok();
        }
    }
    text
}
