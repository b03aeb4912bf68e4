//! Starting a program only under a permit.

use std::{ffi::OsString, process::ExitCode};

use super::{
    Context, Exit,
    check::{Explainer, describe, exit_of},
    output, printer,
    subjects::Asker,
};
use crate::{Error, enforce::run::Program};

pub(super) const UNDECIDED: u8 = 125;
const REFUSED: u8 = 126;
const NOT_FOUND: u8 = 127;
/// Tries at starting a file that keeps changing, or whose permit keeps running out.
const ATTEMPTS: usize = 3;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// Run a sealed copy in memory. Nobody can change it after it is hashed, but it cannot find its own path
    #[arg(long)]
    sealed: bool,
    #[command(flatten)]
    asker: Asker,
    #[command(flatten)]
    obedience: super::marks::Obedience,
    /// The program and its arguments
    #[arg(required = true, trailing_var_arg = true, value_name = "PROGRAM")]
    command: Vec<OsString>,
}

/// Returns only if the program did not start.
pub(super) fn run(arguments: Arguments, context: &Context) -> ExitCode {
    let Err((code, error)) = start(&arguments, context);
    error.iter().for_each(|error| context.fail(error));
    ExitCode::from(code)
}

fn start(arguments: &Arguments, context: &Context) -> Result<std::convert::Infallible, (u8, Option<Error>)> {
    let undecided = |error| (UNDECIDED, Some(error));
    let name = &arguments.command[0];
    let rest = &arguments.command[1..];
    let unstartable = |error: std::io::Error| {
        let code = if error.kind() == std::io::ErrorKind::NotFound { NOT_FOUND } else { REFUSED };
        let remedy = match error.raw_os_error() {
            Some(nix::libc::EPERM) => "if this host is guarded, ask `lazaret why`",
            _ => "check its name, its permissions and PATH",
        };
        (code, Some(Error::input(format!("cannot run {}: {error}; {remedy}", name.display()))))
    };
    for _ in 0..ATTEMPTS {
        let program = Program::open(name, arguments.sealed).map_err(unstartable)?;
        let request =
            arguments.asker.requests("execute")(program.subject().clone(), Vec::new()).map_err(undecided)?;
        let source = context.source().map_err(undecided)?;
        let mut decided = source.authorize_all(std::slice::from_ref(&request)).map_err(undecided)?.remove(0);
        if let Some(marks) = arguments.obedience.marks().map_err(undecided)? {
            decided = marks.limit(decided, &marks.read_beside(program.path()).map_err(undecided)?);
        }
        let Ok(permit) = &decided else {
            let decision =
                Explainer::new(&source).decision(program.path().to_string_lossy().into(), &decided);
            printer::to_stderr(describe(&decision));
            if context.json {
                printer::to_stdout(output::json(&serde_json::json!({ "decisions": [decision] })) + "\n");
            }
            return Err((if exit_of(&decided) == Exit::Refused { REFUSED } else { UNDECIDED }, None));
        };
        // The program must not inherit the ledger's lock, nor cut its writes short.
        drop(source);
        printer::wait();
        program.exec(permit, &request, rest).map_err(unstartable)?;
    }
    Err(undecided(Error::unavailable(format!(
        "{} kept changing, or its permit kept running out, before it could start; try again",
        name.display()
    ))))
}
