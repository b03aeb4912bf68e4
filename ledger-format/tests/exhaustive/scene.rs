//! One quarantine whose procedure needs two, the requests that it holds, and the acts that bear on it.

use lazaret_format::*;

use crate::{act::Act, steps::*, support::*, wish::Wish};

pub const WHOLE: &str = "pkg:npm/left-pad";
/// [`RANGE`] contains it too.
pub const NEXT: &str = "pkg:npm/left-pad@1.3.1";
pub const CLASS: &str = "class:malware";
pub const DAY: u64 = 24 * HOUR;

/// What the quarantine names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Target {
    Version,
    Package,
    File,
    Class,
    Actor,
    Range,
}

impl Target {
    pub const ALL: [Self; 6] =
        [Self::Version, Self::Package, Self::File, Self::Class, Self::Actor, Self::Range];
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize)]
pub enum Goal {
    Lift,
    /// It keeps only `install`.
    Narrow,
    FreeOld,
    FreeNew,
    FreeActor,
}

impl Goal {
    pub const ALL: [Self; 5] = [Self::Lift, Self::Narrow, Self::FreeOld, Self::FreeNew, Self::FreeActor];

    pub fn words(self) -> &'static str {
        match self {
            Self::Lift => "a lift",
            Self::Narrow => "a narrowing",
            Self::FreeOld => "an exception for the original",
            Self::FreeNew => "an exception for the replacement",
            Self::FreeActor => "an exception for an actor",
        }
    }

    pub fn is_exception(self) -> bool {
        !matches!(self, Self::Lift | Self::Narrow)
    }
}

#[derive(Clone)]
pub struct Scene {
    pub quarantine: Citation,
    pub held: String,
    /// An artifact that it reaches, and what would replace that.
    pub old: Subject,
    pub new: Subject,
}

impl Scene {
    /// `platform` holds `target` from `install` and `execute`, so that the scope can both grow and shrink.
    pub fn set(world: &mut World, target: Target, template: &str) -> Self {
        let (old, new) = match target {
            Target::File => (file("bad"), file("good")),
            _ => (PACKAGE.into(), NEXT.into()),
        };
        let held = match target {
            Target::Version | Target::File => &old,
            Target::Package => WHOLE,
            Target::Class => CLASS,
            Target::Actor => "actor:builder",
            Target::Range => RANGE,
        };
        if target == Target::Class {
            world.say("platform", classified(&old, "malware"));
            world.say("platform", classified(&new, "malware"));
        }
        let issuance =
            Issuance { scope: actions(["execute", "install"]), ..world.issuance(&[held], template) };
        let quarantine = world.say("platform", Body::Issued(issuance));
        Self { quarantine, held: held.into(), old: subject(&old), new: subject(&new) }
    }

    pub fn wish(&self, goal: Goal) -> Wish {
        let only = |freed: &Subject| Terms { subjects: [freed.clone()].into(), ..Terms::default() };
        match goal {
            Goal::Lift => Wish::LIFT,
            Goal::Narrow => Wish::Release(Outcome::Narrow(actions(["install"]))),
            Goal::FreeOld => Wish::Exception(only(&self.old)),
            Goal::FreeNew => Wish::Exception(only(&self.new)),
            Goal::FreeActor => Wish::Exception(for_actor("builder", FOUNDED.plus(30 * DAY))),
        }
    }

    /// The requests that the quarantine holds now.
    pub fn probes(&self, world: &World) -> Vec<Request> {
        let one_name = halves(&self.old).pop().unwrap();
        let asked = [("install", self.old.clone()), ("execute", one_name), ("install", self.new.clone())];
        let requests =
            asked.map(|(action, subject)| Request::to(action, subject).actor("builder").build().unwrap());
        let held = Vec::from_iter(requests.into_iter().filter(|request| self.holds(world, request)));
        assert!(!held.is_empty(), "the quarantine holds nothing");
        held
    }

    /// Whether the quarantine holds `request` both now and at the end of time.
    pub fn holds(&self, world: &World, request: &Request) -> bool {
        [world.now, Timestamp::MAX]
            .into_iter()
            .all(|clock| holders(world, request, clock).contains(&self.quarantine.index))
    }

    pub fn supersession(&self, world: &World) -> Body {
        let (old, new, remedies) = (self.old.clone(), self.new.clone(), vec![self.quarantine]);
        Body::Superseded(Supersession { old, new, seen: world.size(), remedies, note: String::new() })
    }

    pub fn widening(&self) -> Body {
        Body::Widened { quarantine: self.quarantine, added: actions(["execute", "read"]) }
    }

    pub fn approves(&self, who: &'static str, goal: Goal) -> Act {
        let (quarantine, wish) = (self.quarantine, self.wish(goal));
        Act::by(who, &format!("approves {}", goal.words()), move |world| {
            Some(wish.approval(world, quarantine))
        })
    }

    pub fn attempts(&self, goal: Goal) -> Act {
        Act::saying("node", &format!("attempts {}", goal.words()), self.wish(goal).attempt(self.quarantine))
    }

    pub fn forges(&self, goal: Goal) -> Act {
        let (quarantine, wish) = (self.quarantine, self.wish(goal));
        let words = format!("appends {}, owed or not", goal.words());
        Act::by("node", &words, move |world| Some(wish.grant(world, quarantine))).hopeless()
    }

    pub fn supersedes(&self, who: &'static str) -> Act {
        let scene = self.clone();
        Act::by(who, "records the replacement", move |world| Some(scene.supersession(world)))
    }

    pub fn verifies(&self, who: &'static str) -> Act {
        let quarantine = self.quarantine;
        Act::by(who, "verifies the replacement", move |world| Some(world.verification(quarantine)))
    }

    pub fn widens(&self) -> Act {
        Act::saying("security", "widens it", self.widening())
    }

    pub fn reports_old(&self) -> Act {
        Act::saying("security", "reports the original", violation(&self.old.to_string()))
    }

    pub fn ends_exception(&self) -> Act {
        let quarantine = self.quarantine;
        Act::by("security", "ends an exception", move |world| end_exception(world, quarantine))
    }
}

pub fn in_words(request: &Request) -> String {
    format!("{} {}", request.action(), request.subjects()[0])
}
