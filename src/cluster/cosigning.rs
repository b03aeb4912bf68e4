//! Gathering cosignatures from the policy's witnesses, over the standard witness protocol.

use std::{
    collections::HashMap,
    sync::{Arc, mpsc},
    time::{Duration, Instant},
};

use lazaret_format::{Checkpoint, Cosignature, History, PublicKey, Witness, log_tree::Subtrees};
use parking_lot::Mutex;
use reqwest::{StatusCode, header::CONTENT_TYPE};

use super::note::{SignatureLine, decimal};
use crate::{Error, Ledger, Result, View, client, log::Log, wire::to_base64};

const WITNESS_PATIENCE: Duration = Duration::from_secs(2);
const FAILURE_PATIENCE: Duration = Duration::from_secs(1);
/// Once enough have answered, the others get this much longer.
const STRAGGLER_PATIENCE: Duration = Duration::from_millis(20);
/// A cosignature dated further ahead would keep a head fresh after its witness had stopped.
const WITNESS_LEAD_MS_MAX: u64 = 5_000;

/// Gets a head as of now, with the cosignatures that the policy requires.
pub(crate) fn renew_and_gather(ledger: &Ledger) -> Result<()> {
    ledger.renew().wait()?;
    let view = ledger.view()?;
    if view.governance().policy().witnesses.threshold == 0 {
        Ok(())
    } else {
        Gatherer::default().gather(ledger, &view)
    }
}

/// For a command that holds the ledger itself. If this fails, whatever needed the head says so.
pub(crate) fn gather_if_required(ledger: &Ledger) {
    if ledger.view().is_ok_and(|view| view.governance().policy().witnesses.threshold > 0)
        && let Err(error) = renew_and_gather(ledger)
    {
        tracing::warn!("{error}");
    }
}

/// What is known of one witness. It is locked while a request to it is in flight.
#[derive(Default)]
struct Contact {
    http: Option<reqwest::blocking::Client>,
    size: u64,
}

#[derive(Default)]
pub(crate) struct Gatherer {
    contacts: HashMap<(PublicKey, Option<String>), Arc<Mutex<Contact>>>,
    succeeded: Option<Instant>,
}

impl Gatherer {
    /// Asks every witness at once, and attaches what comes back to `view`'s head.
    /// Only a failure that lasts is an error: a cluster's nodes often overtake each other at a witness.
    pub fn gather(&mut self, ledger: &Ledger, view: &Arc<View>) -> Result<()> {
        match self.ask_all(ledger, view) {
            Ok(()) => self.succeeded = Some(Instant::now()),
            Err(_) if self.succeeded.is_some_and(|at| at.elapsed() < FAILURE_PATIENCE) => {}
            Err(error) => return Err(error),
        }
        Ok(())
    }

    fn ask_all(&mut self, ledger: &Ledger, view: &Arc<View>) -> Result<()> {
        let witnesses = &view.governance().policy().witnesses;
        let (sender, answers) = mpsc::channel();
        for witness in witnesses.list.iter().cloned() {
            let (contact, view, sender) = (
                self.contacts.entry((witness.key, witness.url.clone())).or_default().clone(),
                view.clone(),
                sender.clone(),
            );
            std::thread::spawn(move || {
                let answer = contact
                    .try_lock()
                    .ok_or_else(|| Error::unavailable("it has not answered the last request"))
                    .and_then(|mut contact| contact.ask(&witness, &view));
                sender
                    .send(answer.map_err(|error| error.within(format_args!("the witness {}", witness.name))))
                    .ok();
            });
        }
        drop(sender);
        let (mut head, mut failure, mut deadline) =
            (view.head().clone(), None, Instant::now() + WITNESS_PATIENCE);
        head.cosignatures.clear();
        while let Ok(answer) = answers.recv_timeout(deadline.saturating_duration_since(Instant::now())) {
            match answer {
                Ok(cosignature) if cosignature.time().since(ledger.clock().now()) > WITNESS_LEAD_MS_MAX => {
                    let name = witnesses.by_key(&cosignature.key).map_or("", |witness| &witness.name);
                    failure = Some(Error::unavailable(format!(
                        "the witness {name} is ahead of this clock; check both"
                    )));
                }
                Ok(cosignature) => head.cosignatures.push(cosignature),
                Err(error) => failure = Some(error),
            }
            if head.cosignatures.len() >= witnesses.threshold.max(1) as usize {
                deadline = deadline.min(Instant::now() + STRAGGLER_PATIENCE);
            }
        }
        head.cosignatures.sort_by_key(|cosignature| cosignature.key);
        if let Err(too_few) = head.attested_at(view.governance().policy()) {
            return Err(failure.map_or_else(
                || Error::unavailable(&too_few),
                |cause| Error::unavailable(format!("{too_few}; {cause}")),
            ));
        }
        ledger.attest(view, head).and(failure.map_or(Ok(()), Err))
    }
}

impl Contact {
    fn ask(&mut self, witness: &Witness, view: &View) -> Result<Cosignature> {
        let prefix =
            witness.url.as_deref().ok_or_else(|| Error::unavailable("the policy gives it no url"))?;
        let url = format!("{}/add-checkpoint", prefix.trim_end_matches('/'));
        let http = match &mut self.http {
            Some(http) => http,
            absent => absent.insert(
                client::http_builder(&url, None)?
                    .timeout(WITNESS_PATIENCE)
                    .build()
                    .map_err(|error| client::unreachable(prefix, &error))?,
            ),
        };
        let policy = view.governance().policy();
        // The first answer may only say which size the witness is at.
        for _ in 0..3 {
            if self.size > view.size() {
                self.size = 0;
                return Err(Error::unavailable(
                    "it has seen more entries than this node has; if that lasts, this ledger was rolled back and needs `lazaret repair --from`",
                ));
            }
            let proof =
                if self.size == 0 { Vec::new() } else { view.prove_consistency(self.size, view.size())? };
            let lines: String = proof.iter().map(|hash| to_base64(hash.0) + "\n").collect();
            let request = http.post(&url).body(format!(
                "old {}\n{lines}\n{}",
                self.size,
                view.head().checkpoint_note(policy)
            ));
            let response = request.send().map_err(|error| client::unreachable(prefix, &error))?;
            let (status, gives_size) = (
                response.status(),
                response.headers().get(CONTENT_TYPE).is_some_and(|value| value == "text/x.tlog.size"),
            );
            let body = String::from_utf8_lossy(&client::body_of(response, 64 << 10)?).into_owned();
            match (status, decimal(body.trim_end())) {
                (StatusCode::OK, _) => {
                    self.size = view.size();
                    let checkpoint = Checkpoint::of(&policy.origin, &view.head().position);
                    let cosignature = body
                        .lines()
                        .filter_map(SignatureLine::parse)
                        .find_map(|line| line.cosignature(witness, &checkpoint));
                    return cosignature.ok_or_else(|| {
                        Error::unavailable("its answer holds no good cosignature by the key in the policy")
                    });
                }
                (StatusCode::CONFLICT, Some(size)) if gives_size => self.size = size,
                (StatusCode::CONFLICT | StatusCode::UNPROCESSABLE_ENTITY, _) => {
                    return Err(Error::unavailable(
                        "it has seen a history that this one does not extend; the ledger may have forked",
                    ));
                }
                _ => return Err(Error::unavailable(format!("it answered {status}: {:.200}", body.trim()))),
            }
        }
        Err(Error::unavailable("another node keeps reaching it first"))
    }
}
