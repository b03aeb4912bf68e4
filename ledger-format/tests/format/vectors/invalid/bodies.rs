//! The conditions that many bodies share: who may sign each, what it cites, and that it is said once.

use lazaret_format::{role::*, *};

use super::cases::*;
use crate::support::*;

/// A sound body, which is then put wrong in one way.
struct Sample {
    name: &'static str,
    /// Any of these may sign it. With none, only a node may.
    roles: &'static [&'static str],
    /// It is given a ledger and that ledger's one quarantine.
    make: fn(&mut World, Citation) -> Body,
    needs_standing: bool,
    can_repeat: bool,
}

fn sample(
    name: &'static str,
    roles: &'static [&'static str],
    make: fn(&mut World, Citation) -> Body,
) -> Sample {
    Sample { name, roles, make, needs_standing: false, can_repeat: false }
}

impl Sample {
    fn standing(self) -> Self {
        Self { needs_standing: true, ..self }
    }

    /// No other rule would stop the same statement from coming again.
    fn repeatable(self) -> Self {
        Self { can_repeat: true, ..self }
    }

    fn author(&self) -> &'static str {
        if self.roles.is_empty() { "node" } else { "security" }
    }

    /// The authority `intern` has every role but those that would do. A node's quarantine is an intake hold.
    fn ledger(&self, cases: &Cases) -> (World, Citation) {
        let others: Vec<_> = BUILT_IN.into_iter().filter(|role| !self.roles.contains(role)).collect();
        let mut world = cases.world_under(|policy| enrol(policy, "intern", "intern", &others));
        let issuance = match self.roles {
            [] => world.intake_hold("id:fact/1", "two-person"),
            _ => Body::Issued(Issuance {
                scope: actions(["execute", "install"]),
                ..world.issuance(&[PACKAGE], "two-person")
            }),
        };
        let quarantine = world.say(self.author(), issuance);
        (world, quarantine)
    }
}

fn by_authorities() -> Vec<Sample> {
    vec![
        sample("proposal", &[GOVERNOR], |world, held| {
            world.proposal(procedure_change(world, held, "cool-off"))
        })
        .standing()
        .repeatable(),
        sample("governors-approval", &[GOVERNOR], |world, held| {
            let proposal =
                world.say("legal", world.proposal(procedure_change(world, held, "cool-off"))).digest;
            Body::ProposalApproved { proposal }
        }),
        sample("enactment", &[GOVERNOR], |world, held| {
            ripen(world, procedure_change(world, held, "cool-off"))
        })
        .standing(),
        sample("issuance", &[ISSUER], |world, _| Body::Issued(world.issuance(&["id:tool/a"], "two-person"))),
        sample("widening", &[ISSUER], |_, quarantine| Body::Widened { quarantine, added: Scope::Everything })
            .standing(),
        sample("extension", &[ISSUER], |world, quarantine| Body::Extended {
            quarantine,
            until: world.now.plus(9 * HOUR),
        })
        .standing(),
        sample("evidence", &[ISSUER, VERIFIER, REPORTER], |world, quarantine| Body::EvidenceAdded {
            quarantine,
            seen: world.size(),
            evidence: evidence("scan-report"),
        })
        .repeatable(),
        sample("verification", &[VERIFIER], |world, held| world.verification(held)),
        sample("violation", &[REPORTER], |_, _| violation(PACKAGE)).repeatable(),
        sample("actors-violation", &[REPORTER], |_, _| violation("actor:builder")).repeatable(),
        sample("classification", &[ISSUER], |_, _| classified(PACKAGE, "tool")).repeatable(),
        sample("approval", &[APPROVER], |world, held| world.approval(held, Outcome::Lift))
            .standing()
            .repeatable(),
        // Approvals of a lift do not meet a narrowing, so this attempt owes nothing even after one.
        sample("attempt", &BUILT_IN, |_, quarantine| Body::ReleaseAttempted {
            quarantine,
            outcome: Outcome::Narrow(actions(["execute"])),
        })
        .standing()
        .repeatable(),
        sample("supersession", &[ISSUER], |world, held| {
            Body::Superseded(Supersession {
                remedies: vec![held],
                ..world.supersession(PACKAGE, "id:build/2")
            })
        })
        .standing()
        .repeatable(),
    ]
}

fn by_nodes() -> Vec<Sample> {
    vec![
        sample("intake-hold", &[], |world, _| world.intake_hold("id:fact/2", "moderated")),
        sample("feedback", &[], |world, _| {
            let counted = [(); 3].map(|()| (world.say("scanner", violation(PACKAGE)).index, 0));
            world.automatic(PACKAGE, 1, &counted)
        }),
        sample("vouched-violation", &[], |_, _| reported(subject(PACKAGE), "seen", vec![], Some("monitor"))),
        sample("acceptance", &[], |world, quarantine| Body::Accepted {
            quarantine,
            basis: world.state(quarantine).basis,
            moderator: moderator("curator"),
        })
        .standing()
        .repeatable(),
        sample("rejection", &[], |_, quarantine| Body::Rejected {
            quarantine,
            moderator: moderator("curator"),
        })
        .standing(),
        sample("refusal", &[], |world, _| refused(vec![world.refusal(request("read", "id:fact/1"))])),
        sample("note", &[], |_, _| noted("audit")),
    ]
}

