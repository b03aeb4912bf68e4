//! The specification and the code name the same rules, in the same sections.

use std::collections::BTreeSet;

use crate::sources::sources;

/// A rule's name, and a section such as `11` or `11, "Feedback"`.
type Placed = (String, String);

/// Each [`rule`] of the specification.
pub fn specified() -> BTreeSet<Placed> {
    let mut found = BTreeSet::new();
    let mut number = "";
    let mut section = String::new();
    for line in include_str!("../../README.md").lines() {
        if let Some(heading) = line.strip_prefix("## ") {
            number = heading.split('.').next().unwrap();
            section = number.into();
        } else if let Some(heading) = line.strip_prefix("### ") {
            section = format!("{number}, \"{heading}\"");
        }
        for (rule, after) in line.split("[`").skip(1).filter_map(|rest| rest.split_once("`]")) {
            if !after.starts_with('(') {
                found.insert((rule.into(), section.clone()));
            }
        }
    }
    found
}

/// The sections that a comment cites, as in `Section 11, "Feedback"`.
fn sections_in(comment: &str) -> Vec<String> {
    let section = |rest: &str| {
        let number: String = rest.chars().take_while(char::is_ascii_digit).collect();
        match rest[number.len()..].strip_prefix(", \"").and_then(|rest| rest.split_once('"')) {
            Some((heading, _)) => format!("{number}, \"{heading}\""),
            None => number,
        }
    };
    comment.split("Section ").skip(1).map(section).collect()
}

/// The rules that some code reports. Each is the first text in `require!` or `broken` outside inner brackets.
fn rules_in(code: &str) -> Vec<String> {
    let name = |(start, call): (usize, &str)| {
        let arguments = &code[start + call.len()..];
        let mut depth = 0;
        for (position, letter) in arguments.char_indices() {
            match letter {
                '(' => depth += 1,
                ')' if depth == 0 => break,
                ')' => depth -= 1,
                '"' if depth == 0 => return arguments[position + 1..].split('"').next().map(String::from),
                _ => {}
            }
        }
        None
    };
    let mut rules: Vec<_> =
        code.match_indices("require!(").chain(code.match_indices("broken(")).filter_map(name).collect();
    rules.extend(code.contains("Rejection::Duplicate(").then(|| "duplicate".into()));
    rules
}

/// Each function of a file: the comment above it, and its code.
fn functions(text: &str) -> Vec<(String, String)> {
    let mut found = vec![(String::new(), String::new())];
    let mut comment = String::new();
    for line in text.lines().map(str::trim) {
        if let Some(words) = line.strip_prefix("///") {
            comment += words;
        } else if !line.starts_with("//") && !line.starts_with("#[") {
            let above = std::mem::take(&mut comment);
            if line.starts_with("fn ") || line.contains(" fn ") {
                found.push((above, String::new()));
            }
            found.last_mut().unwrap().1 += line;
        }
    }
    found
}

#[test]
fn each_rule_is_in_the_code_with_its_section_and_the_reverse() {
    let specified = specified();
    assert!(specified.contains(&("feedback-held".into(), "11, \"Feedback\"".into())));
    let mut coded = BTreeSet::new();
    for (path, text) in sources() {
        for (comment, code) in functions(&text) {
            let sections = sections_in(&comment);
            for rule in rules_in(&code) {
                let cited: Vec<_> = sections.iter().map(|section| (rule.clone(), section.clone())).collect();
                assert!(
                    cited.iter().any(|placed| specified.contains(placed)),
                    "{}: a function reports {rule} and cites {sections:?}, where the specification lacks that rule",
                    path.display()
                );
                coded.extend(cited);
            }
        }
    }
    let absent: Vec<_> = specified.difference(&coded).collect();
    assert!(absent.is_empty(), "no function reports these rules and cites these sections: {absent:?}");
}
