//! One way for commands to reach a ledger, wherever it is.

use std::path::Path;

use lazaret_format::{
    Authentic, Hash, Head, History, Proven, QuarantineId, Request, Statement, Subject, export::Export,
};

use crate::{
    Authorizer, Error, Ledger, Options, Permit, Receipt, Refusal, Result,
    audit::{self, Audited},
    authorizer::remote,
    client::{self, Client},
    clock,
    cluster::cosigning,
    error::AtPath,
    http::stand_in,
    inspect::{QuarantineFilter, QuarantinePage, RefusalFilter, RefusalPage},
    ledger::{Folder, Role},
    log::Log,
    portable::Signed,
    wire::BATCH_ITEMS_MAX,
};

pub(crate) enum Source {
    /// A folder that this process has open.
    Local(Ledger),
    /// A server, by its folder's socket or by URL.
    Remote(Client),
    /// A verified export, which can only be read.
    Export(Box<Audited>),
    /// A verified bundle, which can only be read, and only about its subjects.
    Bundle(Box<Proven>),
}

fn read_only() -> Error {
    Error::input(
        "an export can only be read; point --ledger at the ledger, or sign with --out FILE and `lazaret submit` that later",
    )
}

pub(crate) fn trust_needed(what: &str) -> Error {
    Error::input(format!(
        "{what} proves nothing without the ledger's id; pass --trust LEDGER_ID, as `lazaret init` and `lazaret head` print it"
    ))
}

/// The authorizer of a folder that no server holds.
pub(crate) fn local_authorizer(ledger: &Ledger) -> Authorizer {
    cosigning::gather_if_required(ledger);
    Authorizer::new(ledger.clone())
}

impl Source {
    /// Opens a folder, a URL, an export or a bundle.
    pub fn open(place: &Path, token: Option<String>, trust: Option<Hash>) -> Result<Self> {
        if let Some(url) = place.to_str().filter(|text| client::is_url(text)) {
            return Client::at_url(url, token, trust.ok_or_else(|| trust_needed("a URL"))?).map(Self::Remote);
        }
        if place.is_file() {
            let trust = trust.ok_or_else(|| trust_needed("an export"))?;
            return Ok(match audit::open(std::fs::File::open(place).reading(place)?)? {
                Export::Piece(piece) => Self::Export(Audited::verify(vec![*piece], trust, &[])?.into()),
                Export::Bundle(bundle) => Self::Bundle(bundle.verify(trust)?.into()),
            });
        }
        let folder = Folder::new(place);
        folder.require_ledger()?;
        let lock = match folder.lock_copy_if_read_only()? {
            None => folder.lock_unless_served()?,
            copy => copy,
        };
        let source = match lock {
            Some(lock) => Self::Local(Ledger::open_locked(lock, Options::default(), Role::Writer)?),
            None => Self::Remote(Client::at_socket_or(&folder, Some(stand_in::open))?),
        };
        match trust.map(|trust| source.ledger_id().map(|found| (trust, found))).transpose()? {
            Some((trust, found)) if trust != found => Err(Error::unavailable(format!(
                "{} holds the ledger {found}, not the trusted {trust}; check --ledger and --trust",
                place.display()
            ))),
            _ => Ok(source),
        }
    }

    pub fn ledger_id(&self) -> Result<Hash> {
        match self {
            Self::Local(ledger) => Ok(ledger.view()?.ledger()),
            Self::Remote(client) => client.trust().map_or_else(|| client.served_ledger(), Ok),
            _ => Ok(self.head()?.position.ledger),
        }
    }

    /// A verified head, dated now unless the source is a file.
    pub fn head(&self) -> Result<Head> {
        match self {
            Self::Local(ledger) => {
                if let Err(error) =
                    ledger.folder().refuse_copy().and_then(|()| cosigning::renew_and_gather(ledger))
                {
                    tracing::warn!("showing the last stored head: {error}");
                }
                Ok(ledger.view()?.acceptable()?.head().clone())
            }
            Self::Remote(client) if client.trust().is_none() => client.served_head(),
            Self::Remote(client) => Ok(client.bundle(&[], None)?.1.head().clone()),
            Self::Export(audited) => Ok(audited.head().clone()),
            Self::Bundle(proven) => Ok(proven.head().clone()),
        }
    }

