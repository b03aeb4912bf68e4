//! Section 6: a proposal for each way in which a policy is not valid.

use lazaret_format::{limits::*, *};

use super::cases::*;
use crate::{crafted::signers, support::*};

type Edits = &'static [(&'static str, fn(&mut Policy))];

pub fn add(cases: &mut Cases) {
    let world = cases.world();
    for (name, edit) in [NAMES, KEYS, TEMPLATES, FEEDBACK, PERIODS].concat() {
        cases.proposed(&format!("policy-{name}"), "policy", &world, world.changed_policy(edit));
    }
}

const NAMES: Edits = &[
    ("of-other-rules", |policy| policy.rules = 2),
    ("with-an-empty-witness-name", |policy| witness(policy, "", public("witness"))),
    ("with-a-long-witness-name", |policy| witness(policy, &"w".repeat(256), public("witness"))),
    ("with-a-space-in-a-witness-name", |policy| witness(policy, "a\u{a0}b", public("witness"))),
    ("with-a-plus-in-a-witness-name", |policy| witness(policy, "a+b", public("witness"))),
    ("with-an-invisible-witness-name", |policy| witness(policy, "a\u{200b}b", public("witness"))),
    // The Kelvin sign has three bytes, and folds to one.
    ("with-a-long-authority-name", |policy| enrol(policy, &"\u{212a}".repeat(43), "intern", &[])),
    ("with-an-invisible-authority-name", |policy| enrol(policy, "le\u{200b}gal", "intern", &[])),
    ("with-two-authorities-named-alike", |policy| enrol(policy, "Legal", "intern", &[])),
    ("with-an-authority-named-node", |policy| enrol(policy, "Node", "intern", &[])),
    ("with-an-unknown-role", |policy| enrol(policy, "intern", "intern", &["auditor"])),
    ("with-a-capital-in-a-member", |policy| scanner(policy).member = Some("North".into())),
    ("with-a-capital-in-an-action", |policy| policy.actions.extend(words(["Print"]))),
    ("with-a-comma-in-an-action", |policy| policy.actions.extend(words(["print,scan"]))),
    ("with-a-long-action", |policy| policy.actions.extend(["a".repeat(WORD_BYTES_MAX + 1)])),
    ("with-a-capital-in-a-consumer", |policy| policy.consumers.extend(words(["Staging"]))),
    ("with-a-capital-in-a-kind-of-evidence", |policy| policy.evidence.extend([("Log".into(), words([]))])),
    ("with-a-capital-in-a-field", |policy| policy.evidence.extend([("log".into(), words(["Host"]))])),
    ("with-a-capital-in-a-template", |policy| define(policy, "New", Procedure::Quiet { period_ms: HOUR })),
    ("with-a-capital-in-a-role", |policy| {
        scanner(policy).roles.insert("Auditor".into());
        define(policy, "new", quorum("Auditor", 2, 0));
    }),
    ("with-a-field-in-a-declaration", |policy| policy.evidence.extend([(DECLARATION.into(), words(["by"]))])),
    ("with-freshness-for-an-unknown-action", |policy| {
        policy.freshness.action_ms.extend([("print".into(), 1)])
    }),
];

const KEYS: Edits = &[
    ("with-an-authority-with-no-key", |policy| scanner(policy).keys.clear()),
    ("with-no-node", |policy| policy.nodes.clear()),
    ("with-too-many-witnesses", |policy| {
        (0..=WITNESSES_MAX)
            .map(|number| format!("w{number}"))
            .for_each(|name| witness(policy, &name, public(&name)))
    }),
    ("with-too-few-witnesses", |policy| policy.witnesses.threshold = 1),
    ("with-the-identity-as-a-key", |policy| scanner(policy).keys = [crafted("identity key")].into()),
    ("with-a-key-with-torsion", |policy| scanner(policy).keys = [crafted("key with torsion")].into()),
    ("with-a-key-off-the-curve", |policy| scanner(policy).keys = [crafted("key off the curve")].into()),
    ("with-an-unsound-node-key", |policy| policy.nodes.extend([crafted("key of small order")])),
    ("with-an-unsound-witness-key", |policy| witness(policy, "witness", crafted("key of small order"))),
    ("with-one-key-for-two-authorities", |policy| rekey(policy, "scanner", "legal")),
    ("with-one-key-for-an-authority-and-a-node", |policy| rekey(policy, "scanner", "node")),
    ("with-one-key-for-an-authority-and-a-witness", |policy| witness(policy, "witness", public("legal"))),
    ("with-one-key-for-a-node-and-a-witness", |policy| witness(policy, "witness", public("node"))),
    ("with-one-key-for-two-witnesses", |policy| {
        witness(policy, "east", public("witness"));
        witness(policy, "west", public("witness"));
    }),
    ("with-too-few-governors", |policy| policy.amendment.threshold = 4),
];

