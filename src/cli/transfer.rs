//! Exporting a ledger, and repairing one.

use std::{
    ffi::OsString,
    path::{Path, PathBuf},
};

use lazaret_format::{
    Hash, Head, History,
    export::{Export, Form, Piece},
};
use serde_json::json;

use super::{
    Context, Exit, output,
    replacing::{self, Newcomer},
    subjects, verify,
};
use crate::{
    ContentStore, Error, ErrorKind, ExportOptions, Ledger, Options, Result,
    backup::{self, missing},
    base::{
        at_path::AtPath,
        text::{counted, shell_word, visible},
    },
    client::{
        self, UrlClient,
        source::{Outgoing, Source, trust_needed},
    },
    env::files,
    ledger::{Role, audit::Reader},
    node::upstream::Upstream,
    protocol::small_files,
    store::{Folder, Supply, rebuild},
};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Write the chain, or a bundle for some subjects, to a file that verifies offline
    Export(ExportArguments),
    /// Check both stored copies and repair either, or restore the ledger from elsewhere
    Repair {
        /// An export, a backup, a published log or another node; several exports may be given
        #[arg(long, value_name = "FILE|URL", num_args = 1..)]
        from: Vec<PathBuf>,
        /// If this folder's history cannot be joined to that one, adopt that one and set this one aside
        #[arg(long, requires = "from")]
        discard_fork: bool,
    },
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Binary,
    Jsonl,
}

#[derive(clap::Args)]
pub(super) struct ExportArguments {
    /// The file to write. An earlier export is replaced only by one that holds as much
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// Write a bundle that proves this subject's lineage complete, or absent
    #[arg(long = "subject", value_name = "SUBJECT", conflicts_with_all = ["since", "with_content", "format", "head"])]
    subjects: Vec<OsString>,
    /// Only the entries after an earlier export of this size
    #[arg(long, value_name = "SIZE", default_value_t = 0)]
    since: u64,
    /// Include evidence files and held items
    #[arg(long)]
    with_content: bool,
    #[arg(long, value_enum, default_value = "binary")]
    format: Format,
    /// End at this saved head, and carry its date [default: the head stored with the last entry]
    #[arg(long, value_name = "FILE")]
    head: Option<PathBuf>,
}

pub(super) fn run(command: Command, context: &Context) -> Result<Exit> {
    match command {
        Command::Export(arguments) => export(&arguments, context),
        Command::Repair { from, discard_fork } => repair(&from, discard_fork, context),
    }
}

fn export(arguments: &ExportArguments, context: &Context) -> Result<Exit> {
    let out = &arguments.out;
    let subjects =
        arguments.subjects.iter().map(|typed| subjects::parse(typed)).collect::<Result<Vec<_>>>()?;
    let (head, what) = if subjects.is_empty() {
        let head = match export_chain(arguments, context.source()?) {
            Err(damage) if damage.kind() == ErrorKind::Damaged => {
                let source = context.source()?;
                verify::repair(&source).and_then(|_| export_chain(arguments, source))
            }
            exported => exported,
        }?;
        let what = counted(head.size() - arguments.since, "entry");
        (head, what)
    } else {
        let what = format!("a bundle for {}", counted(subjects.len(), "subject"));
        replacing::check(out, &Newcomer::Extract)?;
        let (file, proven) = context.source()?.bundle(&subjects)?;
        files::write(out, files::SHARED, &file).map(|()| (proven.head().clone(), what))?
    };
    let ledger = head.position.ledger;
    let bytes = out.metadata().storing(out)?.len();
    let name = out.to_string_lossy();
    context.print(&json!({ "file": name, "bytes": bytes, "ledger": ledger, "size": head.size(), "since": arguments.since, "time": head.time }), || {
        let earlier = if arguments.since > 0 { "EARLIER_EXPORTS " } else { "" };
        let rows = [
            ("head", format!("{}, signed {}", counted(head.size(), "entry"), head.time)),
            ("check with", format!("lazaret verify {earlier}{} --trust {ledger}", shell_word(&name))),
            ("go on with", if arguments.subjects.is_empty() { format!("--since {}", head.size()) } else { String::new() }),
        ];
        format!("Wrote {what} to {} ({bytes} bytes)\n{}", visible(&name), output::fields(rows))
    })
}

