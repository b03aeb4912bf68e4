//! The formats that a scenario runs in, and the policy that most start from.

use std::fmt;

use lazaret_format::*;

use crate::{steps::upgrade, support::*};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Era {
    One,
    Two,
    /// It starts in format 1 and is upgraded on the way.
    Across,
}

impl Era {
    pub const ALL: [Self; 3] = [Self::One, Self::Two, Self::Across];

    pub fn found(self, policy: Policy) -> World {
        match self {
            Self::Two => World::founded_with(policy, Settings::default()),
            Self::One | Self::Across => World::under(policy),
        }
    }

    /// Upgrades the ledger, if that is still to come.
    pub fn cross(self, world: &mut World) {
        if self == Self::Across && !is_format_2(world) {
            upgrade(world).unwrap();
        }
    }
}

impl fmt::Display for Era {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::One => "format 1",
            Self::Two => "format 2",
            Self::Across => "upgraded",
        })
    }
}

pub fn is_format_2(world: &World) -> bool {
    world.governance().format() == Format::Two
}

/// The usual policy with three more templates. One violation by an artifact lets the node hold it.
pub fn wider_policy() -> Policy {
    let mut policy = policy();
    let parts = || vec!["two-person".to_string(), "remediated".to_string()];
    for (name, procedure) in [
        ("both", Procedure::All(parts())),
        ("one-of", Procedure::Any(parts())),
        ("at-once", Procedure::Quiet { period_ms: 1 }),
    ] {
        policy.templates.insert(name.into(), Template { procedure, evidence: words([]) });
    }
    policy.feedback = vec![FeedbackRule {
        count: Counting::Violations,
        per: Per::Artifact,
        threshold: 1,
        window_ms: FEEDBACK_WINDOW,
        release: "cool-off".into(),
    }];
    policy
}