    /// Reads the policy, the lineages that bear on `subjects` (at most 1,000), and those of `quarantine`.
    /// Open proposals may be left out; [`Self::read_proposals`] has them.
    pub fn read<T>(
        &self,
        subjects: &[Subject],
        quarantine: Option<QuarantineId>,
        mut read: impl FnMut(&dyn History) -> Result<T>,
    ) -> Result<T> {
        match self {
            Self::Local(ledger) => ledger.read(|view| read(view)),
            // As in the folder itself, nothing that is signed here waits for a witness.
            Self::Remote(client) if client.trust().is_none() => {
                client.read_served(subjects, quarantine, read)
            }
            Self::Remote(client) => read(client.bundle(subjects, quarantine)?.1.history()),
            Self::Export(audited) => read(&**audited),
            Self::Bundle(proven) => read(proven.history()).map_err(|error| match error.kind() {
                crate::ErrorKind::Unavailable => Error::rejected(format!(
                    "the bundle does not speak for that ({error}); export one for it with --subject"
                )),
                _ => error,
            }),
        }
    }

    /// Reads the policy, its open proposals, and the quarantines that they concern.
    pub fn read_proposals<T>(&self, read: impl FnMut(&dyn History) -> Result<T>) -> Result<T> {
        match self.socket() {
            Some(client) => client.read_served_proposals(read),
            None => self.read(&[], None, read),
        }
    }

    /// Reads the whole chain. From a server that means downloading and verifying all of it.
    pub fn read_log<T>(&self, mut read: impl FnMut(&dyn Log) -> Result<T>) -> Result<T> {
        match self {
            Self::Local(ledger) => ledger.read(|view| read(view)),
            Self::Remote(client) => {
                read(&client.audit(&[])?.map_err(|error| client.unverified("the chain", error.into()))?)
            }
            Self::Export(audited) => read(&**audited),
            Self::Bundle(_) => {
                Err(Error::input("a bundle holds only some lineages; use a whole export for this"))
            }
        }
    }

    /// The server behind this folder's socket, if that is what the source is.
    pub fn socket(&self) -> Option<&Client> {
        if let Self::Remote(client) = self {
            Some(client).filter(|client| client.trust().is_none())
        } else {
            None
        }
    }

    /// The server whose word is taken for a list. One of the first release would leave spellings and versions out.
    fn lister(&self, is_by_subject: bool) -> Result<Option<&Client>> {
        match self.socket() {
            Some(client) if is_by_subject && client.is_first_release()? => Ok(None),
            client => Ok(client),
        }
    }

    pub fn quarantines(&self, filter: &QuarantineFilter) -> Result<QuarantinePage> {
        let Some(client) = self.lister(filter.subject.is_some())? else {
            return self.read_log(|log| filter.page(log, clock::now()));
        };
        let mut all = QuarantinePage { next: filter.cursor.clone(), ..QuarantinePage::default() };
        loop {
            let limit = page_limit(filter.limit, all.quarantines.len());
            let page: QuarantinePage = client.get(
                "/api/v1/quarantines",
                &QuarantineFilter { cursor: all.next.take(), limit, ..filter.clone() },
            )?;
            all.quarantines.extend(page.quarantines);
            all.next = page.next;
            if all.next.is_none() || Some(all.quarantines.len()) == filter.limit {
                return Ok(all);
            }
        }
    }

