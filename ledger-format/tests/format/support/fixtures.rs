//! Fixed keys, times and names, and the policy that the tests start from.

use std::collections::BTreeSet;

use lazaret_format::*;

pub const SECOND: u64 = 1_000;
pub const HOUR: u64 = 3_600 * SECOND;
pub const QUIET_PERIOD: u64 = 72 * HOUR;
pub const AMENDMENT_DELAY: u64 = HOUR;
pub const FEEDBACK_WINDOW: u64 = 600 * SECOND;
/// The start of March 2026.
pub const FOUNDED: Timestamp = Timestamp(1_772_323_200_000);
pub const PACKAGE: &str = "pkg:npm/left-pad@1.3.0";
/// It contains [`PACKAGE`].
pub const RANGE: &str = "range:pkg:npm/left-pad@vers:npm/>=1.2.0|<2.0.0";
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

/// What a quorum of two lacks with `have` approvals.
pub fn approvals(have: u32) -> Need {
    Need::Approvals { role: role::APPROVER.into(), have, need: 2 }
}

/// Leaves `authority` with only the key of this name.
pub fn rekey(policy: &mut Policy, authority: &str, key: &str) {
    policy.authorities.get_mut(authority).unwrap().keys = [public(key)].into();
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

pub fn ask_for_format_2(policy: &mut Policy) {
    policy.evidence.insert(Format::UPGRADE_MARKER.into(), words([]));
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

pub fn uuid(time: Timestamp, serial: u32) -> [u8; 16] {
    ((time.0 as u128) << 80 | 7 << 76 | 2 << 62 | u128::from(serial)).to_be_bytes()
}
