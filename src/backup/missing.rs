//! What a folder lacks of all that its chain and its own files call for.

use std::ops::ControlFlow;

use lazaret_format::{Body, History, Kind, PublicKey};

use crate::{
    Ledger, Result, View,
    base::text::counted,
    ledger::{
        log::{Log, Order},
        redaction::{self, Redactor},
    },
    node::tokens,
    store::CLUSTER_MARK,
};

/// Like [`in_folder`]. Entries alone do not tell what else a folder had, if it `is_new`.
pub(crate) fn after_repair(ledger: &Ledger, is_new: bool) -> Result<Vec<String>> {
    let mut missing = in_folder(ledger)?;
    let unknown = [
        ("tokens.json", "tokens.json, if the server had tokens; put it back, or make them again"),
        (
            "consulted",
            "the list of consulted ledgers, if there were any; start the server with its [[consult]] settings before anything is decided here",
        ),
    ];
    let is_absent = |name| is_new && !ledger.folder().join(name).exists();
    missing.extend(unknown.into_iter().filter(|(name, _)| is_absent(*name)).map(|(_, lack)| lack.into()));
    Ok(missing)
}

/// A sentence for each lack, with its remedy.
pub(crate) fn in_folder(ledger: &Ledger) -> Result<Vec<String>> {
    let folder = ledger.folder();
    let mut missing = Vec::new();
    let is_follower =
        std::fs::read(folder.join(CLUSTER_MARK)).is_ok_and(|mark| mark.starts_with(b"follower"));
    let nodes = ledger.view()?.governance().policy().nodes.clone();
    if !is_follower && !folder.node_keys().iter().any(|key| nodes.contains(&PublicKey::of(key))) {
        missing.push(
            "a node key that the policy accepts, so nothing can be signed; put keys/ back, or make one with `lazaret key node` and have the governors add it under [nodes]; sign that amendment with --out, and record it with one `lazaret submit`"
                .into(),
        );
    }
    let has_rules = Redactor::of_folder(folder).is_ok_and(|redactor| !redactor.added_rules().is_empty());
    if !is_follower && !has_rules && ledger.read(|view| has_adopted_rules(ledger, view))? {
        missing.push(
            "the redaction rules that the ledger adopted, so secrets could reach the chain; put redaction.json back, or run `lazaret redact --rules FILE --adopt`"
                .into(),
        );
    }
    if tokens::list(folder).is_err() {
        missing.push(
            "a tokens.json that can be read; put it back, or remove it and make the tokens again".into(),
        );
    }
    if !folder.consulted().is_ok_and(|ids| ids.iter().all(|id| folder.copy_of(id).holds_ledger())) {
        missing.push(
            "the copy of a consulted ledger, so nothing is allowed; start the server with its [[consult]] settings"
                .into(),
        );
    }
    let absent = ledger.absent_content()?;
    // A follower holds none.
    if let Some(example) = absent.first().filter(|_| !is_follower) {
        missing.push(format!(
            "{} of content, such as {example}; `lazaret repair --from` a backup, or an export made --with-content",
            counted(absent.len(), "piece")
        ));
    }
    Ok(missing)
}

/// Whether the last note about redaction names any rule, or may have.
fn has_adopted_rules(ledger: &Ledger, view: &View) -> Result<bool> {
    let mut last = None;
    view.scan(0..view.size(), &[Kind::Noted], Order::NewestFirst, &mut |entry| match entry.body() {
        Body::Noted { topic, content } if topic == redaction::TOPIC => {
            last = Some(*content);
            Ok(ControlFlow::Break(()))
        }
        _ => Ok(ControlFlow::Continue(())),
    })?;
    let names_none = |note: Vec<u8>| {
        serde_json::from_slice::<serde_json::Value>(&note)
            .is_ok_and(|note| note["rules"].as_array().is_some_and(Vec::is_empty))
    };
    Ok(last.is_some_and(|digest| !ledger.content().get(&digest).is_ok_and(names_none)))
}
