//! Refusals in format 2: their dates, what they count for, and the names that are kept beside them.

use lazaret_format::{
    export::{Form, PieceWriter},
    *,
};

use crate::support::*;

/// Its feedback rule 2 counts refusals for each artifact.
fn holding(name: &str) -> (World, Citation) {
    let mut world = World::upgraded();
    world.amend(|policy| {
        policy.feedback.push(FeedbackRule { per: Per::Artifact, ..policy.feedback[0].clone() })
    });
    let quarantine = world.issue(name, "two-person");
    (world, quarantine)
}

fn thrice(world: &World, request: RequestBuilder) -> Body {
    refused(vec![RefusalRecord { count: 3, ..world.refusal(request) }])
}

fn beside(deliverer: Deliverer, names: &[HiddenName]) -> Annex {
    let beside = names.iter().map(|name| Beside { actor: Some(name.digest()), place: None }).collect();
    Annex::Refusals { deliverer, beside }
}

#[test]
fn a_refusal_is_not_dated_before_the_entry_that_it_was_decided_under() {
    let (mut world, _) = holding(PACKAGE);
    let refusal = world.refusal(request("install", PACKAGE));
    let early = RefusalRecord { time: Timestamp(refusal.time.0 - 1), ..refusal.clone() };
    for _ in 0..2 {
        world.assert_rejects("node", refused(vec![early.clone()]), "refusal-untrue");
        world.wait(HOUR);
        world.say("node", refused(vec![refusal.clone()]));
    }
}

#[test]
fn a_refusal_that_arrives_after_the_lift_is_kept_and_does_not_count() {
    let (mut world, quarantine) = holding(PACKAGE);
    let body = thrice(&world, request("install", PACKAGE).actor("builder"));
    let in_time = world.say("node", body.clone()).index;
    world.release(quarantine);
    let late = world.say("node", body).index;
    world.assert_rejects("node", world.automatic("actor:builder", 0, &[(late, 0)]), "feedback-count");
    world.say("node", world.automatic("actor:builder", 0, &[(in_time, 0)]));
    assert!(!world.allows(request("read", "id:x/y").actor("builder")));
}

#[test]
fn an_artifact_is_not_held_for_refusals_that_its_actor_or_action_caused() {
    for (held, counts) in [("actor:builder", false), ("action:install", false), (RANGE, true)] {
        let (mut world, _) = holding(held);
        let batch = world.say("node", thrice(&world, request("install", PACKAGE).actor("builder"))).index;
        let automatic = world.automatic(PACKAGE, 2, &[(batch, 0)]);
        if counts {
            world.say("node", automatic);
        } else {
            world.assert_rejects("node", automatic, "feedback-count");
        }
        assert_eq!(world.allows(request("read", PACKAGE)), !counts);
    }
}

#[test]
fn an_annex_says_who_delivered_and_matches_its_refusals() {
    let (mut world, _) = holding(PACKAGE);
    let [nameless, named] = [None, Some("builder".into())]
        .map(|actor| thrice(&world, request("install", PACKAGE).optional_actor(actor)));
    let names = [hidden("builder", 0), hidden("builder", 1)];
    for (body, annex, rule) in [
        (&nameless, beside(Deliverer::Node, &names), "annex"),
        (&named, beside(Deliverer::Node, &names[..1]), "annex"),
        (&named, beside(Deliverer::Token("Gate".into()), &[]), "name"),
        (&named, Annex::Salts(vec![]), "annex"),
    ] {
        world.assert_rejects_signed(world.sign_with("node", body.clone(), annex), rule);
    }
    let gate = Deliverer::Token("gate".into());
    world.say_with("node", named, beside(gate.clone(), &[]));
    assert_eq!(world.audit().chain.last().statement().deliverer(), Some(&gate));
}

#[test]
fn an_export_verifies_with_a_hidden_name_and_after_it_is_destroyed() {
    let (mut world, _) = holding(PACKAGE);
    let name = hidden("ada lovelace", 0);
    world.say_with(
        "node",
        thrice(&world, request("install", PACKAGE)),
        beside(Deliverer::Node, std::slice::from_ref(&name)),
    );
    for is_kept in [true, false] {
        let mut file = Vec::new();
        let mut writer = PieceWriter::start(&mut file, Form::Binary, 0, &world.head()).unwrap();
        world.kept.0.iter().for_each(|entry| writer.entry(entry.bytes()).unwrap());
        if is_kept {
            writer.content(&name.digest(), &name.content()).unwrap();
        }
        writer.finish().unwrap();
        let verified = verify_files(&[&file], world.chain.ledger(), &[]).unwrap();
        assert_eq!((verified.content_cited, verified.content_present), (1, usize::from(is_kept)));
        assert_eq!(file.windows(name.name.len()).any(|bytes| bytes == name.name.as_bytes()), is_kept);
    }
}

#[test]
fn a_hidden_actor_is_checked_as_no_actor() {
    let (mut world, quarantine) = holding("actor:builder");
    let nameless = RefusalRecord {
        cause: Cause::Quarantined(vec![quarantine.index]),
        ..world.refusal(request("install", PACKAGE))
    };
    let annex = beside(Deliverer::Node, &[hidden("builder", 0)]);
    world.assert_rejects_signed(world.sign_with("node", refused(vec![nameless]), annex), "refusal-untrue");
}

#[test]
fn feedback_on_a_hidden_actor_shows_exactly_the_salts_that_it_counted() {
    let (mut world, _) = holding(PACKAGE);
    let names = [hidden("builder", 0), hidden("analyst", 1), hidden("builder", 2), hidden("builder", 3)];
    let refusals = refused(vec![world.refusal(request("install", PACKAGE)); 4]);
    let batch = world.say_with("node", refusals, beside(Deliverer::Node, &names)).index;
    let firing = |world: &World, name, positions: [u32; 3], salts: &[usize]| {
        let automatic = world.automatic(name, 0, &positions.map(|position| (batch, position)));
        world.sign_with("node", automatic, Annex::Salts(salts.iter().map(|each| names[*each].salt).collect()))
    };
    for (name, positions, salts) in [
        ("actor:analyst", [0, 2, 3], &[0, 2, 3][..]),
        ("actor:builder", [0, 1, 2], &[0, 1, 2]),
        ("actor:builder", [0, 2, 3], &[0, 2]),
        ("actor:builder", [0, 2, 3], &[2, 0, 3]),
        ("actor:builder", [0, 2, 3], &[0, 2, 3, 1]),
    ] {
        world.assert_rejects_signed(firing(&world, name, positions, salts), "feedback-count");
    }
    world.submit(firing(&world, "actor:builder", [0, 2, 3], &[0, 2, 3])).unwrap();
    assert!(!world.allows(request("read", "id:x/y").actor("builder")));
}
