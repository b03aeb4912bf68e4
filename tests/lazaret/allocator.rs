//! The binary's allocator has no name for a setting that it is given.

use crate::support::Site;

#[test]
fn the_setting_that_main_gives_by_number_is_the_purge_delay() {
    let source = include_str!("../../src/main.rs");
    let number = source.split_once("mi_option_t = ").and_then(|(_, rest)| rest.split_once(';')).unwrap().0;
    // The allocator lists its settings in the order of their numbers.
    let told = Site::empty().command("--version").env("MIMALLOC_VERBOSE", "1").output().unwrap().stderr;
    let told = String::from_utf8(told).unwrap();
    let setting = told.lines().filter(|line| line.contains("option '")).nth(number.parse().unwrap());
    assert!(setting.is_some_and(|line| line.contains("'purge_delay'")), "{told}");
}
