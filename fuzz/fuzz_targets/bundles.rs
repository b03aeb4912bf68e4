//! A bundle that verifies holds the ledger's own lineages. The input is the encoded bundle, without
//! the checksum that would stop every mutation.

#![no_main]

use lazaret_format::{Bundle, History, internal::codec, limits::BUNDLE_BYTES_MAX};
use lazaret_fuzz::{World, story::story};

thread_local!(static STORY: World = story());

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(bundle) = codec::decode::<Bundle, BUNDLE_BYTES_MAX>("bundle", bytes) else { return };
    STORY.with(|story| {
        let Ok(proven) = bundle.verify(story.chain.ledger()) else { return };
        for key in bundle.lineages.iter().map(|lineage| &lineage.key) {
            assert_eq!(proven.history().lineage(key).unwrap().tip(), story.lineage(key).unwrap().tip());
        }
    });
});
