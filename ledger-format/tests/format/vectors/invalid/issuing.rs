//! Section 11, "Issuing and strengthening".

use lazaret_format::{limits::*, *};

use super::cases::*;
use crate::support::*;

/// A verifier that trims only ASCII finds something here.
pub const BLANK: &str = " \u{a0}";

pub fn add(cases: &mut Cases) {
    for add in [issuances, templates, intake, scopes, evidences, extensions, others] {
        add(cases);
    }
}

fn issuances(cases: &mut Cases) {
    let (world, of) = cases.quarantined("remediated");
    let sound = || world.issuance(&[PACKAGE], "two-person");
    let antecedent = Body::Issued(Issuance { origin: Origin::Antecedent { of }, ..sound() });
    cases.said("antecedent-without-an-attempt", "underived", &world, "node", antecedent);

    let world = cases.world();
    let naming = |second| Issuance { subjects: vec![subject("id:tool/a"), second], ..sound() };
    for (name, rule, issuance) in [
        ("of-a-misspelt-package", "name", naming(misspelt_package())),
        ("of-a-misspelt-class", "name", naming(Subject::Class("Tool".into()))),
        ("of-a-class-too-long", "name", naming(Subject::Class("a".repeat(WORD_BYTES_MAX + 1)))),
        ("of-an-id-with-an-invisible-character", "name", naming(Subject::Id("tool/\u{200b}b".into()))),
        ("of-an-unknown-action", "vocabulary", naming(subject("action:print"))),
        ("with-a-blank-reason", "reason", Issuance { reason: BLANK.into(), ..sound() }),
        ("under-an-unknown-policy", "unknown-policy", Issuance { policy: Hash([7; 32]), ..sound() }),
        ("under-a-review", "review-intake-only", world.issuance(&[PACKAGE], "moderated")),
    ] {
        cases.said(&format!("issuance-{name}"), rule, &world, "security", Body::Issued(issuance));
    }
}

fn templates(cases: &mut Cases) {
    let mut world =
        cases.world_under(|policy| define(policy, "wrapped", Procedure::Any(vec!["strict".into()])));
    for (name, template) in [("template", "strict"), ("templates-part", "wrapped")] {
        let issuance =
            Issuance { evidence: vec![evidence(REMEDIATION)], ..world.issuance(&[PACKAGE], template) };
        let name = format!("issuance-without-the-evidence-of-its-{name}");
        cases.said(&name, "evidence-required", &world, "security", Body::Issued(issuance));
    }

    let former = world.issuance(&[PACKAGE], "cool-off");
    world.amend(|policy| define(policy, "cool-off", Procedure::Quiet { period_ms: 2 * QUIET_PERIOD }));
    let later = Issuance { policy: former.policy, ..world.issuance(&[PACKAGE], "cool-off") };
    for (name, issuance) in [("a-former-template", former), ("a-template-that-its-policy-lacked", later)] {
        cases.said(
            &format!("issuance-under-{name}"),
            "unknown-template",
            &world,
            "security",
            Body::Issued(issuance),
        );
    }
}

fn intake(cases: &mut Cases) {
    let world = cases.world();
    let hold = |names: &[&str], submitter: &str| Issuance {
        origin: Origin::Intake { submitter: submitter.into() },
        ..world.issuance(names, "moderated")
    };
    let narrow = Issuance { scope: actions(["read"]), ..hold(&["id:fact/1"], "scraper") };
    for (name, rule, issuance) in [
        ("with-a-misspelt-submitter", "name", hold(&["id:fact/1"], "Scraper")),
        ("of-another-namespace", "intake-namespace", hold(&["id:fact/1", "id:facts/1"], "scraper")),
        ("of-a-package", "intake-namespace", hold(&[PACKAGE], "scraper")),
        ("from-one-action", "intake-namespace", narrow),
    ] {
        cases.said(&format!("intake-hold-{name}"), rule, &world, "node", Body::Issued(issuance));
    }
}

/// Each with its name and the rule that it breaks.
pub fn malformed_scopes() -> [(&'static str, &'static str, Scope); 3] {
    [
        ("an-empty-scope", "scope", actions([])),
        ("an-unknown-action", "vocabulary", actions(["print"])),
        (
            "an-unknown-consumer",
            "vocabulary",
            Scope::Only { actions: words([]), consumers: words(["staging"]) },
        ),
    ]
}