const TEMPLATES: Edits = &[
    ("with-an-unknown-part", |policy| define(policy, "new", Procedure::All(vec!["absent".into()]))),
    ("with-an-unknown-antecedent", |policy| define(policy, "new", remediation(role::VERIFIER, "absent"))),
    ("with-a-cycle-of-parts", |policy| define(policy, "new", Procedure::Any(vec!["new".into()]))),
    ("with-a-cycle-of-antecedents", |policy| define(policy, "new", remediation(role::VERIFIER, "new"))),
    ("with-a-review-as-a-part", |policy| define(policy, "new", Procedure::Any(vec!["moderated".into()]))),
    ("with-a-review-as-an-antecedent", |policy| {
        define(policy, "new", remediation(role::VERIFIER, "moderated"))
    }),
    ("with-too-many-parts", |policy| {
        define(policy, "new", Procedure::All(vec!["cool-off".into(); TEMPLATE_PARTS_MAX]))
    }),
    ("that-demands-unknown-evidence", |policy| {
        policy.templates.get_mut("strict").unwrap().evidence = words(["log"])
    }),
    ("with-a-quorum-of-a-role-that-nobody-has", |policy| define(policy, "new", quorum("auditor", 2, 0))),
    ("with-a-verifying-role-that-nobody-has", |policy| {
        define(policy, "new", remediation("auditor", "cool-off"))
    }),
    ("with-a-quorum-of-one", |policy| define(policy, "new", quorum(role::APPROVER, 1, 0))),
    ("with-more-members-than-approvers", |policy| define(policy, "new", quorum(role::APPROVER, 2, 3))),
    ("with-an-empty-quiet-period", |policy| define(policy, "new", Procedure::Quiet { period_ms: 0 })),
    ("with-no-evidence-for-a-remediation", |policy| policy.evidence.retain(|kind, _| kind != REMEDIATION)),
    ("with-a-review-by-nobody", |policy| define(policy, "new", Procedure::Review { threshold: 0 })),
    ("with-all-of-nothing", |policy| define(policy, "new", Procedure::All(vec![]))),
    ("with-any-of-nothing", |policy| define(policy, "new", Procedure::Any(vec![]))),
];

const FEEDBACK: Edits = &[
    ("with-a-feedback-threshold-of-0", |policy| policy.feedback[0].threshold = 0),
    ("with-a-feedback-threshold-too-high", |policy| {
        policy.feedback[0].threshold = FEEDBACK_THRESHOLD_MAX + 1
    }),
    ("with-an-empty-feedback-window", |policy| policy.feedback[0].window_ms = 0),
    ("with-feedback-under-an-unknown-template", |policy| policy.feedback[0].release = "absent".into()),
    ("with-feedback-under-a-review", |policy| policy.feedback[0].release = "moderated".into()),
    ("with-feedback-that-demands-evidence", |policy| policy.feedback[0].release = "strict".into()),
    ("with-feedback-whose-part-demands-evidence", |policy| {
        define(policy, "new", Procedure::All(vec!["strict".into()]));
        policy.feedback[0].release = "new".into();
    }),
];

const TOO_LONG: u64 = PERIOD_MS_MAX + 1;
const PERIODS: Edits = &[
    ("with-a-delay-too-long", |policy| policy.amendment.delay_ms = TOO_LONG),
    ("with-freshness-too-long", |policy| policy.freshness.default_ms = TOO_LONG),
    ("with-an-actions-freshness-too-long", |policy| {
        policy.freshness.action_ms.extend([("read".into(), TOO_LONG)])
    }),
    ("with-a-quiet-period-too-long", |policy| {
        define(policy, "new", Procedure::Quiet { period_ms: TOO_LONG })
    }),
    ("with-a-feedback-window-too-long", |policy| policy.feedback[0].window_ms = TOO_LONG),
];

fn scanner(policy: &mut Policy) -> &mut Authority {
    policy.authorities.get_mut("scanner").unwrap()
}

pub fn witness(policy: &mut Policy, name: &str, key: PublicKey) {
    policy.witnesses.list.push(Witness { name: name.into(), key, url: None });
}

fn crafted(name: &str) -> PublicKey {
    signers().iter().find(|signer| signer.name == name).unwrap().key
}

pub fn quorum(role: &str, threshold: u32, members: u32) -> Procedure<String> {
    Procedure::Quorum { role: role.into(), threshold, members }
}

fn remediation(role: &str, antecedent: &str) -> Procedure<String> {
    Procedure::Remediation { role: role.into(), antecedent: Some(antecedent.into()) }
}
