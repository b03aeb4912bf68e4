//! `lazaret review`: listing memory entries, and deciding on them.

mod entry;
mod queue;

use std::num::NonZeroUsize;

use serde_json::Value;

use super::{
    Context, Exit,
    output::{self, ListFormat},
};
use crate::{
    Error, ErrorKind, Result,
    base::text::visible,
    intake::arw::{DecisionBody, Selection},
};
use entry::{Entry, detail, listing};
use queue::Queue;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// List, show and decide on the memory entries that are held for review
    #[command(subcommand)]
    Review(Verb),
}

#[derive(clap::Subcommand)]
pub(super) enum Verb {
    /// List memory entries, newest first
    List {
        #[command(flatten)]
        filter: Filter,
        /// Show the start of each preview
        #[arg(long)]
        show_preview: bool,
        #[command(flatten)]
        format: ListFormat,
    },
    /// Show memory entries in full
    Show {
        /// An entry's id; give as many as you like
        #[arg(long = "id", value_name = "ID", required = true, num_args = 1..)]
        ids: Vec<String>,
        #[command(flatten)]
        format: ListFormat,
    },
    /// Admit or reject memory entries, or send them back to their extractor
    Admit(Admit),
}

#[derive(clap::Args)]
pub(super) struct Filter {
    /// Only entries in these states
    #[arg(long, value_delimiter = ',', num_args = 1.., ignore_case = true)]
    state: Vec<State>,
    /// Only entries of this project
    #[arg(long)]
    project: Option<String>,
    /// Only entries from this source, such as tool or ingest
    #[arg(long)]
    source: Option<String>,
    /// At most this many
    #[arg(long)]
    limit: Option<NonZeroUsize>,
}

#[derive(clap::Args)]
pub(super) struct Admit {
    /// An entry's id; several are decided in order
    #[arg(long = "id", value_name = "ID", required = true, num_args = 1..)]
    ids: Vec<String>,
    /// What to do with them
    #[arg(long, default_value = "admit", ignore_case = true)]
    decision: Decision,
    /// Why
    #[arg(long)]
    note: Option<String>,
    /// A name to record beside that of the token
    #[arg(long, value_name = "NAME")]
    by: Option<String>,
    #[command(flatten)]
    format: ListFormat,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum State {
    Queued,
    #[value(alias = "needs_extractor")]
    NeedsExtractor,
    Admitted,
    Rejected,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Decision {
    Admit,
    Reject,
    #[value(alias = "extract_again")]
    ExtractAgain,
}

/// A choice as the protocol spells it.
fn spelt(choice: &impl clap::ValueEnum) -> String {
    choice.to_possible_value().map(|value| value.get_name().replace('-', "_")).unwrap_or_default()
}

pub(super) fn run(Command::Review(verb): Command, context: &Context) -> Result<Exit> {
    match verb {
        Verb::List { filter, show_preview, format } => {
            let count = filter.limit.map_or(usize::MAX, NonZeroUsize::get);
            let entries = Queue::open(context)?.entries(filter.selection(), count)?;
            format.print(context, &entries, &entries, || listing(&entries, show_preview))
        }
        Verb::Show { ids, format } => {
            let queue = Queue::open(context)?;
            let find = |id: &String| {
                let selection = Selection { id: Some(id.clone()), ..Selection::default() };
                queue.entries(selection, 1)?.pop().ok_or_else(|| unknown(id))
            };
            let entries = ids.iter().map(find).collect::<Result<Vec<_>>>()?;
            format.print(context, &entries, &entries, || {
                entries.iter().map(detail).collect::<Vec<_>>().join("\n")
            })
        }
        Verb::Admit(arguments) => admit(arguments, context),
    }
}

fn unknown(id: &str) -> Error {
    Error::new(
        ErrorKind::NotFound,
        format!("no memory entry has the id {id:?}; `lazaret review list` shows the ids"),
    )
}

/// An unknown id does not stop the ids after it; any other failure does. What was decided is printed.
fn admit(Admit { ids, decision, note, by, format }: Admit, context: &Context) -> Result<Exit> {
    if context.json && !format.is_table(&Context { json: false, ..context.clone() }) {
        return Err(Error::input("choose one of --json, --ndjson and --csv"));
    }
    let queue = Queue::open(context)?;
    let mut answers = Vec::new();
    let mut exit = Exit::Done;
    for id in &ids {
        let body = DecisionBody {
            id: id.clone(),
            decision: Some(spelt(&decision)),
            note: note.clone(),
            reviewed_by: by.clone(),
        };
        match queue.decide(&body) {
            Ok(answer) if answer.get("entry").is_none() && ids.len() == 1 => return Err(unknown(id)),
            Ok(answer) => {
                if answer.get("entry").is_none() {
                    output::remark("error", &unknown(id).to_string());
                }
                if answer.get("entry").is_none() || answer.get("missing").is_some() {
                    exit = Exit::Refused;
                }
                answers.push(answer);
            }
            Err(error) if answers.is_empty() => return Err(error.within(visible(id))),
            Err(error) => {
                output::remark(
                    "error",
                    &format!("{}: {error}; it and the ids after it are as they were", visible(id)),
                );
                exit = if matches!(error.kind(), ErrorKind::Unavailable | ErrorKind::NewerRelease) {
                    Exit::Undecided
                } else {
                    Exit::Refused
                };
                break;
            }
        }
    }
    let decided = || {
        answers.iter().filter_map(|answer| Some((Entry(answer.get("entry")?.clone()), &answer["missing"])))
    };
    let line = |(entry, missing): (Entry, &Value)| {
        let missing = missing
            .as_array()
            .into_iter()
            .flatten()
            .filter_map(Value::as_str)
            .map(|part| ("missing", part.into()));
        format!(
            "{}: {}\n{}",
            visible(&entry.text("/id")),
            visible(&entry.text("/state")),
            output::fields(missing)
        )
    };
    let whole = if ids.len() == 1 { answers[0].clone() } else { answers.clone().into() };
    let entries: Vec<_> = decided().map(|(entry, _)| entry).collect();
    format.print(context, &whole, &entries, || decided().map(line).collect()).map(|_| exit)
}

impl Filter {
    fn selection(self) -> Selection {
        let states: Vec<_> = self.state.iter().map(spelt).collect();
        Selection {
            state: (!states.is_empty()).then(|| states.join(",")),
            project_id: self.project,
            source: self.source,
            ..Selection::default()
        }
    }
}
