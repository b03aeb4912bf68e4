//! Sending what a proxy has permitted: whole, in part, or as "not modified".

use std::{io, ops::Range, sync::Arc};

use axum::{
    body::Body,
    http::{HeaderMap, HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};

use crate::{
    enforce::proxy::{Answer, Spool},
    http::gate::verdict::printable,
};

const PIECE_BYTES: usize = 256 << 10;

/// The tag is that of the filtered bytes, and no date is given. So a listing that a quarantine has changed is never
/// confirmed, and a cache must ask again before each use.
pub(super) fn send(answer: Answer, asked: &HeaderMap) -> Response {
    let tag = format!("\"{:.32}\"", answer.tag);
    let text = |name| asked.get(name).and_then(|value| value.to_str().ok());
    let is_unchanged = text(header::IF_NONE_MATCH)
        .is_some_and(|tags| tags.split(',').any(|other| other.trim().trim_start_matches("W/") == tag));
    let length = answer.body.len();
    let part = text(header::RANGE)
        .filter(|_| text(header::IF_RANGE).is_none_or(|other| other == tag))
        .and_then(|range| part_of(range, length));
    let mut response = match part {
        _ if is_unchanged => StatusCode::NOT_MODIFIED.into_response(),
        None => with_bytes(answer.body, 0..length, answer.media_type),
        Some(part) if part.is_empty() => {
            (StatusCode::RANGE_NOT_SATISFIABLE, [(header::CONTENT_RANGE, format!("bytes */{length}"))])
                .into_response()
        }
        Some(part) => {
            let range = [(header::CONTENT_RANGE, format!("bytes {}-{}/{length}", part.start, part.end - 1))];
            (StatusCode::PARTIAL_CONTENT, range, with_bytes(answer.body, part, answer.media_type))
                .into_response()
        }
    };
    // npm shows a notice only with an answer that it has not stored.
    let is_for_npm =
        answer.notice.is_some() && text(header::USER_AGENT).is_some_and(|client| client.starts_with("npm/"));
    let keeping = if is_for_npm { "no-store" } else { "private, no-cache" };
    let notice = answer.notice.map(|notice| ("npm-notice", printable(&notice)));
    let common = [("etag", tag), ("cache-control", keeping.into()), ("vary", "accept".into())];
    for (name, value) in common.into_iter().chain(notice) {
        response.headers_mut().extend(
            HeaderValue::try_from(value).ok().map(|value| (header::HeaderName::from_static(name), value)),
        );
    }
    response
}

/// `None` for anything but one range of bytes, which is answered with the whole. It is empty if none of it exists.
fn part_of(range: &str, length: u64) -> Option<Range<u64>> {
    Some(match range.trim().strip_prefix("bytes=")?.split_once('-')? {
        ("", count) => length.saturating_sub(count.parse().ok()?)..length,
        (first, "") => first.parse().ok()?..length,
        (first, last) => {
            let (first, last) = (first.parse().ok()?, last.parse::<u64>().ok()?);
            (first <= last).then(|| first..last.saturating_add(1).min(length))?
        }
    })
}

fn with_bytes(spool: Spool, part: Range<u64>, media_type: HeaderValue) -> Response {
    let headers =
        [(header::CONTENT_TYPE, media_type), (header::CONTENT_LENGTH, (part.end - part.start).into())];
    let next = async |(spool, part): (Arc<Spool>, Range<u64>)| {
        if part.is_empty() {
            return Ok(None);
        }
        let (reading, length) = (spool.clone(), PIECE_BYTES.min((part.end - part.start) as usize));
        let read = move || reading.piece(part.start, length);
        let piece = if spool.is_on_disk() { tokio::task::spawn_blocking(read).await?? } else { read()? };
        io::Result::Ok(Some((piece, (spool, part.start + length as u64..part.end))))
    };
    (headers, Body::from_stream(futures_util::stream::try_unfold((Arc::new(spool), part), next)))
        .into_response()
}
