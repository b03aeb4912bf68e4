//! Tells the person at the terminal what lies behind "Operation not permitted".

use std::path::Path;

use serde_json::json;

use crate::{
    Error, Result,
    base::{at_path::AtPath, text::visible},
    cli::{Context, Exit, check::describe_with, output},
    enforce::host_guard::{Refused, Version, recent_refusals},
    protocol::bodies::Decision,
};

const SHOWN_MAX: usize = 3;

pub(super) fn run(file: Option<&Path>, context: &Context) -> Result<Exit> {
    let mut refusals = recent_refusals().ok_or_else(|| {
        Error::unavailable("no guard answers on this host; if this is a container, ask on the host itself")
    })?;
    if let Some(path) = file {
        let wanted = Version::at(path).or_else(|error| on_search_path(path).ok_or(error)).reading(path)?;
        refusals.retain(|refused| refused.version.file == wanted.file);
    }
    context.print(&json!({ "refusals": refusals }), || {
        let more = match refusals.len().saturating_sub(SHOWN_MAX) {
            0 => String::new(),
            count => format!("\n{count} earlier ones are left out; --json has them all.\n"),
        };
        match (refusals.is_empty(), file) {
            (true, None) => "The guard has refused you nothing lately.".into(),
            (true, Some(path)) => format!(
                "The guard has not refused you {} lately. It may have refused a library or an interpreter: run `lazaret why` alone.",
                visible(&path.to_string_lossy())
            ),
            (false, _) => Vec::from_iter(refusals.iter().take(SHOWN_MAX).map(in_words)).join("\n") + &more,
        }
    })
}

/// People type a command's name as they started it.
fn on_search_path(name: &Path) -> Option<Version> {
    std::env::split_paths(&std::env::var_os("PATH")?).find_map(|folder| Version::at(&folder.join(name)).ok())
}

fn in_words(refused: &Refused) -> String {
    let times = if refused.count > 1 { format!(", {} times in all", refused.count) } else { String::new() };
    let asked =
        format!("{} by {}, {}{times}", refused.action, refused.asker(), output::short_time(&refused.time));
    let audit = if refused.audit { "the guard only audits, so it went ahead" } else { "" };
    let decision = Decision { subject: refused.path.clone(), ..refused.decision.clone() };
    describe_with(&decision, vec![("attempt", asked), ("audit", audit.into())])
}
