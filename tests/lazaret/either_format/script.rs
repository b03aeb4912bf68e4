//! A script that uses only the first release's commands and options.

use std::sync::LazyLock;

use regex::Regex;
use serde_json::Value;

use crate::support::Site;

/// Each line starts with its exit code. `$NAME` is the field of that name in the latest answer that had it.
const SCRIPT: &str = "
    0 head --out early.head
    0 --key ana issue pkg:npm/held@1.0.0 --reason steals~tokens --actions install --evidence finding
    0 --key ana widen $quarantine --everything
    0 --key ben evidence $quarantine --kind attestation --note confirmed
    1 --key ben evidence $quarantine --kind rumour --note heard
    0 --key ana approve $quarantine
    0 --key ben violation pkg:npm/held@1.0.0 --reason seen~again
    0 --key ana classify pkg:npm/held@1.0.0 stealer
    1 check pkg:npm/held@1.0.0 pkg:npm/clean@1.0.0 --actor builder
    1 --key ana release $quarantine
    0 --key ana approve $quarantine --keep-actions publish
    0 --key ben approve $quarantine --keep-actions publish
    0 --key ben release $quarantine --keep-actions publish
    0 check pkg:npm/held@1.0.0 --action install
    0 --key ana extend $quarantine --by 30d
    0 show $quarantine

    0 --key ana issue pkg:pypi/old@1.0 --reason backdoor --release remediated
    0 --key ana supersede pkg:pypi/old@1.0 pkg:pypi/old@1.1
    0 --key ben evidence pkg:pypi/old@1.0 --kind remediation --note checked
    0 --key ana release pkg:pypi/old@1.0
    0 resolve pkg:pypi/old@1.0

    0 --key ana issue action:egress --reason leak --release cool-off
    0 --key ben violation action:egress --reason again
    0 --key ben violation actor:nobody --reason unheld
    0 lineage action:egress
    0 lineage actor:nobody
    0 --key ana policy propose --quarantine $quarantine --release two-person
    0 --key ana policy approve $proposal
    0 --key ben policy approve $proposal
    0 --key ben policy enact $proposal
    0 show action:egress

    0 policy show
    1 --key ana policy propose same.toml
    0 --ledger other init --policy same.toml
    0 --key ana policy propose next.toml
    0 --key ana policy approve $proposal
    1 --key ana policy enact $proposal
    0 policy pending
    0 --key ben policy approve $proposal
    0 policy show $proposal
    0 --key ben policy enact $proposal
    0 policy show

    0 --key ana import list --reason feed
    0 --key ana import list --reason feed
    1 check --from asked
    0 export --subject pkg:npm/listed@1.0.0 --subject id:doc/clean --out bundle
    0 verify bundle --trust $ledger --subject id:doc/clean
    0 --ledger bundle --trust $ledger --key ana approve pkg:npm/listed@1.0.0 --out signed
    0 submit signed
    0 submit signed
    0 --key ben approve pkg:npm/listed@1.0.0
    0 --key ben release --due
    0 list --state all
    0 refusals
    0 export --out chain --format jsonl
    0 verify chain --trust $ledger --head early.head --subject pkg:npm/held@1.0.0
    0 publish published
    0 verify published --trust $ledger
    0 repair
";

/// These count bytes or time, or count the second entry by its kind.
const UNEQUAL: [&str; 6] = ["format", "bytes", "bundle", "kinds", "content_absent", "valid_for_ms"];

fn run(site: &Site) -> Vec<(&'static str, Value)> {
    site.write("finding", "found in the install script");
    site.write("list", "pkg:npm/listed@1.0.0\npkg:npm/listed@1.0.1\n");
    // Only one is held, since two refusals may or may not share an entry. It is last, since its entry may
    // or may not come before a later decision.
    site.write("asked", "pkg:npm/listed@2.0.0\npkg:npm/listed@1.0.0\n");
    // A policy that is kept elsewhere has nothing in it that a later release added.
    let shown = site.run(0, "policy show").stdout;
    assert!(!shown.contains("lazaret-format"));
    site.write("same.toml", &shown);
    site.write("next.toml", shown + "\n[templates.brief]\nquiet = \"1h\"\n");
    let mut known = serde_json::Map::from_iter([("ledger".into(), site.id().into())]);
    let variable = Regex::new(r"\$(\w+)").unwrap();
    let step = |line: &'static str| {
        let (exit, typed) = line.split_once(' ').unwrap();
        let typed = variable
            .replace_all(typed, |name: &regex::Captures| known[&name[1]].as_str().unwrap().to_string());
        let answer = site.json(exit.parse().unwrap(), &typed);
        for name in ["quarantine", "proposal"].into_iter().filter(|name| answer[name].is_string()) {
            known.insert(name.into(), answer[name].clone());
        }
        (line, answer)
    };
    SCRIPT.lines().map(str::trim).filter(|line| !line.is_empty()).map(step).collect()
}

/// Keys, hashes and times differ between any two ledgers.
fn masked(answer: &Value) -> Value {
    static RANDOM: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"(?-u)[0-9a-f]{8,}|\d{4}-\d\d-\d\d[T ][\d:.]+|[\w+/]{80,}=*").unwrap());
    match answer {
        Value::String(text) => RANDOM.replace_all(text, "#").into(),
        Value::Array(items) => items.iter().map(masked).collect(),
        Value::Object(fields) => {
            let equal = fields.iter().filter(|(name, _)| !UNEQUAL.contains(&name.as_str()));
            equal.map(|(name, field)| (name.clone(), masked(field))).collect()
        }
        other => other.clone(),
    }
}

/// Format 2 may add fields, and nothing else.
fn differences(path: &str, first: &Value, second: &Value) -> Vec<String> {
    match (first, second) {
        (Value::Object(fields), Value::Object(others))
            if fields.keys().all(|name| others.contains_key(name)) =>
        {
            fields
                .iter()
                .flat_map(|(name, field)| differences(&format!("{path}.{name}"), field, &others[name]))
                .collect()
        }
        (Value::Array(items), Value::Array(others)) if items.len() == others.len() => {
            items.iter().zip(others).flat_map(|(item, other)| differences(path, item, other)).collect()
        }
        _ => Vec::from_iter((first != second).then(|| format!("{path}: {first} became {second}"))),
    }
}

#[test]
fn a_script_of_the_first_release_gets_the_same_answers() {
    let [first, second] = super::both().map(|site| run(&site));
    let compare = |((line, first), (_, second)): (&(&str, Value), &(&str, Value))| {
        differences(&format!("`{line}` "), &masked(first), &masked(second))
    };
    let found = Vec::from_iter(first.iter().zip(&second).flat_map(compare));
    assert!(found.is_empty(), "{}", found.join("\n"));
}

#[test]
fn approving_a_proposal_again_succeeds_and_counts_once() {
    for site in super::both() {
        let id = site.issue("id:doc/1");
        let proposal =
            site.field(&format!("--key ana policy propose --quarantine {id} --release cool-off"), "proposal");
        let mut server = site.serve();
        for place in ["--ledger .lazaret", "--ledger .lazaret", &site.by_url(&mut server)] {
            let approved = site.json(0, &format!("{place} --key ana policy approve {proposal}"));
            assert!(approved["approvers"] == serde_json::json!(["ana"]) && approved["index"].is_u64());
        }
        site.run(1, &format!("--key ana policy enact {proposal}")).says("1 of the 2");
    }
}
