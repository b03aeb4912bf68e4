//! Mandates, and the other settings of a policy.

use lazaret_format::*;

use crate::{signers::with_card, support::*};

#[test]
fn a_feed_job_can_do_none_of_the_lasting_harms() {
    let mut world = with_card();
    let own = world.issue_all("feed", &[PACKAGE, RANGE], "cool-off");
    let strict = world.issue(PACKAGE, "two-person");
    let foreign = world.issue_all("security", &[PACKAGE, "action:install"], "two-person");
    let exception = world.except(foreign, &freeing(&["id:x/y"]));
    let narrow = Issuance { scope: actions(["read"]), ..world.issuance(&[PACKAGE], "two-person") };
    let narrow = world.say("security", Body::Issued(narrow));
    let issued = |names: &[&str], template| Body::Issued(world.issuance(names, template));
    for body in [
        issued(&["action:install"], "cool-off"),
        issued(&[PACKAGE, "pkg:pypi/requests"], "cool-off"),
        issued(&["pkg:npmx/a"], "cool-off"),
        issued(&[&file("pair")], "cool-off"),
        issued(&[PACKAGE], "strict"),
        Body::Extended { quarantine: own, until: world.now.plus(HOUR) },
        Body::Widened { quarantine: narrow, added: Scope::Everything },
        classified(PACKAGE, "malware"),
        Body::Superseded(world.supersession(PACKAGE, "pkg:npm/evil@1.0.0")),
        world.approval(foreign, Outcome::Lift),
        world.verification(foreign),
    ] {
        world.assert_rejects("feed", body, "mandate");
    }
    let for_long = Annex::Procedure(vec![Procedure::Quiet { period_ms: 1_000 * HOUR }]);
    let issuance = Body::Issued(world.issuance(&[PACKAGE], "cool-off"));
    world.assert_rejects_signed(world.sign_with("feed", issuance, for_long), "mandate");
    world.approve(&["feed"], strict);
    world.say("feed", exception_ended(foreign, exception));
    world.say("feed", violation("action:install"));
    world.audit();
}

#[test]
fn the_powers_that_a_mandate_gives_stay_within_its_subjects() {
    let mut world = with_card();
    world.amend_settings(|_, settings| {
        let mandate = settings.mandates.get_mut("feed").unwrap();
        (mandate.extend, mandate.classify, mandate.supersede, mandate.procedure) = (true, true, true, true);
    });
    let own = Annex::Procedure(vec![Procedure::Quiet { period_ms: HOUR }]);
    let quarantine = world.say_with("feed", Body::Issued(world.issuance(&[PACKAGE], "cool-off")), own);
    world.say("feed", Body::Extended { quarantine, until: world.now.plus(HOUR) });
    world.say("feed", classified(PACKAGE, "malware"));
    world.supersede("feed", PACKAGE, "pkg:npm/left-pad@2.0.0");
    world.assert_rejects("feed", classified("id:x/y", "malware"), "mandate");
    for (old, new) in [(PACKAGE, "id:x/y"), ("id:x/y", PACKAGE)] {
        world.assert_rejects("feed", Body::Superseded(world.supersession(old, new)), "mandate");
    }
    assert!(!world.allows(request("install", PACKAGE)));
}

#[test]
fn a_supersession_remedies_no_quarantine_outside_the_mandate() {
    let mut world = with_card();
    world.amend_settings(|_, settings| settings.mandates.get_mut("feed").unwrap().supersede = true);
    let within = world.issue(PACKAGE, "remediated");
    let partly = world.issue_all("security", &[PACKAGE, "id:x/y"], "remediated");
    let action = world.issue("action:install", "remediated");
    let remedying = |world: &World, remedies| {
        Body::Superseded(Supersession { remedies, ..world.supersession(PACKAGE, "pkg:npm/left-pad@2.0.0") })
    };
    for outside in [partly, action] {
        world.assert_rejects("feed", remedying(&world, vec![within, outside]), "mandate");
    }
    world.say("feed", remedying(&world, vec![within]));
    world.say("security", remedying(&world, vec![within, partly, action]));
}

#[test]
fn only_a_policy_with_settings_moves_a_key_out_of_its_mandate() {
    let mut world = with_card();
    let rename: fn(&mut Policy) = |policy| {
        let feed = policy.authorities.remove("feed").unwrap();
        policy.authorities.insert("feeder".into(), feed);
    };
    let hand_over: fn(&mut Policy) = |policy| {
        rekey(policy, "feed", "feed 2");
        rekey(policy, "scanner", "feed");
    };
    for edit in [rename, hand_over] {
        world.assert_rejects("legal", world.proposal(world.changed_policy(edit)), "policy");
    }

    let mut rotated = world.clone();
    rotated.amend(|policy| rekey(policy, "feed", "feed 2"));
    rotated.assert_rejects("feed 2", classified(PACKAGE, "malware"), "mandate");
    world.amend_settings(|policy, settings| {
        rename(policy);
        settings.mandates.clear();
    });
    world.say("feed", classified(PACKAGE, "malware"));
}

#[test]
fn a_policy_in_format_1s_shape_leaves_the_settings() {
    let mut world = with_card();
    world.amend_settings(|_, settings| (settings.known_ms, settings.hides_actors) = (Some(HOUR), true));
    let before = world.governance().term().settings.clone();
    world.amend(|policy| policy.actions.extend(["print".into()]));
    let proven = world.bundle(&[PACKAGE]).verify(world.chain.ledger()).unwrap();
    assert_eq!(proven.history().governance().term().settings, before);
    world.assert_rejects("feed", classified(PACKAGE, "malware"), "mandate");
    world.amend_settings(|_, settings| settings.mandates.clear());
    world.say("feed", classified(PACKAGE, "malware"));
}

#[test]
fn settings_must_fit_their_policy() {
    let mut world = with_card();
    let edits: [fn(&mut Settings); 6] = [
        |settings| drop(settings.mandates.insert("nobody".into(), Mandate::default())),
        |settings| settings.mandates.get_mut("feed").unwrap().subjects = Some(words(["pkg:NPM"])),
        |settings| settings.mandates.get_mut("feed").unwrap().templates = Some(words(["absent"])),
        |settings| settings.known_ms = Some(5 * SECOND),
        |settings| settings.known_ms = Some(u64::MAX),
        |settings| settings.keys.extend([LongKey::P256(Bytes(vec![2; 3]))]),
    ];
    for edit in edits {
        world.assert_rejects(
            "legal",
            world.proposal(world.changed_settings(|_, settings| edit(settings))),
            "policy",
        );
    }
    world.assert_rejects("legal", world.proposal(world.changed_settings(|_, _| {})), "no-change");
}

#[test]
fn the_node_founds_with_the_settings_that_entry_0_commits_to_and_no_others() {
    let mut settings = Settings::default();
    settings.mandates.insert("security".into(), feed_mandate());
    let stating = |world: &World, settings: &Settings| {
        world.sign_with("node", Body::Upgraded, Annex::Settings(settings.clone().into()))
    };
    let mut world = World::committed_to(policy(), &settings);
    world.assert_rejects("node", Body::Upgraded, "annex");
    world.assert_rejects_signed(stating(&world, &Settings::default()), "annex");
    world.submit(stating(&world, &settings)).unwrap();
    world.assert_rejects("security", classified(PACKAGE, "tool"), "mandate");

    let mut plain = World::committed_to(policy(), &Settings::default());
    plain.assert_rejects_signed(stating(&plain, &settings), "annex");
    let mut older = World::new();
    older.amend(ask_for_format_2);
    older.assert_rejects_signed(stating(&older, &settings), "annex");
}
