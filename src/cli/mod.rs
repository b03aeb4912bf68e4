//! The command line. Commands are thin: they parse, call the library and render.

mod amend;
mod backup;
mod brief;
mod browse;
mod case_totals;
mod check;
mod cluster;
mod content;
mod context;
mod demo;
mod ending;
mod erase;
mod goal;
mod govern;
mod guard;
mod host;
mod import;
mod issue;
mod logging;
mod manual;
mod marks;
mod output;
mod permits;
mod printer;
mod profile;
mod propose;
mod proxies;
mod release;
mod release_many;
mod replacing;
mod report;
mod resolve;
mod review;
mod run;
mod scan;
mod serve;
mod setup;
mod signing;
mod subjects;
mod supersede;
mod terms;
mod tokens;
mod transfer;
mod upgrade;
mod verify;
mod versions;
mod violation;

use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand, parser::ValueSource};

use crate::{Error, ErrorKind, Result, base::shortage, env::memory::Memory};
use context::Context;
use logging::Logger;

/// An append-only quarantine ledger. Nobody can lift a quarantine alone, and anybody can check that.
#[derive(Parser)]
#[command(name = "lazaret", version, max_term_width = 110, after_help = AFTER_HELP)]
struct Cli {
    #[command(flatten)]
    context: Context,
    #[command(subcommand)]
    command: Command,
}

const AFTER_HELP: &str = "\
A SUBJECT is a file's path, or sha256:HEX, blake3:HEX, pkg:TYPE/NAME@VERSION, id:NAMESPACE/TEXT, class:NAME, \
action:NAME or actor:NAME. An ID is a quarantine's id, or a subject with exactly one standing quarantine.

Exit codes: 0 done, allowed or valid; 1 refused, not granted or invalid; 2 wrong usage or unreadable input; \
3 could not decide or write.

New here? Run `lazaret demo`.";

/// A guard runs on every host, and asks mostly about files that nobody has held.
const GUARD_MEMORY: Memory = Memory(100_000_000);

/// These work on a folder, and a person's key and token have no place in them.
const WITHOUT_PROFILE: &[&str] =
    &["demo", "init", "key", "serve", "guard", "token", "cluster", "backup", "restore", "repair"];

#[derive(Subcommand)]
enum Command {
    /// Tell the whole story on a real file, in a new ledger
    Demo(demo::Arguments),
    #[command(flatten)]
    Setup(setup::Command),
    /// Decide whether subjects may be used, and record any refusal
    Check(check::Arguments),
    /// Find held packages, images and files in repositories, installed trees and package files
    Scan(scan::Arguments),
    /// Start a program only under a permit
    Run(run::Arguments),
    #[command(flatten)]
    Host(host::Command),
    #[command(flatten)]
    Govern(govern::Command),
    #[command(flatten)]
    Release(release::Command),
    /// Show the policy, or amend it
    #[command(subcommand)]
    Policy(amend::Command),
    /// Record statements that were signed with --out, all or none
    Submit(signing::Submit),
    #[command(flatten)]
    Import(import::Command),
    #[command(flatten)]
    Browse(browse::Command),
    #[command(flatten)]
    Transfer(transfer::Command),
    /// Write beside each file the proof of its quarantines, which other machines can obey with no link here
    Mark(marks::Arguments),
    /// Write out an evidence file or other content, from a ledger or an export
    Content(content::Arguments),
    /// Ask, as a governor, that what is kept about a person beside the chain be destroyed for good
    Erase(erase::Arguments),
    #[command(flatten)]
    Backup(backup::Command),
    /// Verify exports and bundles offline, or the ledger in place
    Verify(verify::Arguments),
    #[command(flatten)]
    Report(report::Command),
    /// Serve decisions, the API and the console
    Serve(serve::Arguments),
    /// Print what points npm, pip, Cargo and the other clients at a server's proxies
    Proxies(proxies::Arguments),
    /// Manage the server's bearer tokens
    #[command(subcommand)]
    Token(tokens::Command),
    /// Keep your URL, ledger id, key and token, so that no command needs them again
    #[command(subcommand)]
    Profile(profile::Command),
    #[command(flatten)]
    Cluster(cluster::Command),
    #[command(flatten)]
    Review(review::Command),
    #[command(flatten)]
    Guard(guard::Command),
    #[command(flatten)]
    Manual(manual::Command),
}

