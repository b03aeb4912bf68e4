//! A policy as a file, and the difference between two policies.

use std::fmt::Write;

use lazaret_format::{
    Counting, KeyRole, Per, Policy, Procedure, PublicKey, RULES_VERSION, VerifierKey,
    internal::{is_invisible, period_text},
};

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

fn keys<'a>(keys: impl IntoIterator<Item = &'a PublicKey>) -> String {
    format!("keys = {}", list(&keys.into_iter().map(|key| format!("ed25519:{key}")).collect::<Vec<_>>()))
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

fn sections(policy: &Policy) -> Vec<Section> {
    let mut top = vec![format!("origin = {}", quoted(&policy.origin))];
    top.extend((policy.rules != RULES_VERSION).then(|| format!("rules = {}", policy.rules)));
    let mut sections = vec![(String::new(), top)];
    for (name, authority) in &policy.authorities {
        let mut settings = vec![keys(&authority.keys), format!("roles = {}", list(&authority.roles))];
        settings.extend(authority.member.iter().map(|member| format!("member = {}", quoted(member))));
        sections.push((format!("[authorities.{}]", key(name)), settings));
    }
    sections.push(("[nodes]".into(), vec![keys(&policy.nodes)]));
    if !policy.witnesses.list.is_empty() {
        let witnesses = policy.witnesses.list.iter().map(|witness| {
            let vkey = VerifierKey { name: witness.name.clone(), role: KeyRole::Witness, key: witness.key };
            let url = witness.url.as_ref().map(|url| format!(", url = {}", quoted(url))).unwrap_or_default();
            format!("{{ vkey = {}{url} }}", quoted(&vkey.to_string()))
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
        [period("default", policy.freshness.default_ms)].into_iter().chain(bounds).collect(),
    ));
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

/// A file that reads back as the same policy.
pub fn render(policy: &Policy) -> String {
    let blocks: Vec<_> = sections(policy)
        .into_iter()
        .map(|(header, settings)| format!("{header}\n{}\n", settings.join("\n")))
        .collect();
    blocks.join("\n").trim_start().into()
}

/// The sections that differ, each line marked `-`, `+` or with a space.
pub fn difference(old: &Policy, new: &Policy) -> String {
    let old = sections(old);
    let new = sections(new);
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
