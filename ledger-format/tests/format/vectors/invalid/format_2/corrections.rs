//! Section 17, "Corrections": when each is allowed, and what each undoes.

use lazaret_format::*;

use crate::{
    support::*,
    vectors::invalid::{
        cases::*,
        refusals::{blaming, untrue},
        remediation::{FIXED, held, remedy},
    },
};

pub fn add(cases: &mut Cases) {
    for add in [enactments, extensions, lingering, classes, supersessions, annulled_remedies, pairs, sweeps] {
        add(cases);
    }
}

pub fn refuse(cases: &mut Cases, name: &str, rule: &'static str, world: &World, correction: Correction) {
    cases.proposed(name, rule, world, Change::Correction(correction));
}

fn declassifying(subject: Subject, class: &str) -> Correction {
    Correction::Declassify { subject, class: class.into() }
}

fn enactments(cases: &mut Cases) {
    let mut world = World::upgraded();
    let [one, other] = ["id:tool/a", "id:tool/b"].map(|name| {
        world.say("security", classified(name, "tool"));
        declassifying(subject(name), "tool")
    });
    let enactment = world.propose(&["security"], Change::Correction(one.clone()));
    let proposal = *enactment.proposal().unwrap();
    let approval = Body::ProposalApproved { proposal };
    cases.said("governor-approves-twice", "already-approved", &world, "security", approval.clone());
    cases.said(
        "governor-approves-with-a-second-key",
        "already-approved",
        &world,
        "security-spare",
        approval.clone(),
    );
    world.wait(AMENDMENT_DELAY);
    cases.said("correction-by-one-governor", "amendment-quorum", &world, "legal", enactment.clone());
    world.say("legal", approval);
    cases.said("correction-before-its-delay", "amendment-delay", &world, "legal", enactment.clone());
    world.wait(AMENDMENT_DELAY);
    for (name, body) in [
        ("correction-of-something-else", Body::Corrected { proposal, correction: other }),
        ("correction-in-a-plain-enactment", Body::Enacted { proposal, procedure: None }),
    ] {
        cases.said(name, "enactment-differs", &world, "legal", body);
    }

    let mut amending = world.clone();
    let change = amending.changed_policy(add_an_action);
    let proposal = *ripen(&mut amending, change).proposal().unwrap();
    let smuggled = Body::Corrected { proposal, correction: one.clone() };
    cases.said("correction-on-the-approvals-of-a-policy", "enactment-differs", &amending, "legal", smuggled);
    amending.amend(add_an_action);
    cases.said("correction-of-a-dead-proposal", "proposal-outdated", &amending, "legal", enactment.clone());
    world.correct(one);
    cases.said("correction-that-is-no-longer-allowed", "no-change", &world, "legal", enactment);
}

fn extensions(cases: &mut Cases) {
    let (mut world, quarantine) = cases.quarantined("two-person");
    let ending = |seen| Correction::EndExtension { quarantine, seen };
    refuse(cases, "end-extension-with-none", "no-change", &world, ending(world.size()));
    let extension = world.say("security", Body::Extended { quarantine, until: world.now.plus(9 * HOUR) });
    refuse(cases, "end-extension-that-has-not-seen-it", "no-change", &world, ending(extension.index));
    refuse(cases, "end-extension-that-has-seen-too-much", "seen", &world, ending(world.size() + 1));
}

fn lingering(cases: &mut Cases) {
    let (mut world, quarantine) = cases.quarantined("cool-off");
    let ending = |quarantine, scopes| Correction::EndLingering { quarantine, scopes };
    world.wait(QUIET_PERIOD);
    world.lift(quarantine);
    refuse(
        cases,
        "end-lingering-citing-a-wrong-digest",
        "unknown-quarantine",
        &world,
        ending(miscited(quarantine), 1),
    );
    refuse(cases, "end-lingering-of-no-scope", "no-change", &world, ending(quarantine, 0));
    refuse(cases, "end-lingering-of-a-scope-to-come", "no-change", &world, ending(quarantine, 2));
    world.correct(ending(quarantine, 1));
    refuse(cases, "end-lingering-twice", "no-change", &world, ending(quarantine, 1));
}

