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

pub const ACTIONS: Forbidden = 0b00111;
pub const CONSUMERS: Forbidden = 0b11000;
pub const EVERYTHING: Forbidden = 0xff;

/// An authority, and one of its keys.
pub type Signer = (&'static str, &'static str);

#[derive(Clone, Default)]
pub struct Hold {
    pub index: u64,
    pub named: Vec<Things>,
    pub forbidden: Forbidden,
    pub template: &'static str,
    pub quiet_until: i64,
    pub extended_until: i64,
    /// How many times its approvals have been voided.
    pub round: u32,
    /// Each with what it would keep; nothing, for a lift.
    pub approvals: Vec<(Signer, Forbidden)>,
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

    pub fn void_approvals(&mut self) {
        self.round += 1;
        self.approvals.clear();
    }

    fn forbidden_at(&self, now: i64) -> Forbidden {
        let standing = if self.is_lifted { 0 } else { self.forbidden };
        self.lingering.iter().filter(|(_, until)| now < *until).fold(standing, |all, (more, _)| all | more)
    }
}

#[derive(Default)]
pub struct Model {
    pub holds: Vec<Hold>,
    pub classified: Things,
    pub supersessions: Vec<Replaced>,
    pub revoked: Vec<Signer>,
    pub is_upgraded: bool,
}

/// With the package, and the ranges, that they lie in.
pub fn with_package(things: Things) -> Things {
    let around = [
        (VERSIONS[0], PACKAGE | RANGES[0] | RANGES[1]),
        (VERSIONS[1], PACKAGE | RANGES[1]),
        (RANGES[0] | RANGES[1], PACKAGE),
    ];
    around.iter().filter(|(inner, _)| things & inner != 0).fold(things, |all, (_, outer)| all | outer)
}

impl Model {
    pub fn can_name(&self, things: Things) -> bool {
        self.is_upgraded || things & (RANGES[0] | RANGES[1]) == 0
    }

    pub fn bearing_on(&self, things: Things) -> Things {
        with_package(things) | if with_package(things) & self.classified != 0 { CLASS } else { 0 }
    }

    /// What replacing `old` can remedy.
    pub fn remedied_by(&self, old: Things) -> Things {
        (ACTION | ACTOR | self.bearing_on(old)) & !(RANGES[0] | RANGES[1])
    }

    /// `asked` has one bit for the action and one for the consumer, or all the bits of one that is unknown.
    pub fn holding(&self, things: Things, asked: Forbidden, now: i64) -> Vec<u64> {
        let things = self.bearing_on(things) | if asked & 1 != 0 { ACTION } else { 0 };
        let holds = |hold: &&Hold| hold.names(things) && hold.forbidden_at(now) & asked != 0;
        self.holds.iter().filter(holds).map(|hold| hold.index).collect()
    }

    /// If a release would succeed, the time that it waited for.
    pub fn release(&self, hold: &Hold, kept: Forbidden, now: i64) -> Option<i64> {
        let approved = |authority| {
            let counts = |&(signer, keeps): &(Signer, Forbidden)| {
                signer.0 == authority && keeps == kept && !self.revoked.contains(&signer)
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
            _ => hold.named.iter().all(|&named| self.is_remedied(hold, named, now)).then_some(0),
        };
        Some(waited?.max(hold.extended_until)).filter(|_| now >= hold.extended_until)
    }

    fn is_remedied(&self, hold: &Hold, named: Things, now: i64) -> bool {
        hold.supersessions.iter().any(|replaced| {
            let is_covered = named & self.remedied_by(replaced.old) != 0;
            let is_overtaken = self
                .supersessions
                .iter()
                .any(|later| later.index > replaced.index && later.old & replaced.old != 0);
            let is_held = |other: &Hold| {
                other.index != hold.index
                    && other.names(self.bearing_on(replaced.new))
                    && other.forbidden_at(now) != 0
            };
            let verifies = |&(index, verifier): &(u64, Signer)| {
                index > replaced.index && verifier.0 != replaced.by.0 && !self.revoked.contains(&verifier)
            };
            is_covered
                && !is_overtaken
                && replaced.index > hold.disturbed
                && !self.revoked.contains(&replaced.by)
                && !hold.names(replaced.new)
                && !self.holds.iter().any(is_held)
                && hold.verifications.iter().any(verifies)
        })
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
