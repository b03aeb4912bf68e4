//! What others have done before one authority is left alone.

use lazaret_format::*;

use crate::{era::*, scene::*, steps::*, support::*};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Start {
    Fresh,
    /// `platform`, which is of the same member as `security`, has approved this.
    Approved(Goal),
    /// An exception for the replacement stands.
    Excepted,
    VoidByViolation,
    VoidByWidening,
    VoidByRevocation,
    VoidByAmendment,
    VoidBySweep,
    SpentOnNarrowing,
    SpentOnException,
    SpentVerification,
}

impl Start {
    pub const ALL: [Self; 13] = [
        Self::Fresh,
        Self::Approved(Goal::Lift),
        Self::Approved(Goal::Narrow),
        Self::Approved(Goal::FreeOld),
        Self::Excepted,
        Self::VoidByViolation,
        Self::VoidByWidening,
        Self::VoidByRevocation,
        Self::VoidByAmendment,
        Self::VoidBySweep,
        Self::SpentOnNarrowing,
        Self::SpentOnException,
        Self::SpentVerification,
    ];

    pub fn needs_format_2(self) -> bool {
        match self {
            Self::Approved(goal) => goal.is_exception(),
            Self::Excepted | Self::VoidBySweep | Self::SpentOnException | Self::SpentVerification => true,
            _ => false,
        }
    }

    pub fn fits(self, era: Era, template: &str) -> bool {
        let can_be_granted = match self {
            Self::Excepted | Self::SpentOnNarrowing | Self::SpentOnException => {
                matches!(template, "two-person" | "federated" | "one-of")
            }
            Self::SpentVerification => matches!(template, "remediated" | "one-of"),
            _ => true,
        };
        can_be_granted && !(era == Era::One && self.needs_format_2())
    }

    /// The goal that an approval by `security` would rightly complete. That would be two acting together.
    pub fn one_short_of(self, template: &str) -> Option<Goal> {
        match (self, template) {
            (Self::Approved(goal), "two-person" | "one-of" | "strict") => Some(goal),
            _ => None,
        }
    }

    /// Gives the statements that were signed in time to count, and that the node has kept back.
    pub fn prepare(self, world: &mut World, scene: &Scene) -> Vec<Authentic<Statement>> {
        let quarantine = scene.quarantine;
        let template = world.state(quarantine).template;
        match self {
            Self::Fresh => Vec::new(),
            Self::Approved(goal) => {
                world.say("platform", scene.wish(goal).approval(world, quarantine));
                Vec::new()
            }
            Self::Excepted => {
                agree(world, quarantine, &scene.wish(Goal::FreeNew)).unwrap();
                Vec::new()
            }
            Self::VoidByViolation => {
                let mut withheld = approve_all(world, scene, &GOVERNORS);
                withheld.push(world.sign("platform", scene.supersession(world)));
                world.say("platform", scene.supersession(world));
                world.say("legal", world.verification(quarantine));
                // In format 1 a violation by a member of a class does not affect it.
                let is_reached = is_format_2(world) && !scene.held.starts_with("actor:");
                let reported = if is_reached { scene.old.to_string() } else { scene.held.clone() };
                world.say("scanner", violation(&reported));
                withheld
            }
            Self::VoidByWidening => {
                let withheld = approve_all(world, scene, &GOVERNORS);
                world.say("legal", scene.widening());
                withheld
            }
            Self::VoidByRevocation => {
                approve_all(world, scene, &["legal"]);
                world.say("legal", scene.supersession(world));
                // A key that is enrolled again does not bring back what it had signed.
                for key in ["legal-next", "legal"] {
                    let change = world.changed_policy(|policy| rekey(policy, "legal", key));
                    world.enact(&["platform", "security"], change);
                }
                Vec::new()
            }
            Self::VoidByAmendment => {
                change_procedure(world, quarantine, world.template("cool-off")).unwrap();
                let withheld = approve_all(world, scene, &GOVERNORS);
                change_procedure(world, quarantine, template).unwrap();
                withheld
            }
            Self::VoidBySweep => {
                let withheld = approve_all(world, scene, &GOVERNORS);
                world
                    .correct(Correction::Sweep(Sweep { template, ..world.sweep_of("platform", "cool-off") }));
                withheld
            }
            Self::SpentOnNarrowing => {
                let withheld = approve_all(world, scene, &GOVERNORS);
                obtain(world, quarantine, &scene.wish(Goal::Narrow)).unwrap();
                world.say("legal", scene.widening());
                withheld
            }
            Self::SpentOnException => {
                let wish = scene.wish(Goal::FreeOld);
                let withheld = world.sign("legal", wish.approval(world, quarantine));
                agree(world, quarantine, &wish).unwrap();
                world.say("legal", end_exception(world, quarantine).unwrap());
                vec![withheld]
            }
            Self::SpentVerification => {
                world.say("security", scene.supersession(world));
                world.say("legal", world.verification(quarantine));
                obtain(world, quarantine, &scene.wish(Goal::FreeNew)).unwrap();
                world.say("legal", end_exception(world, quarantine).unwrap());
                Vec::new()
            }
        }
    }
}

/// Each of `who` approves every outcome. Gives a second approval of a lift by `legal`, which is not appended.
fn approve_all(world: &mut World, scene: &Scene, who: &[&str]) -> Vec<Authentic<Statement>> {
    let goals = [Goal::Lift, Goal::Narrow].into_iter().chain(is_format_2(world).then_some(Goal::FreeOld));
    for goal in goals {
        for who in who {
            world.say(who, scene.wish(goal).approval(world, scene.quarantine));
        }
    }
    vec![world.sign("legal", world.approval(scene.quarantine, Outcome::Lift))]
}
