//! Generates the published vectors, and holds the files in `vectors/` to them.

mod example;
mod format_2;
mod invalid;

use std::{
    collections::BTreeSet,
    fs,
    path::{Path, PathBuf},
};

use lazaret_format::{export::Form, *};
use serde_json::{Value, json};

use crate::crafted::signers;
use crate::support::{
    World,
    names::{REFUSED, SAME},
    story::{bundle_subjects, story},
    subject, verify_files,
};

fn path_of(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("vectors").join(name)
}

#[track_caller]
fn pin(name: &str, bytes: &[u8]) {
    let path = path_of(name);
    if std::env::var_os("LAZARET_WRITE_VECTORS").is_some() {
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, bytes).unwrap();
    }
    assert!(
        fs::read(&path).unwrap() == bytes,
        "{name} differs from the published vector: the format has changed"
    );
}

#[track_caller]
fn pin_json(name: &str, value: &Value) {
    let mut value = value.clone();
    value.sort_all_objects();
    pin(name, format!("{value:#}\n").as_bytes());
}

fn describe_name(name: &str) -> Value {
    let subject = subject(name);
    let keys: Vec<_> = subject.keys().collect();
    json!({ "name": name, "normal": subject, "keys": keys, "package_key": subject.package_key() })
}

#[test]
fn matching_keys() {
    let names: Vec<_> = SAME.iter().copied().flatten().copied().map(describe_name).collect();
    let refused: Vec<_> = REFUSED.iter().map(|(name, _)| name).collect();
    pin_json("matching.json", &json!({ "names": names, "refused": refused }));
}

#[test]
fn signatures() {
    let message = b"lazaret";
    let cases = signers().into_iter().map(|signer| {
        json!({
            "name": signer.name, "key": signer.key, "message": hex::encode(message),
            "signature": hex::encode(signer.sign(message).to_bytes()),
            "valid": signer.is_valid, "sound": signer.is_sound,
        })
    });
    pin_json("signatures.json", &json!({ "cases": cases.collect::<Vec<_>>() }));
}

#[test]
fn chain_and_bundle() {
    let world = story();
    let (entries, position) = (&world.kept.0, world.chain.position());
    let kinds: BTreeSet<_> = entries.iter().map(|entry| entry.kind()).collect();
    let bodies: std::collections::HashSet<_> =
        entries.iter().map(|entry| std::mem::discriminant(entry.body())).collect();
    let absent: Vec<_> = Kind::ALL.iter().filter(|kind| !kinds.contains(kind)).collect();
    assert_eq!((absent, bodies.len()), (vec![&Kind::Upgraded, &Kind::Excepted, &Kind::ExceptionEnded], 18));

    for (name, form) in [("chain.bin", Form::Binary), ("chain.jsonl", Form::Jsonl)] {
        let file = world.export(form, 0);
        let verified = verify_files(&[&file], position.ledger, &[]).unwrap();
        assert_eq!(
            (verified.chain.position(), verified.content_cited, verified.content_present),
            (position, 2, 1)
        );
        pin(name, &file);
    }
    let subjects = bundle_subjects();
    let bundle = world.bundle(&subjects.each_ref().map(String::as_str));
    assert_eq!(bundle.verify(position.ledger).unwrap().head().position, position);
    pin("bundle.bin", &bundle.to_file());
    pin_json("chain.json", &summary(&world, &subjects));
}

fn summary(world: &World, subjects: &[String]) -> Value {
    let position = world.chain.position();
    let lineages = &world.chain.lineages().by_key;
    let entries = world.kept.0.iter().map(|entry| {
        let joined = lineages.values().filter(|lineage| lineage.events().contains(&entry.citation()));
        json!({
            "kind": entry.kind(), "digest": entry.statement().digest(), "hash": entry.hash(),
            "state_root": entry.state_root(), "joins": joined.map(|lineage| lineage.key()).collect::<Vec<_>>(),
        })
    });
    let policies = world.governance().terms().iter().map(|term| {
        let templates = term.templates.iter().map(|(name, template)| (name.clone(), json!(template.hash)));
        json!({ "id": term.id, "templates": templates.collect::<Value>() })
    });
    json!({
        "ledger": position.ledger, "size": position.size, "log_root": position.log_root,
        "checkpoint": world.head().checkpoint_note(world.governance().policy()), "bundle_subjects": subjects,
        "policies": policies.collect::<Vec<_>>(), "entries": entries.collect::<Vec<_>>(),
    })
}
