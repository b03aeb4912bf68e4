//! The design, restated naively: flat lists, small integers and no code of the crate's.

/// A set of things that a name can stand for.
pub type Things = u16;
/// Three actions, then two consumers.
pub type Forbidden = u8;

pub const PACKAGE: Things = 1 << 0;
pub const VERSIONS: [Things; 2] = [1 << 1, 1 << 2];
pub const CLASS: Things = 1 << 3;
/// The first action.
pub const ACTION: Things = 1 << 4;
pub const ACTOR: Things = 1 << 5;
pub const DIGESTS: [Things; 2] = [1 << 6, 1 << 7];
pub const REPLACEMENTS: [Things; 2] = [1 << 8, 1 << 9];

/// One that contains the first version, and one that contains both.
pub const RANGES: [Things; 2] = [1 << 10, 1 << 11];

pub const GROUPS: Things = CLASS | ACTION | ACTOR;
pub const ANY_RANGE: Things = RANGES[0] | RANGES[1];
pub const FILE: Things = DIGESTS[0] | DIGESTS[1];

pub const ACTIONS: Forbidden = 0b00111;
pub const CONSUMERS: Forbidden = 0b11000;
pub const EVERYTHING: Forbidden = 0xff;

/// An authority, and one of its keys.
pub type Signer = (&'static str, &'static str);

/// The terms of an exception. Nothing, in any field, sets no limit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Part {
    pub subject: Things,
    pub is_for_actor: bool,
    pub actions: Forbidden,
    pub until: Option<i64>,
}

#[derive(Clone, Copy)]
pub struct Freed {
    pub index: u64,
    pub part: Part,
    pub not_before: i64,
    /// What was forbidden when it was granted.
    pub forbidden: Forbidden,
}

/// What an approval or an attempt asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wish {
    /// Nothing is kept by a lift.
    Keep(Forbidden),
    Free(Part),
}

#[derive(Clone, Default)]
pub struct Hold {
    pub index: u64,
    pub issuer: Signer,
    pub named: Vec<Things>,
    pub forbidden: Forbidden,
    pub template: &'static str,
    pub quiet_until: i64,
    pub extended_until: i64,
    /// The last entry that an approver must have seen.
    pub basis: u64,
    pub approvals: Vec<(Signer, Wish)>,
    pub exceptions: Vec<Freed>,
    pub disturbed: u64,
    pub supersessions: Vec<Replaced>,
    pub verifications: Vec<(u64, Signer)>,
    pub is_lifted: bool,
    pub lingering: Vec<(Forbidden, i64)>,
}

#[derive(Clone, Copy)]
pub struct Replaced {
    pub index: u64,
    pub by: Signer,
    pub old: Things,
    pub new: Things,
}

impl Hold {
    pub fn names(&self, things: Things) -> bool {
        self.named.iter().any(|named| named & things != 0)
    }

    pub fn void_approvals(&mut self, index: u64) {
        self.basis = index;
        self.approvals.clear();
    }

    pub fn spend(&mut self, part: Part, index: u64) {
        self.basis = index;
        self.approvals.retain(|(_, wish)| *wish != Wish::Free(part));
    }

    fn scopes_at(&self, now: i64) -> impl Iterator<Item = Forbidden> {
        let lingering = self.lingering.iter().filter(move |(_, until)| now < *until);
        lingering.map(|(forbidden, _)| *forbidden).chain((!self.is_lifted).then_some(self.forbidden))
    }
}

/// A request. `words` has one bit for the action and one for the consumer, or all the bits of one that is unknown.
#[derive(Clone, Copy)]
pub struct Asked {
    pub things: Things,
    pub has_actor: bool,
    pub words: Forbidden,
    pub now: i64,
}

