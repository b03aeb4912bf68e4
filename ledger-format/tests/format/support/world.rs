//! An honest ledger in memory, with fixed keys and a clock that only the test moves.

use std::{collections::BTreeSet, sync::Arc};

use lazaret_format::{
    export::{Export, Form, Piece, PieceWriter},
    log_tree::Subtrees,
    *,
};

pub const SECOND: u64 = 1_000;
pub const HOUR: u64 = 3_600 * SECOND;
pub const QUIET_PERIOD: u64 = 72 * HOUR;
pub const AMENDMENT_DELAY: u64 = HOUR;
pub const FEEDBACK_WINDOW: u64 = 600 * SECOND;
/// The start of March 2026.
pub const FOUNDED: Timestamp = Timestamp(1_772_323_200_000);
/// The content that [`evidence`] attaches.
pub const REPORT: &[u8] = b"scan: 1 finding\n";

pub fn key(name: &str) -> SigningKey {
    SigningKey::from_bytes(&Hash::of_content(name.as_bytes()).0)
}

pub fn public(name: &str) -> PublicKey {
    PublicKey::of(&key(name))
}

pub fn words<const N: usize>(words: [&str; N]) -> BTreeSet<String> {
    words.into_iter().map(Into::into).collect()
}

pub fn actions<const N: usize>(actions: [&str; N]) -> Scope {
    Scope::Only { actions: words(actions), consumers: words([]) }
}

pub fn subject(name: &str) -> Subject {
    name.parse().unwrap()
}

/// The name of a file with this content, by both digests.
pub fn file(content: &str) -> String {
    use sha2::{Digest, Sha256};
    format!("sha256:{}+blake3:{}", hex::encode(Sha256::digest(content)), Hash::of_content(content.as_bytes()))
}

pub fn request(action: &str, name: &str) -> RequestBuilder {
    Request::to(action, subject(name))
}

pub fn evidence(kind: &str) -> Evidence {
    Evidence {
        kind: kind.into(),
        note: "rebuilt and scanned".into(),
        fields: [("scanner".into(), "clamscan".into())].into(),
        file: Some(Attachment { name: "scan.txt".into(), digest: Hash::of_content(REPORT) }),
    }
}

pub fn moderator(name: &str) -> Moderator {
    Moderator { name: name.into(), claimed: None, note: "read it".into() }
}

pub fn violation(name: &str) -> Body {
    Body::Violation {
        subject: subject(name),
        reason: "seen again".into(),
        evidence: vec![],
        vouched_for: None,
    }
}

pub fn refused(refusals: Vec<RefusalRecord>) -> Body {
    Body::Refused(Refusals { delivery: None, refusals, unlisted: 0 })
}

/// `security` has two keys. It and `platform` are one member, and `legal` is another.
pub fn policy() -> Policy {
    let authority = |keys: &[&str], roles: &[&str], member: &str| {
        let roles = roles.iter().map(ToString::to_string).collect();
        let authority = Authority {
            keys: keys.iter().map(|name| public(name)).collect(),
            roles,
            member: Some(member.into()),
        };
        (keys[0].to_string(), authority)
    };
    let template = |name: &str, procedure| (name.to_string(), Template { procedure, evidence: words([]) });
    let quorum = |members| Procedure::Quorum { role: role::APPROVER.into(), threshold: 2, members };
    let both = || vec!["two-person".to_string(), "cool-off".to_string()];
    let feedback = |count, per| FeedbackRule {
        count,
        per,
        threshold: 3,
        window_ms: FEEDBACK_WINDOW,
        release: "two-person".into(),
    };
    Policy {
        rules: RULES_VERSION,
        origin: "example.org/ledger".into(),
        authorities: [
            authority(&["security", "security-spare"], &role::BUILT_IN, "north"),
            authority(&["platform"], &role::BUILT_IN, "north"),
            authority(&["legal"], &role::BUILT_IN, "south"),
            authority(&["scanner"], &[role::REPORTER], "north"),
        ]
        .into(),
        nodes: [public("node")].into(),
        witnesses: Witnesses::default(),
        actions: words(["execute", "install", "read"]),
        consumers: words(["ci", "production"]),
        evidence: [(REMEDIATION.into(), words([])), ("scan-report".into(), words(["scanner"]))].into(),
        templates: [
            template("two-person", quorum(0)),
            template("federated", quorum(2)),
            template("cool-off", Procedure::Quiet { period_ms: QUIET_PERIOD }),
            template(
                "remediated",
                Procedure::Remediation { role: role::VERIFIER.into(), antecedent: Some("two-person".into()) },
            ),
            template("moderated", Procedure::Review { threshold: 1 }),
            template("either", Procedure::Any(both())),
            (
                "strict".into(),
                Template { procedure: Procedure::All(both()), evidence: words(["scan-report"]) },
            ),
        ]
        .into(),
        freshness: Freshness { default_ms: 5 * SECOND, action_ms: [("execute".into(), SECOND)].into() },
        amendment: Amendment { threshold: 2, delay_ms: AMENDMENT_DELAY },
        feedback: vec![
            feedback(Counting::Refusals, Per::Actor),
            feedback(Counting::Violations, Per::Artifact),
        ],
    }
}

