//! Quarantines and entries made ready for a template, with secrets redacted.

use lazaret_format::{Event, History, Quarantine, Timestamp};

use super::{
    amendments::Backing,
    timeline::{Step, Timeline, VOID_MARK, is_check_after_acceptance, mark_of},
    words::{Lasting, Moment, abridged, name_in_brief, readable, readable_name},
};
use crate::{
    Error, Result,
    base::text::joined,
    inspect::{EventView, QuarantineDetail, QuarantineView},
    ledger::redaction::Redactor,
};

/// A longer timeline shows its first and its last entries.
const FIRST_STEPS_MAX: usize = 10;
const LAST_STEPS_MAX: usize = 30;
const EXCERPT_CHARACTERS_MAX: usize = 200;

#[derive(Clone, Copy)]
pub(super) struct Narrator<'a> {
    pub history: &'a dyn History,
    pub redactor: &'a Redactor,
    pub now: Timestamp,
}

/// A quarantine at a glance.
pub(super) struct Card {
    pub view: QuarantineView,
    /// Its first subject, and how many more it names.
    pub title: String,
    /// The start of its reason.
    pub excerpt: String,
    pub issued: Moment,
    /// Until its lift, or until now.
    pub held: Lasting,
}

/// A quarantine in full.
pub(super) struct Story {
    pub card: Card,
    pub detail: QuarantineDetail,
    pub timeline: Timeline,
}

impl Narrator<'_> {
    /// The quarantine issued at `index`.
    pub fn quarantine(&self, index: u64) -> Result<Quarantine> {
        let found = self.history.quarantine(self.history.event(index)?.citation().into())?;
        found.ok_or_else(|| Error::damaged(format!("entry {index} is not the issuance that it was")))
    }

    pub fn card_at(&self, index: u64) -> Result<Card> {
        self.card(&self.quarantine(index)?)
    }

    pub fn card(&self, quarantine: &Quarantine) -> Result<Card> {
        let mut view = QuarantineView::of(self.history, quarantine, self.now)?;
        self.redact(&mut view.reason);
        for name in view.subjects.iter_mut().chain(&mut view.ranges) {
            *name = readable_name(&self.redactor.redact(name));
        }
        let frees = view.exceptions.iter_mut().map(|exception| &mut exception.frees);
        for sentence in
            frees.chain(&mut view.missing).chain(&mut view.holds_until).chain([&mut view.procedure])
        {
            *sentence = readable(&self.redactor.redact(sentence));
        }
        let subjects = &quarantine.issuance().subjects;
        let more =
            if subjects.len() > 1 { format!(" and {} more", subjects.len() - 1) } else { String::new() };
        // A name is redacted whole: cut short first, a secret in it might no longer match its rule.
        let first = view
            .ranges
            .first()
            .filter(|_| subjects[0].range().is_some())
            .or(view.subjects.first())
            .map(|name| name_in_brief(name))
            .unwrap_or_default();
        let issued = quarantine.event().time();
        let ended = quarantine.lifted.as_ref().map_or(self.now, |lifted| lifted.time());
        Ok(Card {
            title: first + &more,
            excerpt: abridged(&view.reason, EXCERPT_CHARACTERS_MAX),
            issued: Moment(issued),
            held: Lasting(ended.since(issued)),
            view,
        })
    }

    pub fn story(&self, quarantine: &Quarantine) -> Result<Story> {
        let mut detail = QuarantineDetail::of(self.history, quarantine, self.now)?;
        for piece in &mut detail.evidence {
            let texts = piece.fields.values_mut().chain([&mut piece.note]).chain(&mut piece.file);
            texts.for_each(|text| self.redact(text));
        }
        let timeline = self.timeline(&detail.events, quarantine.is_standing())?;
        Ok(Story { card: self.card(quarantine)?, detail, timeline })
    }

    pub fn timeline(&self, events: &[EventView], is_open: bool) -> Result<Timeline> {
        let (first, rest) = events.split_at(events.len().min(FIRST_STEPS_MAX));
        let (omitted, last) = rest.split_at(rest.len().saturating_sub(LAST_STEPS_MAX));
        let step = |view: &EventView| {
            let event = self.history.event(view.index)?;
            let mut step = self.step_for(&event, view.clone());
            // Otherwise an amendment would read as the act of whoever enacted it.
            if let Some(backing) = Backing::of(self.history, &event)? {
                step.event.summary +=
                    &format!(" (proposed by {}; approved by {})", backing.proposer, backing.approvers);
            }
            Ok(step)
        };
        let steps = first.iter().chain(last).map(step);
        Ok(Timeline::new(
            steps.collect::<Result<_>>()?,
            (omitted.len(), first.len()),
            is_open.then_some(self.now),
        ))
    }

    pub fn step(&self, event: &Event) -> Step {
        self.step_for(event, EventView::of(self.history.governance(), event))
    }

    fn step_for(&self, event: &Event, mut view: EventView) -> Step {
        let (glyph, tone) = if view.void { VOID_MARK } else { mark_of(self.history.governance(), event) };
        if is_check_after_acceptance(self.history.governance(), event) {
            let missing = event.finding().into_iter().flat_map(|finding| &finding.missing);
            view.summary = format!("kept it held, since it still needed {}", joined(missing));
        }
        view.summary = readable(&self.redactor.redact(&view.summary));
        Step {
            event: view,
            time: Moment(event.time()),
            glyph,
            tone,
            policy: self.policy_number(event.index()),
        }
    }

    /// Policies are numbered from 1. This is the one that judged the entry at `index`.
    pub fn policy_number(&self, index: u64) -> usize {
        self.history.governance().terms().partition_point(|term| term.index < index).max(1)
    }

    fn redact(&self, text: &mut String) {
        *text = self.redactor.redact(text);
    }
}
