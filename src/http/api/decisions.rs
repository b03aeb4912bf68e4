//! Asking for decisions.

use axum::Json;

use crate::{
    Permit, Refusal, Result,
    http::{Server, State},
    inspect::describe_all,
    ledger::permits::{Door, VIA_COMMAND},
    node::{Node, tokens::Holder},
    protocol::{
        bodies::{Decision, Decisions, Question, Questions, check_batch},
        status::BadRequest,
    },
    web::{
        auth::{Caller, DECIDE, forbidden},
        extract::JsonBody,
    },
};

/// Decide one request. A refusal is recorded before it is answered, and is a 200 too.
#[utoipa::path(post, path = "/api/v1/decisions", security(("token" = ["decide"])), request_body = Question,
    responses((status = 200, description = "The decision.", body = Decision)))]
pub(super) async fn decide(
    server: State,
    Caller(holder): Caller<DECIDE>,
    JsonBody(question): JsonBody<Question>,
) -> Result<Json<Decision>, BadRequest> {
    let request = holder.bind(question.to_request()?).map_err(forbidden)?;
    let decided = server.node.authorize(&request, question.at_least, Some(door_of(&holder))).await;
    Ok(Json(answer(&server, &question, &decided).await))
}

/// Decide up to 1,000 requests. If any is malformed, none is decided.
#[utoipa::path(post, path = "/api/v1/decisions/batch", security(("token" = ["decide"])), request_body = Questions,
    responses((status = 200, description = "The decisions, in order.", body = Decisions)))]
pub(super) async fn decide_batch(
    server: State,
    Caller(holder): Caller<DECIDE>,
    JsonBody(batch): JsonBody<Questions>,
) -> Result<Json<Decisions>, BadRequest> {
    check_batch(&batch.requests)?;
    let parse = |(position, question): (usize, &Question)| {
        question.to_request().map_err(|error| error.within(format_args!("request {position}")))
    };
    let requests = batch.requests.iter().enumerate().map(parse).collect::<Result<Vec<_>>>()?;
    let requests = requests
        .into_iter()
        .map(|request| holder.bind(request))
        .collect::<Result<Vec<_>>>()
        .map_err(forbidden)?;
    let size_min = batch.requests.iter().fold(batch.at_least, |size, question| size.max(question.at_least));
    let mut decisions = Vec::with_capacity(requests.len());
    let all = server.node.authorize_all(&requests, size_min, Some(door_of(&holder))).await;
    for (question, decided) in batch.requests.iter().zip(all) {
        decisions.push(answer(&server, question, &decided).await);
    }
    Ok(Json(Decisions { decisions }))
}

/// Commands on the server's folder ask through its socket, as the folder's owner.
fn door_of(holder: &Holder) -> Door<'_> {
    match holder.is_the_nodes_own() {
        true => Door::of(VIA_COMMAND),
        false => Door { token: Some(&holder.name), ..Door::of("api") },
    }
}

async fn answer(server: &Server, question: &Question, decided: &Result<Permit, Refusal>) -> Decision {
    let mut decision = Decision::of(decided);
    if let (true, Err(refusal)) = (question.explain, decided) {
        let ids = refusal.quarantines().to_vec();
        let refuser = refusal.ledger;
        let describe = move |node: &Node| {
            let ledger = node
                .authorizer()
                .ledgers()?
                .find(|ledger| ledger.view().is_ok_and(|view| view.ledger() == refuser));
            ledger.unwrap_or(node.ledger()).read(|view| describe_all(view, &ids))
        };
        // The refusal stands whether or not it can be described.
        decision.details = server.node.blocking(describe).await.unwrap_or_else(|error| {
            tracing::warn!("a refusal is answered without its details: {error}");
            Vec::new()
        });
    }
    decision
}
