//! Is the ledger healthy, what is held, and what is waiting for someone.

use std::time::Duration;

use askama::Template;
use axum::response::{IntoResponse, Redirect, Response};
use lazaret_format::{History, Timestamp, limits::DAY_MS};

use super::{Cards, Tabs};
use crate::{
    Result, View,
    base::text::joined,
    console::{
        cases::CaseTable,
        chart::Chart,
        visit::{OVERVIEW, Page, REVIEW, SEARCH, Visit},
        words::{Count, Lasting, Moment, abridged},
    },
    env::dates::{HOUR_MS, MINUTE_MS},
    inspect::Stage,
    node::{catalogue::ALARMS, notify::Delivery},
    protocol::bodies::FollowerSeen,
};

const LISTED_MAX: usize = 5;
const CASES_MAX: usize = 20;
/// A follower asks at least this often while its link is up.
const FOLLOWER_SILENCE_MAX: Duration = Duration::from_secs(60);
const SPANS: [(&str, &str, u64); 3] =
    [("hour", "Hour", HOUR_MS), ("day", "Day", DAY_MS), ("month", "30 days", 30 * DAY_MS)];

#[derive(Template)]
#[template(config = "src/console/askama.toml", path = "overview.html")]
struct Overview {
    origin: String,
    ledger: String,
    alarms: Vec<Alarm>,
    problems: Vec<String>,
    vitals: Vec<Vital>,
    /// A count, what it counts, and where those are listed.
    totals: [(Count, &'static str, &'static str); 4],
    spans: Tabs,
    chart: Chart,
    in_review: Count,
    review_link: &'static str,
    proposals: Count,
    releasing: Count,
    waiting: Cards,
    longest: Cards,
    cases: CaseTable,
}

