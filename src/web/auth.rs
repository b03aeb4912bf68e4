//! Who is calling.

use std::sync::Arc;

use axum::{
    extract::FromRequestParts,
    http::{HeaderMap, HeaderValue, StatusCode, header, request::Parts},
    response::{IntoResponse, Response},
};

use super::failure;
use crate::{
    Error,
    node::{
        Node,
        tokens::{Holder, Role},
    },
    protocol::status::BadRequest,
};

/// Marks a request that came through the folder's socket.
#[derive(Clone, Copy)]
pub(crate) struct ViaSocket;

/// A role's place in a mask of roles.
const fn bit(role: Role) -> u8 {
    1 << role as u8
}

// Spelt out: calling `bit` for a const generic argument sends an optimised build into a query cycle.
pub(crate) const DECIDE: u8 = 1 << Role::Decide as u8;
pub(crate) const AUDIT: u8 = 1 << Role::Audit as u8;
pub(crate) const INTAKE: u8 = 1 << Role::Intake as u8;
pub(crate) const MODERATE: u8 = 1 << Role::Moderate as u8;
pub(crate) const CONTENT: u8 = 1 << Role::Content as u8;
pub(crate) const FETCH: u8 = 1 << Role::Fetch as u8;
/// A decider needs proofs, to decide for itself.
pub(crate) const AUDIT_OR_DECIDE: u8 = AUDIT | DECIDE;

/// The roles of a mask in words: `decide or audit`.
pub(crate) fn role_names(roles: u8) -> String {
    Role::ALL
        .into_iter()
        .filter(|role| bit(*role) & roles != 0)
        .map(Role::name)
        .collect::<Vec<_>>()
        .join(" or ")
}

/// A caller whose token has at least one of the roles in the mask.
pub(crate) struct Caller<const ROLES: u8>(pub Arc<Holder>);

/// Why a caller was turned away.
pub(crate) enum Denial {
    NoToken,
    BadToken,
    LacksRole(u8),
}

/// The token in an `Authorization: Bearer` header.
pub(crate) fn bearer(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then_some(token)
}

/// The bearer token, then the one in ARW's own header.
pub(crate) fn presented(headers: &HeaderMap) -> impl Iterator<Item = &str> {
    let admin = headers.get("x-arw-admin").map(|token| token.to_str().unwrap_or_default());
    bearer(headers).into_iter().chain(admin)
}

/// The holder of `token`, or the folder's owner on its socket.
pub(crate) fn identify(node: &Node, parts: &Parts, token: Option<&str>) -> Result<Arc<Holder>, Denial> {
    match token {
        Some(token) => match node.tokens().holder_of(token) {
            Some(holder) if holder.only_fetches() => Err(Denial::LacksRole(!FETCH)),
            holder => holder.ok_or(Denial::BadToken),
        },
        None if parts.extensions.get::<ViaSocket>().is_some() => Ok(Arc::new(Holder::folder_owner())),
        None => Err(Denial::NoToken),
    }
}

pub(crate) fn require(holder: &Holder, roles: u8) -> Result<(), Denial> {
    if holder.roles.iter().any(|role| bit(*role) & roles != 0) {
        Ok(())
    } else {
        Err(Denial::LacksRole(roles))
    }
}

/// For a token that speaks for another actor than its own.
pub(crate) fn forbidden(error: Error) -> BadRequest {
    BadRequest(StatusCode::FORBIDDEN, error)
}

impl<const ROLES: u8> Caller<ROLES> {
    pub fn of(node: &Node, parts: &Parts) -> Result<Self, Denial> {
        let holder = identify(node, parts, bearer(&parts.headers))?;
        require(&holder, ROLES).map(|()| Self(holder))
    }
}

impl<const ROLES: u8, S: AsRef<Node> + Send + Sync> FromRequestParts<Arc<S>> for Caller<ROLES> {
    type Rejection = Denial;

    async fn from_request_parts(parts: &mut Parts, state: &Arc<S>) -> Result<Self, Denial> {
        Self::of(S::as_ref(state), parts)
    }
}

impl IntoResponse for Denial {
    fn into_response(self) -> Response {
        let message = match self {
            Self::NoToken => "this route needs a bearer token, made with `lazaret token new`",
            Self::BadToken => "the token is unknown or revoked, or has expired",
            Self::LacksRole(roles) => {
                return failure(
                    StatusCode::FORBIDDEN,
                    Error::rejected(format!("this route needs a token with the role {}", role_names(roles))),
                );
            }
        };
        (
            [(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"))],
            failure(StatusCode::UNAUTHORIZED, Error::rejected(message)),
        )
            .into_response()
    }
}
