//! What the holder of a node's key can make: a chain whose links, roots and head are all in order,
//! and whose entries never met the rules.

use std::{collections::BTreeSet, sync::Arc};

use lazaret_format::{export::Form, internal::*, log_tree::Subtrees, *};

use super::*;

pub struct Forgery {
    /// The honest ledger that it continues.
    pub world: World,
    pub entries: Vec<Entry>,
    lineages: PlainLineages,
}

/// The index of the entry that a verifier blames, or `None` for the head, and the rule.
pub type Blame = (Option<u64>, &'static str);

#[track_caller]
pub fn blame<T>(verdict: Result<T, VerifyError>) -> Blame {
    match verdict.err().expect("verification must fail") {
        VerifyError::Broken { index, rejection } => (Some(index), rejection.rule().unwrap()),
        VerifyError::Head { rejection, .. } => (None, rejection.rule().unwrap()),
        other => panic!("no rule was blamed: {other}"),
    }
}

impl Forgery {
    pub fn on(world: &World) -> Self {
        Self { world: world.clone(), entries: world.kept.0.clone(), lineages: world.chain.lineages().clone() }
    }

    /// Adds a statement. An attempt is recorded as a success.
    pub fn with(self, statement: Authentic<Statement>) -> Self {
        let is_attempt = statement.body().kind() == Kind::ReleaseAttempted;
        let finding = is_attempt.then(|| Finding { clock: self.world.now, missing: vec![] });
        let time = self.world.ledger_time();
        self.with_entry(statement.into_inner(), time, finding)
    }

    pub fn saying(self, who: &str, body: Body) -> Self {
        let statement = self.world.sign(who, body);
        self.with(statement)
    }

    pub fn with_entry(self, statement: Statement, time: Timestamp, finding: Option<Finding>) -> Self {
        let last = self.entries.last().unwrap();
        let format = self.world.governance().format().max(statement.format());
        let event = Event::in_format(format, last.index() + 1, last.hash(), time, statement, finding);
        self.with_event(event)
    }

    pub fn with_event(self, event: Event) -> Self {
        let cited = event.body().quarantine().and_then(|cited| self.entries.get(cited.index as usize));
        let mut keys: BTreeSet<_> =
            cited.map_or(event.named_keys(), |cited| cited.named_keys()).iter().copied().collect();
        let governs = event.kind().name().starts_with("policy-") || event.kind() == Kind::Upgraded;
        keys.extend(governs.then(Key::policy));
        self.with_event_in(event, keys)
    }

    /// Adds an event that joins exactly the lineages of `keys`.
    pub fn with_event_in(mut self, event: Event, keys: BTreeSet<Key>) -> Self {
        let event = Arc::new(event);
        keys.into_iter().for_each(|key| self.lineages.extend(key, &event));
        self.entries.push(Entry::new(event, self.lineages.state_root()));
        self
    }

    fn indexes(&self, key: &Key) -> Vec<u64> {
        self.lineages.get(&self.world.kept, key).unwrap().events().iter().map(|cited| cited.index).collect()
    }

    /// Adds an attempt that claims success.
    pub fn attempting(self, quarantine: Citation) -> Self {
        let node = self.world.node.clone();
        self.saying(&node, Body::ReleaseAttempted { quarantine, outcome: Outcome::Lift })
    }

    /// Adds a lift that cites the quarantine's approvals.
    pub fn lifting(self, quarantine: Citation) -> Self {
        let grounds =
            self.world.state(quarantine).approvals.iter().map(|approval| approval.index()).collect();
        let node = self.world.node.clone();
        self.saying(
            &node,
            Body::Released(Release { quarantine, outcome: Outcome::Lift, grounds, not_before: None }),
        )
    }

    /// Adds a grant that cites the quarantine's approvals.
    pub fn granting(self, quarantine: Citation, terms: &Terms) -> Self {
        let grounds =
            self.world.state(quarantine).approvals.iter().map(|approval| approval.index()).collect();
        let node = self.world.node.clone();
        self.saying(&node, Body::Excepted { quarantine, terms: terms.clone(), grounds, not_before: None })
    }

    /// Adds an attempt at an exception that claims success, and the grant.
    pub fn excepting(self, quarantine: Citation, terms: &Terms) -> Self {
        let node = self.world.node.clone();
        let attempt = Body::ExceptionAttempted { quarantine, terms: terms.clone() };
        self.saying(&node, attempt).granting(quarantine, terms)
    }

    pub fn position(&self) -> Position {
        Position {
            ledger: self.entries[0].hash(),
            size: self.entries.len() as u64,
            last: self.entries.last().unwrap().hash(),
            log_root: log_tree::root_of(&leaf_hashes(&self.entries)),
        }
    }

    pub fn export(&self) -> Vec<u8> {
        export(Form::Binary, 0, &self.world.head_of(self.position()), &self.entries)
    }

    #[track_caller]
    pub fn blame(&self) -> Blame {
        blame(verify_files(&[&self.export()], self.position().ledger, &[]))
    }

    /// A bundle with every lineage that a rule could read, and every other entry.
    pub fn bundle(&self) -> Bundle {
        let mut keys = BTreeSet::from_iter(self.lineages.by_key.keys().copied());
        for entry in &self.entries {
            keys.extend(entry.body().subjects().iter().flat_map(Subject::covering_keys));
            match entry.body() {
                Body::Superseded(supersession) => keys.extend(supersession.new.covering_keys()),
                Body::Classified { class, .. } => keys.extend(Subject::Class(class.clone()).keys()),
                _ => {}
            }
        }
        // Format 2 also reads lineages that no subject names, and the reader says which it lacks.
        loop {
            let bundle = self.bundle_of(&keys);
            let Err(VerifyError::Bundle(problem)) = bundle.verify(self.position().ledger) else {
                return bundle;
            };
            if !problem.split(' ').find_map(|word| word.parse().ok()).is_some_and(|key| keys.insert(key)) {
                return bundle;
            }
        }
    }

    fn bundle_of(&self, keys: &BTreeSet<Key>) -> Bundle {
        let prove =
            |key| LineageProof { key, indexes: self.indexes(&key), proof: self.lineages.map.prove(&key) };
        let lineages: Vec<_> = keys.iter().copied().map(prove).collect();
        let (joined, others): (Vec<_>, Vec<_>) = self.entries[1..]
            .iter()
            .partition(|entry| lineages.iter().any(|lineage| lineage.indexes.contains(&entry.index())));
        let position = self.position();
        let cite = |entry: &Entry| CitedEntry {
            entry: entry.bytes().to_vec(),
            proof: leaf_hashes(&self.entries).prove_inclusion(entry.index(), position.size).unwrap(),
        };
        Bundle {
            subjects: vec![],
            head: self.world.head_of(position).to_bytes(),
            first: self.entries[0].bytes().to_vec(),
            last: self.entries.last().unwrap().bytes().to_vec(),
            last_proof: cite(self.entries.last().unwrap()).proof,
            events: joined.iter().map(|entry| entry.to_bytes()).collect(),
            cited: others.into_iter().map(cite).collect(),
            lineages,
        }
    }

    /// As an export and as a bundle, it must fail at its first forged entry.
    #[track_caller]
    pub fn assert_breaks(&self, rule: &str) {
        let first = self.world.size();
        assert_eq!(self.blame(), (Some(first), rule), "as an export");
        let bundle = self.bundle();
        if bundle.lineages.iter().any(|lineage| lineage.indexes.contains(&first)) {
            assert_eq!(blame(bundle.verify(self.position().ledger)), (Some(first), rule), "as a bundle");
        }
    }
}

impl World {
    /// The writer must refuse `statement` and change nothing, and the verifier must refuse a chain that holds it.
    #[track_caller]
    pub fn assert_rejects_signed(&mut self, statement: Authentic<Statement>, rule: &str) {
        let before = (self.chain.position(), self.chain.lineages().state_root());
        let rejection = self.submit(statement.clone()).expect_err("the writer must refuse it");
        assert_eq!(rejection.rule(), Some(rule), "{rejection}");
        assert_eq!((self.chain.position(), self.chain.lineages().state_root()), before);
        Forgery::on(self).with(statement).assert_breaks(rule);
    }

    #[track_caller]
    pub fn assert_rejects(&mut self, who: &str, body: Body, rule: &str) {
        self.assert_rejects_signed(self.sign(who, body), rule);
    }

    #[track_caller]
    pub fn assert_refuses_to_correct(&mut self, correction: Correction, rule: &str) {
        self.assert_rejects("legal", self.proposal(Change::Correction(correction)), rule);
    }

    /// An attempt at an exception must lack exactly `needs`, and no forgery may get round them.
    #[track_caller]
    pub fn assert_withheld(&mut self, quarantine: Citation, terms: &Terms, needs: &[Need]) {
        Forgery::on(self).excepting(quarantine, terms).assert_breaks("finding");
        assert_eq!(self.attempt_exception(quarantine, terms), needs);
        Forgery::on(self).granting(quarantine, terms).assert_breaks("underived");
    }

    /// An attempt must lack exactly `needs`, and no forgery may get round them.
    #[track_caller]
    pub fn assert_stands(&mut self, quarantine: Citation, needs: &[Need]) {
        Forgery::on(self).attempting(quarantine).lifting(quarantine).assert_breaks("finding");
        assert_eq!(self.attempt(quarantine, Outcome::Lift), needs);
        Forgery::on(self).lifting(quarantine).assert_breaks("underived");

        let named = self.state(quarantine).issuance().subjects[0].clone();
        let request = Request::to("execute", named).build().unwrap();
        let audited = self.audit();
        for history in [self.history(), audited.history()] {
            let held_by = holding(&history, self.size(), &request, Timestamp::MAX).unwrap();
            assert!(held_by.contains(&quarantine.into()));
        }
    }
}
