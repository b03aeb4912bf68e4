//! Recording a replacement.

use std::collections::BTreeSet;

use lazaret_format::{Body, QuarantineId, Subject};
use serde_json::json;

use super::{Exit, output, signing::Signing, subjects::Target};
use crate::{Result, base::text::joined};

pub(super) fn run(
    signing: &Signing,
    old: &Subject,
    new: &Subject,
    also: Option<Target>,
    note: &str,
) -> Result<Exit> {
    let also = also.map(|target| signing.examine(&target)).transpose()?;
    let act = signing.signer.supersede(old, new, also.as_ref(), note)?;
    let remedied = act.statements().flat_map(|statement| match statement.body() {
        Body::Superseded(supersession) => supersession.remedies.as_slice(),
        _ => &[],
    });
    let ids: BTreeSet<_> = remedied.copied().map(QuarantineId::from).collect();
    let rows = [("old", old.to_string()), ("new", new.to_string()), ("counts towards", joined(&ids))];
    let words = format!("Recorded the replacement. It lifts nothing by itself.\n{}", output::fields(rows));
    signing.conclude(&act, |_| Ok((json!({ "old": old, "new": new, "quarantines": ids }), words)))
}