/// Makes every head need the cosignature of `witness`.
pub fn require_witness(policy: &mut Policy, witness: &str) {
    let list = vec![Witness { name: "example.org/witness".into(), key: public(witness), url: None }];
    policy.witnesses = Witnesses { threshold: 1, list };
}

pub fn founding(policy: Policy) -> Authentic<Statement> {
    Statement::sign(
        &key("node"),
        Hash::ZERO,
        uuid(FOUNDED, 0),
        FOUNDED,
        Body::Founded { policy: Box::new(policy) },
    )
}

fn uuid(time: Timestamp, serial: u32) -> [u8; 16] {
    ((time.0 as u128) << 80 | 7 << 76 | 2 << 62 | u128::from(serial)).to_be_bytes()
}

#[derive(Clone)]
pub struct World {
    pub chain: Chain,
    pub kept: InMemory,
    /// Everybody's clock.
    pub now: Timestamp,
    /// The names of the keys that sign and cosign heads.
    pub node: String,
    pub witness: String,
    serial: std::cell::Cell<u32>,
}

impl World {
    pub fn new() -> Self {
        Self::under(policy())
    }

    pub fn under(policy: Policy) -> Self {
        let chain = Chain::found(founding(policy), FOUNDED).unwrap();
        let kept = InMemory(vec![chain.last().clone()]);
        Self { chain, kept, now: FOUNDED, node: "node".into(), witness: "witness".into(), serial: 0.into() }
    }

    pub fn wait(&mut self, period_ms: u64) {
        self.now = self.now.plus(period_ms);
    }

    /// The time that the next entry would have.
    pub fn ledger_time(&self) -> Timestamp {
        self.now.max(self.chain.last().time())
    }

