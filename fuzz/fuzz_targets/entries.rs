//! Whatever decodes has one encoding, and the rules judge it without a panic.

#![no_main]

use lazaret_format::{Entry, Event, Format, Kind, Statement};
use lazaret_fuzz::{World, stories};

thread_local!(static STORIES: [World; 2] = stories());

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let kind = Kind::of_encoded(bytes);
    if let Ok(entry) = Entry::decode(bytes) {
        let (statement, finding) = (entry.statement().clone(), entry.finding().cloned());
        let event = Event::in_format(
            entry.format(),
            entry.index(),
            entry.previous(),
            entry.time(),
            statement,
            finding,
        )
        .with_classes(entry.classes().to_vec());
        assert_eq!(Entry::new(event.into(), entry.state_root()), entry);
        assert_eq!(kind, Some(entry.kind()));
        judge(entry.statement());
    }
    if let Ok(statement) = Statement::decode(bytes) {
        let (ledger, id, time) = (statement.ledger(), statement.id(), statement.time());
        let signed =
            Statement::sign(&lazaret_fuzz::key("security"), ledger, id, time, statement.body().clone());
        assert!(signed.bytes().len() == bytes.len() || statement.format() > Format::One);
        judge(&statement);
    }
});

/// A fuzzer cannot sign, so the body is signed again by keys that the ledger trusts.
fn judge(statement: &Statement) {
    // A seal has one verdict, alone or among others.
    let alone = Statement::authenticate(vec![statement.clone()])[0].is_some();
    assert!(Statement::authenticate(vec![statement.clone(); 2]).iter().all(|each| each.is_some() == alone));
    for mut world in STORIES.with(Clone::clone) {
        for who in ["security".to_string(), "feed".to_string(), world.node.clone()] {
            let body = statement.body().clone();
            let signed = match statement.annex() {
                Some(annex) => world.sign_with(&who, body, annex.clone()),
                None => world.sign(&who, body),
            };
            if let Ok(entry) = world.submit(signed) {
                assert_eq!(Entry::decode(entry.bytes()).unwrap(), entry);
            }
        }
    }
}
