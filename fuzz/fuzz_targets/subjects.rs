//! Whatever parses is in normal form, and a message never carries an invisible character.

#![no_main]

use lazaret_format::{Subject, internal::is_invisible};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(name) = str::from_utf8(bytes) else { return };
    Subject::looks_like_name(name);
    match name.parse::<Subject>() {
        Ok(subject) => {
            assert_eq!(subject.check_normal(), Ok(()));
            assert!(subject.overlaps(&subject));
        }
        Err(error) => assert!(!error.to_string().contains(is_invisible)),
    }
    // A chain can carry any text as a package, and it is given keys before the rules refuse it.
    assert!(Subject::Package(name.into()).covering_keys().count() > 0);
});
