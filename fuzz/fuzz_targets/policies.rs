//! A policy file that is accepted founds a ledger, and `policy show` prints a file that reads back the same.

#![no_main]

use lazaret::policy_file;
use lazaret_fuzz::public;

thread_local!(static FOLDER: tempfile::TempDir = tempfile::tempdir().unwrap());

libfuzzer_sys::fuzz_target!(|text: &str| {
    FOLDER.with(|folder| {
        let Ok(policy) = policy_file::parse_founding(text, folder.path(), public("node")) else { return };
        assert_eq!(policy.validate(), Ok(()));
        policy_file::warnings(&policy);
        let shown = folder.path().join("shown.toml");
        std::fs::write(&shown, policy_file::render(&policy)).unwrap();
        assert_eq!(policy_file::read_amendment(&shown, &policy).unwrap(), policy);
    });
});