fn classes(cases: &mut Cases) {
    let mut world = World::upgraded();
    world.say("security", classified(PACKAGE, "tool"));
    world.say("security", classified("pkg:npm/left-pad", "old"));
    for (name, rule, subject, class) in [
        ("an-actor", "artifact-only", subject("actor:builder"), "tool"),
        ("a-misspelt-package", "name", misspelt_package(), "tool"),
        ("from-a-misspelt-class", "name", subject(PACKAGE), "Tool"),
        ("from-the-class-of-its-package", "no-change", subject(PACKAGE), "old"),
    ] {
        refuse(cases, &format!("declassify-{name}"), rule, &world, declassifying(subject, class));
    }
    cases.said("classification-of-a-range", "artifact-only", &world, "security", classified(RANGE, "tool"));

    let quarantine = world.issue("class:tool", "two-person");
    world.correct(declassifying(subject(PACKAGE), "tool"));
    untrue(
        cases,
        "refusal-of-what-was-declassified",
        &world,
        blaming(&world, request("read", PACKAGE), &[quarantine]),
    );
}

fn supersessions(cases: &mut Cases) {
    let mut world = World::upgraded();
    let annulling = |supersession| Correction::AnnulSupersession { supersession };
    let first = world.supersede("security", "id:build/1", "id:build/2");
    let second = world.supersede("security", "id:build/1", "id:build/3");
    refuse(
        cases,
        "annul-supersession-citing-a-wrong-digest",
        "no-change",
        &world,
        annulling(miscited(first)),
    );
    refuse(
        cases,
        "annul-supersession-of-another-body",
        "no-change",
        &world,
        annulling(world.kept.0[1].citation()),
    );
    world.supersede("security", "id:build/2", "id:build/1");
    refuse(
        cases,
        "annul-supersession-that-restores-a-cycle",
        "supersession-cycle",
        &world,
        annulling(second),
    );
    world.correct(annulling(first));
    refuse(cases, "annul-supersession-twice", "no-change", &world, annulling(first));
}

fn annulled_remedies(cases: &mut Cases) {
    let (mut world, quarantine) = held(cases, &[PACKAGE]);
    let unverified = world.supersede("security", PACKAGE, "id:build/unverified").index;
    let [supersession, verification] = remedy(&mut world, quarantine, FIXED);
    world.correct(Correction::AnnulSupersession {
        supersession: world.kept.0[supersession as usize].citation(),
    });
    cases.claimed(
        "lift-on-an-annulled-replacement",
        &world,
        lift(quarantine, &[supersession, verification], None),
    );
    cases.claimed(
        "verification-of-an-annulled-replacement",
        &world,
        lift(quarantine, &[unverified, verification], None),
    );
}

fn pairs(cases: &mut Cases) {
    let (mut world, both) = (World::upgraded(), file("two things"));
    world.issue(&both, "two-person");
    let other = format!("{}+blake3:{}", both.split_once('+').unwrap().0, Hash::of_content(b"a third"));
    refuse(cases, "annul-pair-that-nobody-named", "no-change", &world, annul_pair(&other));
    world.correct(annul_pair(&both));
    refuse(cases, "annul-pair-twice", "no-change", &world, annul_pair(&both));
}

fn sweeps(cases: &mut Cases) {
    let (mut world, quarantine) = cases.quarantined("two-person");
    let sound = world.sweep_of("security", "federated");
    for (name, rule, sweep) in [
        ("of-entries-to-come", "sweep", Sweep { last: sound.seen, ..sound }),
        ("that-ends-before-it-starts", "sweep", Sweep { first: sound.last + 1, ..sound }),
        ("that-has-seen-too-much", "seen", Sweep { seen: sound.seen + 1, ..sound }),
        ("to-an-unknown-template", "unknown-template", Sweep { template: Hash([7; 32]), ..sound }),
        ("to-a-review", "review-intake-only", Sweep { template: world.template("moderated"), ..sound }),
    ] {
        refuse(cases, &format!("sweep-{name}"), rule, &world, Correction::Sweep(sweep));
    }

    let easing = Sweep { template: world.template("cool-off"), ..sound };
    for (name, sweep) in [
        ("another-key", Sweep { key: public("security-spare"), ..easing }),
        ("earlier-entries", Sweep { last: quarantine.index - 1, ..easing }),
    ] {
        let (mut world, end) = (world.clone(), world.now.plus(QUIET_PERIOD));
        world.correct(Correction::Sweep(sweep));
        world.now = end;
        cases.claimed(
            &format!("lift-under-a-sweep-of-{name}"),
            &world,
            lift(quarantine, &[quarantine.index], Some(end)),
        );
    }

    let early = world.approval(quarantine, Outcome::Lift);
    let grounds = approve(&mut world, GOVERNORS, quarantine);
    world.correct(Correction::Sweep(sound));
    cases.claimed("lift-on-approvals-voided-by-a-sweep", &world, lift(quarantine, &grounds, None));
    cases.said("approval-signed-before-a-sweep", "approval-outdated", &world, "security", early);
    let grounds = approve(&mut world, ["security", "platform"], quarantine);
    cases.claimed("lift-under-the-template-before-a-sweep", &world, lift(quarantine, &grounds, None));
}
