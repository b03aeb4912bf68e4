//! One history with every body, change and correction of format 2. The published chain of that format is this one.

use lazaret_format::*;

use super::*;

/// The lineage of this subject has a snapshot.
pub const SWOLLEN: &str = "action:read";
pub const BUNDLE_SUBJECTS: [&str; 5] =
    ["pkg:npm/left-pad", "id:tool/a", "pkg:npm/chalk", "id:flood/1", "actor:intern"];

/// A request that was decided on the way.
pub struct Decided {
    pub name: &'static str,
    pub size: u64,
    pub clock: Timestamp,
    pub request: Request,
    pub verdict: Verdict,
}

pub struct Story {
    pub world: World,
    pub decided: Vec<Decided>,
}

impl Story {
    #[track_caller]
    fn ask_at(
        &mut self,
        name: &'static str,
        clock: Timestamp,
        request: RequestBuilder,
        held_by: &[Citation],
    ) {
        let (size, request) = (self.world.size(), request.build().unwrap());
        let verdict = decide(&self.world, size, &request, clock).unwrap();
        assert_eq!(
            verdict.holding,
            Vec::from_iter(held_by.iter().copied().map(QuarantineId::from)),
            "{name}"
        );
        self.decided.push(Decided { name, size, clock, request, verdict });
    }

    #[track_caller]
    fn ask(&mut self, name: &'static str, request: RequestBuilder, held_by: &[Citation]) {
        self.ask_at(name, self.world.now, request, held_by);
    }
}

pub fn story_2() -> Story {
    let (mut world, earlier) = quarantined("two-person");
    world.approve(&["legal"], earlier);
    world.upgrade();
    world.approve(&["platform"], earlier);
    world.lift(earlier);
    let mut story = Story { world, decided: Vec::new() };
    for chapter in [
        ranges,
        subjects,
        actors,
        classes,
        widening,
        remediation,
        hidden_actors,
        corrections,
        lingering,
        snapshots,
    ] {
        story.world.wait(HOUR);
        chapter(&mut story);
    }
    let later = Change::Format { version: 3, terms: Bytes(b"terms".into()) };
    story.world.propose(&GOVERNORS, later);
    story
}

fn ranges(Story { world, .. }: &mut Story) {
    let range =
        world.issue_all("security", &[RANGE, "range:pkg:pypi/Foo_Bar@vers:pypi/>=1!2.0"], "two-person");
    let replaced = world.issue("pkg:npm/left-pad@1.0.0", "remediated");
    world.say("security", classified("pkg:npm/left-pad@0.9.0", "old"));
    let asked = [PACKAGE, "pkg:npm/left-pad@next", "pkg:pypi/foo.bar@1!2.0+cpu"];
    world.say("node", refused(asked.map(|name| world.refusal(request("install", name))).into()));
    world.approve(&["legal"], range);
    world.say("scanner", violation(PACKAGE));
    world.say("scanner", violation("pkg:npm/left-pad@2.0.0"));
    for (new, is_clean) in [(PACKAGE, false), ("pkg:npm/left-pad@2.0.0", true)] {
        world.supersede("security", "pkg:npm/left-pad@1.0.0", new);
        world.say("legal", world.verification(replaced));
        assert_eq!(world.attempt(replaced, Outcome::Lift).is_empty(), is_clean);
    }
    world.release(range);
}

fn subjects(story: &mut Story) {
    let (one, other) = ("id:tool/a", "id:tool/b");
    let quarantine = story.world.issue_all("security", &[one, other], "two-person");
    let terms = freeing(&[one]);
    story.world.approve_exception(&["legal"], quarantine, &terms);
    assert_eq!(story.world.attempt_exception(quarantine, &terms), [approvals(1)]);
    story.ask("one approval frees nothing", request("execute", one), &[quarantine]);
    story.world.approve_exception(&["platform"], quarantine, &terms);
    story.world.grant(quarantine, &terms);
    story.ask("a freed name", request("execute", one), &[]);
    story.ask("another name of its quarantine", request("execute", other), &[quarantine]);
    let both = request("execute", one).also_named([subject(other)]);
    story.ask("a freed name frees no other in its request", both, &[quarantine]);
    story.world.say("scanner", violation(other));
    story.ask("after a violation by another name", request("execute", one), &[]);
    story.world.say("scanner", violation(one));
    story.ask("after a violation by the freed name", request("execute", one), &[quarantine]);
    story.world.say("node", refused(vec![story.world.refusal(request("execute", one))]));

    let exception = story.world.except(quarantine, &Terms { actions: words(["read"]), ..Terms::default() });
    story.ask("a freed action", request("read", other), &[]);
    story.ask("another action", request("install", other), &[quarantine]);
    story.ask("an unknown action", request("print", other), &[quarantine]);
    story.world.say("security", exception_ended(quarantine, exception));
    story.ask("after an issuer ended it", request("read", other), &[quarantine]);

    let item = story.world.say("node", story.world.intake_hold("id:fact/1", "moderated"));
    assert_eq!(story.world.attempt_exception(item, &freeing(&["id:fact/1"])), [Need::Lift]);
}

