//! Reading the ledger.

use std::{ffi::OsString, path::PathBuf};

use lazaret_format::{Subject, export::head_json};
use serde_json::json;

use super::{
    Context, Exit, case_totals,
    output::{self, ListFormat, short_name, short_time},
    replacing::{self, Newcomer},
    subjects::{self, Target},
    versions,
};
use crate::{
    Error, Result,
    base::text::joined,
    client::source::Source,
    env::clock,
    inspect::{EventView, QuarantineDetail, QuarantineFilter, RefusalFilter, State, lineage_events},
    names::{Place, Reach, doubt::Doubt},
    protocol::small_files,
};

/// Rows of a table for people, unless they ask for another number.
const TABLE_ROWS: usize = 100;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// List quarantines, newest first
    List {
        #[arg(long, value_enum, default_value_t)]
        state: State,
        /// The authority that issued it
        #[arg(long, value_name = "NAME")]
        issuer: Option<String>,
        #[arg(long, value_name = "TEMPLATE")]
        release: Option<String>,
        /// Words that its reason must all have
        #[arg(long, value_name = "WORDS")]
        text: Option<String>,
        #[command(flatten)]
        selection: Selection,
    },
    /// Show one quarantine, and what its release still lacks
    Show { id: OsString },
    /// Show every entry about a subject, its package and its classes
    Lineage {
        subject: OsString,
        /// Read an export or a bundle instead of the ledger
        #[arg(long, value_name = "FILE")]
        export: Option<PathBuf>,
        #[command(flatten)]
        format: ListFormat,
    },
    /// List recorded refusals, newest first
    Refusals {
        #[arg(long)]
        actor: Option<String>,
        #[arg(long)]
        action: Option<String>,
        /// A quarantine's id
        #[arg(long, value_name = "ID")]
        quarantine: Option<String>,
        #[command(flatten)]
        selection: Selection,
    },
    /// List recorded permits, newest first
    Permits {
        #[arg(long)]
        actor: Option<String>,
        #[arg(long)]
        action: Option<String>,
        /// A quarantine's id, for the permits of its subjects from before it was issued
        #[arg(long, value_name = "ID")]
        quarantine: Option<String>,
        #[command(flatten)]
        selection: Selection,
    },
    /// Find a subject's current replacement, and whether either is quarantined
    Resolve { subject: OsString },
    /// Show a signed head
    Head {
        /// Save it, to hold the ledger to it later with `verify --head`
        #[arg(long, value_name = "FILE")]
        out: Option<PathBuf>,
    },
}

#[derive(clap::Args)]
pub(super) struct Selection {
    #[arg(long)]
    subject: Option<OsString>,
    /// The incident that the quarantine is filed under
    #[arg(long, value_name = "NAME")]
    case: Option<String>,
    /// Show only a total for each case
    #[arg(long, conflicts_with = "limit")]
    by_case: bool,
    /// From this date or time
    #[arg(long, value_name = "TIME")]
    since: Option<String>,
    /// Up to this date or time
    #[arg(long, value_name = "TIME")]
    until: Option<String>,
    /// At most this many [default: 100 in a table, otherwise all]
    #[arg(long)]
    limit: Option<std::num::NonZeroUsize>,
    #[command(flatten)]
    format: ListFormat,
}

impl Selection {
    /// Everything that `--subject` can mean. For a file, that takes hashing it.
    fn readings(&self) -> Result<Option<Vec<Subject>>> {
        self.subject.as_deref().map(subjects::readings).transpose()
    }

    fn filter(
        &self,
        actor: Option<String>,
        action: Option<String>,
        quarantine: Option<String>,
        context: &Context,
    ) -> Result<RefusalFilter> {
        let (case, since, until) = (self.case.clone(), self.since.clone(), self.until.clone());
        let (subject, limit) = (self.readings()?.as_deref().map(as_lines), self.limit(context));
        Ok(RefusalFilter { subject, actor, action, quarantine, case, since, until, cursor: None, limit })
    }

    fn limit(&self, context: &Context) -> Option<usize> {
        self.limit.map(usize::from).or((self.format.is_table(context) && !self.by_case).then_some(TABLE_ROWS))
    }
}

fn as_lines(readings: &[Subject]) -> String {
    readings.iter().map(|name| format!("{name}\n")).collect()
}

pub(super) fn listing(
    header: &[&str],
    whole: usize,
    rows: Vec<Vec<String>>,
    has_more: bool,
    if_empty: &str,
) -> String {
    let more = if has_more { "\nThere are more; raise --limit, or use --json or --csv." } else { "" };
    if rows.is_empty() { if_empty.into() } else { output::table(header, whole, rows) + more }
}

