//! Gathering cosignatures from the policy's witnesses, over the standard witness protocol.

use std::{
    collections::HashMap,
    sync::{Arc, mpsc},
    time::{Duration, Instant},
};

use lazaret_format::{Checkpoint, History, PublicKey, Timestamp, Witness, log_tree::Subtrees};
use parking_lot::Mutex;
use reqwest::{
    Method, StatusCode,
    header::{CONTENT_TYPE, DATE, HeaderMap, RETRY_AFTER},
};

use super::Connection;
use crate::{
    Error, Ledger, Options, Result, View,
    base::text::to_base64,
    client,
    env::clock::Moment,
    ledger::log::Log,
    protocol::note::{Cosigned, SignatureLine, decimal},
};

const WITNESS_PATIENCE: Duration = Duration::from_secs(2);
const FAILURE_PATIENCE: Duration = Duration::from_secs(1);
/// Witnesses are asked this many times within the policy's freshness, so that a few rounds may fail.
const ROUNDS_PER_FRESHNESS: u64 = 5;
const ROUND_INTERVAL_MIN: Duration = Duration::from_millis(20);
/// After a round fails, the next comes this soon, and each later one after twice as long.
const RETRY_PAUSE_MIN: Duration = Duration::from_millis(500);
/// The longest of those pauses while the head lacks cosignatures that it needs.
const RETRY_PAUSE_MAX: Duration = Duration::from_secs(15);
/// For a witness that says "too many requests" and not for how long. It doubles too.
const RATION_PAUSE_MIN: Duration = Duration::from_secs(1);
const RATION_PAUSE_MAX: Duration = Duration::from_secs(60);
/// A mistaken `Retry-After` must not cost a witness for good.
const RETRY_AFTER_MAX: Duration = Duration::from_secs(3_600);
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
    if ledger.folder().refuse_copy().is_ok()
        && ledger.view().is_ok_and(|view| view.governance().policy().witnesses.threshold > 0)
        && let Err(error) = renew_and_gather(ledger)
    {
        tracing::warn!("{error}");
    }
}

/// What is known of one witness. It is locked while a request to it is in flight.
#[derive(Default)]
struct Contact {
    connection: Option<Connection>,
    size: u64,
    /// Until when it asked to be left alone, and how it said so.
    paused: Option<(Instant, Error)>,
    /// The last pause that was our own choice, until it cosigns again.
    ration_pause: Duration,
    /// Its last failure that came after the round had ended, until it cosigns again.
    late_failure: Option<Error>,
}

#[derive(Default)]
pub(crate) struct Gatherer {
    contacts: HashMap<(PublicKey, Option<String>), Arc<Mutex<Contact>>>,
    last: Option<Round>,
    has_succeeded: bool,
    failing_since: Option<Instant>,
}

/// The last time that the witnesses were asked.
struct Round {
    size: u64,
    /// By both clocks, since the monotonic one stands still while the machine sleeps.
    began: Moment,
    /// Set if it failed.
    retry_pause: Option<Duration>,
}

impl Gatherer {
    /// Whether to ask now: for new entries, to keep the head fresh, or after a failure.
    /// Public witnesses ration requests, so an idle ledger asks no more than its freshness needs.
    pub fn is_due(&self, view: &View, now: Moment) -> bool {
        let policy = view.governance().policy();
        if policy.witnesses.list.is_empty() {
            return false;
        }
        let Some(Round { size, began: Moment { instant, time }, retry_pause }) = self.last else {
            return true;
        };
        let mut pause = Duration::from_millis(policy.strictest_freshness_ms() / ROUNDS_PER_FRESHNESS)
            .max(ROUND_INTERVAL_MIN);
        let is_needed = policy.witnesses.threshold > 0;
        if size != view.size() {
            pause = if is_needed { Duration::ZERO } else { pause.min(RETRY_PAUSE_MIN) };
        }
        if let Some(retry_pause) = retry_pause {
            // With enough cosignatures from the others, there is no hurry to reach the one that failed.
            let has_enough =
                view.head().attested_at(policy).is_ok_and(|at| time.since(at) < WITNESS_LEAD_MS_MAX);
            pause = pause.min(if has_enough { retry_pause } else { retry_pause.min(RETRY_PAUSE_MAX) });
        }
        now.instant.saturating_duration_since(instant).max(Duration::from_millis(now.time.0.abs_diff(time.0)))
            >= pause
    }

