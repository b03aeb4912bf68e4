//! The steps that only format 2 has.

use super::*;

/// Their keys are never revoked.
const LASTING_GOVERNORS: [&str; 2] = ["security", "legal"];

impl Game<'_> {
    pub(super) fn upgrade(&mut self) {
        self.world.upgrade();
        self.model.is_upgraded = true;
    }

    pub(super) fn step_in_format_2(&mut self, step: usize, signer: Signer, hold: usize) {
        match step {
            0..=6 => {
                self.part = self.pick_part(hold);
                self.seek_exception(signer, hold);
            }
            7 => self.seek_exception(signer, hold),
            8 => self.attempt(signer, hold, Wish::Free(self.part)),
            9 => self.end_exception(signer, hold),
            10 => self.report_on(signer, self.name_of(self.part.subject).unwrap_or(0)),
            11 => self.report(signer),
            12 => self.classify(signer),
            13 => self.snapshot(),
            _ => match self.pick(8) {
                0 | 1 => self.end_extension(hold),
                2 => self.annul(),
                3 => self.declassify(),
                4 => self.toggle_mandate(),
                5 | 6 => self.end_lingering(hold),
                _ => self.sweep(signer),
            },
        }
    }

    fn name_of(&self, things: Things) -> Option<usize> {
        self.names.iter().position(|(_, named)| *named == things)
    }

    fn pick_part(&mut self, hold: usize) -> Part {
        let any = self.pick(self.names.len());
        let hold = &self.model.holds[hold];
        let replacement = hold.supersessions.last().map_or(VERSIONS[0], |replaced| replaced.new);
        let subject = [0, hold.named[0], self.names[any].1, replacement][self.pick(4)];
        let until = self.world.now.plus(HOUR * [0, 1, 30, 200, 200, 2_000][self.pick(6)]).0;
        Part {
            subject,
            is_for_actor: self.pick(4) == 0,
            actions: [0, 0, 0b001, 0b110][self.pick(4)],
            until: (self.pick(3) > 0).then_some(until),
        }
    }

    pub(super) fn terms(&self, part: Part) -> Terms {
        let actions = (0..3).filter(|bit| part.actions & 1 << bit != 0).map(|bit| WORDS[bit].to_string());
        Terms {
            subjects: self
                .name_of(part.subject)
                .map(|name| subject(&self.names[name].0))
                .into_iter()
                .collect(),
            actors: part.is_for_actor.then(|| "builder".into()).into_iter().collect(),
            actions: actions.collect(),
            until: part.until.map(Timestamp),
        }
    }

    fn seek_exception(&mut self, signer: Signer, hold: usize) {
        let wish = Wish::Free(self.part);
        self.approve(if signer == SIGNERS[1] { SIGNERS[0] } else { signer }, hold, wish);
        self.approve(SIGNERS[1], hold, wish);
        if self.pick(4) > 0 {
            self.attempt(signer, hold, wish);
            for name in 0..ARTIFACTS {
                let variant = self.world.size() as usize + 7 * name;
                self.compare(&self.world, name, variant);
            }
        }
    }

    fn end_exception(&mut self, signer: Signer, hold: usize) {
        let before = self.model.holds[hold].clone();
        let Some(&Freed { index, part, .. }) = before.exceptions.last() else { return };
        let body = exception_ended(self.citation(&before), self.world.kept.0[index as usize].citation());
        if self.say(signer, body, !before.is_lifted) {
            let hold = &mut self.model.holds[hold];
            hold.exceptions.pop();
            hold.verifications.clear();
            hold.spend(part, self.world.size() - 1);
        }
    }

    /// Enacts `correction`, which must be possible exactly if `is_allowed`.
    fn correct(&mut self, correction: Correction, is_allowed: bool) -> bool {
        let change = Change::Correction(correction);
        if is_allowed {
            self.world.enact(&LASTING_GOVERNORS, change);
        } else {
            self.say(SIGNERS[0], self.world.proposal(change), false);
        }
        is_allowed
    }

    fn end_extension(&mut self, hold: usize) {
        let before = &self.model.holds[hold];
        let correction =
            Correction::EndExtension { quarantine: self.citation(before), seen: self.world.size() };
        if self.correct(correction, !before.is_lifted && before.extended_until > 0) {
            self.model.holds[hold].extended_until = 0;
        }
    }

    /// It takes the latest quarantine that has lingered, if there is one.
    fn end_lingering(&mut self, hold: usize) {
        let hold = self.model.holds.iter().rposition(|hold| !hold.lingering.is_empty()).unwrap_or(hold);
        let scopes = [1, 1, 1, 2, 0][self.pick(5)];
        let before = &self.model.holds[hold];
        let is_allowed = scopes > 0 && before.lingering.get(scopes - 1).is_some_and(|(_, until)| *until > 0);
        let correction =
            Correction::EndLingering { quarantine: self.citation(before), scopes: scopes as u64 };
        if self.correct(correction, is_allowed) {
            self.model.holds[hold].lingering[..scopes].iter_mut().for_each(|(_, until)| *until = 0);
            // Only a clock that is behind the node's sees a difference.
            let now = std::mem::replace(&mut self.world.now, FOUNDED);
            for name in 0..ARTIFACTS {
                (0..24).for_each(|variant| self.compare(&self.world, name, variant));
            }
            self.world.now = now;
        }
    }

    fn declassify(&mut self) {
        let name = self.pick(ARTIFACTS);
        let (name, things) = self.names[name].clone();
        let correction = Correction::Declassify { subject: subject(&name), class: "tool".into() };
        if self.correct(correction, self.model.classified & things != 0) {
            self.model.classified &= !things;
        }
    }

    fn annul(&mut self) {
        let Some(position) = self.model.supersessions.len().checked_sub(1 + self.pick(2)) else { return };
        let annulled = self.model.supersessions.remove(position);
        let supersession = self.world.kept.0[annulled.index as usize].citation();
        self.correct(Correction::AnnulSupersession { supersession }, true);
        self.model.annulled.push((annulled, self.last_index()));
        for hold in &mut self.model.holds {
            hold.supersessions.retain(|replaced| replaced.index != annulled.index);
        }
    }

    fn toggle_mandate(&mut self) {
        self.model.mandated = self.model.mandated.xor(Some("platform"));
        let mut mandate = Mandate::default();
        (mandate.subjects, mandate.templates) =
            (Some(words(["pkg:pypi", "id"])), Some(words(MANDATED_TEMPLATES)));
        (mandate.classify, mandate.supersede) = (true, true);
        let mandates = self.model.mandated.map(|name| (name.into(), mandate)).into_iter().collect();
        let change = self.world.changed_settings(|_, settings| settings.mandates = mandates);
        self.world.enact(&LASTING_GOVERNORS, change);
    }

    fn sweep(&mut self, signer: Signer) {
        let template = TEMPLATES[self.pick(TEMPLATES.len())];
        let all = self.world.sweep_of(signer.1, template);
        let (first, last) = [(0, all.last), (all.last / 2, all.last), (0, all.last / 2)][self.pick(3)];
        self.correct(Correction::Sweep(Sweep { first, last, ..all }), true);
        for hold in self.model.holds.iter_mut().filter(|hold| !hold.is_lifted) {
            if hold.issuer == signer && (first..=last).contains(&hold.index) {
                (hold.template, hold.extended_until, hold.basis) = (template, 0, self.world.size() - 1);
                // They count for nobody now, but a violation still finds the quarantine by them.
                hold.approvals.iter_mut().for_each(|(approver, _)| *approver = Signer::default());
            }
        }
    }

    /// A snapshot changes nothing in the model.
    fn snapshot(&mut self) {
        let name = self.pick(self.names.len());
        let (name, things) = self.names[name].clone();
        let (size, time) = (self.world.size().saturating_sub(self.pick(4) as u64), self.world.now);
        let (listing, name, is_allowed) = match self.pick(6) {
            0 => (Some(ListingKind::Exceptions), name, things != FILE),
            1 => (Some(ListingKind::Ranges), "pkg:pypi/foo-bar".into(), true),
            2 => (Some(ListingKind::Versions), "pkg:pypi/foo-bar".into(), true),
            _ => (None, name, things != FILE),
        };
        let correction = match listing {
            Some(listing) => Snapshot::of_listing(&self.world, listing, subject(&name), size, time)
                .map(|snapshot| Correction::ListingSnapshot { listing, snapshot }),
            None => Snapshot::of(&self.world, subject(&name), size, time).map(Correction::Snapshot),
        };
        if self.correct(correction.unwrap(), is_allowed) {
            self.vouched_time = self.vouched_time.max(time);
            self.compare_bundle(self.name_of(things).filter(|name| *name < ARTIFACTS).unwrap_or(4));
        }
    }
}
