//! The native API. One declaration gives each route and its place in the OpenAPI document.

mod chain;
mod decisions;
mod guards;
mod history;
mod inclusion;
mod lookup;
mod permits;
mod proposals;
mod tokens;
mod writing;

use std::sync::Arc;

use axum::{
    Json, Router,
    routing::{get, post},
};
use serde_json::{Value, json};
use utoipa::{
    ToSchema,
    openapi::{
        ContentBuilder, InfoBuilder, OpenApi, OpenApiBuilder, Ref, ResponseBuilder,
        security::{Http, HttpAuthScheme, SecurityScheme},
    },
};
use utoipa_axum::{router::OpenApiRouter, routes};

use super::{Server, State, feed};
use crate::{
    Error, Result,
    node::Node,
    protocol::bodies::BATCH_ITEMS_MAX,
    web::{auth::ViaSocket, extract::Segment},
};

/// What every failure looks like.
#[derive(ToSchema)]
#[expect(dead_code, reason = "it only describes `Error` to the document")]
struct Problem {
    /// The cause and the remedy.
    error: String,
    /// `input`, `not-found`, `rejected`, `unavailable`, `damaged` or `newer-release`.
    kind: String,
    /// The rule that was broken, if one was.
    rule: Option<String>,
}

#[derive(utoipa::OpenApi)]
#[openapi(components(schemas(Problem)))]
struct Common;

pub(super) fn routes() -> Router<Arc<Server>> {
    let info = InfoBuilder::new()
        .title("Lazaret")
        .version("1")
        .description(Some("Decisions, statements and proofs of a quarantine ledger."));
    let (router, document) = OpenApiRouter::with_openapi(
        OpenApiBuilder::new().info(info).build().merge_from(<Common as utoipa::OpenApi>::openapi()),
    )
    .routes(routes!(decisions::decide))
    .routes(routes!(decisions::decide_batch))
    .routes(routes!(writing::submit))
    .routes(routes!(writing::upload))
    .routes(routes!(lookup::refusals, writing::deliver))
    .routes(routes!(permits::permits, permits::deliver_permits))
    .routes(routes!(permits::erase))
    .routes(routes!(lookup::lineage))
    .routes(routes!(lookup::resolve))
    .routes(routes!(lookup::quarantines))
    .routes(routes!(lookup::quarantine))
    .routes(routes!(lookup::cases))
    .routes(routes!(lookup::bundle))
    .routes(routes!(lookup::policy))
    .routes(routes!(proposals::proposals))
    .routes(routes!(lookup::redaction))
    .routes(routes!(tokens::tokens))
    .routes(routes!(chain::head))
    .routes(routes!(chain::entries))
    .routes(routes!(chain::consistency))
    .routes(routes!(inclusion::prove))
    .routes(routes!(chain::export))
    .routes(routes!(chain::content, writing::replicate))
    .routes(routes!(feed::feed))
    .routes(routes!(feed::followers))
    .routes(routes!(guards::note_archive))
    .routes(routes!(guards::note_anomaly))
    .routes(routes!(guards::hosts, guards::note_host))
    .split_for_parts();
    let document = Arc::new(completed(document));
    router
        .route("/api/v1/openapi.json", get(async move || Json(document)))
        .route("/local/{chore}", post(local_chore))
        .merge(history::routes())
}

/// Adds what all routes share: the token scheme and the shape of a failure.
fn completed(mut document: OpenApi) -> OpenApi {
    document
        .components
        .get_or_insert_default()
        .add_security_scheme("token", SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer)));
    let problem = ContentBuilder::new().schema(Some(Ref::from_schema_name("Problem"))).build();
    for path in document.paths.paths.values_mut() {
        for operation in [&mut path.get, &mut path.post, &mut path.put].into_iter().flatten() {
            for (status, description) in [
                ("4XX", "The request is malformed, not permitted, or against the rules."),
                ("503", "The ledger cannot answer. Nothing is allowed."),
            ] {
                let response = ResponseBuilder::new()
                    .description(description)
                    .content("application/json", problem.clone());
                operation.responses.responses.insert(status.into(), response.build().into());
            }
        }
    }
    document
}

/// What commands ask of the server that holds their folder. It is no part of the API.
async fn local_chore(
    server: State,
    local: Option<axum::Extension<ViaSocket>>,
    Segment(chore): Segment,
) -> Result<Json<Value>> {
    match (local, chore.as_str()) {
        (Some(_), "reload-tokens") => {
            let settle = |node: &Node| {
                node.spread_tokens()?;
                Ok(Json(json!({ "unnoted": node.note_tokens().err().map(|error| error.to_string()) })))
            };
            server.node.blocking(settle).await
        }
        (Some(_), "scrub") => server
            .node
            .blocking(|node| node.ledger().scrub().and_then(|()| node.ledger().absent_content()))
            .await
            .map(|absent| Json(json!(absent))),
        _ => Err(super::no_such_route()),
    }
}

/// A page's length: 100 unless the caller says.
fn page_length(limit: Option<usize>) -> Result<usize> {
    Some(limit.unwrap_or(100))
        .filter(|limit| (1..=BATCH_ITEMS_MAX).contains(limit))
        .ok_or_else(|| Error::input(format!("limit must be 1 to {BATCH_ITEMS_MAX}")))
}
