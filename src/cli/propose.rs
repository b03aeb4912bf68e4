//! Proposing an amendment.

use std::{
    collections::BTreeSet,
    ffi::OsString,
    path::{Path, PathBuf},
};

use lazaret_format::{Correction, Format, ListingKind, Policy, PublicKey, Subject};
use serde_json::json;

use super::{
    Context, Exit,
    amend::Proposed,
    output,
    signing::{Destination, Signing},
    subjects::{self, Target},
    upgrade,
};
use crate::{
    Error, Result,
    base::text::joined,
    client::{
        signing::{Act, Examined},
        source::Source,
    },
    env::keys::Public,
    ledger::policy_file::{self, WholePolicy},
};

/// Each of these is the one thing that a proposal is about.
const ABOUT: [&str; 7] =
    ["file", "quarantine", "issued_by", "declassify", "annul_supersession", "annul_pair", "snapshot"];
const CORRECTIONS: &str = "Corrections, which need format 2";

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("about").args(ABOUT))]
#[command(group = clap::ArgGroup::new("amended").args(["quarantine", "issued_by"]))]
#[command(group = clap::ArgGroup::new("amendment").args(["release", "end_extension", "end_lingering"]))]
pub(super) struct Arguments {
    #[arg(required_unless_present_any = ["about", "format"])]
    file: Option<PathBuf>,
    #[arg(long, value_name = "ID", requires = "amendment")]
    quarantine: Option<OsString>,
    /// The template that is to release it
    #[arg(long, value_name = "TEMPLATE", requires = "amended")]
    release: Option<String>,
    /// Move the ledger to this format, for good
    #[arg(long, value_name = "NUMBER", value_parser = upgrade::parse_format, conflicts_with_all = &ABOUT[1..])]
    format: Option<Format>,
    /// Does nothing. Scripts for earlier releases pass it
    #[arg(long, hide = true)]
    unstable: bool,
    #[command(flatten)]
    destination: Destination,
    /// End the extension of --quarantine
    #[arg(long, requires = "quarantine", conflicts_with = "issued_by", help_heading = CORRECTIONS)]
    end_extension: bool,
    /// Let a release of --quarantine take effect at once, which a node's wrong clock has dated far ahead
    #[arg(long, requires = "quarantine", conflicts_with = "issued_by", help_heading = CORRECTIONS)]
    end_lingering: bool,
    /// Give all that one key issued the template --release, and end their extensions. Name its authority, or give the public key
    #[arg(long, value_name = "NAME|KEY", requires = "release", help_heading = CORRECTIONS)]
    issued_by: Option<String>,
    /// Only what it issued in this entry or later
    #[arg(long, value_name = "INDEX", requires = "issued_by", help_heading = CORRECTIONS)]
    first: Option<u64>,
    /// Only what it issued in this entry or earlier
    #[arg(long, value_name = "INDEX", requires = "issued_by", help_heading = CORRECTIONS)]
    last: Option<u64>,
    /// Take this artifact out of --class
    #[arg(long, value_name = "SUBJECT", requires = "class", help_heading = CORRECTIONS)]
    declassify: Option<OsString>,
    #[arg(long, value_name = "NAME", requires = "declassify", help_heading = CORRECTIONS)]
    class: Option<String>,
    /// Annul the latest replacement of this original. The one before it stands again
    #[arg(long, value_name = "SUBJECT", help_heading = CORRECTIONS)]
    annul_supersession: Option<OsString>,
    /// Stop taking these two digests for one file
    #[arg(long, value_name = "sha256:HEX+blake3:HEX", help_heading = CORRECTIONS)]
    annul_pair: Option<Subject>,
    /// Let proofs about this subject start from its present state, in place of its whole history
    #[arg(long, value_name = "SUBJECT", help_heading = CORRECTIONS)]
    snapshot: Option<OsString>,
    /// Take the snapshot of a package's list of `versions` or `ranges`, or of any subject's list of `exceptions`
    #[arg(long, value_name = "KIND", value_parser = parse_listing, requires = "snapshot", help_heading = CORRECTIONS)]
    listing: Option<ListingKind>,
}

pub(super) fn run(mut arguments: Arguments, context: &Context) -> Result<Exit> {
    if arguments.format == Some(Format::One) {
        return Err(Error::input("a ledger cannot go back to format 1; leave out --format"));
    }
    let target = arguments.quarantine.as_ref().map(Target::parse).transpose()?;
    let signing = Signing::open(context, Destination { out: arguments.destination.out.take() })?;
    let act = arguments.sign(&signing, target)?;
    signing.conclude(&act, |_| {
        let statuses = act
            .statements()
            .filter_map(Proposed::in_statement)
            .map(|proposed| proposed.status(signing.source()));
        let (values, words): (Vec<_>, Vec<_>) = statuses.collect::<Result<_>>()?;
        let mut value = values[0].clone();
        if values.len() > 1 {
            output::remark(
                "note",
                "it was recorded in several spellings, and each takes a proposal of its own",
            );
            value["further"] = json!(values[1..]);
        }
        Ok((value, words.join("\n")))
    })
}

