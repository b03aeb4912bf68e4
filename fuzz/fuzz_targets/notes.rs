//! A signed note has one reading, and only the checkpoint that was signed passes as signed.

#![no_main]

use lazaret_format::{Checkpoint, History, KeyRole, LongKey, MlDsaVerifierKey, VerifierKey, Witness};
use lazaret_fuzz::story::story;

thread_local!(static SIGNED: (Checkpoint, VerifierKey, Witness) = {
    let story = story();
    let (head, policy) = (story.head(), story.governance().policy());
    let log = VerifierKey { name: policy.origin.clone(), role: KeyRole::Log, key: head.node };
    (Checkpoint::of(&policy.origin, &head.position), log, policy.witnesses.list[0].clone())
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
        assert!(checkpoint == *signed || !(is_signed || is_cosigned));
    });
});