    pub fn history(&self) -> Replayed<'_> {
        self.chain.with(&self.kept)
    }

    pub fn state(&self, quarantine: Citation) -> Quarantine {
        self.history().quarantine(quarantine.into()).unwrap().unwrap()
    }

    pub fn sign(&self, who: &str, body: Body) -> Authentic<Statement> {
        self.sign_at(who, self.now, body)
    }

    pub fn sign_at(&self, who: &str, time: Timestamp, body: Body) -> Authentic<Statement> {
        self.serial.set(self.serial.get() + 1);
        Statement::sign(&key(who), self.chain.ledger(), uuid(time, self.serial.get()), time, body)
    }

    /// Appends one statement, and nothing that it derives.
    pub fn append(&mut self, statement: Authentic<Statement>) -> Result<Entry, Rejection> {
        let time = self.ledger_time();
        let entry = self.chain.append(&self.kept, statement, time, self.now)?;
        self.kept.0.push(entry.clone());
        Ok(entry)
    }

    /// Does what a writer does with a statement.
    pub fn submit(&mut self, statement: Authentic<Statement>) -> Result<Entry, Rejection> {
        let entry = self.append(statement)?;
        while let Some(owed) = self.chain.owed().cloned() {
            self.append(self.sign(&self.node, owed)).expect("an owed entry is always accepted");
        }
        Ok(entry)
    }

    #[track_caller]
    pub fn say(&mut self, who: &str, body: Body) -> Citation {
        self.submit(self.sign(who, body)).unwrap().citation()
    }

    pub fn template(&self, name: &str) -> Hash {
        self.governance().term().templates[name].hash
    }

    pub fn issuance(&self, names: &[&str], template: &str) -> Issuance {
        Issuance {
            subjects: names.iter().map(|name| subject(name)).collect(),
            scope: Scope::Everything,
            policy: self.governance().term().id,
            template: self.template(template),
            reason: "steals credentials".into(),
            evidence: if template == "strict" { vec![evidence("scan-report")] } else { vec![] },
            origin: Origin::Authority,
        }
    }

    #[track_caller]
    pub fn issue(&mut self, name: &str, template: &str) -> Citation {
        self.say("security", Body::Issued(self.issuance(&[name], template)))
    }

    pub fn intake_hold(&self, name: &str, template: &str) -> Body {
        let origin = Origin::Intake { submitter: "agent:scraper".into() };
        Body::Issued(Issuance { origin, ..self.issuance(&[name], template) })
    }

    pub fn automatic(&self, name: &str, rule: u32, counted: &[(u64, u32)]) -> Body {
        let counted = counted.iter().map(|&(index, position)| Counted { index, position }).collect();
        Body::Issued(Issuance {
            origin: Origin::Feedback { rule, counted },
            ..self.issuance(&[name], "two-person")
        })
    }

    pub fn approval(&self, quarantine: Citation, outcome: Outcome) -> Body {
        Body::Approved { quarantine, basis: self.state(quarantine).basis, outcome, note: String::new() }
    }

    /// Each of `who` approves a lift.
    #[track_caller]
    pub fn approve(&mut self, who: &[&str], quarantine: Citation) {
        for who in who {
            self.say(who, self.approval(quarantine, Outcome::Lift));
        }
    }

    /// Attempts a release, and gives what it lacked.
    #[track_caller]
    pub fn attempt(&mut self, quarantine: Citation, outcome: Outcome) -> Vec<Need> {
        let entry =
            self.submit(self.sign(&self.node, Body::ReleaseAttempted { quarantine, outcome })).unwrap();
        entry.finding().unwrap().missing.iter().map(|missing| missing.need.clone()).collect()
    }

    #[track_caller]
    pub fn lift(&mut self, quarantine: Citation) {
        assert_eq!(self.attempt(quarantine, Outcome::Lift), []);
        assert!(!self.state(quarantine).is_standing());
    }

    pub fn supersession(&self, old: &str, new: &str) -> Supersession {
        let (old, new) = (subject(old), subject(new));
        let remedies = remedied_by(&self.history(), &old).unwrap();
        Supersession { old, new, seen: self.size(), remedies, note: "rebuilt".into() }
    }

    #[track_caller]
    pub fn supersede(&mut self, who: &str, old: &str, new: &str) -> Citation {
        self.say(who, Body::Superseded(self.supersession(old, new)))
    }

    pub fn verification(&self, quarantine: Citation) -> Body {
        Body::EvidenceAdded { quarantine, seen: self.size(), evidence: evidence(REMEDIATION) }
    }

    pub fn changed_policy(&self, edit: impl FnOnce(&mut Policy)) -> Change {
        let mut policy = Box::new(self.governance().policy().clone());
        edit(&mut policy);
        Change::Policy(policy)
    }

    pub fn proposal(&self, change: Change) -> Body {
        Body::Proposed { amends: self.governance().term().id, change }
    }

    /// The first of `governors` proposes `change` and all approve it. Gives the body that would enact it.
    #[track_caller]
    pub fn propose(&mut self, governors: &[&str], change: Change) -> Body {
        let procedure = if let Change::Procedure(procedure) = change { Some(procedure) } else { None };
        let proposal = self.say(governors[0], self.proposal(change)).digest;
        for governor in governors {
            self.say(governor, Body::ProposalApproved { proposal });
        }
        Body::Enacted { proposal, procedure }
    }

    #[track_caller]
    pub fn enact(&mut self, governors: &[&str], change: Change) {
        let enactment = self.propose(governors, change);
        self.wait(AMENDMENT_DELAY);
        self.say(governors[0], enactment);
    }

    #[track_caller]
    pub fn amend(&mut self, edit: impl FnOnce(&mut Policy)) {
        self.enact(&["platform", "legal"], self.changed_policy(edit));
    }

    /// The indexes of the quarantines that refuse `request` now.
    pub fn holding(&self, request: RequestBuilder) -> Vec<u64> {
        let held_by = holding(&self.history(), self.size(), &request.build().unwrap(), self.now).unwrap();
        held_by.iter().map(|id| id.index()).collect()
    }

    pub fn refusal(&self, request: RequestBuilder) -> RefusalRecord {
        let cause = Cause::Quarantined(self.holding(request.clone()));
        RefusalRecord {
            time: self.now,
            size: self.size(),
            request: request.build().unwrap(),
            cause,
            count: 1,
        }
    }

    pub fn head(&self) -> Head {
        self.head_of(self.chain.position())
    }

    pub fn head_of(&self, position: Position) -> Head {
        let policy = self.governance().policy();
        let mut head = Head::sign(&key(&self.node), &policy.origin, position, self.now);
        if policy.witnesses.threshold > 0 {
            let checkpoint = Checkpoint::of(&policy.origin, &position);
            head.cosignatures.push(Cosignature::sign(
                &key(&self.witness),
                &checkpoint,
                self.now.0 as u64 / SECOND,
            ));
        }
        head
    }

    /// The entries from `first`, with content.
    pub fn export(&self, form: Form, first: u64) -> Vec<u8> {
        export(form, first, &self.head(), &self.kept.0[first as usize..])
    }

    /// What an auditor makes of its export.
    #[track_caller]
    pub fn audit(&self) -> Verified<InMemory> {
        verify_files(&[&self.export(Form::Binary, 0)], self.chain.ledger(), &[]).unwrap()
    }

    pub fn bundle(&self, names: &[&str]) -> Bundle {
        Bundle::build(self, &self.head(), names.iter().map(|name| subject(name)).collect()).unwrap()
    }
}