/// How a command ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Exit {
    Done = 0,
    Refused = 1,
    Usage = 2,
    Undecided = 3,
}

impl Exit {
    fn of(error: &Error) -> Self {
        match error.kind() {
            ErrorKind::Rejected => Self::Refused,
            ErrorKind::Input | ErrorKind::NotFound => Self::Usage,
            ErrorKind::Unavailable | ErrorKind::Damaged | ErrorKind::NewerRelease => Self::Undecided,
        }
    }
}

/// Runs the command in the process's arguments.
pub fn main() -> ExitCode {
    let matches = Cli::command().get_matches();
    let Cli { mut context, command } = Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    let logger = match command {
        Command::Serve(_) => Logger::Server,
        Command::Host(host::Command::Guard(_)) => Logger::Guard,
        _ => Logger::Command,
    };
    if let Some(memory) = context.memory.or(matches!(logger, Logger::Guard).then_some(GUARD_MEMORY)) {
        memory.set_for_process();
    }
    logging::start(logger, context.json);
    shortage::quieten_panics();
    let undecided = if matches!(command, Command::Run(_)) { run::UNDECIDED } else { Exit::Undecided as u8 };
    context.is_ledger_given = matches.value_source("ledger") != Some(ValueSource::DefaultValue);
    context.profile = context.profile.take().filter(|name| !name.is_empty());
    let applied = match matches.subcommand_name().unwrap_or_default() {
        "profile" => Ok(()),
        name if !WITHOUT_PROFILE.contains(&name) => profile::apply(&mut context),
        name if matches.value_source("profile") == Some(ValueSource::CommandLine)
            || (context.profile.is_some() && !context.is_ledger_given) =>
        {
            Err(Error::input(format!(
                "`lazaret {name}` works on a folder, and a profile is for a server; name the folder with --ledger, and leave out --profile"
            )))
        }
        _ => Ok(()),
    };
    match applied {
        Ok(()) => context.adopt_folder(),
        Err(error) => context.barred = Some(error),
    }
    let changes_something = ending::changes_something(&matches);
    let code = shortage::catch(|| dispatch(command, &context, changes_something)).unwrap_or_else(|error| {
        context.fail(&error);
        ExitCode::from(undecided)
    });
    printer::wait();
    code
}

fn dispatch(command: Command, context: &Context, changes_something: bool) -> ExitCode {
    let outcome: Result<Exit> = match command {
        Command::Run(arguments) => return run::run(arguments, context),
        Command::Demo(arguments) => demo::run(arguments, context),
        Command::Setup(command) => setup::run(command, context),
        Command::Check(arguments) => check::run(arguments, context),
        Command::Scan(arguments) => scan::run(arguments, context),
        Command::Host(command) => host::run(command, context),
        Command::Govern(command) => govern::run(command, context),
        Command::Release(command) => release::run(command, context),
        Command::Policy(command) => amend::run(command, context),
        Command::Submit(arguments) => signing::submit(arguments, context),
        Command::Import(command) => import::run(command, context),
        Command::Browse(command) => browse::run(command, context),
        Command::Transfer(command) => transfer::run(command, context),
        Command::Mark(arguments) => marks::run(arguments, context),
        Command::Content(arguments) => content::run(arguments, context),
        Command::Erase(arguments) => erase::run(arguments, context),
        Command::Backup(command) => backup::run(command, context),
        Command::Verify(arguments) => verify::run(arguments, context),
        Command::Report(command) => report::run(command, context),
        Command::Serve(arguments) => serve::run(arguments, context),
        Command::Proxies(arguments) => proxies::run(arguments, context),
        Command::Token(command) => tokens::run(command, context),
        Command::Profile(command) => profile::run(command, context),
        Command::Cluster(command) => cluster::run(command, context),
        Command::Review(command) => review::run(command, context),
        Command::Guard(command) => guard::run(command, context),
        Command::Manual(command) => manual::run(command),
    };
    let exit = outcome.unwrap_or_else(|error| {
        context.fail(&error);
        Exit::of(&error)
    });
    ExitCode::from(ending::finish(exit, changes_something) as u8)
}
