//! Other people's formats, against their own test cases.

use std::path::Path;

use base64::{Engine, prelude::BASE64_STANDARD};
use lazaret_format::{log_tree::Subtrees, *};
use serde_json::{Value, json};

use crate::support::{key, policy};

fn shared(name: &str) -> Value {
    let beside_the_project = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared/data");
    serde_json::from_slice(&std::fs::read(beside_the_project.join(name)).unwrap()).unwrap()
}

fn parts_of(url: &PackageUrl) -> Value {
    let unless_empty = |text: &str| (!text.is_empty()).then(|| text.to_string());
    json!({
        "type": url.ecosystem, "namespace": unless_empty(&url.namespace), "name": url.name, "version": url.version,
        "qualifiers": (!url.qualifiers.is_empty()).then_some(&url.qualifiers), "subpath": unless_empty(&url.subpath),
    })
}

fn url_of(parts: &Value) -> PackageUrl {
    let text = |part: &str| parts[part].as_str().unwrap_or_default().to_string();
    PackageUrl {
        ecosystem: text("type"),
        namespace: text("namespace"),
        name: text("name"),
        version: parts["version"].as_str().map(Into::into),
        qualifiers: serde_json::from_value(parts["qualifiers"].clone()).unwrap_or_default(),
        subpath: text("subpath"),
    }
}