fn actors(story: &mut Story) {
    let asked = || request("execute", "id:tool/c");
    let quarantine = story.world.issue("id:tool/c", "cool-off");
    story.world.wait(QUIET_PERIOD);
    let (start, until) = (story.world.now, story.world.now.plus(HOUR));
    story.world.grant(quarantine, &for_actor("analyst", until));
    story.ask_at("before its not_before", Timestamp(start.0 - 1), asked().actor("analyst"), &[quarantine]);
    story.ask_at("just before its end", Timestamp(until.0 - 1), asked().actor("analyst"), &[]);
    story.ask_at("at its end", until, asked().actor("analyst"), &[quarantine]);
    story.ask("another actor", asked().actor("builder"), &[quarantine]);
    story.ask("no actor", asked(), &[quarantine]);
    story.ask(
        "its actor with an unknown action",
        request("print", "id:tool/c").actor("analyst"),
        &[quarantine],
    );
    story.world.say("node", refused(vec![story.world.refusal(asked())]));
    story.world.say("scanner", violation("actor:analyst"));
    story.ask("after a violation by its actor", asked().actor("analyst"), &[quarantine]);
}

fn classes(story: &mut Story) {
    let (one, other) = ("id:model/a", "id:model/b");
    for member in [one, other] {
        story.world.say("security", classified(member, "unsigned"));
    }
    let quarantine = story.world.issue("class:unsigned", "two-person");
    story.world.except(quarantine, &freeing(&[one]));
    story.ask("a freed member of a class", request("execute", one), &[]);
    story.ask("another member", request("execute", other), &[quarantine]);
    let stated = || request("execute", one).classes(["unsigned".into()]);
    story.ask("a stated class, with every subject freed", stated(), &[]);
    story.ask(
        "a stated class, with one that is not",
        stated().also_named([subject("id:x/y")]),
        &[quarantine],
    );
    story.world.approve(&["legal"], quarantine);
    story.world.say("scanner", violation(other));
    story.world.approve(&["platform"], quarantine);
    assert_eq!(story.world.attempt(quarantine, Outcome::Lift), [approvals(1)]);
    story.world.correct(Correction::Declassify { subject: subject(other), class: "unsigned".into() });
    story.ask("a member that was declassified", request("execute", other), &[]);
}

fn widening(story: &mut Story) {
    let only = |consumer| Scope::Only { actions: words([]), consumers: words([consumer]) };
    let issuance = Issuance { scope: only("ci"), ..story.world.issuance(&["id:tool/d"], "two-person") };
    let quarantine = story.world.say("security", Body::Issued(issuance));
    story.world.except(quarantine, &freeing(&["id:tool/d"]));
    let asked = || request("execute", "id:tool/d");
    story.ask("no consumer, before a widening", asked(), &[]);
    story.world.say("security", Body::Widened { quarantine, added: only("production") });
    story.ask("the consumer that was freed", asked().consumer("ci"), &[]);
    story.ask("the consumer that was added", asked().consumer("production"), &[quarantine]);
    story.ask("no consumer, after a widening", asked(), &[quarantine]);
}

fn remediation(story: &mut Story) {
    let [bad, good, third] = ["pkg:npm/chalk@5.6.1", "pkg:npm/chalk@5.6.2", "pkg:npm/chalk@5.6.0"];
    let world = &mut story.world;
    let quarantine = world.issue("pkg:npm/chalk", "remediated");
    world.supersede("security", bad, good);
    world.say("legal", world.verification(quarantine));
    assert_eq!(world.attempt(quarantine, Outcome::Lift), [Need::Replacement]);
    assert_eq!(world.attempt_exception(quarantine, &freeing(&[bad])).len(), 2);
    let exception = world.grant(quarantine, &freeing(&[good]));
    assert_eq!(world.attempt_exception(quarantine, &freeing(&[good])).len(), 1);
    let antecedent = world.kept.0[exception.index as usize - 1].citation();
    story.ask("a verified replacement", request("install", good), &[]);
    story.ask("its bad original", request("install", bad), &[quarantine, antecedent]);
    story.ask("another version of its package", request("install", third), &[quarantine]);
}