fn scopes(cases: &mut Cases) {
    let mut world = cases.world();
    let sound =
        Issuance { scope: actions(["execute", "install"]), ..world.issuance(&[PACKAGE], "two-person") };
    let quarantine = world.say("security", Body::Issued(sound.clone()));
    for (name, rule, scope) in malformed_scopes() {
        let issuance = Body::Issued(Issuance { scope: scope.clone(), ..sound.clone() });
        cases.said(&format!("issuance-for-{name}"), rule, &world, "security", issuance);
        cases.said(
            &format!("widening-by-{name}"),
            rule,
            &world,
            "security",
            Body::Widened { quarantine, added: scope },
        );
    }
    let covered = Body::Widened { quarantine, added: actions(["install"]) };
    cases.said("widening-by-a-part-of-the-scope", "not-wider", &world, "security", covered);
    let all = Body::Widened { quarantine, added: Scope::Everything };
    world.say("security", all.clone());
    cases.said("widening-of-everything", "not-wider", &world, "security", all);
}

fn evidences(cases: &mut Cases) {
    let (world, quarantine) = cases.quarantined("two-person");
    let with_field = |name: &str, value: &str| Evidence {
        fields: [(name.into(), value.into())].into(),
        ..evidence("scan-report")
    };
    let empty = Evidence { kind: REMEDIATION.into(), note: BLANK.into(), ..Evidence::default() };
    for (fault, rule, evidence) in [
        ("of-an-unknown-kind", "evidence-kind", evidence("rumour")),
        ("without-its-field", "evidence-fields", with_field("host", "a")),
        ("with-a-blank-field", "evidence-fields", with_field("scanner", BLANK)),
        ("that-is-empty", "evidence-fields", empty),
    ] {
        let issuance =
            Issuance { evidence: vec![evidence.clone()], ..world.issuance(&[PACKAGE], "two-person") };
        for (name, body) in [
            ("issuance-with", Body::Issued(issuance)),
            ("violation-with", reported(subject(PACKAGE), "seen", vec![evidence.clone()], None)),
            ("added", Body::EvidenceAdded { quarantine, seen: world.size(), evidence }),
        ] {
            cases.said(&format!("{name}-evidence-{fault}"), rule, &world, "security", body);
        }
    }
    let ahead = Body::EvidenceAdded { quarantine, seen: world.size() + 1, evidence: evidence("scan-report") };
    cases.said("evidence-that-has-seen-too-much", "seen", &world, "security", ahead);
}

fn extensions(cases: &mut Cases) {
    let (mut world, quarantine) = cases.quarantined("two-person");
    let (now, earlier, later) = (world.now, FOUNDED, world.now.plus(HOUR));
    for (name, rule, signed, until) in [
        ("too-far-past-its-entry", "extension-too-long", later, now.plus(EXTENSION_MS_MAX + 1)),
        ("too-far-past-its-statement", "extension-too-long", earlier, earlier.plus(EXTENSION_MS_MAX + 1)),
        ("to-its-statements-time", "not-longer", later, later),
    ] {
        let statement = world.sign_at("security", signed, Body::Extended { quarantine, until }).into_inner();
        cases.stated(&format!("extension-{name}"), rule, &world, statement);
    }
    let extension = Body::Extended { quarantine, until: later };
    world.say("security", extension.clone());
    cases.said("extension-to-the-same-end", "not-longer", &world, "security", extension);
}

fn others(cases: &mut Cases) {
    let world = cases.world();
    let misspelt = Body::Classified { subject: misspelt_package(), class: "tool".into() };
    for (name, rule, who, body) in [
        (
            "violation-with-a-blank-reason",
            "reason",
            "scanner",
            reported(subject(PACKAGE), BLANK, vec![], None),
        ),
        (
            "violation-by-a-misspelt-package",
            "name",
            "scanner",
            reported(misspelt_package(), "seen", vec![], None),
        ),
        (
            "violation-from-a-misspelt-reporter",
            "name",
            "node",
            reported(subject(PACKAGE), "seen", vec![], Some("Monitor")),
        ),
        ("classification-of-an-actor", "artifact-only", "security", classified("actor:builder", "tool")),
        ("classification-of-a-misspelt-package", "name", "security", misspelt),
        ("classification-into-a-misspelt-class", "name", "security", classified(PACKAGE, "Tool")),
        ("note-on-a-misspelt-topic", "name", "node", noted("Audit")),
    ] {
        cases.said(name, rule, &world, who, body);
    }
}
