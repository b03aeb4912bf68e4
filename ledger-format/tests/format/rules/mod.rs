//! Each way round the rules is tried twice: on the writer, and on the verifier with a chain that the
//! node's key forged. See `World::assert_rejects` and `World::assert_stands`.

mod amendments;
mod corrections;
mod exceptions;
mod feedback;
mod floods;
mod issuance;
mod keys;
mod lingering;
mod mandates;
mod policies;
mod procedure_changes;
mod quiet;
mod quorum;
mod ranges;
mod refusal_records;
mod refusals;
mod remediation;
mod review;
mod scopes;
mod snapshot_states;
mod snapshots;
mod stricter;
mod upgrades;
mod violations;