fn hidden_actors(Story { world, .. }: &mut Story) {
    world.amend_settings(|policy, settings| {
        enrol_feed(policy);
        settings.mandates.insert("feed".into(), feed_mandate());
        (settings.hides_actors, settings.known_ms) = (true, Some(24 * HOUR));
    });
    world.issue_all("feed", &["pkg:npm/debug@4.4.2"], "cool-off");
    let refusal = world.refusal(request("install", "pkg:npm/debug@4.4.2"));
    let names = [hidden("intern", 0), hidden("visitor", 1), hidden("intern", 2)];
    let place = Some(Hash::of_content(b"a host and a path"));
    let beside = names.iter().map(|name| Beside { actor: Some(name.digest()), place }).collect();
    let refusals = vec![refusal.clone(), refusal.clone(), RefusalRecord { count: 2, ..refusal.clone() }];
    let deliverer = Deliverer::Hidden(hidden("laptop", 3).digest());
    let batch = world.say_with("node", refused(refusals), Annex::Refusals { deliverer, beside }).index;
    let automatic = world.automatic("actor:intern", 0, &[(batch, 0), (batch, 2)]);
    world.say_with("node", automatic, Annex::Salts(vec![names[0].salt, names[2].salt]));
    for deliverer in [Deliverer::Token("gate".into()), Deliverer::Node] {
        world.say_with("node", refused(vec![refusal.clone()]), Annex::Refusals { deliverer, beside: vec![] });
    }
}

fn corrections(Story { world, .. }: &mut Story) {
    let own = vec![
        Procedure::Quorum { role: role::GOVERNOR.into(), threshold: 3, members: 2 },
        Procedure::Quiet { period_ms: QUIET_PERIOD },
    ];
    let issuance = Body::Issued(world.issuance(&["id:flood/1"], "two-person"));
    let swept = world.say_with("security-spare", issuance, Annex::Procedure(own));
    let false_pair = file("two things");
    let extended = world.issue(&false_pair, "cool-off");
    for quarantine in [swept, extended] {
        world.say("security-spare", Body::Extended { quarantine, until: world.now.plus(1_000 * HOUR) });
    }
    assert_eq!(world.attempt(swept, Outcome::Lift).len(), 5);
    world.correct(Correction::EndExtension { quarantine: extended, seen: world.size() });
    let change = ProcedureChange { quarantine: extended, template: world.template("two-person") };
    world.enact(&GOVERNORS, Change::Procedure(change));
    world.release(extended);
    world.correct(annul_pair(&false_pair));
    let (sha256, blake3) = false_pair.split_once("+blake3:").unwrap();
    let supersession = world.supersede("security", sha256, blake3);
    world.correct(Correction::AnnulSupersession { supersession });
    world.snapshot(sha256);
    world.correct(Correction::Sweep(world.sweep_of("security-spare", "federated")));
    world.release(swept);
}

fn lingering(story: &mut Story) {
    let asked = || request("execute", "id:tool/e");
    let quarantine = story.world.issue("id:tool/e", "cool-off");
    let early = story.world.now.plus(HOUR);
    story.world.wait(QUIET_PERIOD);
    story.world.lift(quarantine);
    story.ask_at("a lift by time, before that time", early, asked(), &[quarantine]);
    story.world.correct(Correction::EndLingering { quarantine, scopes: 1 });
    story.ask_at("the same, after the governors ended its lingering", early, asked(), &[]);
}

fn snapshots(story: &mut Story) {
    let world = &mut story.world;
    let lifted = world.issue(SWOLLEN, "two-person");
    world.release(lifted);
    let standing = world.issue(SWOLLEN, "two-person");
    world.except(standing, &freeing(&["id:manual/1"]));
    world.say("scanner", violation("action:install"));
    world.approve(&["legal"], standing);
    world.snapshot(SWOLLEN);
    for listing in [ListingKind::Versions, ListingKind::Ranges] {
        world.correct(world.listing_snapshot(listing, "pkg:npm/left-pad"));
    }
    world.correct(world.listing_snapshot(ListingKind::Exceptions, "id:manual/1"));
    assert_eq!(world.attempt(standing, Outcome::Lift), [approvals(1)]);
    story.ask("a quarantine in a snapshot", request("read", "id:manual/2"), &[standing]);
    story.ask("an exception in a snapshot", request("read", "id:manual/1"), &[]);
}
