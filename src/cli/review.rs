//! `lazaret review`: the memory queue, in a ledger's folder or on a server.

use std::{collections::BTreeMap, num::NonZeroUsize, sync::Arc};

use reqwest::{Method, blocking::RequestBuilder};
use serde::Serialize;
use serde_json::Value;

use super::{
    Context, Exit,
    output::{self, ListFormat},
};
use crate::{
    Error, ErrorKind, Result,
    client::{self, Client},
    http::{App, Node, config::Config},
    inspect::Row,
    intake::{
        WELL_KNOWN_PATH,
        arw::{self, DecisionBody},
    },
    source::{self, Source},
    text::{self, visible},
    tokens::Holder,
};

const LISTED_PREVIEW_CHARACTERS_MAX: usize = 200;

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
            let mut entries = Queue::open(context)?.entries()?;
            entries.retain(|entry| filter.admits(entry));
            entries.reverse();
            entries.truncate(filter.limit.map_or(usize::MAX, NonZeroUsize::get));
            format.print(context, &entries, &entries, || listing(&entries, show_preview))
        }
        Verb::Show { ids, format } => {
            let all = Queue::open(context)?.entries()?;
            let find = |id: &String| {
                all.iter().find(|entry| entry.text("/id") == *id).cloned().ok_or_else(|| unknown(id))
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
    let (queue, mut answers, mut exit) = (Queue::open(context)?, Vec::new(), Exit::Done);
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
                exit = if error.kind() == ErrorKind::Unavailable { Exit::Undecided } else { Exit::Refused };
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

enum Queue {
    /// No server runs, so this process stands in for one.
    Local(Arc<App>, Arc<Holder>),
    /// With the token to send through a folder's socket, if the caller is not to be its owner.
    Served(Client, Option<String>),
}

impl Queue {
    fn open(context: &Context) -> Result<Self> {
        let source = context.source()?;
        match &source {
            Source::Local(ledger) => {
                let redactor = Arc::new(context.redactor(&source)?);
                let mut app =
                    App::new(Node::alone(ledger.clone()), Config::default(), redactor, false, false)?;
                if let Some(app) = Arc::get_mut(&mut app) {
                    app.authorizer = source::local_authorizer(ledger)?;
                }
                let holder = match &context.token {
                    Some(token) => app.tokens.holder_of(token).ok_or_else(bad_token)?,
                    None => Arc::new(Holder::folder_owner()),
                };
                Ok(Self::Local(app, holder))
            }
            Source::Remote(client) => {
                let Some(trust) = client.trust() else {
                    return Ok(Self::Served(client.clone(), context.token.clone()));
                };
                if client.get::<Value>(WELL_KNOWN_PATH, &())?["ledger"] != trust.to_string() {
                    return Err(Error::unavailable(format!(
                        "{} does not hold the trusted ledger {trust}; check --ledger and --trust",
                        client.place()
                    )));
                }
                Ok(Self::Served(client.clone(), None))
            }
            _ => Err(Error::input(
                "an export has no review queue; point --ledger at the ledger's folder or its server",
            )),
        }
    }

    fn entries(&self) -> Result<Vec<Entry>> {
        let entries = match self {
            Self::Local(app, holder) => app.memory_entries(holder)?,
            Self::Served(client, token) => {
                ask(client, token.as_deref(), client.request(Method::GET, arw::MEMORY_PATH))?
            }
        };
        Ok(entries.into_iter().map(Entry).collect())
    }

    fn decide(&self, body: &DecisionBody) -> Result<Value> {
        match self {
            Self::Local(app, holder) => app.admit_memory(holder, body),
            Self::Served(client, token) => {
                ask(client, token.as_deref(), client.request(Method::POST, arw::ADMIT_PATH).json(body))
            }
        }
    }
}

fn bad_token() -> Error {
    Error::unavailable("the token is missing, unknown or revoked; pass one with --token")
}

/// Sends a request to a route that words its errors as ARW does.
fn ask<T: serde::de::DeserializeOwned>(
    client: &Client,
    token: Option<&str>,
    mut request: RequestBuilder,
) -> Result<T> {
    if let Some(token) = token {
        request = request.bearer_auth(token.trim());
    }
    let response = request.send().map_err(|error| client::unreachable(client.place(), &error))?;
    let (status, body) = (response.status(), client::body_of(response, client::ANSWER_BYTES_MAX)?);
    let foreign = || {
        Error::unavailable(format!("{} answered {status}; check that it is a Lazaret server", client.place()))
    };
    if status.is_success() {
        return serde_json::from_slice(&body).map_err(|_| foreign());
    }
    Err(match serde_json::from_slice::<Value>(&body).unwrap_or_default()["detail"].as_str() {
        Some(detail) => Error::new(arw::kind_of(status), detail),
        None if status == reqwest::StatusCode::UNAUTHORIZED => bad_token(),
        None => foreign(),
    })
}

/// A memory entry, as the route gives it.
#[derive(Clone, Serialize)]
struct Entry(Value);

impl Entry {
    /// The field at a JSON pointer; empty if it is absent.
    fn text(&self, pointer: &str) -> String {
        match self.0.pointer(pointer) {
            Some(Value::String(text)) => text.clone(),
            Some(Value::Number(score)) => format!("{:.4}", score.as_f64().unwrap_or_default()),
            Some(Value::Array(parts)) => parts.iter().filter_map(Value::as_str).collect::<Vec<_>>().join(";"),
            _ => String::new(),
        }
    }
}

impl Row for Entry {
    const COLUMNS: &[&str] = &[
        "id",
        "state",
        "source",
        "evidence_score",
        "time",
        "project_id",
        "episode_id",
        "corr_id",
        "risk_markers",
        "provenance",
        "review_decision",
        "review_by",
        "review_time",
        "review_note",
    ];

    fn cells(&self) -> Vec<String> {
        Self::COLUMNS
            .iter()
            .map(|column| self.text(&format!("/{}", column.replace("review_", "review/"))))
            .collect()
    }
}

impl Filter {
    fn admits(&self, entry: &Entry) -> bool {
        (self.state.is_empty() || self.state.iter().any(|state| spelt(state) == entry.text("/state")))
            && self.project.as_ref().is_none_or(|project| *project == entry.text("/project_id"))
            && self.source.as_ref().is_none_or(|source| source.trim().to_lowercase() == entry.text("/source"))
    }
}

fn listing(entries: &[Entry], show_preview: bool) -> String {
    if entries.is_empty() {
        return "No quarantine entries.".into();
    }
    let mut counts = BTreeMap::<_, usize>::new();
    entries.iter().for_each(|entry| *counts.entry(entry.text("/state")).or_default() += 1);
    let counts = text::joined(counts.iter().map(|(state, count)| format!("{} {count}", visible(state))));
    let row = |entry: &Entry| {
        let mut row = ["/id", "/state", "/source", "/evidence_score"].map(|field| entry.text(field)).to_vec();
        row.extend([
            output::short_time(&entry.text("/time")),
            entry.text("/project_id"),
            entry.text("/risk_markers"),
        ]);
        row.extend(
            show_preview.then(|| {
                entry.text("/content_preview").chars().take(LISTED_PREVIEW_CHARACTERS_MAX).collect()
            }),
        );
        row
    };
    let header = ["id", "state", "source", "score", "when", "project", "markers", "preview"];
    let table =
        output::table(&header[..header.len() - usize::from(!show_preview)], 5, entries.iter().map(row));
    format!("Summary: total {} | {counts}\n{table}", entries.len())
}

fn detail(entry: &Entry) -> String {
    let labels = [
        ("state", "/state"),
        ("time", "/time"),
        ("project", "/project_id"),
        ("source", "/source"),
        ("score", "/evidence_score"),
        ("markers", "/risk_markers"),
        ("provenance", "/provenance"),
        ("extractor", "/extractor"),
        ("episode", "/episode_id"),
        ("correlation", "/corr_id"),
        ("type", "/content_type"),
        ("decision", "/review/decision"),
        ("decided by", "/review/by"),
        ("decided", "/review/time"),
        ("note", "/review/note"),
    ];
    let preview = entry.text("/content_preview");
    let rows = labels.map(|(label, field)| (label, entry.text(field)));
    let rows = rows.into_iter().chain(preview.lines().map(|line| ("preview", line.into())));
    format!("{}\n{}", visible(&entry.text("/id")), output::fields(rows))
}
