//! Exporting a ledger, and repairing one.

use std::{
    ffi::OsString,
    io::Write,
    path::{Path, PathBuf},
};

use lazaret_format::{
    Hash, Head, History, Proven, Subject,
    export::{Export, Form, Item, Piece, PieceWriter},
};
use serde_json::json;

use super::{
    Context, Exit, output,
    replacing::{self, Newcomer},
    subjects, verify,
};
use crate::{
    ContentStore, Error, ErrorKind, ExportOptions, Ledger, Options, Result,
    audit::Reader,
    backup::{self, missing},
    client::{self, Client},
    cluster::{cosigning, upstream::Upstream},
    error::AtPath,
    files,
    ledger::{Folder, Role, Supply},
    portable,
    source::{Source, trust_needed},
    text::{counted, shell_word, visible},
};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Write the chain, or a bundle for some subjects, to a file that verifies offline
    Export(ExportArguments),
    /// Check both stored copies and mend either, or restore the ledger from elsewhere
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

/// A bundle under a head of now, as a file and verified.
pub(super) fn bundle(source: &Source, subjects: Vec<Subject>) -> Result<(Vec<u8>, Proven)> {
    match source {
        Source::Remote(client) => client.bundle(&subjects, None),
        Source::Local(ledger) => {
            source.head()?;
            let bundle = ledger.read(|view| view.acceptable()?.bundle(subjects.clone()))?;
            Ok((crate::wire::bundle_file(&bundle)?, bundle.verify(source.ledger_id()?)?))
        }
        _ => Err(Error::input(
            "proofs are made by the ledger; point --ledger at it, or read a file with `lazaret verify --subject`",
        )),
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
                verify::scrub(&source).and_then(|_| export_chain(arguments, source))
            }
            exported => exported,
        }?;
        let what = counted(head.size() - arguments.since, "entry");
        (head, what)
    } else {
        let what = format!("a bundle for {}", counted(subjects.len(), "subject"));
        replacing::check(out, &Newcomer::Extract)?;
        let (file, proven) = bundle(&context.source()?, subjects)?;
        files::write(out, files::SHARED, &file).map(|()| (proven.head().clone(), what))?
    };
    let (ledger, bytes, name) =
        (head.position.ledger, out.metadata().storing(out)?.len(), out.to_string_lossy());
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
    let saved = arguments.head.as_deref().map(portable::read_head).transpose()?;
    let mode = if options.with_content { files::SECRET } else { files::SHARED };
    match source {
        Source::Local(ledger) => {
            cosigning::gather_if_required(&ledger);
            let exporter = ledger.exporter(
                saved.map_or_else(|| ledger.read(|view| Ok(view.acceptable()?.export_head().clone())), Ok)?,
            )?;
            // Writers need not wait: the journal only grows.
            drop(ledger);
            replacing::check(&arguments.out, &Newcomer::Export(exporter.head(), options))?;
            let bar = output::progress("exporting", exporter.head().size(), false);
            let absent = files::write_with(&arguments.out, mode, |out| {
                exporter.write(out, options, |index| bar.set_position(index))
            })?;
            if absent > 0 {
                output::remark(
                    "warning",
                    &format!("{} of content is not on this node, and was left out", counted(absent, "piece")),
                );
            }
            Ok(exporter.head().clone())
        }
        Source::Remote(client) => client.again_if_cut(|| {
            let piece = client.export_under_checked_head(options.since, options.with_content)?;
            let head = saved.clone().unwrap_or_else(|| piece.head.clone());
            replacing::check(&arguments.out, &Newcomer::Export(&head, options))?;
            files::write_with(&arguments.out, mode, |out| relay(piece, &head, form, out)).map(|()| head)
        }),
        _ => Err(Error::input("that is already an export; point --ledger at the ledger")),
    }
}

/// Copies a server's export up to `head`, checking that its entries link up to that head.
fn relay(mut piece: Piece<Reader>, head: &Head, form: Form, out: &mut dyn Write) -> Result<()> {
    let failed = |error| Error::unavailable(format!("the export could not be written: {error}"));
    let unlinked = || {
        Error::unavailable(
            "the server's entries do not link up to the head; check the ledger with `lazaret verify`",
        )
    };
    let (bar, mut writer) = (
        output::progress("exporting", head.size(), false),
        PieceWriter::start(out, form, piece.first, head).map_err(failed)?,
    );
    let mut last = (piece.first == head.size()).then_some(head.position.last);
    while let Some(item) = piece
        .next_item()
        .map_err(|error| Error::from(error).unless_newer(Error::unavailable))?
        .filter(|_| piece.next_index() <= head.size())
    {
        match item {
            Item::Content(digest, bytes) => writer.content(&digest, &bytes),
            Item::Entry(entry) if last.is_some() && lazaret_format::Entry::previous_of(&entry) != last => {
                return Err(unlinked());
            }
            Item::Entry(entry) => {
                last = Some(lazaret_format::Entry::hash_of(&entry));
                writer.entry(&entry)
            }
        }
        .map_err(failed)?;
        bar.set_position(piece.next_index());
    }
    if last == Some(head.position.last) && head.is_self_consistent() {
        writer.finish().map_err(failed)
    } else {
        Err(unlinked())
    }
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
            Ledger::restore(&folder, &Options::default(), supply)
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
        Source::Local(Ledger::open_locked(lock, Options::default(), Role::Writer)?)
    };
    let mut missing = None;
    if let Source::Local(ledger) = &source {
        ledger.folder().refuse_copy()?;
        if !from.is_empty() {
            missing = Some(missing::after_repair(ledger, is_new)?);
        }
    }
    let absent = verify::scrub(&source)?;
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
        return std::sync::Arc::new(Upstream::new(url, context.token.clone(), trust)?)
            .everything(trust, content);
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
        let client = Client::at_url(url, context.token.clone(), trust.ok_or_else(|| trust_needed("a URL"))?)?;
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
