//! Whatever decodes has one encoding, and only what the node signed is accepted.

#![no_main]

use lazaret_format::{
    Head, History, Policy,
    export::{head_from_json, head_json},
};
use lazaret_fuzz::{sealed, story::story};

thread_local!(static SIGNED: [(Head, Policy); 2] = {
    let (story, sealed) = (story(), sealed());
    let [first, second] = [story.governance(), sealed.chain.governance()].map(|each| each.policy().clone());
    [(story.head(), first), (sealed.head, second)]
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(head) = Head::decode(bytes) else { return };
    assert_eq!(head.to_bytes(), bytes);
    assert_eq!(head_from_json(&head_json(&head)).unwrap(), head);
    SIGNED.with(|signed| {
        for (signed, policy) in signed {
            head.checkpoint_note(policy);
            if head.verify(policy).is_ok() {
                assert_eq!(head, *signed);
            }
        }
    });
});
