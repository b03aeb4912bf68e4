//! Proofs that acknowledged statements are on the chain.

use std::{cell::RefCell, collections::HashMap};

use axum::Json;
use lazaret_format::{Citation, Hash, History, Kind, Unavailable, internal::Prover, log_tree::Subtrees};

use crate::{
    Error, ErrorKind, Result, View,
    base::text::to_base64,
    http::State,
    protocol::bodies::{Inclusion, InclusionOrder, Inclusions, check_batch},
    web::{
        auth::{AUDIT_OR_DECIDE, Caller},
        extract::JsonBody,
    },
};

/// The entries behind up to 1,000 receipts, each with proof that it is in the log of `size` entries.
#[utoipa::path(post, path = "/api/v1/inclusion", security(("token" = ["audit"]), ("token" = ["decide"])), request_body = InclusionOrder,
    responses((status = 200, description = "The proofs, in order.", body = Inclusions)))]
pub(super) async fn prove(
    server: State,
    _: Caller<AUDIT_OR_DECIDE>,
    JsonBody(InclusionOrder { entries, size }): JsonBody<InclusionOrder>,
) -> Result<Json<Inclusions>> {
    check_batch(&entries)?;
    server
        .node
        .read(move |view| {
            if size > view.size() {
                return Err(Error::input(format!("give a size of at most {}", view.size())));
            }
            let tree = Remembered { view, roots: RefCell::default() };
            let inclusions =
                entries.iter().map(|cited| tree.inclusion(cited, size)).collect::<Result<_>>()?;
            Ok(Json(Inclusions { inclusions }))
        })
        .await
}

/// Neighbouring entries share most of their proofs.
struct Remembered<'a> {
    view: &'a View,
    roots: RefCell<HashMap<(u8, u64), Hash>>,
}

impl Remembered<'_> {
    fn inclusion(&self, cited: &Citation, size: u64) -> Result<Inclusion> {
        let entry = (cited.index < size).then(|| self.view.entry(cited.index)).transpose()?;
        // An entry of refusals holds other callers' too, which only an auditor may read.
        let entry = entry.filter(|entry| entry.citation() == *cited && entry.kind() != Kind::Refused);
        let entry = entry.ok_or_else(|| {
            Error::new(
                ErrorKind::NotFound,
                format!("the first {size} entries hold no such statement at index {}", cited.index),
            )
        })?;
        Ok(Inclusion { entry: to_base64(entry.bytes()), proof: self.prove_inclusion(cited.index, size)? })
    }
}

impl Subtrees for Remembered<'_> {
    fn subtree(&self, height: u8, number: u64) -> Result<Hash, Unavailable> {
        if let Some(root) = self.roots.borrow().get(&(height, number)) {
            return Ok(*root);
        }
        let root = self.view.subtree(height, number)?;
        self.roots.borrow_mut().insert((height, number), root);
        Ok(root)
    }
}