#[test]
#[ignore = "reads ../shared/data"]
fn package_url_cases() {
    let (mut count, mut differing) = (0, Vec::new());
    for file in ["cargo", "docker", "gem", "golang", "maven", "npm", "nuget", "oci", "pypi", "specification"]
    {
        for case in shared(&format!("purl/{file}-test.json"))["tests"].as_array().unwrap() {
            let parsed = || case["input"].as_str().unwrap().parse::<PackageUrl>();
            let found = match case["test_type"].as_str().unwrap() {
                "parse" => parsed().map(|url| parts_of(&url)),
                "validate" => parsed().map(|url| json!(url.to_string())),
                _ => url_of(&case["input"]).subject().map(|subject| json!(subject)),
            };
            count += 1;
            if found.as_ref().ok() != (case["expected_failure"] == false).then_some(&case["expected_output"])
            {
                println!("{case}\n  gave {found:?}");
                differing.push(case["input"].to_string());
            }
        }
    }
    // The cases contradict each other: this one must fail for the upper-case key that a maven case must accept.
    assert_eq!(differing, [r#""pkg:gem/jruby-launcher@1.1.2?Platform=java""#]);
    assert_eq!(count, 180);
}

fn hash(value: &Value) -> Option<Hash> {
    Some(Hash(BASE64_STANDARD.decode(value.as_str()?).ok()?.try_into().ok()?))
}

fn proof(case: &Value) -> Option<Vec<Hash>> {
    case["proof"].as_array().into_iter().flatten().map(hash).collect()
}

fn eight_leaves() -> Vec<Hash> {
    let entries =
        ["", "00", "10", "2021", "3031", "40414243", "5051525354555657", "606162636465666768696a6b6c6d6e6f"];
    entries.iter().map(|entry| log_tree::leaf_hash(&hex::decode(entry).unwrap())).collect()
}

/// `check` judges a case by its two numbers; `prove` makes the proof for the cases on the known tree.
fn merkle_cases(
    file: &str,
    numbers: [&str; 2],
    check: impl Fn(&Value, [u64; 2]) -> Option<bool>,
    prove: impl Fn(&[Hash], u64, u64) -> Result<Vec<Hash>, Unavailable>,
) {
    let cases = shared(file);
    for case in cases.as_array().unwrap() {
        let (name, [first, second]) =
            (case["name"].as_str().unwrap(), numbers.map(|name| case[name].as_u64().unwrap()));
        assert_eq!(check(case, [first, second]) == Some(true), case["wantErr"] == false, "{name}");
        if name.ends_with("/happy-path") && name.starts_with(char::is_numeric) {
            assert_eq!(prove(&eight_leaves(), first, second).ok(), proof(case), "{name}");
        }
    }
    assert_eq!(cases.as_array().unwrap().len(), 98);
}

#[test]
#[ignore = "reads ../shared/data"]
fn merkle_inclusion_cases() {
    let check = |case: &Value, [index, size]: [u64; 2]| {
        Some(log_tree::is_included(
            hash(&case["leafHash"])?,
            index,
            size,
            hash(&case["root"])?,
            &proof(case)?,
        ))
    };
    merkle_cases("merkle/inclusion.json", ["leafIdx", "treeSize"], check, Subtrees::prove_inclusion);
}

#[test]
#[ignore = "reads ../shared/data"]
fn merkle_consistency_cases() {
    let check = |case: &Value, [old_size, size]: [u64; 2]| {
        // Some roots are short placeholders, of which only equality matters.
        let root =
            |name| hash(&case[name]).unwrap_or_else(|| Hash::of_content(case[name].to_string().as_bytes()));
        Some(log_tree::is_consistent(old_size, root("root1"), size, root("root2"), &proof(case)?))
    };
    merkle_cases("merkle/consistency.json", ["size1", "size2"], check, Subtrees::prove_consistency);
}

#[test]
fn every_proof_of_a_small_log_checks() {
    let leaves: Vec<_> = (0..20).map(|entry| log_tree::leaf_hash(&[entry])).collect();
    let root = |size: u64| log_tree::root_of(&leaves[..size as usize]);
    for size in 1..=20 {
        assert_eq!(leaves.root_at(size), Ok(root(size)));
        for index in 0..size {
            let (leaf, proof) = (leaves[index as usize], leaves.prove_inclusion(index, size).unwrap());
            assert!(log_tree::is_included(leaf, index, size, root(size), &proof));
            assert!(!log_tree::is_included(leaf, index + 1, size, root(size), &proof));
            let proof = leaves.prove_consistency(index + 1, size).unwrap();
            assert!(log_tree::is_consistent(index + 1, root(index + 1), size, root(size), &proof));
            assert!(!log_tree::is_consistent(index + 1, Hash::ZERO, size, root(size), &proof));
        }
    }
}

#[test]
fn a_cosigned_checkpoint_is_the_standard_note() {
    let log: VerifierKey =
        "example.org/log+8f13f9e4+AYqI4910CfGV/VLbLTy6XXLKZwm/HZQSG/N0iAG0D29c".parse().unwrap();
    let witness_text = "example.org/witness+56a51910+BIE5dw6ofRdfVqNUZsNMfszLjYqRtO43ol32D1uPybOU";
    let witness: VerifierKey = witness_text.parse().unwrap();
    assert_eq!(
        (log.role, witness.role, witness.to_string().as_str()),
        (KeyRole::Log, KeyRole::Witness, witness_text)
    );
    assert!(witness_text.replace("example", "exemple").parse::<VerifierKey>().is_err());

    let list = vec![Witness { name: witness.name, key: witness.key, url: None }];
    let policy = Policy {
        origin: log.name,
        nodes: [log.key].into(),
        witnesses: Witnesses { threshold: 1, list },
        ..policy()
    };
    let position = Position {
        ledger: Hash::ZERO,
        size: 8,
        last: Hash::ZERO,
        log_root: log_tree::root_of(&eight_leaves()),
    };
    let mut head = Head::sign(&SigningKey::from_bytes(&[1; 32]), &policy.origin, position, Timestamp::MAX);
    assert_eq!(head.verify(&policy), Err(HeadError::TooFewCosignatures { have: 0, need: 1 }));
    let checkpoint = Checkpoint::of(&policy.origin, &position);
    head.cosignatures.push(Cosignature::sign(&SigningKey::from_bytes(&[2; 32]), &checkpoint, 1_700_000_000));

    assert_eq!(head.verify(&policy), Ok(Timestamp(1_700_000_000_000)));
    assert_eq!(
        head.checkpoint_note(&policy),
        "example.org/log\n8\nXcnaeacGWamtVZy3Ad7ZoqudgjqtL0lgz+Nw7/RgQyg=\n\n\
        — example.org/log jxP55G6Zs1UU7O1xDCfHuMRHt2rB4HropGmtwtAT3UlkOzJPzDqhL/TLaCgNKCGPvEH7vvELl/kzngRTBKi/yN+3fQw=\n\
        — example.org/witness VqUZEAAAAABlU/EAU7blO8d5pqx90Iz+/O9fX8OHcpQoMKqgjmscYhx4uUUCoiK7qy6Q79/wKTAPOCchzjRnhMgYFbnK6cS3wwc8Bg==\n"
    );
    let good = head.cosignatures[0].clone();
    let redated = Cosignature { seconds: good.seconds + 1, ..good.clone() };
    let unlisted = Cosignature::sign(&key("stranger"), &checkpoint, good.seconds);
    for cosignatures in [vec![good.clone(), good], vec![redated], vec![unlisted]] {
        head.cosignatures = cosignatures;
        assert_eq!(head.verify(&policy), Err(HeadError::Cosignature));
    }
}