fn of_format_2() -> Vec<Sample> {
    vec![
        sample("exception-approval", &[APPROVER], |world, held| {
            world.exception_approval(held, &freeing(&[PACKAGE]))
        })
        .standing()
        .repeatable(),
        sample("exception-attempt", &BUILT_IN, |_, quarantine| Body::ExceptionAttempted {
            quarantine,
            terms: freeing(&[PACKAGE]),
        })
        .standing()
        .repeatable(),
        sample("end-of-an-exception", &[ISSUER], |world, held| {
            exception_ended(held, world.except(world.state(held).citation(), &freeing(&[PACKAGE])))
        })
        .standing(),
        sample("proposal-to-end-an-extension", &[GOVERNOR], |world, held| {
            let change = ending_an_extension(world, held);
            world.proposal(change)
        })
        .standing(),
        sample("correction", &[GOVERNOR], |world, held| {
            let change = ending_an_extension(world, held);
            ripen(world, change)
        })
        .standing(),
    ]
}

fn ending_an_extension(world: &mut World, quarantine: Citation) -> Change {
    let until = world.now.plus(1);
    world.say("security", Body::Extended { quarantine: world.state(quarantine).citation(), until });
    Change::Correction(Correction::EndExtension { quarantine, seen: world.size() })
}

pub fn add(cases: &mut Cases) {
    let later = if cases.format == Format::Two { of_format_2() } else { vec![] };
    for sample in by_authorities().into_iter().chain(by_nodes()).chain(later) {
        add_sample(cases, &sample);
    }
    keys(cases);

    let mut world = cases.world();
    let entry = world.say("scanner", violation(PACKAGE));
    let evidence = Body::EvidenceAdded { quarantine: entry, seen: 1, evidence: evidence("scan-report") };
    cases.said(
        "evidence-for-an-entry-that-is-no-issuance",
        "unknown-quarantine",
        &world,
        "scanner",
        evidence,
    );
}

fn add_sample(cases: &mut Cases, sample: &Sample) {
    let (name, author) = (sample.name, sample.author());
    let (mut world, quarantine) = sample.ledger(cases);
    let body = (sample.make)(&mut world, quarantine);
    let mut honest = world.clone();
    // The sample itself must be sound.
    honest.say(author, body.clone());
    match sample.roles {
        [] => cases.said(&format!("{name}-by-an-authority"), "node-only", &world, "intern", body.clone()),
        _ => cases.said(&format!("{name}-by-other-roles"), "role", &world, "intern", body.clone()),
    }
    if sample.can_repeat {
        cases.stated(
            &format!("{name}-repeated"),
            "duplicate",
            &honest,
            honest.chain.last().statement().clone(),
        );
    }
    // An enactment repeats its proposal, which could not have cited anything else.
    if (sample.needs_standing || body.quarantine().is_some()) && body.proposal().is_none() {
        let (mut world, quarantine) = sample.ledger(cases);
        let body = (sample.make)(&mut world, miscited(quarantine));
        cases.said(&format!("{name}-citing-a-wrong-digest"), "unknown-quarantine", &world, author, body);
    }
    if sample.needs_standing {
        let mut lifted = world;
        lifted.wait(HOUR);
        lifted.release(quarantine);
        cases.said(&format!("{name}-after-the-lift"), "already-lifted", &lifted, author, body);
    }
}

fn keys(cases: &mut Cases) {
    let (mut world, quarantine) = cases.quarantined("two-person");
    let attempt = Body::ReleaseAttempted { quarantine, outcome: Outcome::Lift };
    cases.said("attempt-by-a-stranger", "unknown-key", &world, "stranger", attempt);
    let issuance = Body::Issued(world.issuance(&["id:tool/a"], "two-person"));
    cases.said("issuance-by-the-node", "unknown-key", &world, "node", issuance);
    cases.said("violation-by-the-node", "unknown-key", &world, "node", violation(PACKAGE));

    world.amend(|policy| {
        rekey(policy, "security", "security");
        policy.authorities.get_mut("platform").unwrap().roles.remove(REPORTER);
    });
    cases.said("violation-by-a-revoked-key", "unknown-key", &world, "security-spare", violation(PACKAGE));
    cases.said("violation-by-a-former-reporter", "role", &world, "platform", violation(PACKAGE));

    let mut world = cases.world_under(|policy| policy.nodes.extend([public("node 2")]));
    world.amend(|policy| policy.nodes = [public("node")].into());
    cases.said("note-by-a-former-node", "node-only", &world, "node 2", noted("audit"));
}
