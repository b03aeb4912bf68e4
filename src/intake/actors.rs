//! Quarantines on those who call intake, and on those who sent an item.

use axum::http::StatusCode;
use lazaret_format::Request;

use super::{Intake, failure::Answer, item::INSPECT};
use crate::{Error, Reason, Refusal, Result, node::tokens::Holder, protocol::status::BadRequest};

/// The refusal, if a quarantine is its cause. Any doubt is an error.
pub(super) fn certain(refusal: Refusal) -> Result<Refusal> {
    match refusal.reason {
        Reason::Quarantined(_) => Ok(refusal),
        _ => Err(Error::unavailable(refusal)),
    }
}

/// A request that only a quarantine on `actor`, or on the whole action, refuses.
fn request_by(actor: &str, action: &str) -> Result<Request> {
    Ok(Request::to(action, "id:service/intake".parse()?).actor(actor).build()?)
}

/// Whether `actor` may not take `action`. It records nothing.
pub(super) fn is_quarantined(intake: &Intake, actor: &str, action: &str) -> Result<bool> {
    Ok(intake.node.authorizer().preview(&request_by(actor, action)?).map(certain).transpose()?.is_some())
}

/// Turns away a caller who is quarantined, and records that.
pub(super) fn authorize_caller(intake: &Intake, holder: &Holder, action: &str) -> Answer<()> {
    Ok(pollster::block_on(intake.authorize_holder(holder, action))?)
}

impl Intake {
    /// Turns away a quarantined reader of the content store, which has every held item in it.
    pub async fn authorize_content_reader(&self, holder: &Holder) -> Result<(), BadRequest> {
        // The folder's owner and a cluster's nodes have the files anyway, and need them to repair a node.
        if holder.is_the_nodes_own() { Ok(()) } else { self.authorize_holder(holder, INSPECT).await }
    }

    async fn authorize_holder(&self, holder: &Holder, action: &str) -> Result<(), BadRequest> {
        for name in holder.names() {
            if let Err(refusal) = self.node.authorize(&request_by(name, action)?, 0, None).await {
                let message = format!("{name} may not {action}: {}", certain(refusal)?.explanation());
                return Err(BadRequest(StatusCode::FORBIDDEN, Error::rejected(message)));
            }
        }
        Ok(())
    }
}
