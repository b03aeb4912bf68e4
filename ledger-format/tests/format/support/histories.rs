//! Turns any bytes into a history, and plays it on both the rules and the model.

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
    round: u32,
    kept: Forbidden,
}

struct Game<'a> {
    choices: std::slice::Iter<'a, u8>,
    names: Vec<(String, Things)>,
    world: World,
    model: Model,
    withheld: Vec<Signed>,
    /// The template of each release so far.
    releases: Vec<&'static str>,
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
    };
    while game.choices.len() > 0 {
        game.step();
        let name = game.pick(ARTIFACTS);
        game.compare(&game.world.history(), name, game.choices.len());
    }
    let audited = game.world.audit();
    for name in 0..ARTIFACTS {
        (0..24).for_each(|variant| game.compare(&audited.history(), name, variant));
    }
    let name = choices.first().map_or(0, |&first| usize::from(first) % ARTIFACTS);
    let bundle = game.world.bundle(&[&game.names[name].0, "action:unknown", "actor:builder"]);
    let proven = bundle.verify(game.world.chain.ledger()).unwrap();
    (0..24).for_each(|variant| game.compare(proven.history(), name, variant));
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
        let asked = [1, 2, 4, ACTIONS][action] | [8, 16, CONSUMERS][consumer];
        let things = self.names[name].1 | if has_actor { ACTOR } else { 0 };
        let found: Vec<_> = found.iter().map(|id| id.index()).collect();
        assert_eq!(found, self.model.holding(things, asked, self.world.now.0), "{request:?}");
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
        let (signer, step) = (SIGNERS[self.pick(SIGNERS.len())], self.pick(32));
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
            6 if !self.model.is_upgraded => {
                self.world.upgrade();
                self.model.is_upgraded = true;
            }
            6 => self.revoke(),
            7 => self.world.now.0 -= (HOUR * self.pick(48) as u64) as i64,
            8..=10 => {
                let hours = [1, 24, 71, 72][self.pick(4)];
                self.world.wait(hours * HOUR);
            }
            11..=13 => self.supersede(signer),
            14..=16 => self.verify(signer, hold),
            17..=24 => self.approve(signer, hold),
            _ => self.attempt(signer, hold),
        }
    }

    fn add_hold(&mut self, index: u64, named: Vec<Things>, forbidden: Forbidden, template: &'static str) {
        let quiet_until = self.world.ledger_time().0 + QUIET_PERIOD as i64;
        self.model.holds.push(Hold { index, named, forbidden, template, quiet_until, ..Hold::default() });
    }

    fn issue(&mut self, signer: Signer) {
        let picked: Vec<_> = (0..[1, 1, 2][self.pick(3)]).map(|_| self.pick(self.names.len())).collect();
        let (template, forbidden) = (TEMPLATES[self.pick(TEMPLATES.len())], self.pick_scope());
        let (names, named): (Vec<_>, Vec<_>) =
            picked.iter().map(|&name| (self.names[name].0.as_str(), self.names[name].1)).unzip();
        let issuance = Issuance { scope: scope(forbidden), ..self.world.issuance(&names, template) };
        if self.say(signer, Body::Issued(issuance), named.iter().all(|things| self.model.can_name(*things))) {
            self.add_hold(self.world.size() - 1, named, forbidden, template);
        }
    }

    fn widen(&mut self, signer: Signer, hold: usize) {
        let (added, before) = (self.pick_scope(), self.model.holds[hold].clone());
        let body = Body::Widened { quarantine: self.citation(&before), added: scope(added) };
        if self.say(signer, body, !before.is_lifted && added & !before.forbidden != 0) {
            self.model.holds[hold].forbidden |= added;
            self.model.holds[hold].void_approvals();
        }
    }

    fn extend(&mut self, signer: Signer, hold: usize) {
        let (now, before) = (self.world.now, self.model.holds[hold].clone());
        let until = now.plus(HOUR * self.pick(100) as u64);
        let body = Body::Extended { quarantine: self.citation(&before), until };
        if self.say(signer, body, !before.is_lifted && until > now && until.0 > before.extended_until) {
            self.model.holds[hold].extended_until = until.0;
        }
    }

    fn report(&mut self, signer: Signer) {
        let name = self.pick(self.names.len());
        if self.say(signer, violation(&self.names[name].0), self.model.can_name(self.names[name].1)) {
            for hold in
                self.model.holds.iter_mut().filter(|hold| hold.names(with_package(self.names[name].1)))
            {
                hold.quiet_until = self.world.ledger_time().0 + QUIET_PERIOD as i64;
                hold.disturbed = self.world.size() - 1;
                hold.void_approvals();
            }
        }
    }

    fn classify(&mut self, signer: Signer) {
        let name = self.pick(self.names.len());
        let body = Body::Classified { subject: subject(&self.names[name].0), class: "tool".into() };
        if self.say(signer, body, name < ARTIFACTS) {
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
        let is_remedied = |hold: &Hold| !hold.is_lifted && hold.names(covered);
        let remedies = self
            .model
            .holds
            .iter()
            .filter(|hold| is_remedied(hold))
            .map(|hold| self.citation(hold))
            .collect();
        let supersession =
            Supersession { remedies, ..self.world.supersession(&self.names[old].0, &self.names[new].0) };
        if self.say(signer, Body::Superseded(supersession), true) {
            self.model.supersessions.push(replaced);
            for hold in self.model.holds.iter_mut().filter(|hold| is_remedied(hold)) {
                hold.supersessions.push(replaced);
            }
        }
    }

    fn verify(&mut self, signer: Signer, hold: usize) {
        if self.say(signer, self.world.verification(self.citation(&self.model.holds[hold])), true) {
            self.model.holds[hold].verifications.push((self.world.size() - 1, signer));
        }
    }

    fn may_keep(hold: &Hold, kept: Forbidden) -> bool {
        !hold.is_lifted && kept & !hold.forbidden == 0 && kept != hold.forbidden
    }

    /// Signs an approval, and then submits it, or an earlier one, or none.
    fn approve(&mut self, signer: Signer, hold: usize) {
        let kept = self.pick_kept();
        let body = self.world.approval(self.citation(&self.model.holds[hold]), outcome(kept));
        let statement = self.world.sign_at(signer.1, FOUNDED, body);
        self.withheld.push(Signed { statement, signer, hold, round: self.model.holds[hold].round, kept });
        let Signed { statement, signer, hold, round, kept } = match self.pick(6) {
            0 => return,
            1 => self.withheld.remove(0),
            _ => self.withheld.pop().unwrap(),
        };
        let before = &self.model.holds[hold];
        if self.submit(signer, statement, Self::may_keep(before, kept) && round == before.round) {
            self.model.holds[hold].approvals.push((signer, kept));
        }
    }

    fn attempt(&mut self, signer: Signer, hold: usize) {
        let (kept, before, mut index) = (self.pick_kept(), self.model.holds[hold].clone(), self.world.size());
        let body = Body::ReleaseAttempted { quarantine: self.citation(&before), outcome: outcome(kept) };
        if !self.say(signer, body, Self::may_keep(&before, kept)) {
            return;
        }
        if let Some(waited_for) = self.model.release(&before, kept, self.world.now.0) {
            for original in if before.template == "remediated" { Model::originals(&before) } else { vec![] } {
                index += 1;
                self.add_hold(index, vec![original], before.forbidden, "two-person");
            }
            index += 1;
            let hold = &mut self.model.holds[hold];
            hold.lingering.push((hold.forbidden, waited_for));
            (hold.forbidden, hold.is_lifted) = (kept, kept == 0);
            hold.void_approvals();
            self.releases.push(hold.template);
        }
        assert_eq!(
            self.world.size(),
            index + 1,
            "the attempt on entry {} derived other entries",
            before.index
        );
    }
}