fn export_chain(arguments: &ExportArguments, source: Source) -> Result<Head> {
    let form = if matches!(arguments.format, Format::Jsonl) { Form::Jsonl } else { Form::Binary };
    let options = ExportOptions { since: arguments.since, with_content: arguments.with_content, form };
    let saved = arguments.head.as_deref().map(small_files::read_head).transpose()?;
    let mode = if options.with_content { files::SECRET } else { files::SHARED };
    let mut written = None;
    source.into_access().export(saved, options, &mut |Outgoing { head, write }| {
        replacing::check(&arguments.out, &Newcomer::Export(head, options))?;
        let bar = output::progress("exporting", head.size(), false);
        let absent =
            files::write_with(&arguments.out, mode, |out| write(out, &|index| bar.set_position(index)))?;
        if absent > 0 {
            let count = counted(absent, "piece");
            output::remark("warning", &format!("left out {count} of content that this node lacks"));
        }
        written = Some(head.clone());
        Ok(())
    })?;
    written.ok_or_else(|| Error::unavailable("nothing was exported"))
}

fn repair(from: &[PathBuf], discard_fork: bool, context: &Context) -> Result<Exit> {
    let is_new = context.folder().is_ok_and(|folder| !folder.holds_ledger());
    let source = if from.is_empty() {
        context.source()?
    } else {
        let folder = context.folder()?;
        // A damaged folder may still know its own id.
        let trust = context.trust.or(folder.marked_head()?.map(|head| head.position.ledger));
        if trust.is_none() && !folder.holds_ledger() {
            return Err(trust_needed("restoring into an empty folder"));
        }
        let restore = |overrules| {
            let supply = Supply { overrules, ..supply_from(from, trust, &folder, context)? };
            rebuild::restore(&folder, &Options::default(), supply)
        };
        // A source that is merely older must not undo what followed it, so nothing goes that can be kept.
        let lock = match restore(false) {
            Err(error)
                if discard_fork
                    && !matches!(error.kind(), ErrorKind::Unavailable | ErrorKind::NewerRelease) =>
            {
                restore(true)
            }
            restored => restored,
        }?;
        Source::of_ledger(Ledger::open_locked(lock, Options::default(), Role::Writer)?)
    };
    let mut missing = None;
    if let Some(ledger) = source.open_ledger() {
        ledger.folder().refuse_copy()?;
        ledger.heed_all_notes()?;
        if !from.is_empty() {
            missing = Some(missing::after_repair(ledger, is_new)?);
            let mark = ledger.folder().join(crate::store::RESTORED);
            if mark.exists() {
                files::write(&mark, files::SECRET, b"repaired\n")?;
            }
        }
    }
    let absent = verify::repair(&source)?;
    let size = source.read(&[], None, |history: &dyn History| Ok(history.size()))?;
    let mut value = json!({ "size": size, "content_absent": absent.len(), "absent_digests": absent });
    if let Some(missing) = &missing {
        value["missing"] = json!(missing);
    }
    context.print(&value, || {
        let rows = output::fields(missing.into_iter().flatten().map(|what| ("MISSING", what)));
        format!("Both copies are whole, with {}.\n{rows}", counted(size, "entry"))
    })
}

fn supply_from(
    from: &[PathBuf],
    trust: Option<Hash>,
    folder: &Folder,
    context: &Context,
) -> Result<Supply<'static>> {
    let content = ContentStore::of(folder);
    if let [place] = from
        && let Some(url) = place.to_str().filter(|text| client::is_url(text))
    {
        let trust = trust.ok_or_else(|| trust_needed("a URL"))?;
        return std::sync::Arc::new(Upstream::new(url, context.token.clone(), trust, &Options::default())?)
            .everything(content);
    }
    match (from, from.iter().find(|place| place.join(Folder::BACKUP_MANIFEST).exists())) {
        ([place], Some(_)) => return backup::supply(&Folder::new(place), trust, content),
        (_, Some(place)) => {
            return Err(Error::input(format!(
                "{} is a backup; give it to --from by itself, and the others afterwards",
                place.display()
            )));
        }
        (_, None) => {}
    }
    let pieces = from.iter().map(|place| open_piece(place, trust, context)).collect::<Result<Vec<_>>>()?;
    match pieces
        .iter()
        .map(|piece| piece.head.position.ledger)
        .find(|found| trust.is_some_and(|trust| trust != *found))
    {
        Some(found) => Err(lazaret_format::VerifyError::OtherLedger { found }.into()),
        None => Supply::from_pieces(pieces, content),
    }
}

fn open_piece(place: &Path, trust: Option<Hash>, context: &Context) -> Result<Piece<Reader>> {
    if let Some(url) = place.to_str().filter(|text| client::is_url(text)) {
        let client = UrlClient::new(url, context.token.clone(), trust.ok_or_else(|| trust_needed("a URL"))?)?;
        // Content comes too, if the token may read it.
        return client.export_stream(0, true).or_else(|_| client.export_stream(0, false));
    }
    match verify::open(place, &indicatif::ProgressBar::hidden())? {
        Export::Piece(piece) => Ok(*piece),
        Export::Bundle(_) => Err(Error::input(format!(
            "{} is a bundle, which holds only some entries; give a whole export",
            place.display()
        ))),
    }
}
