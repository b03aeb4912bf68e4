//! Whatever decodes has one encoding, and only what the node signed is accepted.

#![no_main]

use lazaret_format::{
    Head, History,
    export::{head_from_json, head_json},
};
use lazaret_fuzz::{World, story::story};

thread_local!(static STORY: World = story());

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(head) = Head::decode(bytes) else { return };
    assert_eq!(head.to_bytes(), bytes);
    assert_eq!(head_from_json(&head_json(&head)).unwrap(), head);
    STORY.with(|story| {
        let policy = story.governance().policy();
        head.checkpoint_note(policy);
        if head.verify(policy).is_ok() {
            assert_eq!(head, story.head());
        }
    });
});
