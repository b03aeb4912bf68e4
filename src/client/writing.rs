//! Sending a server statements, their content, and refusals that were decided here.

use lazaret_format::{Authentic, Refusals, Statement, internal::codec};
use reqwest::Method;

use super::Connection;
use crate::{
    Error, Receipt, Result,
    base::text::to_base64,
    protocol::bodies::{BATCH_ITEMS_MAX, BODY_BYTES_MAX, Deliveries, Outcome, Receipts, Submission},
    store::record,
};

/// Which of several statements are to be recorded.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Recording {
    AllOrNone,
    /// Each that the rules accept.
    Each,
    /// The same, except an issuance of what another client has just had held.
    EachUnlessHeld,
}

impl Connection {
    /// Gives what the server acknowledged, once that is seen to be about these statements.
    pub(super) fn submit(
        &self,
        statements: &[Statement],
        recording: Recording,
    ) -> Result<Vec<Result<Receipt>>> {
        // A server of the first release ignores this condition in the query, and would refuse it in the body.
        let query = if recording == Recording::EachUnlessHeld { "?unless_held=true" } else { "" };
        let each = recording != Recording::AllOrNone;
        let submission = Submission {
            statements: statements.iter().map(|statement| to_base64(statement.bytes())).collect(),
            each,
        };
        let receipts = outcomes(self.post(&format!("/api/v1/statements{query}"), &submission)?);
        let answers = |(receipt, statement): (&Result<Receipt>, &Statement)| {
            receipt.as_ref().map_or(each, |receipt| receipt.entry.digest == statement.digest())
        };
        if receipts.len() != statements.len() || !receipts.iter().zip(statements).all(answers) {
            return Err(Error::unavailable(format!(
                "{} acknowledged something other than what was sent; check the ledger before trying again",
                self.place()
            )));
        }
        Ok(receipts)
    }

    /// Stores content that `statement` cites; the statement is the credential.
    pub fn put_content(&self, statement: &Statement, content: &[u8]) -> Result<()> {
        let mut body = Vec::new();
        record::pack(&mut body, [statement.bytes()]);
        body.extend(content);
        self.send(
            self.request(Method::POST, "/api/v1/content")
                .header("content-type", "application/octet-stream")
                .body(body),
        )
        .map(drop)
    }

    /// Has refusals recorded that were decided here.
    pub fn deliver(&self, batches: &[Refusals]) -> Result<Vec<Result<Receipt>>> {
        let batches = batches.iter().map(|batch| to_base64(codec::encode(batch))).collect();
        self.post("/api/v1/refusals", &Deliveries { batches }).map(outcomes)
    }
}

/// Has `send` record the statements in as many requests as their size needs.
pub(super) fn in_parts(
    statements: Vec<Authentic<Statement>>,
    send: impl Fn(&[Statement]) -> Result<Vec<Result<Receipt>>>,
) -> Result<Vec<Result<Receipt>>> {
    let statements: Vec<_> = statements.into_iter().map(Authentic::into_inner).collect();
    let largest = statements.iter().map(|statement| statement.bytes().len()).max().unwrap_or(1);
    let mut receipts = Vec::with_capacity(statements.len());
    for part in statements.chunks((BODY_BYTES_MAX / 2 / largest).clamp(1, BATCH_ITEMS_MAX)) {
        receipts.extend(send(part)?);
    }
    Ok(receipts)
}

fn outcomes(answer: Receipts) -> Vec<Result<Receipt>> {
    let result = |outcome| match outcome {
        Outcome::Recorded(receipt) => Ok(receipt),
        Outcome::Failed(error) => Err(error),
    };
    answer.receipts.into_iter().map(result).collect()
}
