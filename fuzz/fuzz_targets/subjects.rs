//! Whatever parses is in normal form, and a message never carries an invisible character.

#![no_main]

use lazaret_format::{Subject, internal::is_invisible};

const PACKAGES: [&str; 5] = ["pkg:npm/a", "pkg:pypi/a", "pkg:maven/g/a", "pkg:nuget/a", "pkg:gem/a"];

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
    for package in PACKAGES {
        // The text is tried as a range in any notation, and then as a version inside it.
        let Ok(subject) = lazaret::fuzzing::range(&package.parse().unwrap(), name) else { continue };
        assert_eq!(subject.check_normal(), Ok(()));
        subject.range().map(|range| range.versions().contains(name));
    }
    // A chain can carry any text as a package, and it is given keys before the rules refuse it.
    assert!(Subject::Package(name.into()).covering_keys().count() > 0);
    assert!(Subject::Range(name.into()).covering_keys().count() > 0);
});
