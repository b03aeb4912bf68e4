//! Whatever decodes has one encoding, and the rules judge it without a panic.

#![no_main]

use lazaret_format::{Entry, Event, Kind, Statement};
use lazaret_fuzz::{World, story::story};

thread_local!(static STORY: World = story());

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let kind = Kind::of_encoded(bytes);
    if let Ok(entry) = Entry::decode(bytes) {
        let statement = entry.statement().clone();
        let event =
            Event::new(entry.index(), entry.previous(), entry.time(), statement, entry.finding().cloned());
        assert_eq!(Entry::new(event.into(), entry.state_root()), entry);
        assert_eq!(kind, Some(entry.kind()));
        judge(entry.statement());
    }
    if let Ok(statement) = Statement::decode(bytes) {
        let (ledger, id, time) = (statement.ledger(), statement.id(), statement.time());
        let signed =
            Statement::sign(&lazaret_fuzz::key("security"), ledger, id, time, statement.body().clone());
        assert_eq!(signed.bytes().len(), bytes.len());
        judge(&statement);
    }
});

/// A fuzzer cannot sign, so the body is signed again by keys that the ledger trusts.
fn judge(statement: &Statement) {
    let mut world = STORY.with(World::clone);
    for who in ["security".to_string(), world.node.clone()] {
        if let Ok(entry) = world.submit(world.sign(&who, statement.body().clone())) {
            assert_eq!(Entry::decode(entry.bytes()).unwrap(), entry);
        }
    }
}
