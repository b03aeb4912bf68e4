//! Whatever is in a package's file, its own digest is among its names, and all are in normal form.

#![no_main]

use std::io::Write;

use flate2::{Compression, write::GzEncoder};
use lazaret::{fuzzing::package_file, subject_of};

thread_local!(static FOLDER: tempfile::TempDir = tempfile::tempdir().unwrap());

// The input is tried as a zip, and as the tar inside a gzip.
libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut packed = GzEncoder::new(Vec::new(), Compression::none());
    packed.write_all(input).unwrap();
    let packed = packed.finish().unwrap();
    for (name, bytes) in [("a.jar", input), ("a.tgz", &packed), ("a.crate", &packed)] {
        let path = FOLDER.with(|folder| folder.path().join(name));
        std::fs::write(&path, bytes).unwrap();
        let Ok(names) = package_file(&path) else { continue };
        assert_eq!(names[0], subject_of(bytes).unwrap());
        assert!(names.iter().all(|name| name.check_normal().is_ok()));
    }
});
