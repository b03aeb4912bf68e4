//! Telling a moderator what their form did. What it recorded, any node can tell. Why some of it failed, only the
//! node that took it knows.

use std::collections::VecDeque;

use parking_lot::Mutex;

use super::item::title_of;
use crate::{
    Result,
    base::text::joined,
    console::{
        fields::Fields,
        visit::Visit,
        words::{Count, readable},
    },
    intake::{Chosen, Status, Verdict},
};

const UNTOLD_MAX: usize = 256;

/// A sentence, after the class that colours it.
pub(super) type Notice = (&'static str, String);

/// A form that has been carried out.
pub(super) struct Sent {
    pub once: String,
    pub failures: Vec<String>,
}

/// The latest form of each session, by the session's secret, until a page has told of it. The oldest is first.
#[derive(Default)]
pub(in crate::console) struct Untold(Mutex<VecDeque<(String, Sent)>>);

impl Sent {
    /// Keeps it for the next page, and adds to that page's `query` what another node would need.
    pub fn keep(self, visit: &Visit, query: &Fields) -> Fields {
        let query =
            query.with("done", &self.once).with("failed", if self.failures.is_empty() { "" } else { "some" });
        let (session, mut untold) = (visit.csrf(), visit.console.untold.0.lock());
        untold.retain(|(own, _)| *own != session);
        if untold.len() == UNTOLD_MAX {
            untold.pop_front();
        }
        untold.push_back((session, self));
        query
    }
}

pub(super) fn notices(visit: &Visit) -> Result<Vec<Notice>> {
    let (session, asked) = (visit.csrf(), visit.query.get("done"));
    let kept = {
        let mut untold = visit.console.untold.0.lock();
        let is_meant = |sent: &Sent| asked.as_ref().is_none_or(|once| *once == sent.once);
        let position = untold.iter().position(|(own, sent)| *own == session && is_meant(sent));
        position.and_then(|position| untold.remove(position)).map(|(_, sent)| sent)
    };
    let vague = visit
        .query
        .get("failed")
        .map(|_| "Not all that you chose was decided. Each item's page says how it stands.".into());
    let Some(Sent { once, failures }) =
        kept.or(asked.map(|once| Sent { once, failures: Vec::from_iter(vague) }))
    else {
        return Ok(Vec::new());
    };
    Ok(recorded_with(visit, &once)?
        .into_iter()
        .chain(failures.into_iter().map(|failure| ("bad", failure)))
        .collect())
}

/// What the visitor's form with the mark `once` did, and how its items stand now.
fn recorded_with(visit: &Visit, once: &str) -> Result<Vec<Notice>> {
    let (mut done, mut held) = ([0; 3], Vec::new());
    for item in visit.console.intake.dossiers(&visit.holder, &Chosen::DecidedWith(once))? {
        let Some(past) = item.decisions.iter().find(|past| past.once.as_deref() == Some(once)) else {
            continue;
        };
        let others = item
            .lacks
            .others
            .iter()
            .map(|(id, _)| format!("the release of quarantine {id}, by its own procedure"));
        let needs = Vec::from_iter(item.lacks.needs.iter().map(|need| readable(need)).chain(others));
        match (past.verdict, item.status) {
            (Verdict::Accept, Status::Pending) => {
                held.push((title_of(item.kind, &item.id), needs.join("; ")))
            }
            (Verdict::Accept, Status::Released) => done[0] += 1,
            (Verdict::Reject, _) => done[1] += 1,
            (Verdict::Postpone, Status::Pending) => done[2] += 1,
            // Someone has decided otherwise since, and its row says so.
            _ => {}
        }
    }
    let deeds = ["accepted and released", "rejected for good", "postponed, and still held"];
    let told = done.into_iter().zip(deeds).filter(|(count, _)| *count > 0);
    let mut notices =
        Vec::from_iter(told.map(|(count, deed)| ("good", format!("{} {deed}.", Count(count).of("item")))));
    held.sort_by(|one, other| one.1.cmp(&other.1));
    notices.extend(held.chunk_by(|one, other| one.1 == other.1).map(|alike| match alike {
        [(title, needs)] => ("held", format!("The {title} is still held. It needs {needs}.")),
        _ => {
            let (counted, titles) =
                (Count(alike.len() as u64).of("item"), joined(alike.iter().map(|(title, _)| title)));
            ("held", format!("{counted} accepted, and still held: {titles}. Each needs {}.", alike[0].1))
        }
    }));
    Ok(notices)
}
