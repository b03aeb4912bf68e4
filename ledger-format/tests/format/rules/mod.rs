//! Each way round the rules is tried twice: on the writer, and on the verifier with a chain that the
//! node's key forged. See `World::assert_rejects` and `World::assert_stands`.

mod amendments;
mod feedback;
mod issuance;
mod policies;
mod quiet;
mod quorum;
mod ranges;
mod refusals;
mod remediation;
mod review;
mod scopes;
mod upgrades;
