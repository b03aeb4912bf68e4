//! Turns any bytes into a history, and plays it on both the rules and the model.

mod format_2;

use lazaret_format::*;

use super::{
    model::{self, *},
    *,
};

const SIGNERS: [Signer; 5] = [
    ("security", "security"),
    ("legal", "legal"),
    ("platform", "platform"),
    ("security", "security-spare"),
    ("scanner", "scanner"),
];
const TEMPLATES: [&str; 7] =
    ["two-person", "federated", "cool-off", "either", "strict", "remediated", "remediated"];
const WORDS: [&str; 5] = ["execute", "install", "read", "ci", "production"];

/// Originals, then replacements, then what is not an artifact.
fn names() -> Vec<(String, Things)> {
    let file = file("original");
    let (sha256, blake3) = file.split_once("+blake3:").unwrap();
    let names = [
        (file.as_str(), DIGESTS[0] | DIGESTS[1]),
        (sha256, DIGESTS[0]),
        (blake3, DIGESTS[1]),
        ("pkg:pypi/foo-bar", model::PACKAGE),
        ("pkg:pypi/Foo_Bar@1.0", VERSIONS[0]),
        ("pkg:pypi/foo.bar@1.0.0", VERSIONS[0]),
        ("pkg:pypi/foo-bar@2", VERSIONS[1]),
        ("id:build/1", REPLACEMENTS[0]),
        ("id:build/2", REPLACEMENTS[1]),
        ("class:tool", CLASS),
        ("action:execute", ACTION),
        ("actor:builder", ACTOR),
        ("range:pkg:pypi/foo_bar@vers:pypi/<1.5", RANGES[0]),
        ("range:pkg:pypi/foo-bar@vers:pypi/1|>=2.0", RANGES[1]),
    ];
    names.map(|(name, things)| (name.into(), things)).into()
}
const ORIGINALS: usize = 7;
const ARTIFACTS: usize = ORIGINALS + REPLACEMENTS.len();

fn scope(forbidden: Forbidden) -> Scope {
    let listed = |kind: Forbidden| {
        (0..WORDS.len())
            .filter(|bit| forbidden & kind & 1 << bit != 0)
            .map(|bit| WORDS[bit].to_string())
            .collect()
    };
    match forbidden {
        EVERYTHING => Scope::Everything,
        _ => Scope::Only { actions: listed(ACTIONS), consumers: listed(CONSUMERS) },
    }
}

fn outcome(kept: Forbidden) -> Outcome {
    if kept == 0 { Outcome::Lift } else { Outcome::Narrow(scope(kept)) }
}

/// An approval that is signed and not yet submitted.
struct Signed {
    statement: Authentic<Statement>,
    signer: Signer,
    hold: usize,
    basis: u64,
    wish: Wish,
}

struct Game<'a> {
    choices: std::slice::Iter<'a, u8>,
    names: Vec<(String, Things)>,
    world: World,
    model: Model,
    withheld: Vec<Signed>,
    /// The template of each release so far.
    releases: Vec<&'static str>,
    /// The terms that were last asked for.
    part: Part,
    /// A bundle takes the governors' word that this time has come.
    vouched_time: Timestamp,
}

/// Panics where the rules and the model differ. Gives the ledger, and the template of each release.
pub fn play(choices: &[u8]) -> (World, Vec<&'static str>) {
    let world = World::under(Policy { amendment: Amendment { threshold: 2, delay_ms: 0 }, ..policy() });
    let mut game = Game {
        choices: choices.iter(),
        names: names(),
        world,
        model: Model::default(),
        withheld: Vec::new(),
        releases: Vec::new(),
        part: Part::default(),
        vouched_time: Timestamp(0),
    };
    if game.pick(2) == 1 {
        game.upgrade();
    }
    while game.choices.len() > 0 {
        game.step();
        let name = game.pick(ARTIFACTS);
        game.compare(&game.world.history(), name, game.choices.len());
        if game.choices.len() % 64 == 1 {
            game.compare_bundle(name);
        }
    }
    let audited = game.world.audit();
    for name in 0..ARTIFACTS {
        (0..24).for_each(|variant| game.compare(&audited.history(), name, variant));
    }
    let name = choices.first().map_or(0, |&first| usize::from(first) % ARTIFACTS);
    game.compare_bundle(name);
    game.compare_lineages();
    (game.world, game.releases)
}

