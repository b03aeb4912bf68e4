//! Exports that must fail, each for one reason.

use std::sync::Arc;

use lazaret_format::{export::Form, *};
use serde_json::{Value, json};

use super::{pin, pin_json};
use crate::support::*;

pub(super) struct Cases {
    folder: &'static str,
    described: Vec<Value>,
}

impl Cases {
    pub fn in_folder(folder: &'static str) -> Self {
        Self { folder, described: Vec::new() }
    }

    pub fn pin(self) {
        pin_json(&format!("{}.json", self.folder), &json!({ "cases": self.described }));
    }

    #[track_caller]
    fn file(&mut self, name: &str, ledger: Hash, file: &[u8], (at, rule): Blame) {
        assert_eq!(blame(verify_files(&[file], ledger, &[])), (at, rule), "{name}");
        pin(&format!("{}/{name}.bin", self.folder), file);
        self.described.push(json!({ "name": name, "ledger": ledger, "rule": rule, "at": at }));
    }

    /// Fails at its first forged entry.
    #[track_caller]
    pub fn forged(&mut self, name: &str, rule: &'static str, forgery: Forgery) {
        self.file(name, forgery.position().ledger, &forgery.export(), (Some(forgery.world.size()), rule));
    }

    #[track_caller]
    pub fn head(&mut self, name: &str, rule: &'static str, world: &World, head: &Head) {
        self.file(name, world.chain.ledger(), &export(Form::Binary, 0, head, &world.kept.0), (None, rule));
    }
}

#[test]
fn invalid_chains() {
    let mut cases = Cases::in_folder("invalid");
    for family in [entries, heads, releases, other_rules] {
        family(&mut cases);
    }
    cases.pin();
}

fn entries(cases: &mut Cases) {
    let (world, quarantine) = quarantined("two-person");
    let forgery = || Forgery::on(&world);
    let approval = world.approval(quarantine, Outcome::Lift);
    let statement = world.sign("legal", approval.clone()).into_inner();

    let mut bytes = statement.bytes().to_vec();
    bytes[statement.bytes().len() - 32] ^= 1;
    let unsigned = Statement::decode(&bytes).unwrap();
    cases.forged("wrong-signature", "signature", forgery().with_entry(unsigned, world.now, None));
    let event = |index, previous| Event::new(index, previous, world.now, statement.clone(), None);
    let last = world.chain.last();
    cases.forged("wrong-link", "link", forgery().with_event(event(2, world.chain.ledger())));
    cases.forged("wrong-index", "link", forgery().with_event(event(3, last.hash())));
    cases.forged("time-goes-back", "entry-time", forgery().with_entry(statement.clone(), FOUNDED, None));
    let mut hidden = forgery();
    hidden.entries.push(Entry::new(Arc::new(event(2, last.hash())), last.state_root()));
    cases.forged("entry-left-out-of-its-lineage", "state-root", hidden);
    let foreign = Statement::sign(&key("legal"), Hash([7; 32]), statement.id(), world.now, approval.clone());
    cases.forged("statement-for-another-ledger", "wrong-ledger", forgery().with(foreign));
    cases.forged(
        "statement-repeated",
        "duplicate",
        forgery().with_entry(last.statement().clone(), world.now, None),
    );
    cases.forged("approval-by-a-stranger", "unknown-key", forgery().saying("stranger", approval.clone()));
    cases.forged("approval-by-the-node", "unknown-key", forgery().saying("node", approval.clone()));
    cases.forged("approval-without-the-role", "role", forgery().saying("scanner", approval));
}

fn heads(cases: &mut Cases) {
    let (mut world, quarantine) = quarantined("two-person");
    world.approve(&["legal"], quarantine);
    let position = world.chain.position();
    let mut leaves = leaf_hashes(&world.kept.0);
    leaves[1] = log_tree::leaf_hash(b"another entry");
    let other_tree = Position { log_root: log_tree::root_of(&leaves), ..position };
    cases.head("log-tree-disagrees-on-a-middle-entry", "head", &world, &world.head_of(other_tree));
    let origin = &policy().origin;
    cases.head(
        "head-by-an-authority",
        "head",
        &world,
        &Head::sign(&key("legal"), origin, position, world.now),
    );
    let other_origin = Head::sign(&key("node"), "example.org/other", position, world.now);
    cases.head("checkpoint-of-another-origin", "head", &world, &other_origin);
    let mut redated = world.head();
    redated.time = world.now.plus(HOUR);
    cases.head("head-redated", "head", &world, &redated);

    world.amend(|policy| require_witness(policy, "witness"));
    let mut uncosigned = world.head();
    uncosigned.cosignatures.clear();
    cases.head("head-without-its-cosignature", "head", &world, &uncosigned);
    world.amend(|policy| policy.nodes = [public("node 2")].into());
    cases.head("head-by-a-replaced-node-key", "head", &world, &world.head());
}

