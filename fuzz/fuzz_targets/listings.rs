//! A listing that a proxy has filtered can be read again, and shows no version that it did not show the first time.

#![no_main]

use lazaret::fuzzing::filtered_listings;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    for held in ["1.1.0", "v1.1.0"] {
        for (layout, filtered) in filtered_listings(input, held).into_iter().enumerate() {
            let Ok((listing, shown)) = filtered else { continue };
            let (_, again) =
                filtered_listings(&listing, held)[layout].clone().expect("it reads its own listing");
            assert!(again.iter().all(|version| version != held && shown.contains(version)));
        }
    }
});
