//! Listing who has a token.

use axum::Json;
use serde::Serialize;
use utoipa::ToSchema;

use crate::{
    http::State,
    node::tokens::TokenView,
    web::auth::{AUDIT, Caller},
};

#[derive(Serialize, ToSchema)]
pub(super) struct TokenList {
    tokens: Vec<TokenView>,
}

/// The tokens that this node accepts, without their secrets.
#[utoipa::path(get, path = "/api/v1/tokens", security(("token" = ["audit"])),
    responses((status = 200, description = "The tokens.", body = TokenList)))]
pub(super) async fn tokens(server: State, _: Caller<AUDIT>) -> Json<TokenList> {
    Json(TokenList { tokens: server.node.tokens().live() })
}
