//! The whole story, told with real commands on a real file.

mod guarded;
mod sample;

use std::{
    net::Ipv4Addr,
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use serde_json::json;

use super::{Context, Exit, output};
use crate::{
    Error, Ledger, Result,
    base::{
        at_path::AtPath,
        text::{shell_word, visible},
    },
    enforce::run::Program,
    http::{self, Exposure, Listeners, Server, config::Config},
    node::{
        Node,
        tokens::{self, Role},
    },
};

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The file to quarantine. It is checked and never started [default: the system's `uname`, which is started]
    file: Option<PathBuf>,
    /// Instead, fill a ledger with a made-up history and serve its console on this machine
    #[arg(long, conflicts_with = "file")]
    serve: bool,
    /// Instead, show the kernel refusing a held file, on a scratch file system of the demo's own. It needs root
    #[arg(long, conflicts_with_all = ["file", "serve"])]
    guard: bool,
    /// The console's port [default: any that is free]
    #[arg(long, requires = "serve")]
    port: Option<u16>,
}

/// Runs this same binary in the demo's folder, showing each command and what it prints.
struct Stage {
    binary: PathBuf,
    folder: PathBuf,
    is_quiet: bool,
}

impl Stage {
    fn say(&self, text: &str) -> Result<()> {
        if self.is_quiet { Ok(()) } else { output::print(text) }
    }

    fn chapter(&self, title: &str) -> Result<()> {
        self.say(&format!("\n== {title}"))
    }

    /// The story is only true if each command ends as it should.
    fn command(&self, expected: i32, arguments: &[&str]) -> Result<()> {
        let typed = arguments.iter().map(|argument| shell_word(argument)).collect::<Vec<_>>().join(" ");
        self.show(expected, &format!("lazaret {typed}"), self.prepare(&self.binary).args(arguments))
    }

    fn prepare(&self, program: &Path) -> Command {
        let mut command = Command::new(program);
        for variable in ["LAZARET_LEDGER", "LAZARET_KEY", "LAZARET_TOKEN", "LAZARET_TRUST"] {
            command.env_remove(variable);
        }
        command.current_dir(&self.folder).stdin(Stdio::null());
        command
    }

    fn show(&self, expected: i32, typed: &str, command: &mut Command) -> Result<()> {
        self.say(&format!("\n$ {typed}"))?;
        let done = command.output().storing(command.get_program().as_ref())?;
        self.say(&String::from_utf8_lossy(&[done.stdout, done.stderr].concat()))?;
        match done.status.code() {
            Some(0) if expected == 0 => Ok(()),
            Some(code) if code == expected => self.say(&format!("(exit {code})")),
            _ => Err(Error::unavailable(format!(
                "`{typed}` ended with {}, and should have with {expected}",
                done.status
            ))),
        }
    }
}

pub(super) fn run(arguments: Arguments, context: &Context) -> Result<Exit> {
    if arguments.serve {
        return serve(arguments.port.unwrap_or(0), context);
    }
    let file = match &arguments.file {
        Some(file) => file.clone(),
        None => Program::open("uname".as_ref(), false).reading("uname".as_ref())?.path().into(),
    };
    crate::subject_of_file(&file)?;
    if arguments.guard {
        guarded::check_possible()?;
    }
    let stage = Stage {
        binary: std::env::current_exe().storing(Path::new("lazaret"))?,
        folder: new_folder()?,
        is_quiet: context.json,
    };
    let file = std::path::absolute(&file).reading(&file)?;
    let id = if arguments.guard {
        guarded::tell(&stage, &file)
    } else {
        tell(&stage, &file, arguments.file.is_none())
    }?;
    let folder = stage.folder.to_string_lossy();
    let ledger = stage.folder.join(".lazaret");
    context.print(&json!({ "folder": folder, "ledger": id }), || {
        format!(
            "\nThe keys, the ledger and the export are in {}. Try:\n  lazaret --ledger {} list --state all",
            visible(&folder),
            shell_word(&ledger.to_string_lossy())
        )
    })
}

fn new_folder() -> Result<PathBuf> {
    Ok(tempfile::Builder::new().prefix("lazaret-demo-").tempdir().storing(&std::env::temp_dir())?.keep())
}

fn serve(port: u16, context: &Context) -> Result<Exit> {
    let listeners = Listeners::bind((Ipv4Addr::LOCALHOST, port).into(), None)?;
    let folder = new_folder()?;
    let config = Config::default();
    let ledger = sample::create(&folder)?;
    let id = ledger.view()?.ledger();
    let terms = tokens::Terms { roles: Role::ALL.into(), ..Default::default() };
    let (token, _) = tokens::create(ledger.folder(), "reviewer", terms)?;
    let node = Node::alone(ledger)?;
    let server = Server::new(node.clone(), config, Exposure::default())?;
    node.tokens().holder_of(&token).map_or(Ok(()), |reviewer| server.intake().submit_samples(&reviewer))?;
    let url = format!("{}/sign-in#token={token}", listeners.url());
    let folder = folder.to_string_lossy();
    context.print(&json!({ "url": url, "token": token, "folder": folder, "ledger": id }), || {
        format!(
            "Sign in at\n  {url}\n\n\
             The history is made up. The ledger and its keys (security, platform, compliance) are in {}.\n\
             To run the commands that the console shows, in another terminal:\n  \
             export LAZARET_TOKEN={token} LAZARET_KEY={}\n\nCtrl-C stops the server.",
            visible(&folder),
            shell_word(&format!("{folder}/security"))
        )
    })?;
    http::serve(&server, listeners).map(|()| Exit::Done)
}

/// Returns the ledger's id.
fn found_ledger(stage: &Stage) -> Result<String> {
    stage.chapter("Two authorities found a ledger")?;
    stage.command(0, &["key", "new", "security"])?;
    stage.command(0, &["key", "new", "platform"])?;
    stage.command(
        0,
        &["init", "--authority", "security=security.pub", "--authority", "platform=platform.pub"],
    )?;
    Ok(Ledger::open(stage.folder.join(".lazaret"))?.view()?.ledger().to_string())
}

/// Returns the ledger's id.
fn tell(stage: &Stage, file: &Path, may_start: bool) -> Result<String> {
    let name =
        file.to_str().ok_or_else(|| Error::input("the demo needs a path that is UTF-8; rename the file"))?;
    let try_using = |path: &str, is_held: bool| match may_start {
        true => stage.command(if is_held { 126 } else { 0 }, &["run", "--", path]),
        false => stage.command(is_held.into(), &["check", path]),
    };

    let id = found_ledger(stage)?;
    try_using(name, false)?;

    stage.chapter("One of them quarantines the file")?;
    stage.command(0, &["--key", "security", "issue", name, "--reason", "seen calling an unknown host"])?;
    try_using(name, true)?;

    stage.chapter("Another name does not help")?;
    stage.say(&format!("\n$ cp {} harmless", shell_word(name)))?;
    std::fs::copy(file, stage.folder.join("harmless")).reading(file)?;
    try_using("./harmless", true)?;

    stage.chapter("Nobody can lift it alone, not even its issuer")?;
    stage.command(0, &["--key", "security", "approve", name])?;
    stage.command(1, &["--key", "security", "release", name])?;

    stage.chapter("Two can")?;
    stage.command(0, &["--key", "platform", "approve", name])?;
    stage.command(0, &["--key", "platform", "release", name])?;
    try_using(name, false)?;

    stage.chapter("Anybody can check, with only the export and the ledger's id")?;
    stage.command(0, &["export", "--out", "chain.lazaret"])?;
    stage.command(0, &["verify", "chain.lazaret", "--trust", &id])?;
    stage.command(0, &["lineage", name, "--export", "chain.lazaret", "--trust", &id])?;
    Ok(id)
}