/// A label, its reading, and whether that is a worry.
type Vital = (&'static str, String, bool);

struct Alarm {
    /// How many of what.
    summary: String,
    time: Moment,
    reason: String,
}

pub(in crate::console) async fn show(visit: Visit) -> Response {
    match [OVERVIEW, REVIEW, SEARCH].into_iter().find(|section| visit.may_see(*section)) {
        Some(home) if home != OVERVIEW => Redirect::to(home.path).into_response(),
        _ => visit.show(OVERVIEW, build).await,
    }
}

fn build(visit: &Visit, view: &View) -> Result<Page> {
    let (narrator, (vitals, problems)) = (visit.narrator(view), health(visit, view));
    let age_ms = narrator.now.since(view.event(0)?.time());
    let (span, _, span_ms) = SPANS
        .into_iter()
        .find(|(name, ..)| *name == visit.query.text("span"))
        .unwrap_or(SPANS[usize::from(age_ms > HOUR_MS)]);
    let since = Timestamp(narrator.now.0 - span_ms as i64);

    let catalogue = visit.catalogue().read();
    let holds = &catalogue.holds;
    let count = |stages: &[Stage]| Count(holds.count(stages));
    let totals = [
        (count(Stage::OPEN), "standing", "/quarantines"),
        (count(&[Stage::Rejected]), "rejected for good", "/quarantines?state=rejected"),
        (count(&[Stage::Lifted]), "lifted", "/quarantines?state=lifted"),
        (Count(catalogue.refusals.total()), "requests refused", "/refusals"),
    ];
    let in_review = count(&[Stage::InReview]);
    let releasing = count(&[Stage::Releasing]);
    let oldest = |stages| {
        holds.before(view.size(), stages).take(LISTED_MAX).map(|hold| hold.index).collect::<Vec<_>>()
    };
    let waiting = oldest(&[Stage::Releasing]);
    let longest = oldest(Stage::OPEN);
    let cases = CaseTable::of_newest(&catalogue.cases, CASES_MAX, true);
    let chart = Chart::of_refusals(&catalogue.refusals, since, narrator.now);
    drop(catalogue);

    let overview = Overview {
        origin: view.governance().policy().origin.clone(),
        ledger: view.ledger().to_string(),
        alarms: alarms(visit, narrator.now),
        spans: SPANS
            .iter()
            .map(|(name, label, _)| (label.to_string(), format!("/?span={name}"), *name == span))
            .collect(),
        review_link: if visit.may_see(REVIEW) { REVIEW.path } else { "/quarantines?state=in-review" },
        proposals: Count(crate::inspect::open_proposals(view, None, usize::MAX)?.len() as u64),
        waiting: Cards { shows_missing: true, ..Cards::at(&narrator, waiting)? },
        longest: Cards::at(&narrator, longest)?,
        vitals,
        problems,
        totals,
        chart,
        in_review,
        releasing,
        cases,
    };
    Page::new("Overview", &overview)
}

/// The readings, and whatever keeps the node from being ready.
fn health(visit: &Visit, view: &View) -> (Vec<Vital>, Vec<String>) {
    let health = visit.console.node.health();
    let witnesses = &view.governance().policy().witnesses;
    let is_stale = health.problems.iter().any(|(word, _)| *word == "stale-head");
    let head = health
        .head_age
        .map_or("none is acceptable".into(), |age| format!("{} old", Lasting(age.as_millis() as u64)));
    let listed = witnesses.list.len();
    let needed = witnesses.threshold as usize;
    let cosigned = match health.cosigners.len() {
        _ if listed == 0 => "none in the policy".into(),
        0 => format!("0 of {listed} cosigned; {needed} needed"),
        count => format!("{count} of {listed} cosigned ({}); {needed} needed", joined(&health.cosigners)),
    };
    let mut vitals = vec![
        ("Head", head, is_stale),
        ("Entries", Count(health.size).to_string(), false),
        (
            "Unrecorded refusals",
            Count(health.unrecorded_refusals).to_string(),
            health.unrecorded_refusals > 0,
        ),
        ("Witnesses", cosigned, health.cosigners.len() < needed),
    ];
    let followers = visit.console.node.followers_seen();
    vitals.extend(followers.is_empty().then(|| ("Followers", "none seen".into(), false)));
    vitals.extend(followers.into_iter().map(|FollowerSeen { name, size, silent_ms, .. }| {
        let is_silent = Duration::from_millis(silent_ms) > FOLLOWER_SILENCE_MAX;
        let state = match health.size.saturating_sub(size) {
            _ if is_silent => format!("silent for {}", Lasting(silent_ms)),
            0 => "up to date".into(),
            behind => format!("{} behind", Count(behind).of("entry")),
        };
        ("Follower", format!("{name}: {state}"), is_silent)
    }));
    vitals.extend(visit.console.node.receivers().into_iter().map(
        |Delivery { name, behind, failure, .. }| {
            let state = match (&failure, behind) {
                (Some(failure), _) => format!("failing, {} behind: {failure}", Count(behind).of("entry")),
                (None, 0) => "up to date".into(),
                (None, _) => format!("{} behind", Count(behind).of("entry")),
            };
            ("Webhook", format!("{name}: {state}"), failure.is_some())
        },
    ));
    (vitals, health.problems.into_iter().map(|(_, cause)| cause).collect())
}

fn alarms(visit: &Visit, now: Timestamp) -> Vec<Alarm> {
    let since = Timestamp(now.0 - DAY_MS as i64);
    let recent = visit
        .catalogue()
        .read()
        .alarms
        .each_ref()
        .map(|(times, latest)| (times.during(since, DAY_MS + MINUTE_MS), *latest));
    let alarm = |((_, nouns), (count, (time, digest))): (&(&str, [&str; 2]), _)| {
        // A follower has the chain and not always its content.
        let note = visit.console.node.ledger().content().get(&digest).ok();
        let note: serde_json::Value =
            note.and_then(|note| serde_json::from_slice(&note).ok()).unwrap_or_default();
        // An archive has a name and a sentence; an anomaly has only its reason.
        let why = note["detail"].as_str().or(note["reason"].as_str());
        let reason = note["name"].as_str().into_iter().chain(why).collect::<Vec<_>>().join(": ");
        Alarm {
            summary: format!("{} {}", Count(count), nouns[usize::from(count > 1)]),
            time: Moment(time),
            reason: abridged(&visit.console.node.redactor().redact(&reason), 200),
        }
    };
    ALARMS.iter().zip(recent).filter(|(_, (count, _))| *count > 0).map(alarm).collect()
}
