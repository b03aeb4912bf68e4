//! What the documentation shows is what happens.

use std::path::Path;

use crate::support::Site;

fn code_block(page: &str, language: &str) -> String {
    let text = std::fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(page)).unwrap();
    text.split_once(&format!("```{language}\n")).unwrap().1.split_once("```").unwrap().0.into()
}

/// In the README, `...` stands for any text, and alone on a line for any lines.
#[test]
fn the_readme_transcript_runs() {
    let site = Site::empty();
    for step in code_block("README.md", "console").split("$ lazaret ").skip(1) {
        let (typed, shown) = step.split_once('\n').unwrap();
        let typed =
            if typed.contains("LEDGER_ID") { typed.replace("LEDGER_ID", &site.id()) } else { typed.into() };
        let words: String = typed
            .split('"')
            .enumerate()
            .map(|(part, text)| if part % 2 == 1 { text.replace(' ', "~") } else { text.into() })
            .collect();
        let printed = String::from_utf8(site.command(&words).output().unwrap().stdout).unwrap();
        let pattern: String = shown
            .lines()
            .map(|line| {
                if line == "..." {
                    "(.*\n)+".into()
                } else {
                    regex::escape(line).replace(r"\.\.\.", ".*") + "\n"
                }
            })
            .collect();
        assert!(
            regex::Regex::new(&format!("^{pattern}$")).unwrap().is_match(&printed),
            "lazaret {typed}\n{printed}"
        );
    }
}

#[test]
fn the_documented_policy_founds_a_ledger() {
    let site = Site::empty();
    site.write("policy.toml", code_block("docs/policy.md", "toml"));
    site.run(0, "key new security");
    site.run(0, "key new platform");
    site.run(0, "init --policy policy.toml");
    site.run(0, "policy show").says("[templates.strict]").says("[[feedback]]");
}
