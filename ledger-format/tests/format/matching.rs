//! One thing has one key, however it is spelt.

use std::collections::HashSet;

use lazaret_format::{internal::*, limits::*, *};

use crate::{
    seeded_bytes,
    support::{
        names::{REFUSED, SAME},
        *,
    },
};

#[test]
fn spellings_of_one_thing_share_a_key_and_no_others_do() {
    let mut taken = HashSet::from([Key::policy()]);
    for spellings in SAME {
        let keys: Vec<_> = subject(spellings[0]).keys().collect();
        for name in *spellings {
            assert_eq!(subject(name).keys().collect::<Vec<_>>(), keys, "{name}");
            assert_eq!(subject(name).check_normal(), Ok(()));
        }
        assert!(keys.iter().all(|key| taken.insert(*key)), "{}", spellings[0]);
    }
}

#[test]
fn a_bad_name_is_refused_with_its_cause() {
    for (name, cause) in REFUSED {
        let message = name.parse::<Subject>().unwrap_err().to_string();
        assert!(message.contains(cause) && !message.contains(is_invisible), "{message}");
    }
}

#[test]
fn names_are_taken_up_to_their_limits() {
    let limits = [
        ("class:", WORD_BYTES_MAX),
        ("actor:", NAME_BYTES_MAX),
        ("id:a/", NAME_BYTES_MAX - "a/".len()),
        ("pkg:npm/", NAME_BYTES_MAX - "pkg:npm/".len()),
    ];
    for (prefix, limit) in limits {
        let parse = |length| format!("{prefix}{}", "x".repeat(length)).parse::<Subject>();
        assert!(parse(limit).is_ok());
        assert!(parse(limit + 1).unwrap_err().to_string().contains("longer than"));
    }
}

/// Otherwise a name could be accepted from a user and then refused by the rules, or change its key.
#[test]
fn whatever_parses_is_in_normal_form() {
    let starts =
        ["pkg:npm/", "pkg:pypi/", "pkg:docker/", "pkg:oci/", "pkg:nuget/", "pkg:x/", "id:", "class:"];
    let pieces = [
        "a", "B", "1", "0", "v", "rc", "/", "/", "@", "@", ".", "-", "_", "+", "!", ":", "?", "=", "&", "#",
        " ", "%20", "%2F", "%40", "%25", "..", "\u{df}", "\u{130}", "\u{301}", "\u{345}", "\u{a0}",
        "\u{2000}", "\u{13a0}", "\u{ab70}",
    ];
    let mut parsed = 0;
    for choices in seeded_bytes(0, 9 * 30_000).chunks(9) {
        let rest = choices[2..3 + usize::from(choices[1]) % 7]
            .iter()
            .map(|&piece| pieces[usize::from(piece) % pieces.len()]);
        let name: String = [starts[usize::from(choices[0]) % starts.len()]].into_iter().chain(rest).collect();
        if let Ok(subject) = name.parse::<Subject>() {
            assert_eq!(subject.check_normal(), Ok(()), "{name:?}");
            parsed += 1;
        }
    }
    assert!(parsed > 10_000);
}

#[test]
fn a_file_is_held_under_either_digest() {
    let (mut world, name) = (World::new(), file("trojan"));
    let by_file = world.issue(&name, "two-person").index;
    let (sha256, blake3) = name.split_once('+').unwrap();
    let by_digest = world.issue(blake3, "two-person").index;
    assert_eq!(world.holding(request("execute", &sha256.to_uppercase())), [by_file]);
    assert_eq!(world.holding(request("execute", &blake3["blake3:".len()..])), [by_file, by_digest]);
    assert_eq!(world.holding(request("execute", &name)), [by_file, by_digest]);
    assert!(world.holding(request("execute", &file("clean"))).is_empty());
}

#[test]
fn package_class_action_and_actor_quarantines_compose() {
    let mut world = World::new();
    let [version, package, class, stated, action, actor] = [
        "pkg:pypi/Foo_Bar@1.0",
        "pkg:pypi/foo-bar",
        "class:tool",
        "class:beta",
        "action:install",
        "actor:Builder",
    ]
    .map(|name| world.issue(name, "two-person").index);
    assert_eq!(world.holding(request("read", "pkg:pypi/foo.bar@1.0.1")), [package]);
    world.say("security", Body::Classified { subject: subject("pkg:pypi/FOO.BAR"), class: "tool".into() });
    let everything = request(" Install", "pkg:pypi/foo.bar@1.0.0").actor("BUILDER").classes(["Beta".into()]);
    assert_eq!(world.holding(everything), [version, package, class, stated, action, actor]);
    assert!(world.holding(request("read", "pkg:pypi/other").actor("tester")).is_empty());
    assert_eq!(world.holding(request("instal", "pkg:pypi/other")), [action]);
}