impl Freed {
    /// Whether it lets `asked` past a hold that forbids `scope`, and bears on it through the one thing `via`.
    fn lets(&self, asked: Asked, scope: Forbidden, via: Things) -> bool {
        let Part { subject, is_for_actor, actions, until } = self.part;
        let known = |kind: Forbidden| if asked.words & kind == kind { 0 } else { asked.words & kind };
        let is_named = subject == 0
            || subject & via != 0
            || asked.things & !subject == 0
            || asked.things == FILE && subject & FILE != 0
            || via & GROUPS != 0 && subject == PACKAGE && with_package(asked.things) & PACKAGE != 0;
        is_named
            && (self.not_before..until.unwrap_or(i64::MAX)).contains(&asked.now)
            && (!is_for_actor || asked.has_actor && known(ACTIONS) != 0)
            && (actions == 0 || actions & known(ACTIONS) != 0)
            && (scope & !self.forbidden == 0 || self.forbidden & (known(ACTIONS) | known(CONSUMERS)) != 0)
    }
}

#[derive(Default)]
pub struct Model {
    pub holds: Vec<Hold>,
    pub classified: Things,
    pub supersessions: Vec<Replaced>,
    /// Each with the index of its annulment.
    pub annulled: Vec<(Replaced, u64)>,
    pub revoked: Vec<Signer>,
    pub is_upgraded: bool,
    /// The authority that may touch only packages and ids, issue under three templates, and never extend.
    pub mandated: Option<&'static str>,
}

pub const MANDATED_TEMPLATES: [&str; 3] = ["two-person", "cool-off", "remediated"];

/// With the package, and the ranges, that they lie in.
pub fn with_package(things: Things) -> Things {
    let around = [
        (VERSIONS[0], PACKAGE | RANGES[0] | RANGES[1]),
        (VERSIONS[1], PACKAGE | RANGES[1]),
        (ANY_RANGE, PACKAGE),
    ];
    around.iter().filter(|(inner, _)| things & inner != 0).fold(things, |all, (_, outer)| all | outer)
}

impl Model {
    pub fn can_name(&self, things: Things) -> bool {
        self.is_upgraded || things & ANY_RANGE == 0
    }

    pub fn may_touch(&self, signer: Signer, named: &[Things]) -> bool {
        self.mandated != Some(signer.0) || named.iter().all(|things| things & (GROUPS | FILE) == 0)
    }

    pub fn may_hold(&self, signer: Signer, named: &[Things], template: &str) -> bool {
        self.may_touch(signer, named)
            && (self.mandated != Some(signer.0) || MANDATED_TEMPLATES.contains(&template))
    }

    pub fn bearing_on(&self, things: Things) -> Things {
        with_package(things) | if with_package(things) & self.classified != 0 { CLASS } else { 0 }
    }

    /// What replacing `old` can remedy.
    pub fn remedied_by(&self, old: Things) -> Things {
        ACTION | ACTOR | self.bearing_on(old)
    }

    pub fn holding(&self, asked: Asked) -> Vec<u64> {
        let bearing = self.bearing_on(asked.things)
            | if asked.words & 1 != 0 { ACTION } else { 0 }
            | if asked.has_actor { ACTOR } else { 0 };
        let holds = |hold: &&Hold| {
            let mut vias = (0..Things::BITS).map(|bit| 1 << bit).filter(|via| hold.names(via & bearing));
            vias.any(|via| {
                let is_freed = |scope| hold.exceptions.iter().any(|freed| freed.lets(asked, scope, via));
                hold.scopes_at(asked.now).any(|scope| scope & asked.words != 0 && !is_freed(scope))
            })
        };
        self.holds.iter().filter(holds).map(|hold| hold.index).collect()
    }

