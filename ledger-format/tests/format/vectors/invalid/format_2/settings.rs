//! Section 17, "Settings".

use lazaret_format::{limits::*, *};

use super::seals::uncompressed;
use crate::{
    signers::Signer,
    support::*,
    vectors::invalid::{cases::*, policies::witness},
};

type Edit = fn(&mut Policy, &mut Settings);

const INVALID: &[(&str, Edit)] = &[
    ("beside-an-invalid-policy", |policy, _| policy.amendment.threshold = 1),
    ("with-an-unsound-p256-key", |policy, settings| for_scanner(policy, settings, uncompressed("card"))),
    ("with-a-p256-key-of-nobody", |_, settings| settings.keys.extend([card()])),
    ("with-a-p256-key-of-a-witness", |policy, settings| for_witness(policy, settings, card())),
    ("with-a-short-ml-dsa-key", |policy, settings| {
        for_witness(policy, settings, LongKey::MlDsa44(Bytes(vec![0; 1_311])))
    }),
    ("with-an-ml-dsa-key-of-nobody", |_, settings| settings.keys.extend([ml_dsa(0)])),
    ("with-an-ml-dsa-key-of-an-authority", |policy, settings| for_scanner(policy, settings, ml_dsa(0))),
    ("without-a-witnesss-ml-dsa-key", |policy, _| witness(policy, "lattice", ml_dsa(0).id())),
    ("with-too-many-ml-dsa-keys", |policy, settings| {
        (0..=ML_DSA_WITNESSES_MAX).for_each(|number| for_witness(policy, settings, ml_dsa(number as u8)))
    }),
    ("with-a-mandate-for-nobody", |_, settings| {
        settings.mandates.extend([("nobody".into(), feed_mandate())])
    }),
    ("with-a-mandate-for-an-unknown-template", |_, settings| {
        mandate(settings).templates = Some(words(["absent"]))
    }),
    ("with-a-mandate-for-an-unknown-kind", |_, settings| mandate(settings).subjects = Some(words(["range"]))),
    ("with-a-mandate-for-an-empty-type", |_, settings| mandate(settings).subjects = Some(words(["pkg:"]))),
    ("with-a-mandate-for-a-misspelt-type", |_, settings| {
        mandate(settings).subjects = Some(words(["pkg:NPM"]))
    }),
    ("with-known-ms-too-short", |policy, settings| settings.known_ms = Some(policy.freshness.default_ms)),
    ("with-known-ms-too-long", |_, settings| settings.known_ms = Some(PERIOD_MS_MAX + 1)),
];

pub fn add(cases: &mut Cases) {
    let world = World::upgraded();
    for (name, edit) in INVALID {
        cases.proposed(&format!("settings-{name}"), "policy", &world, world.changed_settings(edit));
    }
    let renamed = world.changed_settings(|policy, _| policy.origin = "example.org/other".into());
    cases.proposed("settings-with-another-origin", "origin-fixed", &world, renamed);
    cases.proposed("settings-that-are-in-force", "no-change", &world, world.changed_settings(|_, _| {}));
    plain_policies(cases);
}

fn plain_policies(cases: &mut Cases) {
    let mut settings = Settings::default();
    mandate(&mut settings);
    let world = World::founded_with(policy(), settings);
    let edits: [(_, fn(&mut Policy)); 3] = [
        ("that-renames-a-mandated-authority", |policy| {
            let scanner = policy.authorities.remove("scanner").unwrap();
            policy.authorities.insert("sensor".into(), scanner);
        }),
        ("that-hands-a-mandated-key-to-another", |policy| {
            rekey(policy, "scanner", "scanner 2");
            rekey(policy, "legal", "scanner");
        }),
        ("with-an-ml-dsa-id-that-the-settings-lack", |policy| witness(policy, "lattice", ml_dsa(0).id())),
    ];
    for (name, edit) in edits {
        cases.proposed(&format!("policy-{name}"), "policy", &world, world.changed_policy(edit));
    }
}

fn card() -> LongKey {
    Signer::p256("card").long_key().unwrap()
}

/// Any bytes of the right length are a sound key.
fn ml_dsa(fill: u8) -> LongKey {
    LongKey::MlDsa44(Bytes(vec![fill; 1_312]))
}

fn mandate(settings: &mut Settings) -> &mut Mandate {
    settings.mandates.entry("scanner".into()).or_default()
}

fn for_scanner(policy: &mut Policy, settings: &mut Settings, key: LongKey) {
    policy.authorities.get_mut("scanner").unwrap().keys.insert(key.id());
    settings.keys.insert(key);
}

fn for_witness(policy: &mut Policy, settings: &mut Settings, key: LongKey) {
    witness(policy, &format!("w{}", settings.keys.len()), key.id());
    settings.keys.insert(key);
}
