//! Section 17, "Annexes".

use lazaret_format::{limits::*, *};

use crate::{
    support::*,
    vectors::invalid::{cases::*, policies::quorum},
};

pub fn add(cases: &mut Cases) {
    for add in [wrong_bodies, own_procedures, refusals, salts, first_settings] {
        add(cases);
    }
}

pub fn annexed(body: Body, annex: Annex) -> Said {
    Said { body, annex: Some(annex) }
}

pub fn quiet(period_ms: u64) -> Procedure<String> {
    Procedure::Quiet { period_ms }
}

fn wrong_bodies(cases: &mut Cases) {
    let world = World::upgraded();
    let issuance = Body::Issued(world.issuance(&[PACKAGE], "two-person"));
    let procedure = || Annex::Procedure(vec![quiet(HOUR)]);
    let delivered = Annex::Refusals { deliverer: Deliverer::Node, beside: vec![] };
    for (name, who, body, annex) in [
        ("annex-with-the-wrong-body", "scanner", violation(PACKAGE), Annex::Salts(vec![])),
        ("salts-with-an-authoritys-issuance", "security", issuance, Annex::Salts(vec![])),
        ("procedure-with-a-violation", "scanner", violation(PACKAGE), procedure()),
        ("procedure-with-an-intake-hold", "node", world.intake_hold("id:fact/1", "two-person"), procedure()),
        ("deliverer-with-a-note", "node", noted("audit"), delivered),
        ("settings-with-a-note", "node", noted("audit"), Annex::Settings(Box::default())),
    ] {
        cases.said(name, "annex", &world, who, annexed(body, annex));
    }
}

fn own_procedures(cases: &mut Cases) {
    let mut world = World::upgraded();
    let issuance = Body::Issued(world.issuance(&[PACKAGE], "two-person"));
    for (name, parts) in [
        ("no-part", vec![]),
        ("too-many-parts", vec![quiet(HOUR); OWN_PROCEDURE_PARTS_MAX + 1]),
        ("an-empty-quiet-period", vec![quiet(0)]),
        ("a-quiet-period-too-long", vec![quiet(PERIOD_MS_MAX + 1)]),
        ("a-quorum-of-nobody", vec![quorum(role::APPROVER, 0, 0)]),
        ("a-quorum-that-cannot-be-had", vec![quorum(role::APPROVER, 4, 0)]),
        ("more-members-than-approvers", vec![quorum(role::APPROVER, 1, 2)]),
        ("a-review", vec![quiet(HOUR), Procedure::Review { threshold: 1 }]),
    ] {
        let said = annexed(issuance.clone(), Annex::Procedure(parts));
        cases.said(&format!("own-procedure-with-{name}"), "own-procedure", &world, "security", said);
    }

    let quarantine = world.say_with("security", issuance, Annex::Procedure(vec![quiet(HOUR)]));
    let mut waited = world.clone();
    let grounds = approve(&mut world, GOVERNORS, quarantine);
    cases.claimed("lift-on-its-template-without-its-own-procedure", &world, lift(quarantine, &grounds, None));
    waited.wait(HOUR);
    let release = lift(quarantine, &[quarantine.index], Some(waited.now));
    cases.claimed("lift-on-its-own-procedure-without-its-template", &waited, release);
}

fn refusals(cases: &mut Cases) {
    let (world, _) = cases.quarantined("two-person");
    let batch = refused(vec![world.refusal(request("install", PACKAGE).actor("builder")); 2]);
    let hiding = Beside { actor: Some(hidden("intern", 0).digest()), place: None };
    for (name, rule, deliverer, beside) in [
        ("too-few-items-beside", "annex", Deliverer::Node, vec![Beside::default()]),
        ("too-many-items-beside", "annex", Deliverer::Node, vec![Beside::default(); 3]),
        ("an-actor-both-named-and-hidden", "annex", Deliverer::Node, vec![Beside::default(), hiding]),
        ("a-misspelt-token", "name", Deliverer::Token("Gate".into()), vec![]),
    ] {
        let said = annexed(batch.clone(), Annex::Refusals { deliverer, beside });
        cases.said(&format!("refusals-with-{name}"), rule, &world, "node", said);
    }
}

fn salts(cases: &mut Cases) {
    let (mut world, _) = cases.quarantined("two-person");
    let refusal = RefusalRecord { count: 3, ..world.refusal(request("install", PACKAGE)) };
    let intern = hidden("intern", 0);
    let beside = vec![Beside { actor: Some(intern.digest()), place: None }];
    let batch = world.say_with(
        "node",
        refused(vec![refusal]),
        Annex::Refusals { deliverer: Deliverer::Node, beside },
    );
    for (name, actor, salts) in [
        ("with-no-salt", "actor:intern", vec![]),
        ("with-a-salt-left-over", "actor:intern", vec![intern.salt; 2]),
        ("on-another-actor-than-the-hidden-one", "actor:visitor", vec![intern.salt]),
    ] {
        let said = annexed(world.automatic(actor, 0, &[(batch.index, 0)]), Annex::Salts(salts));
        cases.said(&format!("feedback-{name}"), "feedback-count", &world, "node", said);
    }
}

fn first_settings(cases: &mut Cases) {
    let knowing = |known_ms| {
        let mut settings = Settings::default();
        settings.known_ms = Some(known_ms);
        settings
    };
    let stating = |settings: Settings| annexed(Body::Upgraded, Annex::Settings(settings.into()));
    let (default, hour) = (Settings::default(), knowing(HOUR));
    for (name, rule, committed, said) in [
        ("left-out", "annex", &hour, Body::Upgraded.into()),
        ("swapped-for-others", "annex", &hour, stating(knowing(2 * HOUR))),
        ("with-no-commitment", "annex", &default, stating(knowing(HOUR))),
        ("that-are-not-valid", "policy", &knowing(1), stating(knowing(1))),
    ] {
        cases.said(
            &format!("founding-settings-{name}"),
            rule,
            &World::committed_to(policy(), committed),
            "node",
            said,
        );
    }
    let mut older = World::new();
    older.amend(|policy| policy.evidence.extend([(Format::UPGRADE_MARKER.into(), hour.marker_fields())]));
    cases.said("settings-with-a-later-upgrade", "annex", &older, "node", stating(hour));
}
