//! Taking statements, their content, and refusals that were decided elsewhere.

use std::time::Duration;

use axum::{Json, body::Body, http::StatusCode};
use futures_util::StreamExt;
use lazaret_format::{
    Cause, Format, Hash, History, PublicKey, RefusalRecord, Refusals, Statement, fold_actor, holding,
    internal::codec,
    limits::{CONTENT_BYTES_MAX, STATEMENT_BYTES_MAX},
};
use serde::Deserialize;
use utoipa::IntoParams;

use crate::{
    Error, Receipt, Result, View,
    base::text::from_base64,
    env::files::PIECE_BYTES,
    http::{Server, State},
    node::{Node, tokens::Holder},
    protocol::{
        bodies::{Deliveries, Outcome, Receipts, Submission, check_batch},
        status::BadRequest,
    },
    web::{
        auth::{CONTENT, Caller, DECIDE},
        extract::{BODY_PATIENCE, JsonBody, Query, Segment, read_body, too_large, too_slow},
    },
};

/// Each byte of an upload earns this much more time, so that a trickle cannot hold memory for good.
const UPLOAD_PATIENCE_PER_BYTE: Duration = Duration::from_micros(10);

fn receipts(outcomes: Vec<Result<Receipt>>) -> Json<Receipts> {
    Json(Receipts {
        receipts: outcomes
            .into_iter()
            .map(|outcome| outcome.map_or_else(Outcome::Failed, Outcome::Recorded))
            .collect(),
    })
}

/// Anyone may call, so strangers are turned away before they cost the writer a signature check.
/// Only the last `terms` policies count.
async fn check_author(server: &Server, key: &PublicKey, terms: usize) -> Result<()> {
    let is_known = || -> Result<bool> {
        let view = server.node.ledger().view()?;
        Ok(view
            .governance()
            .terms()
            .iter()
            .rev()
            .take(terms)
            .any(|term| term.policy.authority_of(key).is_some()))
    };
    if server.node.peers().is_some() && !is_known()? {
        // Another node of the cluster may just have enrolled the key.
        server.node.ledger().renew().await?;
    }
    if is_known()? {
        Ok(())
    } else {
        Err(Error::rule_broken(
            "unknown-key",
            format!("the key {key} belongs to no authority of this ledger; sign with an authority's key"),
        ))
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Condition {
    /// With `each`: answer `already-held` to an issuance if, for each of its names, a standing quarantine
    /// has its template and covers its scope.
    unless_held: Option<bool>,
}

/// Record signed statements. The signature is the credential, and the answer comes once they are durable.
#[utoipa::path(post, path = "/api/v1/statements", params(Condition), request_body = Submission,
    responses((status = 200, description = "One receipt for each statement.", body = Receipts)))]
pub(super) async fn submit(
    server: State,
    Query(condition): Query<Condition>,
    JsonBody(submission): JsonBody<Submission>,
) -> Result<Json<Receipts>, BadRequest> {
    check_batch(&submission.statements)?;
    let unless_held = condition.unless_held == Some(true);
    if unless_held && !submission.each {
        return Err(
            Error::input("unless_held leaves statements out, so it needs `each`; set that to true").into()
        );
    }
    let statements = submission
        .statements
        .iter()
        .map(|text| Ok(Statement::decode(&from_base64("statement", text)?)?))
        .collect::<Result<Vec<_>>>()
        .map_err(BadRequest::of_input)?;
    let first =
        statements.first().ok_or_else(|| Error::input("there are no statements; send at least one"))?;
    // A revoked key may still ask again for the receipt of what it signed before.
    check_author(&server, first.author(), usize::MAX).await?;
    let ledger = server.node.ledger();
    Ok(receipts(if unless_held {
        ledger.submit_unless_held(statements).await?
    } else if submission.each {
        ledger.submit_each(statements).await?
    } else {
        ledger.submit(statements).await?.into_iter().map(Ok).collect()
    }))
}

/// Store a file that a statement cites, before submitting that statement.
///
/// The body is the statement's length as two big-endian bytes, the statement, then the file.
#[utoipa::path(post, path = "/api/v1/content", request_body(content = Vec<u8>, content_type = "application/octet-stream"),
    responses((status = 204, description = "It is stored.")))]
pub(super) async fn upload(server: State, body: Body) -> Result<StatusCode, BadRequest> {
    let mut stream = body.into_data_stream();
    let mut bytes = Vec::new();
    let mut pieces = Vec::new();
    let mut piece_bytes = 0;
    let mut cited: Option<Vec<Hash>> = None;
    let started = tokio::time::Instant::now();
    let patience = |received: usize| {
        let earned = BODY_PATIENCE + UPLOAD_PATIENCE_PER_BYTE * received as u32;
        earned.saturating_sub(started.elapsed()).min(BODY_PATIENCE)
    };
    while let Some(chunk) = tokio::time::timeout(patience(piece_bytes + bytes.len()), stream.next())
        .await
        .map_err(|_| too_slow())?
    {
        bytes.extend(chunk.map_err(|_| too_large(CONTENT_BYTES_MAX))?);
        if cited.is_none()
            && let Some((length, rest)) = bytes.split_first_chunk()
            && let Some(encoded) = rest.get(..u16::from_be_bytes(*length).into())
        {
            // Nothing large is read until an authority is known to be behind it.
            let statement = Statement::decode(encoded).map_err(BadRequest::of_input)?;
            check_author(&server, statement.author(), 1).await?;
            bytes.drain(..2 + statement.bytes().len());
            let statement =
                Statement::authenticate(vec![statement]).pop().flatten().ok_or_else(Error::bad_signature)?;
            cited = Some(statement.body().content().collect());
        }
        if piece_bytes + bytes.len() > CONTENT_BYTES_MAX {
            return Err(too_large(CONTENT_BYTES_MAX));
        }
        // A statement is shorter than a piece, so it has been taken off by now.
        if bytes.len() >= PIECE_BYTES {
            piece_bytes += bytes.len();
            pieces.push(bytes.clone());
            bytes.clear();
        }
    }
    pieces.push(bytes);
    let bytes = std::mem::take(&mut pieces).concat();
    if !cited.is_some_and(|cited| cited.contains(&Hash::of_content(&bytes))) {
        return Err(Error::input(
            "the body must be a statement's length, the statement, and a file that it cites",
        )
        .into());
    }
    server.node.blocking(move |node| node.ledger().content().put(&bytes)).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Store content under its BLAKE3 digest, as the nodes of a cluster do for each other.
#[utoipa::path(put, path = "/api/v1/content/{digest}", security(("token" = ["content"])), params(("digest" = String, Path)),
    request_body(content = Vec<u8>, content_type = "application/octet-stream"), responses((status = 204, description = "It is stored.")))]
