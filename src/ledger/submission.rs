//! Hands statements and refusals to the writer, and answers once they are durable.

use std::sync::atomic::Ordering;

use lazaret_format::{Authentic, Body, Citation, Missing, RefusalRecord, Statement};
use serde::{Deserialize, Serialize};

use super::{
    Ledger, Pending,
    writer::{Group, Outcomes, Write, delivered::check_possible},
};
use crate::{Error, Result, store::staged};

/// The acknowledgement of a durable entry.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Receipt {
    #[serde(flatten)]
    pub entry: Citation,
    /// Whether the statement had been recorded before.
    #[serde(rename = "repeat")]
    pub is_repeat: bool,
    /// For a release attempt, what it lacked; empty if it succeeded.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub missing: Option<Vec<Missing>>,
}

impl Ledger {
    /// Records all of the statements, in order, or none of them.
    pub fn submit(&self, statements: Vec<Statement>) -> Pending<Vec<Receipt>> {
        self.write(vec![Group::Signed(statements)], only_outcome)
    }

    /// Records batches of refusals that were decided elsewhere, each by itself. `token` names whoever brought them.
    pub(crate) fn deliver(
        &self,
        batches: Vec<lazaret_format::Refusals>,
        token: Option<String>,
    ) -> Pending<Vec<Result<Receipt>>> {
        self.write(
            batches.into_iter().map(|batch| Group::Delivered(batch, token.clone())).collect(),
            each_outcome,
        )
    }

    /// Fails unless some authorizer could have decided `batch` by now. `deliver` checks this too.
    pub(crate) fn check_possible(&self, batch: &lazaret_format::Refusals) -> Result<()> {
        check_possible(&*self.view()?, batch, self.clock().now())
    }

    /// Records each statement that the rules accept, whatever becomes of the others.
    pub fn submit_each(&self, statements: Vec<Statement>) -> Pending<Vec<Result<Receipt>>> {
        let groups = statements.into_iter().map(|statement| Group::Signed(vec![statement])).collect();
        self.write(groups, each_outcome)
    }

    /// Like [`submit_each`](Self::submit_each), but leaves out each issuance of what is held already.
    pub(crate) fn submit_unless_held(&self, statements: Vec<Statement>) -> Pending<Vec<Result<Receipt>>> {
        let groups = statements.into_iter().map(|statement| Group::UnlessHeld(statement.into())).collect();
        self.write(groups, each_outcome)
    }

    /// Like [`submit_each`](Self::submit_each), for statements that this process has just signed.
    pub(crate) fn submit_own(&self, statements: Vec<Authentic<Statement>>) -> Pending<Vec<Result<Receipt>>> {
        let groups = statements.into_iter().map(|statement| Group::SignedHere(statement.into())).collect();
        self.write(groups, each_outcome)
    }

    /// Whether the rules would accept the statements just now. Nothing is recorded.
    pub(crate) fn rehearse(&self, statements: Vec<Statement>) -> Result<()> {
        let statements = Statement::authenticate(statements)
            .into_iter()
            .collect::<Option<Vec<_>>>()
            .ok_or_else(Error::bad_signature)?;
        self.read(|view| {
            let mut staged = staged::Staged::on(view.chain.clone(), view.store.clone());
            let time = self.clock().now().max(view.chain.last().time());
            // What follows a successful attempt is the node's to sign, so the rehearsal ends there.
            for statement in &statements {
                match staged.append(statement.clone(), time, time) {
                    Ok(_) if staged.chain().owed().is_some() => break,
                    Ok(_) | Err(lazaret_format::Rejection::Duplicate(_)) => {}
                    Err(rejection) => return Err(rejection.into()),
                }
            }
            Ok(())
        })
    }

    /// Signs all of the bodies with the node's key and records them, or none of them.
    pub(crate) fn vouch(&self, bodies: Vec<Body>) -> Pending<Vec<Receipt>> {
        self.write(vec![Group::Vouched(bodies)], only_outcome)
    }

    fn write<T: Send + 'static>(&self, groups: Vec<Group>, shape: fn(Outcomes) -> Result<T>) -> Pending<T> {
        if let Err(refusal) = self.folder().refuse_copy() {
            return Pending::ready(Err(refusal));
        }
        let (reply, pending) = self.pending();
        let reply = Box::new(move |outcomes: Result<Outcomes>| reply.send(outcomes.and_then(shape)));
        self.0.shared.queue.add(|work| work.writes.push_back(Write { groups, reply }));
        pending
    }

    /// Resolves to the entry's index, or to `None` if the refusal will be recorded later.
    pub(crate) fn record_refusal(
        &self,
        refusal: RefusalRecord,
        token: Option<String>,
    ) -> Pending<Option<u64>> {
        let (reply, pending) = self.pending();
        if self.0.shared.queue.add_refusal((refusal, token, reply)) {
            return pending;
        }
        self.0.shared.overflowed.fetch_add(1, Ordering::Relaxed);
        Pending::ready(Ok(None))
    }
}

fn each_outcome(outcomes: Outcomes) -> Result<Vec<Result<Receipt>>> {
    Ok(outcomes.into_iter().map(|outcome| outcome.map(|mut receipts| receipts.remove(0))).collect())
}

fn only_outcome(outcomes: Outcomes) -> Result<Vec<Receipt>> {
    outcomes.into_iter().next().unwrap_or(Ok(Vec::new()))
}
