//! The format's limits. Input past one is refused, never truncated.

/// An entry, so that it fits a transparency-log entry bundle.
pub const ENTRY_BYTES_MAX: usize = 65_535;
/// A statement, leaving room in its entry for the links and a finding.
pub const STATEMENT_BYTES_MAX: usize = 60_000;
/// A package URL, an `id:` name or an actor.
pub const NAME_BYTES_MAX: usize = 2_048;
/// A class, action, consumer, role, template, authority, topic or evidence kind.
pub const WORD_BYTES_MAX: usize = 128;
/// A reason or a note.
pub const TEXT_BYTES_MAX: usize = 16_384;
/// Subjects in one quarantine.
pub const QUARANTINE_SUBJECTS_MAX: usize = 512;
/// Names for the artifact in one request.
pub const REQUEST_SUBJECTS_MAX: usize = 16;
/// Classes stated in one request.
pub const REQUEST_CLASSES_MAX: usize = 32;
/// Quarantines that one recorded refusal lists, oldest first.
pub const REFUSAL_CAUSES_MAX: usize = 64;
/// Templates that one template reaches, itself and repeats included.
pub const TEMPLATE_PARTS_MAX: usize = 16;
/// Witnesses in a policy.
pub const WITNESSES_MAX: usize = 32;
/// Those among them with ML-DSA-44 keys, so that a head is no larger than an entry.
pub const ML_DSA_WITNESSES_MAX: usize = 16;
/// A feedback rule's threshold.
pub const FEEDBACK_THRESHOLD_MAX: u32 = 1_000;
/// Replacements followed from one subject.
pub const SUPERSESSION_HOPS_MAX: usize = 1_024;
/// One piece of content, such as an evidence file.
pub const CONTENT_BYTES_MAX: usize = 64 << 20;
/// A bundle.
pub const BUNDLE_BYTES_MAX: usize = 64 << 20;
/// A day.
pub const DAY_MS: u64 = 86_400_000;
/// How far a statement's time may run ahead of its entry's.
pub const STATEMENT_LEAD_MS_MAX: u64 = DAY_MS;
/// How far ahead one extension may reach: a year, leap day included.
pub const EXTENSION_MS_MAX: u64 = 366 * DAY_MS;
/// Any period in a policy.
pub const PERIOD_MS_MAX: u64 = 36_525 * DAY_MS;
/// Statements that one signature covers.
pub const SIGNED_TOGETHER_MAX: usize = 1 << 20;
/// Actors in one exception.
pub const EXCEPTION_ACTORS_MAX: usize = 64;
/// Classes whose quarantines one violation affects, those held longest first.
pub const VIOLATION_CLASSES_MAX: usize = 128;
/// Parts of an issuance's own procedure.
pub const OWN_PROCEDURE_PARTS_MAX: usize = 8;
