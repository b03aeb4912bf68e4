//! A path that a gate understands means the same packages however it is escaped, and with any query.

#![no_main]

use lazaret::fuzzing::gate_subjects;

const PREFIX: &str = "/m";

libfuzzer_sys::fuzz_target!(|target: &str| {
    let readings = gate_subjects(PREFIX, target);
    let path = target.split('?').next().unwrap_or_default();
    let escaped: String = path.bytes().map(|byte| format!("%{byte:02x}")).collect();
    let can_escape = !path.contains('%') && escaped.len() < 1_000;
    let respelt =
        gate_subjects(PREFIX, &format!("{}?x=/a-1.0.tgz", if can_escape { &escaped } else { path }));
    assert_eq!(readings, respelt);
    for subjects in readings.iter().flatten() {
        assert!(subjects.len() <= lazaret_format::limits::REQUEST_SUBJECTS_MAX);
        assert!(subjects.iter().all(|subject| subject.check_normal().is_ok()));
        assert!(!path.contains("/../") && !path.contains("//") && !path.contains('\\'));
    }
});