pub(super) async fn replicate(
    server: State,
    _: Caller<CONTENT>,
    Segment(digest): Segment,
    body: Body,
) -> Result<StatusCode, BadRequest> {
    let bytes = read_body(body, CONTENT_BYTES_MAX).await?;
    if digest.parse() != Ok(Hash::of_content(&bytes)) {
        return Err(Error::input("the body does not have that BLAKE3 digest").into());
    }
    server.node.blocking(move |node| node.ledger().content().put_unless_erased(&bytes)).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Record refusals that a follower or a command decided. The node checks each one again, with its date and its count.
#[utoipa::path(post, path = "/api/v1/refusals", security(("token" = ["decide"])), request_body = Deliveries,
    responses((status = 200, description = "One receipt for each batch.", body = Receipts)))]
pub(super) async fn deliver(
    server: State,
    Caller(holder): Caller<DECIDE>,
    JsonBody(deliveries): JsonBody<Deliveries>,
) -> Result<Json<Receipts>> {
    check_batch(&deliveries.batches)?;
    let decode = |text: &String| {
        Ok(codec::decode::<Refusals, STATEMENT_BYTES_MAX>("batch", &from_base64("batch", text)?)?)
    };
    let mut batches = deliveries.batches.iter().map(decode).collect::<Result<Vec<_>>>()?;
    for batch in &batches {
        let actors = batch.refusals.iter().map(|refusal| refusal.request.actor());
        let mut actors = actors.chain((batch.unlisted > 0).then_some(None));
        actors.try_for_each(|actor| holder.check_speaks_for(actor))?;
    }
    // Sources are on the chain, and a high number under another's would make its later batches repeats.
    // The folder's owner shares its spool with this node, so its numbers must stay as they are.
    if holder.name != Holder::folder_owner().name {
        for delivery in batches.iter_mut().filter_map(|batch| batch.delivery.as_mut()) {
            delivery.source = Hash::of_content(&[&delivery.source.0, holder.name.as_bytes()].concat());
        }
    }
    // Format 1 has no place for the name, so there the refusals of all tokens may share an entry.
    let is_named = holder.name != Holder::folder_owner().name
        && server.node.ledger().view()?.governance().format() > Format::One;
    let token = is_named.then(|| fold_actor(&holder.name)).transpose()?;
    let (batches, lone) = server
        .node
        .blocking(|node| {
            let view = node.ledger().view()?;
            // Whatever fails here is checked again by the writer, whose receipt gives the reason.
            let is_possible = |batch| node.ledger().check_possible(batch).is_ok();
            let lone: Option<Vec<_>> = batches
                .iter()
                .map(|batch| lone_and_true(&view, batch).filter(|_| is_possible(batch)))
                .collect();
            Ok((batches, lone))
        })
        .await?;
    let Some(refusals) = lone else {
        let record = move |node: &Node| match node.follower() {
            Some(follower) => follower.forward(&batches),
            None => node.ledger().deliver(batches, token).wait(),
        };
        return server.node.blocking(record).await.map(receipts);
    };
    // These join the server's own, so they share entries, and a flood of them becomes a count.
    let recording =
        refusals.into_iter().map(|refusal| server.node.ledger().record_refusal(refusal, token.clone()));
    let indexes = futures_util::future::try_join_all(recording).await?;
    server
        .node
        .read(move |view| {
            let receipt = |index: &Option<u64>| {
                let index = index.ok_or_else(|| {
                    Error::unavailable("this node has kept the refusal, and will record it later")
                })?;
                Ok(Receipt { entry: view.event(index)?.citation(), is_repeat: false, missing: None })
            };
            Ok(receipts(indexes.iter().map(receipt).collect()))
        })
        .await
}

/// A command's one refusal, if this node would have made it too. An untrue one must not share an
/// entry with others, which the rules would reject with it.
fn lone_and_true(view: &View, batch: &Refusals) -> Option<RefusalRecord> {
    let ([refusal], None, 0) = (batch.refusals.as_slice(), batch.delivery, batch.unlisted) else {
        return None;
    };
    let is_held = || {
        holding(view, refusal.size, &refusal.request, refusal.time)
            .is_ok_and(|held_by| !held_by.is_empty() && refusal.cause == Cause::quarantined(&held_by))
    };
    let is_in_range = refusal.count == 1 && (1..=view.size()).contains(&refusal.size);
    (is_in_range && (refusal.cause == Cause::StaleHead || is_held())).then(|| refusal.clone())
}
