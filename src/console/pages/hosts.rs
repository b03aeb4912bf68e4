//! The guarded hosts, and when each was last heard.

use askama::Template;
use axum::response::Response;

use crate::{
    Result, View,
    console::{
        visit::{HOSTS, Page, Visit},
        words::{Count, Lasting, Moment},
    },
    enforce::hosts::{GuardedHost, HostState},
    env::dates,
};

const PAGE_LENGTH: usize = 100;

#[derive(Template)]
#[template(config = "src/console/askama.toml", path = "hosts.html")]
struct Hosts {
    typed: String,
    /// How many are in each state, in words.
    totals: String,
    rows: Vec<Row>,
    unread_notes: Count,
    next: Option<String>,
}

struct Row {
    host: GuardedHost,
    tone: &'static str,
    heard: Moment,
    silence: Lasting,
}

pub(in crate::console) async fn show(visit: Visit) -> Response {
    visit.show(HOSTS, build).await
}

fn build(visit: &Visit, _: &View) -> Result<Page> {
    let (node, query) = (&visit.console.node, &visit.query);
    let mut list = visit.console.hosts.list(node)?;
    let total = |same: &[GuardedHost]| format!("{} {}", Count(same.len() as u64), same[0].state.name());
    let totals =
        Vec::from_iter(list.hosts.chunk_by(|one, next| one.state == next.state).map(total)).join(" · ");
    let wanted = query.text("host").trim().to_lowercase();
    list.hosts.retain(|host| host.host.to_lowercase().contains(&wanted));
    let first = query.get("from").and_then(|first| first.parse().ok()).unwrap_or(0_usize);
    let end = first.saturating_add(PAGE_LENGTH);
    let next = (end < list.hosts.len()).then(|| query.with("from", &end.to_string()).link("/hosts"));
    let now = node.ledger().clock().now();
    let row = |host: GuardedHost| {
        let heard = dates::parse_span(&host.last_heard).map_or(now, |span| *span.start());
        let tone = match host.state {
            HostState::Silent => "bad",
            HostState::Stopped => "held",
            HostState::Auditing => "info",
            HostState::Guarding => "good",
        };
        Row { host, tone, heard: Moment(heard), silence: Lasting(now.since(heard)) }
    };
    let rows = list.hosts.into_iter().skip(first).take(PAGE_LENGTH).map(row).collect();
    Page::new(
        "Hosts",
        &Hosts {
            typed: query.text("host").into(),
            totals,
            rows,
            unread_notes: Count(list.unread_notes),
            next,
        },
    )
}
