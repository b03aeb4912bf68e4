//! What the people of a [`World`] can do in format 2.

use lazaret_format::{internal::*, *};

use super::*;

pub const GOVERNORS: [&str; 2] = ["platform", "legal"];

/// Terms that free these subjects for anyone, with no end.
pub fn freeing(names: &[&str]) -> Terms {
    Terms { subjects: names.iter().map(|name| subject(name)).collect(), ..Terms::default() }
}

pub fn for_actor(actor: &str, until: Timestamp) -> Terms {
    Terms { actors: words([actor]), until: Some(until), ..Terms::default() }
}

pub fn classified(name: &str, class: &str) -> Body {
    Body::Classified { subject: subject(name), class: class.into() }
}

pub fn exception_ended(quarantine: Citation, exception: Citation) -> Body {
    Body::ExceptionEnded { quarantine, exception, reason: "no longer needed".into() }
}

pub fn hidden(name: &str, serial: u8) -> HiddenName {
    HiddenName { salt: Hash::of_content(&[serial]), name: name.into() }
}

pub fn annul_pair(file: &str) -> Correction {
    let Subject::File { sha256, blake3 } = subject(file) else { panic!("{file} is no file") };
    Correction::AnnulPair { sha256, blake3 }
}

/// It may issue on npm packages under `cool-off`, and do nothing more.
pub fn feed_mandate() -> Mandate {
    let mut mandate = Mandate::default();
    (mandate.subjects, mandate.templates) = (Some(words(["pkg:npm"])), Some(words(["cool-off"])));
    mandate
}

/// Adds the authority `feed`, which has every role but `governor`.
pub fn enrol_feed(policy: &mut Policy) {
    let roles = words([role::ISSUER, role::APPROVER, role::VERIFIER, role::REPORTER]);
    policy
        .authorities
        .insert("feed".into(), Authority { keys: [public("feed")].into(), roles, member: None });
}

impl World {
    /// A ledger whose entry 0 commits to `settings`, and whose entry 1 is yet to come.
    pub fn committed_to(mut policy: Policy, settings: &Settings) -> Self {
        policy.evidence.insert(Format::UPGRADE_MARKER.into(), settings.marker_fields());
        Self::under(policy)
    }

    pub fn founded_with(policy: Policy, settings: Settings) -> Self {
        let mut world = Self::committed_to(policy, &settings);
        world.say_with("node", Body::Upgraded, Annex::Settings(settings.into()));
        world
    }

    /// A statement of format 2 by the holder of `author`.
    pub fn unsigned(&self, author: PublicKey, body: Body, annex: Option<Annex>) -> Unsigned {
        let id = self.next_id(self.now);
        Unsigned::new(Format::Two, author, self.chain.ledger(), id, self.now, Said { body, annex })
    }

    pub fn sign_with(&self, who: &str, body: Body, annex: Annex) -> Authentic<Statement> {
        self.unsigned(public(who), body, Some(annex)).sign(&key(who))
    }

    #[track_caller]
    pub fn say_with(&mut self, who: &str, body: Body, annex: Annex) -> Citation {
        self.submit(self.sign_with(who, body, annex)).unwrap().citation()
    }

    #[track_caller]
    pub fn issue_all(&mut self, who: &str, names: &[&str], template: &str) -> Citation {
        self.say(who, Body::Issued(self.issuance(names, template)))
    }

    pub fn exception_approval(&self, quarantine: Citation, terms: &Terms) -> Body {
        let basis = self.state(quarantine).basis;
        Body::ExceptionApproved { quarantine, basis, terms: terms.clone(), note: String::new() }
    }

    #[track_caller]
    pub fn approve_exception(&mut self, who: &[&str], quarantine: Citation, terms: &Terms) {
        for who in who {
            self.say(who, self.exception_approval(quarantine, terms));
        }
    }

