//! One history with every body, origin and procedure. The published chain is this one.

use lazaret_format::*;

use super::*;

/// What its bundle is about: a remediated file, an actor held by feedback, and a package with no lineage.
pub fn bundle_subjects() -> [String; 3] {
    [file("build 1"), "actor:builder".into(), "pkg:cargo/serde@1.0.0".into()]
}

pub fn story() -> World {
    let mut world = World::new();
    for chapter in [quorum, quiet, remediation, review, feedback, amendments] {
        world.wait(HOUR);
        chapter(&mut world);
    }
    world
}

fn quorum(world: &mut World) {
    let issuance = world.issuance(&[&file("trojan"), "pkg:npm/left-pad@1.3.0"], "two-person");
    let quarantine =
        world.say("security", Body::Issued(Issuance { scope: actions(["execute"]), ..issuance }));
    let added = Scope::Only { actions: words(["install"]), consumers: words(["production"]) };
    world.say("platform", Body::Widened { quarantine, added });
    world.say(
        "scanner",
        Body::EvidenceAdded { quarantine, seen: world.size(), evidence: evidence("scan-report") },
    );
    let narrowing = Outcome::Narrow(actions(["execute"]));
    for who in ["security", "legal"] {
        world.say(who, world.approval(quarantine, narrowing.clone()));
    }
    assert_eq!(world.attempt(quarantine, narrowing), []);
    world.approve(&["security", "security-spare"], quarantine);
    world.say("security", Body::ReleaseAttempted { quarantine, outcome: Outcome::Lift });
    world.approve(&["platform"], quarantine);
    world.lift(quarantine);

    let federated = world.issue("action:install", "federated");
    world.approve(&["security", "platform"], federated);
    assert_eq!(world.attempt(federated, Outcome::Lift).len(), 1);
    world.approve(&["legal"], federated);
    world.lift(federated);
}

fn quiet(world: &mut World) {
    let either = world.issue("pkg:pypi/Foo_Bar", "either");
    let strict = world.issue("id:document/Q3 forecast", "strict");
    world.say("security", Body::Extended { quarantine: strict, until: world.now.plus(2 * QUIET_PERIOD) });
    assert_eq!(world.attempt(strict, Outcome::Lift).len(), 3);
    world.wait(HOUR);
    world.say("scanner", violation("pkg:pypi/foo.bar@1.0"));
    assert_eq!(world.attempt(either, Outcome::Lift).len(), 2);
    world.wait(2 * QUIET_PERIOD);
    world.lift(either);
    world.approve(&["platform", "legal"], strict);
    world.lift(strict);
}

fn remediation(world: &mut World) {
    let (original, replacement) = (file("build 1"), file("build 2"));
    world.say("security", Body::Classified { subject: subject(&original), class: "übersetzer".into() });
    let quarantine = world.issue(&original, "remediated");
    assert_eq!(world.attempt(quarantine, Outcome::Lift).len(), 2);
    let doubt = world.issue(replacement.split_once('+').unwrap().1, "two-person");
    world.supersede("security", &original, &replacement);
    assert_eq!(world.attempt(quarantine, Outcome::Lift)[0], Need::CleanReplacement { subjects: 1 });
    world.approve(&["platform", "legal"], doubt);
    world.lift(doubt);
    world.say("platform", world.verification(quarantine));
    world.lift(quarantine);
}

fn review(world: &mut World) {
    let accepted = world.say("node", world.intake_hold("id:fact/1", "moderated"));
    assert_eq!(world.attempt(accepted, Outcome::Lift).len(), 1);
    let claiming = Moderator { claimed: Some("night shift".into()), ..moderator("agent:curator") };
    world.say("node", Body::Accepted { quarantine: accepted, basis: accepted, moderator: claiming });
    world.lift(accepted);
    let rejected = world.say("node", world.intake_hold("id:memory/2", "moderated"));
    world.say("node", Body::Rejected { quarantine: rejected, moderator: moderator("agent:curator") });
    assert_eq!(world.attempt(rejected, Outcome::Lift), [Need::Rejected]);
    world.say("node", Body::Noted { topic: "redaction".into(), content: Hash::of_content(b"left out") });
}

fn feedback(world: &mut World) {
    let asked = request("execute", &file("build 1")).actor("builder").consumer("ci").classes(["tool".into()]);
    let refusal = world.refusal(asked);
    let stale = RefusalRecord { cause: Cause::StaleHead, ..refusal.clone() };
    let refusals = vec![refusal.clone(), stale, RefusalRecord { count: 2, ..refusal }];
    let delivery = Some(Delivery { source: Hash::of_content(b"edge"), sequence: 1 });
    let batch = world.say("node", Body::Refused(Refusals { delivery, refusals, unlisted: 4 })).index;
    world.say("node", world.automatic("actor:builder", 0, &[(batch, 0), (batch, 2)]));
    let vouched = Body::Violation {
        subject: subject("actor:builder"),
        reason: "tried \"again\"\n".into(),
        evidence: vec![Evidence { file: None, ..evidence("scan-report") }],
        vouched_for: Some("agent:monitor".into()),
    };
    world.say("node", vouched);
}

fn amendments(world: &mut World) {
    let quarantine = world.issue("class:unsigned", "cool-off");
    let change = ProcedureChange { quarantine, template: world.template("two-person") };
    world.enact(&["security", "legal"], Change::Procedure(change));
    world.approve(&["security-spare", "platform"], quarantine);
    world.amend(|policy| {
        rekey(policy, "security", "security");
        policy.nodes = [public("node 2")].into();
        require_witness(policy, "witness");
    });
    world.node = "node 2".into();
    assert_eq!(world.attempt(quarantine, Outcome::Lift).len(), 1);
    world.approve(&["legal"], quarantine);
    world.lift(quarantine);
}