impl Game<'_> {
    fn pick(&mut self, options: usize) -> usize {
        self.choices.next().map_or(0, |&choice| usize::from(choice) % options)
    }

    fn pick_scope(&mut self) -> Forbidden {
        [EVERYTHING, EVERYTHING, 0b00001, 0b00011, 0b00110, 0b01000, 0b10001, 0b11111][self.pick(8)]
    }

    fn pick_kept(&mut self) -> Forbidden {
        [0, 0, 0, 0, 0b00001, 0b00001][self.pick(6)]
    }

    /// Asks about `name` with one of four actions, three consumers and two actors.
    fn compare(&self, history: &dyn History, name: usize, variant: usize) {
        let (action, consumer, has_actor) = (variant % 4, variant / 4 % 3, variant / 12 % 2 == 1);
        let request = request(["execute", "install", "read", "unknown"][action], &self.names[name].0)
            .optional_consumer(WORDS.get(3 + consumer).map(ToString::to_string))
            .optional_actor(has_actor.then(|| "Builder".into()));
        let found =
            holding(history, history.size(), &request.clone().build().unwrap(), self.world.now).unwrap();
        let words = [1, 2, 4, ACTIONS][action] | [8, 16, CONSUMERS][consumer];
        let asked = Asked { things: self.names[name].1, has_actor, words, now: self.world.now.0 };
        let found: Vec<_> = found.iter().map(|id| id.index()).collect();
        assert_eq!(found, self.model.holding(asked), "{request:?}");
    }

    fn compare_bundle(&self, name: usize) {
        let bundle = self.world.bundle(&[&self.names[name].0, "action:unknown", "actor:builder"]);
        let proven = bundle.verify(self.world.chain.ledger()).unwrap();
        if self.world.now >= self.vouched_time {
            (0..24).for_each(|variant| self.compare(proven.history(), name, variant));
        }
    }

    /// Each of a quarantine's lineages must have the same state for it.
    fn compare_lineages(&self) {
        for hold in &self.model.holds {
            let first = self.world.state(self.citation(hold));
            for key in first.keys() {
                let lineage = self.world.lineage(key).unwrap();
                let other = lineage.quarantine(hold.index).unwrap().swept(&self.world);
                assert_eq!((other.basis.index, &other.exceptions), (hold.basis, &first.exceptions));
                assert_eq!(
                    (&other.approvals, &other.verifications),
                    (&first.approvals, &first.verifications)
                );
            }
        }
    }

    fn last_index(&self) -> u64 {
        self.world.size() - 1
    }

    /// Submits a statement, which must be accepted exactly if `is_allowed` and its signer may sign it.
    fn submit(&mut self, signer: Signer, statement: Authentic<Statement>, is_allowed: bool) -> bool {
        let has_role = signer.0 != "scanner"
            || matches!(statement.body().kind(), Kind::Violation | Kind::ReleaseAttempted);
        let expected = is_allowed && has_role && !self.model.revoked.contains(&signer);
        let verdict = self.world.submit(statement.clone());
        assert_eq!(verdict.is_ok(), expected, "{signer:?} on {:?}: {:?}", statement.body(), verdict.err());
        expected
    }

    fn say(&mut self, signer: Signer, body: Body, is_allowed: bool) -> bool {
        self.submit(signer, self.world.sign(signer.1, body), is_allowed)
    }

    fn citation(&self, hold: &Hold) -> Citation {
        self.world.kept.0[hold.index as usize].citation()
    }

    fn step(&mut self) {
        let steps = if self.model.is_upgraded { 48 } else { 32 };
        let (signer, step) = (SIGNERS[self.pick(SIGNERS.len())], self.pick(steps));
        if step < 2 || self.model.holds.iter().all(|hold| hold.is_lifted) {
            return self.issue(signer);
        }
        // Mostly the latest quarantines, so that their procedures get somewhere.
        let hold = self.model.holds.len().saturating_sub(1 + [0, 0, 0, 0, 1, 1, 2, 4][self.pick(8)]);
        match step {
            2 => self.widen(signer, hold),
            3 => self.extend(signer, hold),
            4 => self.report(signer),
            5 => self.classify(signer),
            6 if !self.model.is_upgraded => self.upgrade(),
            6 => self.revoke(),
            7 => self.world.now.0 -= (HOUR * self.pick(48) as u64) as i64,
            8..=10 => {
                let hours = [1, 24, 71, 72][self.pick(4)];
                self.world.wait(hours * HOUR);
            }
            11..=13 => self.supersede(signer),
            14..=16 => self.verify(signer, hold),
            17..=24 => {
                let wish = Wish::Keep(self.pick_kept());
                self.approve(signer, hold, wish);
            }
            25..=31 => {
                let wish = Wish::Keep(self.pick_kept());
                self.attempt(signer, hold, wish);
            }
            _ => self.step_in_format_2(step - 32, signer, hold),
        }
    }

    fn add_hold(
        &mut self,
        index: u64,
        issuer: Signer,
        named: Vec<Things>,
        forbidden: Forbidden,
        template: &'static str,
    ) {
        let quiet_until = self.world.ledger_time().0 + QUIET_PERIOD as i64;
        self.model.holds.push(Hold {
            index,
            basis: index,
            issuer,
            named,
            forbidden,
            template,
            quiet_until,
            ..Hold::default()
        });
    }

    fn issue(&mut self, signer: Signer) {
        let picked: Vec<_> = (0..[1, 1, 2][self.pick(3)]).map(|_| self.pick(self.names.len())).collect();
        let (template, forbidden) = (TEMPLATES[self.pick(TEMPLATES.len())], self.pick_scope());
        let (names, named): (Vec<_>, Vec<_>) =
            picked.iter().map(|&name| (self.names[name].0.as_str(), self.names[name].1)).unzip();
        let issuance = Issuance { scope: scope(forbidden), ..self.world.issuance(&names, template) };
        let can_name = named.iter().all(|things| self.model.can_name(*things));
        if self.say(signer, Body::Issued(issuance), can_name && self.model.may_hold(signer, &named, template))
        {
            self.add_hold(self.last_index(), signer, named, forbidden, template);
        }
    }

    fn widen(&mut self, signer: Signer, hold: usize) {
        let (added, before) = (self.pick_scope(), self.model.holds[hold].clone());
        let body = Body::Widened { quarantine: self.citation(&before), added: scope(added) };
        let may = self.model.may_hold(signer, &before.named, before.template);
        if self.say(signer, body, may && !before.is_lifted && added & !before.forbidden != 0) {
            self.model.holds[hold].forbidden |= added;
            self.model.holds[hold].void_approvals(self.world.size() - 1);
        }
    }

    fn extend(&mut self, signer: Signer, hold: usize) {
        let (now, before) = (self.world.now, self.model.holds[hold].clone());
        let until = now.plus(HOUR * self.pick(100) as u64);
        let body = Body::Extended { quarantine: self.citation(&before), until };
        let may = self.model.mandated != Some(signer.0);
        if self.say(signer, body, may && !before.is_lifted && until > now && until.0 > before.extended_until)
        {
            self.model.holds[hold].extended_until = until.0;
        }
    }

    fn report(&mut self, signer: Signer) {
        let name = self.pick(self.names.len());
        self.report_on(signer, name);
    }

    fn report_on(&mut self, signer: Signer, name: usize) {
        if self.say(signer, violation(&self.names[name].0), self.model.can_name(self.names[name].1)) {
            let quiet_until = self.world.ledger_time().0 + QUIET_PERIOD as i64;
            self.model.violate(self.names[name].1, self.last_index(), quiet_until);
        }
    }

    fn classify(&mut self, signer: Signer) {
        let name = self.pick(self.names.len());
        let body = Body::Classified { subject: subject(&self.names[name].0), class: "tool".into() };
        if self.say(signer, body, name < ARTIFACTS && self.model.may_touch(signer, &[self.names[name].1])) {
            self.model.classified |= self.names[name].1;
        }
    }

    fn revoke(&mut self) {
        let (signer, successor) = [(SIGNERS[2], "platform 2"), (SIGNERS[3], "security")][self.pick(2)];
        if !self.model.revoked.contains(&signer) {
            let change = self.world.changed_policy(|policy| rekey(policy, signer.0, successor));
            self.world.enact(&["security", "legal"], change);
            self.model.revoked.push(signer);
        }
    }

    fn supersede(&mut self, signer: Signer) {
        let (old, new) = (self.pick(ORIGINALS), ORIGINALS + self.pick(REPLACEMENTS.len()));
        let replaced =
            Replaced { index: self.world.size(), by: signer, old: self.names[old].1, new: self.names[new].1 };
        let covered = self.model.remedied_by(replaced.old);
        // A signer with a mandate sometimes lists only the quarantines that are within it.
        let is_careful = self.model.mandated == Some(signer.0) && self.pick(2) == 0;
        let is_within = |hold: &Hold| self.model.may_touch(signer, &hold.named);
        let is_remedied =
            |hold: &&Hold| !hold.is_lifted && hold.names(covered) && (!is_careful || is_within(hold));
        let remedied = self.model.holds.iter().filter(is_remedied);
        let may = self.model.may_touch(signer, &[replaced.old]) && remedied.clone().all(is_within);
        let remedies: Vec<_> = remedied.map(|hold| self.citation(hold)).collect();
        let listed: Vec<_> = remedies.iter().map(|cited| cited.index).collect();
        let supersession =
            Supersession { remedies, ..self.world.supersession(&self.names[old].0, &self.names[new].0) };
        if self.say(signer, Body::Superseded(supersession), may) {
            self.model.supersessions.push(replaced);
            for hold in self.model.holds.iter_mut().filter(|hold| listed.contains(&hold.index)) {
                hold.supersessions.push(replaced);
            }
        }
    }

    fn verify(&mut self, signer: Signer, hold: usize) {
        let may = self.model.may_touch(signer, &self.model.holds[hold].named);
        if self.say(signer, self.world.verification(self.citation(&self.model.holds[hold])), may) {
            self.model.holds[hold].verifications.push((self.world.size() - 1, signer));
        }
    }

    /// Whether `signer` may ask for `wish` in a statement that is dated `time`.
    fn may_wish(&self, signer: Signer, hold: &Hold, wish: Wish, time: Timestamp) -> bool {
        let is_allowed = match wish {
            Wish::Keep(kept) => kept & !hold.forbidden == 0 && kept != hold.forbidden,
            Wish::Free(Part { subject, is_for_actor, actions, until }) => {
                (subject != 0 || is_for_actor || actions != 0)
                    && until.map_or(!is_for_actor, |until| time.0 < until)
                    && (subject & (GROUPS | ANY_RANGE) == 0 || hold.names(subject))
            }
        };
        is_allowed && !hold.is_lifted && self.model.may_touch(signer, &hold.named)
    }

    /// Signs an approval, and then submits it, or an earlier one, or none.
    fn approve(&mut self, signer: Signer, hold: usize, wish: Wish) {
        let quarantine = self.citation(&self.model.holds[hold]);
        let body = match wish {
            Wish::Keep(kept) => self.world.approval(quarantine, outcome(kept)),
            Wish::Free(part) => self.world.exception_approval(quarantine, &self.terms(part)),
        };
        let statement = self.world.sign_at(signer.1, FOUNDED, body);
        self.withheld.push(Signed { statement, signer, hold, basis: self.model.holds[hold].basis, wish });
        let Signed { statement, signer, hold, basis, wish } = match self.pick(6) {
            0 => return,
            1 => self.withheld.remove(0),
            _ => self.withheld.pop().unwrap(),
        };
        let before = &self.model.holds[hold];
        if self.submit(
            signer,
            statement,
            self.may_wish(signer, before, wish, FOUNDED) && basis == before.basis,
        ) {
            self.model.holds[hold].approvals.push((signer, wish));
        }
    }

    fn attempt(&mut self, signer: Signer, hold: usize, wish: Wish) {
        let (before, mut index) = (self.model.holds[hold].clone(), self.world.size());
        let quarantine = self.citation(&before);
        let body = match wish {
            Wish::Keep(kept) => Body::ReleaseAttempted { quarantine, outcome: outcome(kept) },
            Wish::Free(part) => Body::ExceptionAttempted { quarantine, terms: self.terms(part) },
        };
        if !self.say(signer, body, self.may_wish(signer, &before, wish, self.world.now)) {
            return;
        }
        if let Some(waited_for) = self.model.release(&before, wish, self.world.now.0) {
            for original in if before.template == "remediated" { Model::originals(&before) } else { vec![] } {
                index += 1;
                self.add_hold(index, ("node", "node"), vec![original], before.forbidden, "two-person");
            }
            index += 1;
            let hold = &mut self.model.holds[hold];
            match wish {
                Wish::Keep(kept) => {
                    hold.lingering.extend((waited_for > 0).then_some((hold.forbidden, waited_for)));
                    (hold.forbidden, hold.is_lifted) = (kept, kept == 0);
                    hold.void_approvals(if kept == 0 { hold.basis } else { index });
                    self.releases.push(hold.template);
                }
                Wish::Free(part) => {
                    hold.exceptions.push(Freed {
                        index,
                        part,
                        not_before: waited_for,
                        forbidden: hold.forbidden,
                    });
                    hold.spend(part, index);
                }
            }
        }
        assert_eq!(self.last_index(), index, "the attempt on entry {} derived other entries", before.index);
    }
}