impl Arguments {
    fn sign(&self, signing: &Signing, target: Option<Target>) -> Result<Act> {
        let signer = &signing.signer;
        let release = self.release.as_deref();
        if self.format.is_some() {
            let read = |present: &Policy, path| {
                let whole = read_policy(path, present)?;
                whole.require(Format::One).map(|()| whole.policy)
            };
            signer.propose_upgrade(|present| {
                self.file.as_ref().map_or(Ok(present.clone()), |path| read(present, path))
            })
        } else if let Some(path) = &self.file {
            let format = signing.source().format()?;
            signer.propose_whole_policy(|present| {
                let whole = read_policy(path, &present.policy)?;
                upgrade::refuse_unasked(&whole.policy, format)?;
                Ok(whole.with_marker_of(&present.policy, format))
            })
        } else if let Some(target) = target {
            // What lingers has mostly been lifted.
            let quarantine = target.read(signing.source(), self.end_lingering, |history, found| {
                Ok(Examined::of(history, found))
            })?;
            match release {
                Some(release) => signer.propose_procedure(&quarantine, release),
                None if self.end_lingering => signer.propose_end_lingering(&quarantine),
                None => signer.propose_end_extension(&quarantine),
            }
        } else if let Some((typed, release)) = self.issued_by.as_ref().zip(release) {
            let entries = self.first.unwrap_or(0)..=self.last.unwrap_or(u64::MAX);
            output::remark(
                "note",
                "other keys' imports may rely on these quarantines; before any is lifted, import their lists again with --confirm",
            );
            signer.propose_sweep(issuing_key(signing.source(), typed)?, entries, release)
        } else if let Some((typed, class)) = self.declassify.as_ref().zip(self.class.as_ref()) {
            signer.propose_declassify(&subjects::parse(typed)?, class.strip_prefix("class:").unwrap_or(class))
        } else if let Some(typed) = &self.annul_supersession {
            signer.propose_annul_supersession(&subjects::parse(typed)?)
        } else if let Some(typed) = &self.snapshot {
            signer.propose_snapshot(&subjects::parse(typed)?, self.listing)
        } else if let Some(&Subject::File { sha256, blake3 }) = self.annul_pair.as_ref() {
            signer.propose_correction(Correction::AnnulPair { sha256, blake3 })
        } else {
            Err(Error::input(
                "a pair is two digests; write sha256:HEX+blake3:HEX, as `lazaret show` prints it",
            ))
        }
    }
}

fn parse_listing(typed: &str) -> Result<ListingKind, &'static str> {
    serde_json::from_value(typed.trim().to_lowercase().into())
        .map_err(|_| "use versions, ranges or exceptions")
}

fn read_policy(path: &Path, present: &Policy) -> Result<WholePolicy> {
    let whole = WholePolicy::read_amendment(path, present)?;
    policy_file::warnings(&whole.policy).iter().for_each(|warning| output::remark("warning", warning));
    Ok(whole)
}

/// The key may have been revoked, so every policy so far is looked at.
fn issuing_key(source: &Source, typed: &str) -> Result<PublicKey> {
    source.read(&[], None, |history| {
        let policies = || history.governance().terms().iter().map(|term| &term.policy);
        let named = policies().flat_map(|policy| &policy.authorities).filter(|(name, _)| name.eq_ignore_ascii_case(typed.trim()));
        let keys = Vec::from_iter(named.flat_map(|(_, authority)| &authority.keys).collect::<BTreeSet<_>>());
        let unknown = || Error::input(format!("{typed:?} is neither an authority of this ledger nor a key that one has had; give a name from `lazaret policy show`, or a .pub file"));
        match keys[..] {
            [only] => Ok(*only),
            [] => {
                let public = if Path::new(typed).is_file() { Public::load(typed.as_ref())? } else { Public::parse(typed).map_err(|_| unknown())? };
                let is_known = policies().any(|policy| policy.nodes.contains(&public.id) || policy.authority_of(&public.id).is_some());
                is_known.then_some(public.id).ok_or_else(unknown)
            }
            _ => Err(Error::input(format!("{typed} has had several keys; give one of {}", joined(keys)))),
        }
    })
}
