//! A lineage drawn along its time, with each entry told beneath.

use askama::Template;
use lazaret_format::{Body, Event, Governance, Outcome, Release, Timestamp};

use super::words::{Lasting, Moment};
use crate::inspect::EventView;

/// One entry.
pub(super) struct Step {
    pub event: EventView,
    pub time: Moment,
    pub glyph: char,
    /// The class that colours it.
    pub tone: &'static str,
    /// The number of the policy that judged it.
    pub policy: usize,
}

/// An entry's glyph and tone. The glyph is enough on a page printed without colour.
pub(super) fn mark_of(governance: &Governance, event: &Event) -> (char, &'static str) {
    match event.body() {
        _ if is_check_after_acceptance(governance, event) => ('?', "plain"),
        Body::Issued(_) => ('■', "held"),
        Body::Widened { .. } | Body::Extended { .. } | Body::ExceptionEnded { .. } => ('»', "held"),
        Body::Violation { .. } => ('!', "bad"),
        Body::Rejected { .. } => ('×', "bad"),
        Body::ReleaseAttempted { .. } | Body::ExceptionAttempted { .. } if has_failed(event) => ('×', "bad"),
        Body::ReleaseAttempted { .. } | Body::ExceptionAttempted { .. } => ('?', "plain"),
        Body::Approved { .. } | Body::Accepted { .. } | Body::ExceptionApproved { .. } => ('✓', "info"),
        Body::Released(Release { outcome: Outcome::Lift, .. }) => ('○', "good"),
        Body::Released(_) | Body::Excepted { .. } => ('«', "good"),
        Body::Enacted { .. } | Body::Corrected { .. } => ('§', "held"),
        Body::Superseded(_) => ('→', "info"),
        _ => ('+', "plain"),
    }
}

/// The mark of an approval that does not count.
pub(super) const VOID_MARK: (char, &str) = ('ø', "plain");

pub(super) const LEGEND: &str = "■ issued, ✓ approved, ø approval now void, ! violation, » widened or extended, « narrowed, \
    + evidence, → replaced, § procedure amended, ? release asked for, × not granted or rejected, ○ lifted";

/// Whether `event` is a release attempt that lacked something.
pub(super) fn has_failed(event: &Event) -> bool {
    event.finding().is_some_and(|finding| !finding.missing.is_empty())
}

/// After each acceptance the node tries the lift. If more moderators are needed, nobody has asked too early.
pub(super) fn is_check_after_acceptance(governance: &Governance, event: &Event) -> bool {
    let policy = &governance.term_at(event.index()).policy;
    has_failed(event) && policy.nodes.contains(event.statement().author())
}

#[derive(Template)]
#[template(config = "src/console/askama.toml", path = "timeline.html")]
pub(super) struct Timeline {
    /// Each step, and its place across the drawing in percent.
    steps: Vec<(Step, f64)>,
    /// How many entries are not shown, and the position of the step that follows them.
    omitted: (usize, usize),
    start: Moment,
    end: Moment,
    lasted: Lasting,
    is_open: bool,
}

impl Timeline {
    /// It runs on to `open_until` if that is given, and otherwise ends with its last step.
    pub fn new(steps: Vec<Step>, omitted: (usize, usize), open_until: Option<Timestamp>) -> Self {
        let mut times: Vec<_> = steps.iter().map(|step| step.time.0).collect();
        times.extend(open_until.map(|until| until.max(times.last().copied().unwrap_or(until))));
        let start = times.first().copied().unwrap_or_default();
        let end = times.last().copied().unwrap_or_default();
        Self {
            steps: steps
                .into_iter()
                .zip(spread(&times, 0.075))
                .map(|(step, at)| (step, 100.0 * at))
                .collect(),
            omitted,
            start: Moment(start),
            end: Moment(end),
            lasted: Lasting(end.since(start)),
            is_open: open_until.is_some(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.steps.is_empty()
    }
}

/// Places ascending `times` from 0 to 1: to scale, except that neighbours stay `gap` apart while there is room.
fn spread(times: &[Timestamp], gap: f64) -> Vec<f64> {
    let ([first, ..], [.., last]) = (times, times) else { return Vec::new() };
    let gaps = (times.len() - 1).max(1) as f64;
    let gap = if first == last { 1.0 / gaps } else { gap.min(1.0 / gaps) };
    let scale = (1.0 - gap * gaps) / last.since(*first).max(1) as f64;
    times
        .iter()
        .enumerate()
        .map(|(position, time)| gap * position as f64 + scale * time.since(*first) as f64)
        .collect()
}

/// The same drawing as one line of text, light enough to give to each of a great many quarantines.
pub(super) fn sketch(marks: &[(Timestamp, char)], open_until: Option<Timestamp>) -> String {
    const WIDTH: usize = 20;
    let end = open_until.map(|until| (marks.last().map_or(until, |(last, _)| until.max(*last)), '>'));
    let (times, glyphs): (Vec<_>, Vec<_>) = marks.iter().copied().chain(end).unzip();
    let mut line = ['-'; WIDTH];
    let cells = (WIDTH - 1) as f64;
    // Drawn from the end, so that in a crowded line the issuance stays; the last mark is then put back.
    for (at, glyph) in spread(&times, 1.0 / cells).into_iter().zip(&glyphs).rev() {
        line[((at * cells).round() as usize).min(WIDTH - 1)] = *glyph;
    }
    line[WIDTH - 1] = glyphs.last().copied().unwrap_or('-');
    line.iter().collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marks_keep_their_order_and_never_hide_one_another() {
        let marks = [(0, '■'), (500, '✓'), (500, '✓'), (1_000, '?'), (1_000, '○')];
        let marks = marks.map(|(time, glyph)| (Timestamp(time), glyph));
        assert_eq!(sketch(&marks, None), "■--------✓✓-------?○");
        assert_eq!(sketch(&marks[..2], Some(Timestamp(1_000_000))), "■✓----------------->");
        assert_eq!(sketch(&marks[..1], Some(Timestamp(0))), "■------------------>");
    }
}
