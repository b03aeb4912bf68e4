//! Erasing a person.

use super::{Context, Exit, output};
use crate::{
    Error, Result,
    base::text::{counted, joined, shell_word, visible},
    client::signing::Signer,
    node::{
        Node,
        erasure::{Erasure, ErasureWish, ROUTE},
    },
};

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The person, as refusals and permits name them
    #[arg(long, value_name = "NAME")]
    actor: String,
}

pub(super) fn run(Arguments { actor }: Arguments, context: &Context) -> Result<Exit> {
    let key = context.authority_key()?;
    let signer = Signer::new(context.source()?, key, |_| {})?;
    let wish = ErasureWish::sign(&signer, &actor)?;
    let erasure: Erasure = match (signer.source.open_ledger(), signer.source.server()) {
        (Some(ledger), _) => {
            let node = Node::alone(ledger.clone())?;
            // Such a note may name them, and must not be written after the search.
            node.note_tokens()?;
            node.erase(&wish)?
        }
        (_, Some(server)) => server.post(ROUTE, &wish)?,
        _ => return Err(Error::input("an export can only be read; point --ledger at the ledger")),
    };
    context.print(&erasure, || {
        let Erasure { erased, asked_by, needed, pieces, cannot_erase } = &erasure;
        let (name, pieces) = (visible(&actor), counted(*pieces, "piece"));
        let heading = match erased {
            true => format!("Erased {name}: {pieces} of content destroyed."),
            false => format!(
                "Nothing is erased yet. Once {needed} governors have asked, {pieces} of content will be destroyed for good.\nAnother governor runs: lazaret erase --actor {}",
                shell_word(&name)
            ),
        };
        let rows = [("asked by", joined(asked_by))].into_iter();
        format!("{heading}\n{}", output::fields(rows.chain(cannot_erase.iter().map(|left| ("cannot erase", left.clone())))))
    })
}
