//! A signed note has one reading, and only a checkpoint that was signed passes as signed.

#![no_main]

use lazaret_format::{Checkpoint, History, KeyRole, LongKey, MlDsaVerifierKey, VerifierKey, Witness};
use lazaret_fuzz::{sealed, story::story};

thread_local!(static SIGNED: ([Checkpoint; 2], VerifierKey, Witness) = {
    let story = story();
    let (head, policy) = (story.head(), story.governance().policy());
    let log = VerifierKey { name: policy.origin.clone(), role: KeyRole::Log, key: head.node };
    // The same keys signed both chains.
    let signed = [head, sealed().head].map(|head| Checkpoint::of(&policy.origin, &head.position));
    (signed, log, policy.witnesses.list[0].clone())
});

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Ok(key) = text.parse::<VerifierKey>() {
        assert_eq!(key.to_string(), text.trim());
    }
    if let Ok(Some(key)) = MlDsaVerifierKey::parse(text) {
        assert_eq!(key.to_string(), text.trim());
    }
    if let Ok(key) = text.parse::<LongKey>() {
        assert!(key.is_sound());
        assert_eq!(key.to_string().parse(), Ok(key));
    }
    SIGNED.with(|(signed, log, witness)| {
        let Some((checkpoint, is_signed, is_cosigned)) = lazaret::fuzzing::signed_note(text, log, witness)
        else {
            return;
        };
        assert!(text.starts_with(&(checkpoint.text() + "\n")));
        assert!(signed.contains(&checkpoint) || !(is_signed || is_cosigned));
    });
});