    /// Asks every witness at once, and attaches what comes back to `view`'s head.
    /// Only a failure that lasts is an error: a cluster's nodes often overtake each other at a witness.
    pub fn gather(&mut self, ledger: &Ledger, view: &Arc<View>) -> Result<()> {
        let began = ledger.clock().moment();
        let outcome = self.ask_all(ledger, view);
        self.failing_since = outcome.is_err().then(|| self.failing_since.unwrap_or(began.instant));
        // Waiting for as long as the failure has lasted doubles the pause each time.
        let failed_for = self.failing_since.map(|since| ledger.clock().since(since));
        let retry_pause = failed_for.map(|lasted| lasted.max(RETRY_PAUSE_MIN));
        self.last = Some(Round { size: view.size(), began, retry_pause });
        self.has_succeeded |= outcome.is_ok();
        let is_brief = self.has_succeeded && failed_for.is_some_and(|lasted| lasted < FAILURE_PATIENCE);
        if is_brief { Ok(()) } else { outcome }
    }

    fn ask_all(&mut self, ledger: &Ledger, view: &Arc<View>) -> Result<()> {
        let witnesses = &view.governance().policy().witnesses;
        let (sender, answers) = mpsc::channel();
        for witness in witnesses.list.iter().cloned() {
            let contact = self.contacts.entry((witness.key, witness.url.clone())).or_default().clone();
            let view = view.clone();
            let sender = sender.clone();
            let options = ledger.options().clone();
            let ask = move || {
                let answer = contact
                    .try_lock()
                    .ok_or_else(|| Error::unavailable("it has not answered the last request"))
                    .and_then(|mut contact| contact.ask(&witness, &view, &options));
                let answer = answer
                    .map(|cosigned| (witness.name.clone(), cosigned))
                    .map_err(|error| error.within(format_args!("the witness {}", witness.name)));
                // The round did not wait for a straggler, and the next may be a long way off.
                if let Err(mpsc::SendError(Err(error))) = sender.send(answer)
                    && let Some(mut contact) = contact.try_lock()
                    && contact.late_failure.replace(error.clone()).as_ref() != Some(&error)
                {
                    tracing::warn!("{error}");
                }
            };
            ledger.options().start(ask)?;
        }
        drop(sender);
        let mut head = view.head().clone();
        let mut failure = None;
        let mut deadline = Instant::now() + WITNESS_PATIENCE;
        head.cosignatures.clear();
        head.ml_dsa_cosignatures.clear();
        while let Ok(answer) = answers.recv_timeout(deadline.saturating_duration_since(Instant::now())) {
            match answer {
                Ok((name, cosigned)) if cosigned.time().since(ledger.clock().now()) > WITNESS_LEAD_MS_MAX => {
                    failure = Some(Error::unavailable(format!(
                        "the witness {name} is ahead of this clock; check both"
                    )));
                }
                Ok((_, cosigned)) => cosigned.add_to(&mut head),
                Err(error) => failure = Some(error),
            }
            if head.witnessed().count() >= witnesses.threshold.max(1) as usize {
                deadline = deadline.min(Instant::now() + STRAGGLER_PATIENCE);
            }
        }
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
    fn ask(&mut self, witness: &Witness, view: &View, options: &Options) -> Result<Cosigned> {
        if let Some((_, error)) = self.paused.as_ref().filter(|(until, _)| options.clock.instant() < *until) {
            return Err(error.clone());
        }
        let prefix =
            witness.url.as_deref().ok_or_else(|| Error::unavailable("the policy gives it no url"))?;
        let connection = match &mut self.connection {
            Some(connection) => connection,
            absent => absent.insert(Connection::to_url_within(prefix, None, options, WITNESS_PATIENCE)?),
        };
        let policy = view.governance().policy();
        // The first answer may only say which size the witness is at.
        for _ in 0..3 {
            if self.size > view.size() {
                self.size = 0;
                return Err(Error::unavailable(
                    "it has seen more entries than this node has; a cluster's node catches up by itself, and any other was rolled back and needs `lazaret repair --from`",
                ));
            }
            let proof =
                if self.size == 0 { Vec::new() } else { view.prove_consistency(self.size, view.size())? };
            let lines: String = proof.iter().map(|hash| to_base64(hash.0) + "\n").collect();
            let request = connection.request(Method::POST, "/add-checkpoint").body(format!(
                "old {}\n{lines}\n{}",
                self.size,
                view.head().checkpoint_note(policy)
            ));
            let response = connection.exchange(request)?;
            let status = response.status();
            let gives_size =
                response.headers().get(CONTENT_TYPE).is_some_and(|value| value == "text/x.tlog.size");
            let asked_pause = retry_after(response.headers(), options.clock.now());
            let body = String::from_utf8_lossy(&client::body_of(response, 64 << 10)?).into_owned();
            match (status, decimal(body.trim_end())) {
                (StatusCode::OK, _) => {
                    self.size = view.size();
                    self.ration_pause = Duration::ZERO;
                    self.late_failure = None;
                    let checkpoint = Checkpoint::of(&policy.origin, &view.head().position);
                    let cosignature = body.lines().filter_map(SignatureLine::parse).find_map(|line| {
                        line.cosignature(witness, &view.governance().term().settings, &checkpoint)
                    });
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
                _ => {
                    let error = Error::unavailable(format!("it answered {status}: {:.200}", body.trim()));
                    return Err(self.pause(status, asked_pause, error, options.clock.instant()));
                }
            }
        }
        Err(Error::unavailable("another node keeps reaching it first"))
    }

    /// Leaves the witness alone if its answer asks for that, and says so in `error`.
    fn pause(&mut self, status: StatusCode, asked: Option<Duration>, error: Error, now: Instant) -> Error {
        let pause = match asked.filter(|asked| !asked.is_zero()) {
            Some(asked) => asked.min(RETRY_AFTER_MAX),
            None if status == StatusCode::TOO_MANY_REQUESTS => {
                self.ration_pause = (2 * self.ration_pause).clamp(RATION_PAUSE_MIN, RATION_PAUSE_MAX);
                self.ration_pause
            }
            None => return error,
        };
        let error = Error::unavailable(format!("{error}; it is not asked again for {} s", pause.as_secs()));
        self.paused = Some((now + pause, error.clone()));
        error
    }
}

/// `Retry-After` is a number of seconds or a date (RFC 9110, section 10.2.3).
fn retry_after(headers: &HeaderMap, now: Timestamp) -> Option<Duration> {
    let text = |name| Some(headers.get(name)?.to_str().ok()?.trim());
    let date = |name| Some(chrono::DateTime::parse_from_rfc2822(text(name)?).ok()?.timestamp_millis());
    let value = text(RETRY_AFTER)?;
    if !value.is_empty() && value.bytes().all(|byte| byte.is_ascii_digit()) {
        return Some(value.parse().map_or(RETRY_AFTER_MAX, Duration::from_secs));
    }
    // The date is by the witness's clock, so its own `Date` is the best start.
    let now = date(DATE).map_or(now, Timestamp);
    Some(Duration::from_millis(Timestamp(date(RETRY_AFTER)?).since(now)))
}
