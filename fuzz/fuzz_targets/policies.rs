//! A policy file that is accepted founds a ledger, and `policy show` prints a file that reads back the same.

#![no_main]

use lazaret::policy_file::{self, WholePolicy};
use lazaret_fuzz::public;

thread_local!(static FOLDER: tempfile::TempDir = tempfile::tempdir().unwrap());

libfuzzer_sys::fuzz_target!(|text: &str| {
    FOLDER.with(|folder| {
        let Ok(whole) = WholePolicy::parse_founding(text, folder.path(), public("node")) else { return };
        assert_eq!(whole.policy.validate_with(&whole.settings), Ok(()));
        policy_file::warnings(&whole.policy);
        let shown = folder.path().join("shown.toml");
        std::fs::write(&shown, whole.render()).unwrap();
        let again = WholePolicy::read_amendment(&shown, &whole.policy).unwrap();
        assert_eq!((again.policy, again.settings), (whole.policy, whole.settings));
    });
});
