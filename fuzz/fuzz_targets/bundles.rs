//! A bundle that verifies holds the ledger's own lineages. The input is the encoded bundle, without
//! the checksum that would stop every mutation.

#![no_main]

use lazaret_format::{Bundle, History, internal::codec, limits::BUNDLE_BYTES_MAX};
use lazaret_fuzz::{World, stories};

thread_local!(static STORIES: [World; 2] = stories());

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(bundle) = codec::decode::<Bundle, BUNDLE_BYTES_MAX>("bundle", bytes) else { return };
    STORIES.with(|stories| {
        // Both have the same entry 0.
        let Ok(proven) = bundle.verify(stories[0].chain.ledger()) else { return };
        let story = stories.iter().find(|story| story.chain.position() == proven.head().position).unwrap();
        for key in bundle.lineages.iter().map(|lineage| &lineage.key) {
            let (found, own) = (proven.history().lineage(key).unwrap(), story.lineage(key).unwrap());
            assert_eq!(found.tip(), own.tip());
            // A snapshot's state brings its own tip, so the tip alone does not show that it is right.
            for standing in own.quarantines().iter().filter(|quarantine| quarantine.is_standing()) {
                assert!(found.quarantine(standing.event().index()).unwrap().is_standing());
            }
        }
    });
});