    /// Attempts an exception, and gives what it lacked.
    #[track_caller]
    pub fn attempt_exception(&mut self, quarantine: Citation, terms: &Terms) -> Vec<Need> {
        let attempt = Body::ExceptionAttempted { quarantine, terms: terms.clone() };
        let entry = self.submit(self.sign(&self.node, attempt)).unwrap();
        entry.finding().unwrap().missing.iter().map(|missing| missing.need.clone()).collect()
    }

    /// The procedure must be met already. Gives the entry that grants the exception.
    #[track_caller]
    pub fn grant(&mut self, quarantine: Citation, terms: &Terms) -> Citation {
        assert_eq!(self.attempt_exception(quarantine, terms), []);
        self.chain.last().citation()
    }

    /// Two approve the exception, and it is granted.
    #[track_caller]
    pub fn except(&mut self, quarantine: Citation, terms: &Terms) -> Citation {
        self.approve_exception(&GOVERNORS, quarantine, terms);
        self.grant(quarantine, terms)
    }

    /// Two approve a lift, and it is lifted.
    #[track_caller]
    pub fn release(&mut self, quarantine: Citation) {
        self.approve(&GOVERNORS, quarantine);
        self.lift(quarantine);
    }

    #[track_caller]
    pub fn correct(&mut self, correction: Correction) {
        self.enact(&GOVERNORS, Change::Correction(correction));
    }

    /// A sweep of all that `who` has issued so far.
    pub fn sweep_of(&self, who: &str, template: &str) -> Sweep {
        let (seen, template) = (self.size(), self.template(template));
        Sweep { key: public(who), first: 0, last: seen - 1, seen, template }
    }

    pub fn snapshot_of(&self, name: &str) -> Snapshot {
        Snapshot::of(self, subject(name), self.size(), self.now).unwrap()
    }

    #[track_caller]
    pub fn snapshot(&mut self, name: &str) {
        self.correct(Correction::Snapshot(self.snapshot_of(name)));
    }

    pub fn listing_snapshot(&self, listing: ListingKind, name: &str) -> Correction {
        let snapshot = Snapshot::of_listing(self, listing, subject(name), self.size(), self.now).unwrap();
        Correction::ListingSnapshot { listing, snapshot }
    }

    pub fn changed_settings(&self, edit: impl FnOnce(&mut Policy, &mut Settings)) -> Change {
        let term = self.governance().term();
        let (mut policy, mut settings) = (Box::new(term.policy.clone()), Box::new(term.settings.clone()));
        edit(&mut policy, &mut settings);
        Change::PolicyWithSettings { policy, settings }
    }

    #[track_caller]
    pub fn amend_settings(&mut self, edit: impl FnOnce(&mut Policy, &mut Settings)) {
        self.enact(&GOVERNORS, self.changed_settings(edit));
    }

    /// The verdict on `request` by the clock `now`. A bundle for it must give the same.
    #[track_caller]
    pub fn verdict_at(&self, request: RequestBuilder, now: Timestamp) -> Verdict {
        let request = request.build().unwrap();
        let verdict = decide(self, self.size(), &request, now).unwrap();
        let proven = self.bundle_for(&request).verify(self.chain.ledger()).unwrap();
        assert_eq!(decide(proven.history(), self.size(), &request, now).unwrap(), verdict, "by a bundle");
        verdict
    }

    #[track_caller]
    pub fn allows(&self, request: RequestBuilder) -> bool {
        self.verdict_at(request, self.now).holding.is_empty()
    }

    #[track_caller]
    pub fn bundle_for(&self, request: &Request) -> Bundle {
        let mut subjects = request.subjects().to_vec();
        subjects.push(Subject::Action(request.action().into()));
        subjects.extend(request.actor().map(|actor| Subject::Actor(actor.into())));
        subjects.extend(request.classes().iter().cloned().map(Subject::Class));
        Bundle::build(self, &self.head(), subjects).unwrap()
    }
}
