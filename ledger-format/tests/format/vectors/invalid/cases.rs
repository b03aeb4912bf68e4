//! The list of invalid exports of one format, and the ways to add to it.

use lazaret_format::{export::Form, *};

use crate::support::*;

pub struct Case {
    pub name: String,
    pub rule: &'static str,
    /// The index of the entry that breaks it, or `None` for the head.
    pub at: Option<u64>,
    pub ledger: Hash,
    pub file: Vec<u8>,
}

pub struct Cases {
    pub format: Format,
    pub all: Vec<Case>,
}

impl Cases {
    /// A new ledger in this format.
    pub fn world(&self) -> World {
        self.world_under(|_| {})
    }

    pub fn world_under(&self, edit: impl FnOnce(&mut Policy)) -> World {
        let mut policy = policy();
        edit(&mut policy);
        if self.format == Format::One {
            return World::under(policy);
        }
        let mut world = World::committed_to(policy, &Settings::default());
        world.say("node", Body::Upgraded);
        world
    }

    /// A ledger whose last entry quarantines [`PACKAGE`].
    pub fn quarantined(&self, template: &str) -> (World, Citation) {
        let mut world = self.world();
        world.wait(HOUR);
        let quarantine = world.issue(PACKAGE, template);
        (world, quarantine)
    }

    pub fn file(&mut self, name: &str, (at, rule): Blame, ledger: Hash, file: Vec<u8>) {
        self.all.push(Case { name: name.into(), rule, at, ledger, file });
    }

    /// Fails at its first forged entry.
    pub fn forged(&mut self, name: &str, rule: &'static str, forgery: Forgery) {
        let (world, position) = (&forgery.world, forgery.position());
        let is_upgraded = forgery.entries.iter().any(|entry| *entry.body() == Body::Upgraded);
        let format = if is_upgraded { Format::Two } else { Format::One };
        let head = Head::sign_in(format, &key("node"), &policy().origin, position, world.now);
        let file = export(Form::Binary, 0, &head, &forgery.entries);
        self.file(name, (Some(world.size()), rule), position.ledger, file);
    }

    pub fn stated(&mut self, name: &str, rule: &'static str, world: &World, statement: Statement) {
        self.forged(name, rule, Forgery::on(world).stating(statement));
    }

    pub fn said(&mut self, name: &str, rule: &'static str, world: &World, who: &str, said: impl Into<Said>) {
        self.forged(name, rule, Forgery::on(world).then(who, said));
    }

    pub fn proposed(&mut self, name: &str, rule: &'static str, world: &World, change: Change) {
        self.said(name, rule, world, "legal", world.proposal(change));
    }

    /// An attempt claims that the procedure is met, and `release` follows it.
    pub fn claimed(&mut self, name: &str, world: &World, release: Body) {
        self.forged(name, "finding", Forgery::on(world).claiming(release));
    }

    /// The last entry's state root has the lineage of `key` wrong.
    pub fn misjoined(&mut self, name: &str, world: &World, statement: Statement, key: Key) {
        self.forged(name, "state-root", Forgery::on(world).misjoining(statement, key));
    }

    pub fn head(&mut self, name: &str, rule: &'static str, world: &World, head: &Head) {
        self.file(name, (None, rule), world.chain.ledger(), export(Form::Binary, 0, head, &world.kept.0));
    }
}

/// `cited` with another digest. It starts alike, so a quarantine's id would not show that.
pub fn miscited(mut cited: Citation) -> Citation {
    cited.digest.0[31] ^= 1;
    cited
}

pub fn lift(quarantine: Citation, grounds: &[u64], not_before: Option<Timestamp>) -> Body {
    Body::Released(Release { quarantine, outcome: Outcome::Lift, grounds: grounds.into(), not_before })
}

/// Each of `who` approves a lift. Gives the indexes of their entries.
pub fn approve<const N: usize>(world: &mut World, who: [&str; N], quarantine: Citation) -> [u64; N] {
    who.map(|who| world.say(who, world.approval(quarantine, Outcome::Lift)).index)
}

pub fn procedure_change(world: &World, quarantine: Citation, template: &str) -> Change {
    Change::Procedure(ProcedureChange { quarantine, template: world.template(template) })
}

/// Gives the body that enacts `change`, which is then ripe.
pub fn ripen(world: &mut World, change: Change) -> Body {
    let enactment = world.propose(&GOVERNORS, change);
    world.wait(AMENDMENT_DELAY);
    enactment
}

pub fn enrol(policy: &mut Policy, name: &str, key: &str, roles: &[&str]) {
    let roles = roles.iter().map(ToString::to_string).collect();
    policy.authorities.insert(name.into(), Authority { keys: [public(key)].into(), roles, member: None });
}

pub fn define(policy: &mut Policy, name: &str, procedure: Procedure<String>) {
    policy.templates.insert(name.into(), Template { procedure, evidence: words([]) });
}

/// An amendment that no other rule reads.
pub fn add_an_action(policy: &mut Policy) {
    policy.actions.insert("print".into());
}

pub fn noted(topic: &str) -> Body {
    Body::Noted { topic: topic.into(), content: Hash::of_content(b"left out") }
}

pub fn reported(subject: Subject, reason: &str, evidence: Vec<Evidence>, vouched_for: Option<&str>) -> Body {
    Body::Violation { subject, reason: reason.into(), evidence, vouched_for: vouched_for.map(Into::into) }
}

/// [`PACKAGE`], spelt in a way that is not its normal form. Its key is the same.
pub fn misspelt_package() -> Subject {
    Subject::Package(PACKAGE.replace('-', "%2D"))
}