    pub fn refusals(&self, filter: &RefusalFilter) -> Result<RefusalPage> {
        let Some(client) = self.lister(filter.subject.is_some())? else {
            return self.read_log(|log| filter.page(log));
        };
        let mut all = RefusalPage { next: filter.cursor.clone(), ..RefusalPage::default() };
        loop {
            let limit = page_limit(filter.limit, all.refusals.len());
            let page: RefusalPage = client.get(
                "/api/v1/refusals",
                &RefusalFilter { cursor: all.next.take(), limit, ..filter.clone() },
            )?;
            all.refusals.extend(page.refusals);
            all.next = page.next;
            if all.next.is_none() || Some(all.refusals.len()) == filter.limit {
                return Ok(all);
            }
        }
    }

    /// Decides each request, and records the refusals.
    pub fn authorize_all(&self, requests: &[Request]) -> Result<Vec<Result<Permit, Refusal>>> {
        match self {
            Self::Local(ledger) => {
                ledger.folder().refuse_copy()?;
                let authorizer = local_authorizer(ledger);
                Ok(requests
                    .chunks(8_192)
                    .flat_map(|requests| pollster::block_on(authorizer.authorize_all(requests, 0)))
                    .collect())
            }
            Self::Remote(client) => remote::authorize_all(client, requests),
            _ => Err(Error::unavailable(
                "an export is no fresh head, so it allows nothing; ask the ledger, or read the past with `lazaret verify --subject`",
            )),
        }
    }

    /// Stores content that `statement` cites. It must be there before the statement is.
    pub fn put_content(&self, statement: &Statement, content: &[u8]) -> Result<()> {
        match self {
            Self::Local(ledger) => ledger.content().put(content).map(drop),
            Self::Remote(client) => client.put_content(statement, content),
            _ => Err(read_only()),
        }
    }

    /// Records all of the statements with their content, or none of them.
    pub fn submit(&self, signed: &[Signed]) -> Result<Vec<Receipt>> {
        let statements: Vec<_> = signed.iter().map(|signed| signed.statement.clone()).collect();
        if let (Self::Local(ledger), true) = (self, signed.iter().any(|signed| !signed.content.is_empty())) {
            ledger.rehearse(statements.clone())?;
        }
        signed.iter().try_for_each(|signed| {
            signed.content.iter().try_for_each(|content| self.put_content(&signed.statement, content))
        })?;
        match self {
            Self::Local(ledger) => ledger.submit(statements).wait(),
            Self::Remote(client) => client.submit(&statements, false)?.into_iter().collect(),
            _ => Err(read_only()),
        }
    }

    /// Records each statement that the rules accept.
    pub fn submit_each(&self, statements: Vec<Authentic<Statement>>) -> Result<Vec<Result<Receipt>>> {
        self.submit_in_parts(statements, |client, part| client.submit(part, true))
    }

    /// The same, except that a server leaves out an issuance of what another client has just had held.
    /// A folder that this process has open has no other client.
    pub fn submit_unless_held(&self, statements: Vec<Authentic<Statement>>) -> Result<Vec<Result<Receipt>>> {
        self.submit_in_parts(statements, Client::submit_unless_held)
    }

    fn submit_in_parts(
        &self,
        statements: Vec<Authentic<Statement>>,
        send: impl Fn(&Client, &[Statement]) -> Result<Vec<Result<Receipt>>>,
    ) -> Result<Vec<Result<Receipt>>> {
        match self {
            Self::Local(ledger) => ledger.submit_own(statements).wait(),
            Self::Remote(client) => {
                let statements: Vec<_> = statements.into_iter().map(Authentic::into_inner).collect();
                let largest = statements.iter().map(|statement| statement.bytes().len()).max().unwrap_or(1);
                let per_call = (crate::wire::BODY_BYTES_MAX / 2 / largest).clamp(1, BATCH_ITEMS_MAX);
                Ok(statements
                    .chunks(per_call)
                    .map(|part| send(client, part))
                    .collect::<Result<Vec<_>>>()?
                    .into_iter()
                    .flatten()
                    .collect())
            }
            _ => Err(read_only()),
        }
    }
}

fn page_limit(wanted: Option<usize>, have: usize) -> Option<usize> {
    Some(wanted.map_or(BATCH_ITEMS_MAX, |wanted| (wanted - have).min(BATCH_ITEMS_MAX)))
}
