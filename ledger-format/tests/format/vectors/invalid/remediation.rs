//! Section 11, "Supersession and remediation": a lift for each line of the table of grades.

use lazaret_format::*;

use super::cases::*;
use crate::support::*;

pub const FIXED: &str = "pkg:npm/left-pad@2.0.0";

pub fn add(cases: &mut Cases) {
    for add in [supersessions, replacements, verifications, antecedents] {
        add(cases);
    }
}

/// A quarantine on `names` under a remediation with no antecedent, so that a release is one entry.
pub fn held(cases: &Cases, names: &[&str]) -> (World, Citation) {
    let replaced = Procedure::Remediation { role: role::VERIFIER.into(), antecedent: None };
    let mut world = cases.world_under(|policy| define(policy, "replaced", replaced));
    let quarantine = world.issue_all("security", names, "replaced");
    (world, quarantine)
}

/// `security-spare` replaces [`PACKAGE`] by `new`, and `legal` verifies that. Gives the two indexes.
pub fn remedy(world: &mut World, quarantine: Citation, new: &str) -> [u64; 2] {
    let supersession = world.supersede("security-spare", PACKAGE, new);
    [supersession.index, world.say("legal", world.verification(quarantine)).index]
}

fn supersessions(cases: &mut Cases) {
    let (mut remedied, quarantine) = held(cases, &[PACKAGE]);
    let release = lift(quarantine, &remedy(&mut remedied, quarantine, FIXED), None);
    let changes: [(_, fn(&mut World)); 4] = [
        ("was-overtaken", |world| {
            let later = Supersession { remedies: vec![], ..world.supersession(PACKAGE, "id:build/3") };
            world.say("security", Body::Superseded(later));
        }),
        ("a-revoked-key-recorded", |world| world.amend(|policy| rekey(policy, "security", "security"))),
        ("a-revoked-key-verified", |world| world.amend(|policy| rekey(policy, "legal", "legal 2"))),
        ("came-before-a-violation", |world| {
            world.say("scanner", violation(PACKAGE));
        }),
    ];
    for (name, change) in changes {
        let mut world = remedied.clone();
        change(&mut world);
        cases.claimed(&format!("lift-on-a-replacement-that-{name}"), &world, release.clone());
    }

    let (mut world, quarantine) = held(cases, &[PACKAGE]);
    let unaware = Body::Superseded(world.supersession(PACKAGE, FIXED));
    world.say("scanner", violation(PACKAGE));
    let grounds =
        [world.say("security", unaware).index, world.say("legal", world.verification(quarantine)).index];
    cases.claimed(
        "lift-on-a-replacement-signed-before-a-violation",
        &world,
        lift(quarantine, &grounds, None),
    );

    let (mut world, quarantine) = held(cases, &[PACKAGE, "id:tool/a"]);
    let grounds = remedy(&mut world, quarantine, FIXED);
    cases.claimed("lift-with-one-of-two-subjects-replaced", &world, lift(quarantine, &grounds, None));
}

fn replacements(cases: &mut Cases) {
    let (mut world, quarantine) = held(cases, &[PACKAGE, FIXED]);
    let first = world.supersede("security", PACKAGE, FIXED).index;
    let second = world.supersede("security", FIXED, "id:build/3").index;
    let grounds = [first, second, world.say("legal", world.verification(quarantine)).index];
    cases.claimed("lift-on-a-replacement-that-it-names", &world, lift(quarantine, &grounds, None));

    let (mut remedied, quarantine) = held(cases, &[PACKAGE]);
    let release = lift(quarantine, &remedy(&mut remedied, quarantine, FIXED), None);
    remedied.say("security", classified(FIXED, "tool"));
    for (name, holding) in
        [("itself", FIXED), ("its-package", "pkg:npm/left-pad"), ("its-class", "class:tool")]
    {
        let mut world = remedied.clone();
        world.issue(holding, "two-person");
        cases.claimed(&format!("lift-on-a-replacement-held-by-{name}"), &world, release.clone());
    }
    let lingering = remedied.issue(FIXED, "cool-off");
    remedied.wait(QUIET_PERIOD);
    remedied.lift(lingering);
    remedied.now.0 -= 1;
    cases.claimed("lift-on-a-replacement-whose-quarantine-lingers", &remedied, release);
}

fn verifications(cases: &mut Cases) {
    let (mut replaced, quarantine) = held(cases, &[PACKAGE]);
    let supersession = replaced.supersede("security", PACKAGE, FIXED).index;
    cases.claimed("lift-on-an-unverified-replacement", &replaced, lift(quarantine, &[supersession], None));
    for (name, who, seen, kind) in [
        ("by-the-recorders-other-key", "security-spare", supersession + 1, REMEDIATION),
        ("that-had-not-seen-the-replacement", "legal", supersession, REMEDIATION),
        ("of-another-kind", "legal", supersession + 1, "scan-report"),
    ] {
        let mut world = replaced.clone();
        let added = world.say(who, Body::EvidenceAdded { quarantine, seen, evidence: evidence(kind) }).index;
        cases.claimed(
            &format!("lift-on-evidence-{name}"),
            &world,
            lift(quarantine, &[supersession, added], None),
        );
    }

    let mut world = cases.world_under(|policy| {
        enrol(policy, "auditor", "auditor", &["auditor"]);
        define(policy, "audited", Procedure::Remediation { role: "auditor".into(), antecedent: None });
    });
    let quarantine = world.issue(PACKAGE, "audited");
    let grounds = remedy(&mut world, quarantine, FIXED);
    cases.claimed("lift-on-evidence-without-the-templates-role", &world, lift(quarantine, &grounds, None));
}

fn antecedents(cases: &mut Cases) {
    let (mut world, quarantine) = cases.quarantined("remediated");
    let release = lift(quarantine, &remedy(&mut world, quarantine, FIXED), None);
    world.append(world.sign("node", Body::ReleaseAttempted { quarantine, outcome: Outcome::Lift })).unwrap();
    cases.said("lift-without-its-antecedent", "release-incomplete", &world, "node", release.clone());
    let Some(Body::Issued(owed)) = world.chain.owed().cloned() else { panic!("an antecedent is owed") };
    let weaker = Body::Issued(Issuance { scope: actions(["read"]), ..owed });
    let forgery = Forgery::on(&world).then("node", weaker).then("node", release);
    cases.forged("antecedent-with-a-narrower-scope", "release-incomplete", forgery);
}
