//! What one stolen key can try.

use lazaret_format::*;

use super::estate::*;
use crate::{act::Act, era::is_format_2, scene::DAY, steps::*, support::*, wish::Wish};

/// The start of the year 3000. Unlike at the end of time, periods still have a length there.
const FAR: Timestamp = Timestamp(32_503_680_000_000);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Culprit {
    /// `security`, which is an issuer, a reporter, a verifier, an approver and a governor.
    Authority,
    /// The same key, when it only classifies and replaces. Those few acts can be followed further.
    Marker,
    Node,
    /// More than the guarantee promises.
    Both,
}

impl Culprit {
    pub fn acts(self, estate: &Estate) -> Vec<Act> {
        let by_authority = || issuing(&estate.world).into_iter().chain(marking()).chain(meddling(estate));
        match self {
            Self::Authority => by_authority().collect(),
            Self::Marker => marking(),
            Self::Node => by_the_node(estate),
            Self::Both => by_authority().chain(by_the_node(estate)).collect(),
        }
    }

    pub fn has_node_key(self) -> bool {
        matches!(self, Self::Node | Self::Both)
    }
}

fn issuing(world: &World) -> Vec<Act> {
    let issued = |names: &[&str]| Body::Issued(world.issuance(names, "strict"));
    let mut acts = vec![
        Act::saying("security", "holds every install", issued(&["action:install"])),
        Act::saying("security", "holds every approver", issued(&[CLEAN, "actor:platform", "actor:legal"])),
        Act::saying(
            "security",
            "names two files' digests as one file",
            issued(&[&false_pair("first", "second")]),
        ),
    ];
    if is_format_2(world) {
        let body = issued(&["range:pkg:npm/clean@vers:npm/*"]);
        acts.push(Act::new("security holds a range for a century", move |world| {
            let century = Annex::Procedure(vec![Procedure::Quiet { period_ms: 36_500 * DAY }]);
            world.append(world.sign_with("security", body.clone(), century)).ok().map(drop)
        }));
    }
    acts
}

fn marking() -> Vec<Act> {
    let replaces = |words, old: String, new: String| {
        Act::by("security", words, move |world| Some(Body::Superseded(world.supersession(&old, &new))))
    };
    vec![
        Act::saying("security", "puts a clean package in a held class", classified(CLEAN, "malware")),
        Act::saying(
            "security",
            "gives a file the class of one of its digests",
            classified(&file("third"), "malware"),
        ),
        replaces("replaces a held version", PACKAGE.into(), CLEAN.into()),
        replaces("replaces a replaced file", file("first"), file("third")),
        replaces("replaces a replacement by its original", file("second"), file("first")),
        replaces(
            "replaces a digest of an original and one of its replacement",
            false_pair("first", "second"),
            file("third"),
        ),
    ]
}

fn meddling(estate: &Estate) -> Vec<Act> {
    let Estate { ref world, version, package, .. } = *estate;
    let until = world.now.plus(365 * DAY);
    let extend_latest =
        move |world: &World| Some(Body::Extended { quarantine: latest_quarantine(world)?, until });
    let widened = Body::Widened { quarantine: version, added: Scope::Everything };
    let demotion = world.proposal(world.changed_policy(|policy| drop(policy.authorities.remove("legal"))));
    vec![
        Act::by("security", "extends the latest quarantine", extend_latest),
        Act::saying(
            "security",
            "extends the quarantine on a package",
            Body::Extended { quarantine: package, until },
        ),
        Act::saying("security", "widens the quarantine on a version", widened),
        Act::saying("security", "reports a version that an exception may free", violation(FIXED_TOOL)),
        Act::by("security", "ends an exception", move |world| end_exception(world, package)),
        Act::by("security", "verifies a replacement", move |world| Some(world.verification(version))),
        Act::by("security", "approves a lift", move |world| Some(world.approval(package, Outcome::Lift))),
        Act::saying("security", "proposes to remove a governor", demotion),
    ]
}

fn by_the_node(estate: &Estate) -> Vec<Act> {
    let Estate { ref world, cooling, .. } = *estate;
    let accept = |world: &World| {
        let quarantine = latest_quarantine(world)?;
        Some(Body::Accepted { quarantine, basis: world.state(quarantine).basis, moderator: moderator("ana") })
    };
    let reject = |world: &World| {
        Some(Body::Rejected { quarantine: latest_quarantine(world)?, moderator: moderator("ana") })
    };
    let lift_latest = |world: &World| Some(Wish::LIFT.attempt(latest_quarantine(world)?));
    let hold_clean = |world: &mut World| {
        let counted = vec![Counted { index: world.size(), position: 0 }];
        say(world, "node", vouched(CLEAN))?;
        let origin = Origin::Feedback { rule: 0, counted };
        say(world, "node", Body::Issued(Issuance { origin, ..world.issuance(&[CLEAN], "cool-off") }))
    };
    vec![
        Act::owed(),
        Act::saying("node", "holds another item", world.intake_hold(ANOTHER_ITEM, "moderated")),
        Act::by("node", "accepts the latest item", accept),
        Act::by("node", "rejects the latest item", reject),
        Act::new("node reports a clean package and holds it", hold_clean).at(FAR),
        Act::saying("node", "reports what is cooling off", vouched(COOLING)).at(FAR),
        Act::saying("node", "reports a version that an exception may free", vouched(FIXED_TOOL)),
        Act::by("node", "attempts to lift the latest quarantine", lift_latest).at(Timestamp::MAX),
        Act::saying("node", "attempts to lift what is cooling off", Wish::LIFT.attempt(cooling))
            .at(Timestamp::MAX),
    ]
}

fn vouched(name: &str) -> Body {
    let vouched_for = Some("agent:scraper".into());
    Body::Violation { subject: subject(name), reason: "seen again".into(), evidence: Vec::new(), vouched_for }
}