pub(super) fn short_names(names: &[String]) -> String {
    let others = if names.len() > 1 { format!(" and {} more", names.len() - 1) } else { String::new() };
    names.first().map(|name| short_name(name)).unwrap_or_default() + &others
}

pub(super) fn event_table(events: &[EventView]) -> String {
    let row = |event: &EventView| {
        vec![
            event.index.to_string(),
            short_time(&event.time),
            event.kind.clone(),
            event.quarantine.clone().unwrap_or_default(),
            event.by(),
            event.summary.clone(),
        ]
    };
    listing(
        &["index", "time", "kind", "quarantine", "author", "what"],
        4,
        events.iter().map(row).collect(),
        false,
        "No entry is about it.",
    )
}

/// For an empty answer, since a mistyped name gives one too.
fn spelling_hint(has_case: bool, has_issuer: bool) -> Option<&'static str> {
    let of_case = has_case.then_some("to check the case's name, see `lazaret list --by-case --state all`");
    of_case.or(has_issuer.then_some("to check the issuer's name, see `lazaret policy show`"))
}

pub(super) fn run(command: Command, context: &Context) -> Result<Exit> {
    match command {
        Command::List { state, issuer, release, text, selection } => {
            let readings = selection.readings()?;
            let subject = readings.as_deref().map(as_lines);
            let limit = selection.limit(context);
            let state = Some(state);
            let is_about_a_subject = subject.is_some();
            let hint = spelling_hint(selection.case.is_some(), issuer.is_some());
            let page = context.source()?.quarantines(&QuarantineFilter {
                state,
                subject,
                issuer,
                case: selection.case,
                text,
                release,
                since: selection.since,
                until: selection.until,
                cursor: None,
                limit,
            })?;
            let mut value = json!({ "quarantines": page.quarantines });
            if let Some(stale) = &page.stale {
                output::remark("warning", stale);
                value["stale"] = stale.as_str().into();
            }
            hint.filter(|_| page.quarantines.is_empty()).inspect(|hint| output::remark("note", hint));
            if readings.iter().flatten().any(|name| Doubt::about(name) == Some(Doubt::MistypedRegistry)) {
                output::remark("warning", Doubt::MistypedRegistry.words());
            }
            if is_about_a_subject {
                remark_on_consulted(context)?;
            }
            if selection.by_case {
                let counts = page.quarantines.iter().map(|view| (view.case.as_slice(), 1));
                return case_totals::print(counts, "quarantines", &selection.format, context);
            }
            selection.format.print(context, &value, &page.quarantines, || {
                let rows = page.quarantines.iter().cloned().map(|view| {
                    let subjects = short_names(&view.subjects) + &view.exceptions_in_brief();
                    vec![
                        view.quarantine,
                        if view.holds_until.is_some() && view.lifted_at.is_some() {
                            "lifted early".into()
                        } else {
                            view.state
                        },
                        short_time(&view.issued_at),
                        subjects,
                        view.issuer,
                        view.release,
                        view.reason,
                    ]
                });
                listing(
                    &["quarantine", "state", "issued", "subject", "issuer", "release", "reason"],
                    3,
                    rows.collect(),
                    page.next.is_some(),
                    if page.stale.is_some() {
                        "None is listed, but this copy may be out of date."
                    } else {
                        "No quarantine matches."
                    },
                )
            })
        }
        Command::Permits { selection, .. } if selection.by_case => Err(Error::input(
            "a permit belongs to no case; for those of one case's subjects, use --case NAME",
        )),
        Command::Permits { actor, action, quarantine, selection } => super::permits::list(
            selection.filter(actor, action, quarantine, context)?,
            &selection.format,
            context,
        ),
        Command::Refusals { actor, action, quarantine, selection } => {
            let filter = selection.filter(actor, action, quarantine, context)?;
            let page = context.source()?.refusals(&filter)?;
            let hint = spelling_hint(filter.case.is_some(), false);
            hint.filter(|_| page.refusals.is_empty()).inspect(|hint| output::remark("note", hint));
            if selection.by_case {
                let counts = page.refusals.iter().map(|view| (&view.cases[..], view.count));
                return case_totals::print(counts, "refusals", &selection.format, context);
            }
            selection.format.print(context, &json!({ "refusals": page.refusals }), &page.refusals, || {
                let has_places = page.refusals.iter().any(|view| view.host.is_some());
                let rows = page.refusals.iter().cloned().map(|mut view| {
                    let place = has_places.then(|| view.place().unwrap_or_default());
                    view.subjects.retain(|name| {
                        view.host.is_none() || !name.parse().is_ok_and(|name| Place::is_named_by(&name))
                    });
                    let cause =
                        if view.quarantines.is_empty() { view.reason } else { joined(view.quarantines) };
                    let cells = [
                        view.index.to_string(),
                        short_time(&view.time),
                        short_names(&view.subjects),
                        view.action,
                        view.actor.unwrap_or_default(),
                        cause,
                        view.count.to_string(),
                    ];
                    cells.into_iter().chain(place).collect()
                });
                let header = ["index", "time", "subject", "action", "actor", "cause", "count", "where"];
                let header = &header[..header.len() - usize::from(!has_places)];
                listing(header, 2, rows.collect(), page.next.is_some(), "No refusal matches.")
            })
        }
        Command::Show { id } => show(&Target::parse(&id)?, context),
        Command::Lineage { subject, export, format } => {
            let subject = subjects::parse(&subject)?;
            if let Some(path) = &export {
                crate::base::at_path::AtPath::reading(path.metadata(), path)?;
            }
            let place = export.as_ref().unwrap_or(&context.ledger);
            lineage(&context.source_at(place)?, &subject, &format, context)
        }
        Command::Resolve { subject } => super::resolve::run(&subjects::parse(&subject)?, context),
        Command::Head { out } => {
            let head = context.source()?.head()?;
            if let Some(path) = out {
                replacing::check(&path, &Newcomer::Head(&head))?;
                small_files::write_head(&path, &head)?;
            }
            let position = &head.position;
            let mut value = head_json(&head);
            value["format"] = head.format().number().into();
            context.print(&value, || {
                let cosigned = match head.witnessed().count() {
                    0 => String::new(),
                    count => count.to_string(),
                };
                output::fields([
                    ("ledger id", position.ledger.to_string()),
                    ("format", head.format().to_string()),
                    ("entries", position.size.to_string()),
                    ("last hash", position.last.to_string()),
                    ("signed", head.time.to_string()),
                    ("cosignatures", cosigned),
                ])
            })
        }
    }
}

