//! Files to save. None is ever shown by the browser.

use axum::{
    body::Body,
    http::{StatusCode, header},
    response::{IntoResponse, Response},
};
use futures_util::{StreamExt, stream};
use lazaret_format::Hash;

use super::{quarantine::named, refusals::filter_of};
use crate::{
    Error, ErrorKind, Result,
    base::text,
    console::visit::{QUARANTINES, REFUSALS, Visit},
    env::clock,
    inspect::{self, QuarantineDetail, RefusalFilter, RefusalPage, Row},
    node::tokens::Role,
    protocol::status::BadRequest,
    web::extract::Segment,
};

const OPAQUE: &str = "application/octet-stream";
const CSV_ROWS_AT_ONCE: usize = 2_000;
const FILE_NAME_CHARACTERS_MAX: usize = 100;

fn attachment(
    visit: &Visit,
    media_type: &str,
    file: Result<(String, impl Into<Body>), BadRequest>,
) -> Response {
    match file {
        Ok((name, content)) => {
            let disposition = format!("attachment; filename=\"{name}\"");
            (
                [(header::CONTENT_TYPE, media_type), (header::CONTENT_DISPOSITION, &disposition)],
                content.into(),
            )
                .into_response()
        }
        Err(denial) => visit.refuse(denial),
    }
}

pub(in crate::console) async fn bundle(visit: Visit, Segment(id): Segment) -> Response {
    let file = async {
        visit.require(QUARANTINES)?;
        let built = visit.console.node.read_attested(move |view| {
            let quarantine = named(view, &id)?;
            Ok((
                format!("{}.bundle", quarantine.id()),
                view.bundle(quarantine.issuance().subjects.clone())?.to_file(),
            ))
        });
        Ok(built.await?)
    };
    attachment(&visit, OPAQUE, file.await)
}

pub(in crate::console) async fn evidence(visit: Visit, Segment(id): Segment) -> Response {
    let file = async {
        visit.require(QUARANTINES)?;
        if !visit.holder.has(Role::Content) {
            return Err(BadRequest(
                StatusCode::FORBIDDEN,
                Error::rejected("evidence files need a token with the role content"),
            ));
        }
        visit.console.intake.authorize_content_reader(&visit.holder).await?;
        let digest: Hash = visit.query.text("digest").parse().map_err(Error::input)?;
        let found = visit.console.node.blocking(move |node| {
            let evidence = node
                .ledger()
                .read(|view| Ok(QuarantineDetail::of(view, &named(view, &id)?, clock::now())?.evidence))?;
            let name = evidence
                .into_iter()
                .find(|piece| piece.digest == Some(digest.to_string()))
                .and_then(|piece| piece.file);
            let name = name.ok_or_else(|| {
                Error::new(
                    ErrorKind::NotFound,
                    "this quarantine cites no such file; follow a link on its page",
                )
            })?;
            Ok((harmless_name(&name), node.content(&digest)?))
        });
        Ok(found.await?)
    };
    attachment(&visit, OPAQUE, file.await)
}

/// Evidence may be the malware itself, so it is saved under a name that no double click opens.
fn harmless_name(name: &str) -> String {
    let plain = |character: char| {
        if character.is_ascii_alphanumeric() || "-.".contains(character) { character } else { '_' }
    };
    let name: String = name.chars().take(FILE_NAME_CHARACTERS_MAX).map(plain).collect();
    format!("{}.evidence", name.trim_start_matches('.'))
}

/// Every refusal that matches, streamed.
pub(in crate::console) async fn refusals(visit: Visit) -> Response {
    let file = async {
        visit.require(REFUSALS)?;
        super::refusals::period_in(&visit.query)?;
        let filter = filter_of(&visit.query, CSV_ROWS_AT_ONCE);
        // The first rows are read before answering, so that a mistyped filter gets a page that says so.
        let first = refusal_page(&visit, filter.clone()).await?;
        // Without the mark, Excel reads UTF-8 as a local encoding.
        let start = format!("\u{feff}{}", inspect::csv(&first.refusals));
        let rest =
            stream::try_unfold((visit.clone(), filter, first.next), async |(visit, filter, cursor)| {
                if cursor.is_none() {
                    return Ok::<_, Error>(None);
                }
                let page = refusal_page(&visit, RefusalFilter { cursor, ..filter.clone() }).await?;
                Ok(Some((text::csv(page.refusals.iter().map(Row::cells)), (visit, filter, page.next))))
            });
        Ok(("refusals.csv".into(), Body::from_stream(stream::iter([Ok(start)]).chain(rest))))
    };
    attachment(&visit, "text/csv; charset=utf-8", file.await)
}

async fn refusal_page(visit: &Visit, filter: RefusalFilter) -> Result<RefusalPage> {
    let console = visit.console.clone();
    let read = visit.console.node.read(move |view| {
        // A file has no room for a notice that it is incomplete, so this waits for the whole catalogue.
        console.node.catalogue().follow(view, |_| false)?;
        console.node.catalogue().refusals(view, &filter)
    });
    read.await
}
