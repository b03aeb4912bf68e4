//! The list of guarded hosts.

use crate::{
    Error, Result,
    base::text::{counted, joined},
    cli::{Context, Exit, output},
    enforce::hosts::{GuardedHost, HostList, ROUTE, Roster},
    node::Node,
};

pub(super) fn run(context: &Context) -> Result<Exit> {
    let source = context.source()?;
    let list: HostList = match (source.open_ledger(), source.server()) {
        (Some(ledger), _) => Roster::default().list(&*Node::alone(ledger.clone())?)?,
        (_, Some(server)) => server.get(ROUTE, &())?,
        _ => {
            return Err(Error::input(
                "an export does not say when a host was heard; point --ledger at the ledger",
            ));
        }
    };
    if list.unread_notes > 0 {
        let notes = counted(list.unread_notes, "note");
        output::remark(
            "warning",
            &format!("this node lacks the content of {notes} by guards; ask the node that writes the ledger"),
        );
    }
    let row = |host: &GuardedHost| {
        vec![
            host.host.clone(),
            host.state.name().into(),
            output::short_time(&host.last_heard),
            joined(
                host.guarded.iter().cloned().chain(host.counts.in_words().map(|words| format!("({words})"))),
            ),
            host.gap_in_words().unwrap_or_default(),
        ]
    };
    context.print(&list, || match list.hosts.is_empty() {
        true => "No host is guarded.".into(),
        false => output::table(
            &["host", "state", "last heard", "guards", "last gap"],
            3,
            list.hosts.iter().map(row),
        ),
    })
}