fn releases(cases: &mut Cases) {
    let (mut world, quarantine) = quarantined("two-person");
    let lifted = |world: &World| Forgery::on(world).attempting(quarantine).lifting(quarantine);
    cases.forged("lift-without-an-attempt", "underived", Forgery::on(&world).lifting(quarantine));
    world.approve(&["security"], quarantine);
    cases.forged("lift-on-one-approval", "finding", lifted(&world));
    world.approve(&["security-spare"], quarantine);
    cases.forged("lift-by-one-authority-with-two-keys", "finding", lifted(&world));
    world.approve(&["platform"], quarantine);

    let mut revoked = world.clone();
    revoked.amend(|policy| rekey(policy, "platform", "platform 2"));
    cases.forged("lift-on-a-revoked-key", "finding", lifted(&revoked));

    let mut violated = world.clone();
    let early = violated.sign("legal", violated.approval(quarantine, Outcome::Lift));
    violated.say("scanner", violation(PACKAGE));
    cases.forged("lift-on-approvals-before-a-violation", "finding", lifted(&violated));
    cases.forged(
        "approval-signed-before-a-violation",
        "approval-outdated",
        Forgery::on(&violated).with(early),
    );

    world.append(world.sign("node", Body::ReleaseAttempted { quarantine, outcome: Outcome::Lift })).unwrap();
    cases.head("head-in-the-middle-of-a-release", "release-incomplete", &world, &world.head());
    // The authority's second approval is no ground.
    cases.forged("lift-with-wrong-grounds", "release-incomplete", Forgery::on(&world).lifting(quarantine));

    let (mut world, quarantine) = quarantined("federated");
    world.approve(&["security", "platform"], quarantine);
    cases.forged(
        "lift-by-one-member",
        "finding",
        Forgery::on(&world).attempting(quarantine).lifting(quarantine),
    );
}

fn other_rules(cases: &mut Cases) {
    let (mut world, quarantine) = quarantined("cool-off");
    world.wait(QUIET_PERIOD - 1);
    cases.forged(
        "quiet-period-not-over",
        "finding",
        Forgery::on(&world).attempting(quarantine).lifting(quarantine),
    );

    let refusal = world.refusal(request("execute", PACKAGE).actor("builder"));
    let allowed = request("execute", "pkg:npm/left-pad@1.3.1").build().unwrap();
    let untrue = refused(vec![RefusalRecord { request: allowed, ..refusal.clone() }]);
    cases.forged("untrue-refusal", "refusal-untrue", Forgery::on(&world).saying("node", untrue));
    let batch = world.say("node", refused(vec![refusal; 2])).index;
    let hasty = world.automatic("actor:builder", 0, &[(batch, 0), (batch, 1)]);
    cases.forged("feedback-on-too-few-events", "feedback-count", Forgery::on(&world).saying("node", hasty));

    let one_person = world.proposal(world.changed_policy(|policy| policy.amendment.threshold = 1));
    cases.forged("policy-that-one-person-amends", "policy", Forgery::on(&world).saying("legal", one_person));
    let change = world.changed_policy(|policy| policy.amendment.delay_ms = 0);
    let alone = world.propose(&["security", "security-spare"], change.clone());
    world.wait(AMENDMENT_DELAY);
    cases.forged(
        "amendment-by-one-governor",
        "amendment-quorum",
        Forgery::on(&world).saying("security", alone),
    );
    let early = world.propose(&["security", "legal"], change);
    cases.forged(
        "amendment-before-its-delay",
        "amendment-delay",
        Forgery::on(&world).saying("security", early),
    );
}