fn show(target: &Target, context: &Context) -> Result<Exit> {
    let detail = target.read(&context.source()?, true, |history, quarantine| {
        QuarantineDetail::of(history, quarantine, clock::now())
    })?;
    context.print(&detail, || {
        let view = &detail.summary;
        let mut rows: Vec<_> = view
            .subjects
            .iter()
            .map(|subject| ("subject", subject.clone()))
            .chain(output::quarantine_fields(view))
            .collect();
        rows.extend(
            (view.state == "standing" && view.missing.is_empty())
                .then(|| ("missing", format!("nothing; lift it with `lazaret release {}`", view.quarantine))),
        );
        rows.extend(detail.approvals.iter().map(|approval| {
            ("approved", format!("{} by {} (entry {})", approval.outcome, approval.by, approval.index))
        }));
        rows.extend(detail.evidence.iter().skip(1).map(|evidence| {
            let fields = evidence.fields.iter().map(|(name, value)| format!("{name}={value}"));
            let file = evidence
                .file
                .iter()
                .zip(&evidence.digest)
                .map(|(name, digest)| format!("{name} blake3:{digest}"));
            (
                "evidence",
                format!(
                    "{}: {}",
                    evidence.kind,
                    joined(
                        Some(evidence.note.clone())
                            .filter(|note| !note.is_empty())
                            .into_iter()
                            .chain(fields)
                            .chain(file)
                    )
                ),
            )
        }));
        format!(
            "Quarantine {} ({})\n{}\n{}",
            view.quarantine,
            view.state,
            output::fields(rows),
            event_table(&detail.events)
        )
    })
}

fn lineage(source: &Source, subject: &Subject, format: &ListFormat, context: &Context) -> Result<Exit> {
    let asked = std::slice::from_ref(subject);
    let (events, unproven) = source.read(asked, None, |history| {
        Ok((lineage_events(history, asked)?, Reach::of(history, subject)?.unproven))
    })?;
    let mut unchecked = Vec::from_iter(versions::gap(source, subject)?.map(|gap| gap.why));
    unchecked.extend((!unproven.is_empty()).then(|| format!("the proof leaves out {}", joined(&unproven))));
    unchecked.iter().for_each(|why| output::remark("note", why));
    let value = json!({ "subject": subject, "events": events, "unchecked": unchecked });
    format.print(context, &value, &events, || event_table(&events))
}

/// An empty list of this ledger's quarantines does not mean that nothing holds a subject.
fn remark_on_consulted(context: &Context) -> Result<()> {
    let Ok(folder) = context.folder() else { return Ok(()) };
    if !folder.consulted()?.is_empty() {
        output::remark(
            "note",
            "the ledgers that this one consults are not listed; `lazaret check` asks them too",
        );
    }
    Ok(())
}