    /// Takes a violation by `things`, which is entry `index`.
    pub fn violate(&mut self, things: Things, index: u64, quiet_until: i64) {
        let bearing = if self.is_upgraded { self.bearing_on(things) } else { with_package(things) };
        let own = things | with_package(things) & PACKAGE;
        for hold in self.holds.iter_mut().filter(|hold| !hold.is_lifted) {
            let is_affected = hold.names(bearing);
            let same_file = if things & FILE != 0 && hold.named.contains(&FILE) { FILE } else { 0 };
            let frees = |part: Part| {
                let is_listed = part.subject & own != 0 || part.is_for_actor && things == ACTOR;
                let is_for_others = things == ACTION && part.actions != 0 && part.actions & 1 == 0;
                let is_shared = part.subject == 0
                    || part.subject & (bearing | same_file) != 0
                    || with_package(part.subject) & things != 0
                    || things & GROUPS != 0 && part.subject & (GROUPS | ANY_RANGE) == 0;
                is_listed || is_affected && is_shared && !is_for_others
            };
            let before = (hold.approvals.len(), hold.exceptions.len());
            hold.approvals.retain(|(_, wish)| match wish {
                Wish::Keep(_) => !is_affected,
                Wish::Free(part) => !frees(*part),
            });
            hold.exceptions.retain(|freed| !frees(freed.part));
            if hold.exceptions.len() < before.1 {
                hold.verifications.clear();
            }
            if is_affected || before != (hold.approvals.len(), hold.exceptions.len()) {
                hold.basis = index;
            }
            if is_affected {
                (hold.quiet_until, hold.disturbed) = (quiet_until, index);
            }
        }
    }

    /// If an attempt would succeed, the time that it waited for.
    pub fn release(&self, hold: &Hold, wish: Wish, now: i64) -> Option<i64> {
        let approved = |authority| {
            let counts = |&(signer, wished): &(Signer, Wish)| {
                signer.0 == authority && wished == wish && !self.revoked.contains(&signer)
            };
            hold.approvals.iter().any(counts)
        };
        let [security, platform, legal] = ["security", "platform", "legal"].map(approved);
        let quorum = (u8::from(security) + u8::from(platform) + u8::from(legal) >= 2).then_some(0);
        let quiet = (now >= hold.quiet_until).then_some(hold.quiet_until);
        let waited = match hold.template {
            "two-person" => quorum,
            "federated" => quorum.filter(|_| legal),
            "cool-off" => quiet,
            "either" => quorum.or(quiet),
            "strict" => quorum.and(quiet),
            _ => self.is_remedied(hold, wish, now).then_some(0),
        };
        Some(waited?.max(hold.extended_until)).filter(|_| now >= hold.extended_until)
    }

    fn is_remedied(&self, hold: &Hold, wish: Wish, now: i64) -> bool {
        let verified =
            |since| hold.supersessions.iter().filter(move |each| self.is_verified(hold, each, since, now));
        match wish {
            Wish::Free(part) => verified(hold.basis).any(|replaced| replaced.new == part.subject),
            Wish::Keep(_) if self.is_upgraded && hold.names(PACKAGE | ANY_RANGE | CLASS) => false,
            Wish::Keep(_) => hold
                .named
                .iter()
                .all(|named| verified(0).any(|replaced| named & self.remedied_by(replaced.old) != 0)),
        }
    }

    /// Only verifications after entry `since` count.
    fn is_verified(&self, hold: &Hold, replaced: &Replaced, since: u64, now: i64) -> bool {
        let overtakes = |later: &Replaced| later.index > replaced.index && later.old & replaced.old != 0;
        let is_held = |other: &Hold| {
            other.index != hold.index
                && other.names(self.bearing_on(replaced.new))
                && other.scopes_at(now).next().is_some()
        };
        let verifies = |&(index, verifier): &(u64, Signer)| {
            let was_of = |(later, annulment): &(Replaced, u64)| {
                overtakes(later) && (later.index..*annulment).contains(&index)
            };
            index > replaced.index.max(since)
                && verifier.0 != replaced.by.0
                && !self.revoked.contains(&verifier)
                && !self.annulled.iter().any(was_of)
        };
        !self.supersessions.iter().any(overtakes)
            && replaced.index > hold.disturbed
            && !self.revoked.contains(&replaced.by)
            && !hold.names(replaced.new)
            && !self.holds.iter().any(is_held)
            && hold.verifications.iter().any(verifies)
    }

    /// What a release by remediation leaves held.
    pub fn originals(hold: &Hold) -> Vec<Things> {
        let mut originals: Vec<Things> = Vec::new();
        for replaced in &hold.supersessions {
            for &original in
                hold.named.iter().filter(|&named| named & replaced.old != 0).chain([&replaced.old])
            {
                if original & !originals.iter().fold(0, |all, held| all | held) != 0 {
                    originals.push(original);
                }
            }
        }
        originals
    }
}
