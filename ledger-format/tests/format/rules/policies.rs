//! Policies that are refused, both as the first and as an amendment.

use std::sync::Arc;

use lazaret_format::{export::Form, internal::*, *};

use crate::support::*;

fn define(policy: &mut Policy, procedure: Procedure<String>) {
    policy.templates.insert("new".into(), Template { procedure, evidence: words([]) });
}

fn quorum(role: &str, threshold: u32, members: u32) -> Procedure<String> {
    Procedure::Quorum { role: role.into(), threshold, members }
}

fn add_authority(policy: &mut Policy, name: &str, roles: &str) {
    let authority = Authority { keys: [public("newcomer")].into(), roles: words([roles]), member: None };
    policy.authorities.insert(name.into(), authority);
}

type Fault = (fn(&mut Policy), &'static str);

const FAULTS: &[Fault] = &[
    (|policy| policy.rules = 2, "newer release"),
    (|policy| policy.origin = "two words".into(), "origin"),
    (|policy| policy.amendment.threshold = 1, "one person could amend"),
    (|policy| policy.amendment.threshold = 4, "could never be amended"),
    (|policy| policy.amendment.delay_ms = u64::MAX, "100 years"),
    (|policy| policy.nodes.clear(), "at least one node key"),
    (|policy| policy.witnesses.threshold = 1, "above the number of witnesses"),
    (|policy| rekey(policy, "legal", "security"), "one key belongs to one holder"),
    (|policy| rekey(policy, "legal", "node"), "one key belongs to one holder"),
    (|policy| require_witness(policy, "node"), "one key belongs to one holder"),
    (|policy| policy.authorities.get_mut("legal").unwrap().keys.clear(), "at least one key"),
    (|policy| add_authority(policy, "Legal", role::APPROVER), "name is taken"),
    (|policy| add_authority(policy, "node", role::APPROVER), "name is taken"),
    (|policy| add_authority(policy, "newcomer", "aprover"), "unknown role"),
    (|policy| policy.actions.extend(["Deploy".into()]), "lower case"),
    (|policy| policy.actions.clear(), "not an action of the vocabulary"),
    (|policy| define(policy, quorum(role::APPROVER, 1, 0)), "one person could release"),
    (|policy| define(policy, quorum(role::APPROVER, 2, 3)), "members is above"),
    (|policy| define(policy, quorum("counsel", 2, 0)), "no authority has the role"),
    (|policy| define(policy, Procedure::Quiet { period_ms: 0 }), "empty quiet period"),
    (|policy| define(policy, Procedure::Review { threshold: 0 }), "at least one moderator"),
    (|policy| define(policy, Procedure::All(vec![])), "list is empty"),
    (|policy| define(policy, Procedure::Any(vec!["new".into()])), "cyclic"),
    (|policy| define(policy, Procedure::Any(vec!["absent".into()])), "no template"),
    (|policy| define(policy, Procedure::Any(vec!["moderated".into()])), "valid only by itself"),
    (|policy| define(policy, Procedure::All(vec!["strict".into(); 6])), "more than 16"),
    (|policy| policy.evidence.retain(|kind, _| kind == REMEDIATION), "not a kind of evidence"),
    (|policy| policy.feedback[0].threshold = 0, "use 1 to"),
    (|policy| policy.feedback[0].release = "moderated".into(), "cannot use review"),
];

/// Entry 0 as a node would write it, whatever its policy.
fn verify_founding(statement: Statement) -> Result<Verified<InMemory>, VerifyError> {
    verify_first(Event::new(0, Hash::ZERO, FOUNDED, statement, None))
}

fn verify_first(event: Event) -> Result<Verified<InMemory>, VerifyError> {
    let key = Key::policy();
    let mut map = PlainMap::default();
    map.set(key, event.extend_tip(&Hash(key.0)));
    let entry = Entry::new(Arc::new(event), map.root());
    let position =
        Position { ledger: entry.hash(), size: 1, last: entry.hash(), log_root: entry.leaf_hash() };
    verify_files(&[&export(Form::Binary, 0, &World::new().head_of(position), &[entry])], position.ledger, &[])
}

#[test]
fn a_faulty_policy_can_neither_found_nor_amend_a_ledger() {
    let mut world = World::new();
    verify_founding(founding(policy()).into_inner()).unwrap();
    for (edit, cause) in FAULTS {
        let mut faulty = policy();
        edit(&mut faulty);
        let message =
            Chain::<PlainLineages>::found(founding(faulty.clone()), FOUNDED).err().expect(cause).to_string();
        assert!(message.contains(cause) && message.ends_with("[rule policy]"), "{message}");
        assert_eq!(blame(verify_founding(founding(faulty).into_inner())), (Some(0), "policy"));
        world.assert_rejects("security", world.proposal(world.changed_policy(edit)), "policy");
    }
}

#[test]
fn only_a_node_of_the_policy_founds_a_ledger() {
    let statement = founding(Policy { nodes: [public("another node")].into(), ..policy() });
    assert_eq!(blame(verify_founding(statement.into_inner())), (Some(0), "founding"));
    let report = Statement::sign(&key("node"), Hash::ZERO, uuid(FOUNDED, 0), FOUNDED, violation(PACKAGE));
    assert_eq!(blame(verify_founding(report.into_inner())), (Some(0), "founding"));
    let linked = Event::new(0, Hash([1; 32]), FOUNDED, founding(policy()).into_inner(), None);
    assert_eq!(blame(verify_first(linked)), (Some(0), "founding"));
}

#[test]
fn an_unknown_action_gets_the_strictest_freshness() {
    let bounds = ["execute", "read", "exeucte"].map(|action| policy().freshness_ms(action));
    assert_eq!(bounds, [SECOND, 5 * SECOND, SECOND]);
}
