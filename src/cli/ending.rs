//! How a command ends once its output is written, or cannot be.

use clap::ArgMatches;

use super::{Exit, output, printer};

/// Whether the command is run for what it records or writes, and its output only tells of that.
pub(super) fn changes_something(matches: &ArgMatches) -> bool {
    let Some((name, arguments)) = matches.subcommand() else { return false };
    let has_flag = |flag| matches!(arguments.try_get_one::<bool>(flag), Ok(Some(true)));
    match (name, arguments.subcommand_name()) {
        ("issue" | "widen" | "extend" | "classify" | "supersede" | "evidence" | "violation", _)
        | ("approve" | "release" | "submit" | "unpack" | "erase", _)
        | (
            "init" | "key" | "export" | "content" | "mark" | "report" | "publish" | "repair" | "backup"
            | "restore",
            _,
        )
        | ("policy", Some("propose" | "approve" | "enact"))
        | ("review", Some("admit"))
        | ("token", Some("revoke" | "adopt"))
        | ("profile", Some("set" | "remove"))
        | ("cluster", Some("leave")) => true,
        ("import" | "dns", _) => !has_flag("dry_run"),
        ("redact", _) => has_flag("adopt"),
        ("head", _) => matches!(arguments.try_contains_id("out"), Ok(true)),
        _ => false,
    }
}

/// Waits for the output. Losing it fails a command that only reads, and never hides what one has done.
pub(super) fn finish(exit: Exit, changes_something: bool) -> Exit {
    let Some(printer::Unprinted { cause, text }) = printer::take_unprinted() else { return exit };
    let exit = if changes_something && exit <= Exit::Refused {
        output::remark(
            "warning",
            &format!(
                "the command was carried out, but its output could not be written ({cause}); it follows"
            ),
        );
        printer::to_stderr(text);
        exit
    } else {
        output::remark("error", &format!("cannot write the output: {cause}; send it somewhere else"));
        if exit == Exit::Done { Exit::Undecided } else { exit }
    };
    printer::wait();
    exit
}
