//! Listing the proposals that await enactment.

use axum::Json;
use lazaret_format::{History, Key, Proposal};
use serde::Deserialize;
use utoipa::IntoParams;

use crate::{
    Result, View,
    base::text::to_base64,
    http::State,
    inspect::{open_proposals, proposal_id},
    protocol::bodies::{OpenProposal, OpenProposals},
    web::{
        auth::{AUDIT, Caller},
        extract::Query,
    },
};

/// Each can be as large as a statement.
const PROPOSALS_LISTED_MAX: usize = 200;

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Wanted {
    /// Only the proposal with this id.
    id: Option<String>,
}

/// The newest 200 of the open proposals.
#[utoipa::path(get, path = "/api/v1/proposals", security(("token" = ["audit"])), params(Wanted),
    responses((status = 200, description = "The proposals.", body = OpenProposals)))]
pub(super) async fn proposals(
    server: State,
    _: Caller<AUDIT>,
    Query(wanted): Query<Wanted>,
) -> Result<Json<OpenProposals>> {
    let list = move |view: &View| {
        let open = open_proposals(view, wanted.id.as_deref(), PROPOSALS_LISTED_MAX + 1)?;
        let more = open.len() > PROPOSALS_LISTED_MAX;
        let proposals = open[more.into()..].iter().map(|open| describe(view, open)).collect::<Result<_>>()?;
        Ok(Json(OpenProposals { proposals, more }))
    };
    server.node.read(list).await
}

fn describe(view: &View, open: &Proposal) -> Result<OpenProposal> {
    let digest = open.event.statement().digest();
    let mut events = vec![to_base64(open.event.to_bytes())];
    for approval in view.lineage(&Key::of_statement(&digest))?.events().iter().skip(1) {
        events.push(to_base64(view.cited(approval)?.to_bytes()));
    }
    Ok(OpenProposal {
        proposal: proposal_id(&digest),
        approvers: open.approvals.keys().cloned().collect(),
        events,
    })
}