pub fn export(form: Form, first: u64, head: &Head, entries: &[Entry]) -> Vec<u8> {
    let (mut file, report) = (Vec::new(), Hash::of_content(REPORT));
    let mut writer = PieceWriter::start(&mut file, form, first, head).unwrap();
    for entry in entries {
        writer.entry(entry.bytes()).unwrap();
        if entry.body().content().any(|digest| digest == report) {
            writer.content(&report, REPORT).unwrap();
        }
    }
    writer.finish().unwrap();
    file
}

/// A file that cannot even be opened is unreadable at entry 0.
pub fn verify_files(files: &[&[u8]], trust: Hash, saved: &[Head]) -> Result<Verified<InMemory>, VerifyError> {
    fn open(file: &[u8]) -> Result<Piece<&[u8]>, VerifyError> {
        match Export::open(file) {
            Ok(Export::Piece(piece)) => Ok(*piece),
            Ok(Export::Bundle(_)) => Err(VerifyError::Bundle("an export was expected".into())),
            Err(error) => Err(VerifyError::Unreadable { index: 0, error }),
        }
    }
    verify(files.iter().map(|file| open(file)).collect::<Result<_, _>>()?, trust, saved, InMemory::default())
}

impl History for World {
    fn size(&self) -> u64 {
        self.chain.size()
    }

    fn governance(&self) -> &Governance {
        self.chain.governance()
    }

    fn lineage(&self, key: &Key) -> Result<Arc<Lineage>, Unavailable> {
        self.history().lineage(key)
    }

    fn event(&self, index: u64) -> Result<Arc<Event>, Unavailable> {
        self.history().event(index)
    }
}

pub fn leaf_hashes(entries: &[Entry]) -> Vec<Hash> {
    entries.iter().map(Entry::leaf_hash).collect()
}

impl Subtrees for World {
    fn subtree(&self, height: u8, number: u64) -> Result<Hash, Unavailable> {
        leaf_hashes(&self.kept.0).subtree(height, number)
    }
}

impl Prover for World {
    fn entry(&self, index: u64) -> Result<Entry, Unavailable> {
        Ok(self.kept.0[index as usize].clone())
    }

    fn prove_key(&self, key: &Key) -> Result<MapProof, Unavailable> {
        self.chain.map().prove(&self.kept, key)
    }
}
