//! The bytes choose a history, on which the rules, the verifier and bundles must agree with the naive model.

#![no_main]

libfuzzer_sys::fuzz_target!(|choices: &[u8]| {
    lazaret_fuzz::histories::play(choices);
});
