//! No permit without a fresh head and a replayed lineage. Doubt of any kind refuses.

mod on_host;
mod permit;
pub(crate) mod question;
mod refusal;

use std::{
    sync::{Arc, OnceLock},
    time::Duration,
};

use lazaret_format::{Hash, History, Request, Subject, Timestamp, Unavailable, internal::period_text};

pub use permit::Permit;
pub use refusal::{Reason, Refusal};

use super::{Pending, freshness::ANY_ACTION, permits::Door};
use crate::{Error, ErrorKind, Ledger, View, env::clock::Deadline};
use question::{Answer, Held, Question, permit_life};

/// Decides requests against one ledger or several. Any of them suffices to refuse.
///
/// A request is also refused under the other spellings of its names, such as a Python version's local builds.
#[derive(Clone)]
pub struct Authorizer {
    /// Never empty.
    ledgers: Arc<[Ledger]>,
    /// The first ledger's copies of those that its folder consults and that `ledgers` lacks.
    copies: Arc<OnceLock<Vec<Ledger>>>,
    /// How its permits are said to have come. With none, whoever asks records them.
    via: Option<&'static str>,
}

/// One ledger's permission, and when it expires.
struct Permission {
    ledger: Hash,
    size: u64,
    expires: Deadline,
}

/// Which of the policy's bounds a head must meet.
#[derive(Clone, Copy)]
enum Freshness {
    Unasked,
    /// The head was fetched for this very question.
    Asked,
    /// The longer one, for a file that a host has cleared before.
    Known,
}

/// Why [`decide_now`] gave no permission.
enum Obstacle {
    Refused(Refusal),
    Stale,
    Damaged(Arc<View>, Error),
}

impl Authorizer {
    /// Obeys `ledger`, and the ledgers that its folder's server is configured to consult.
    ///
    /// Only that server keeps the folder's copies of those fresh. To decide without it, follow each of them,
    /// and pass it to [`also_consulting`](Self::also_consulting).
    pub fn new(ledger: Ledger) -> Self {
        Self { ledgers: [ledger].into(), copies: Arc::default(), via: Some("library") }
    }

    /// Also obeys `ledger`, such as a supplier's.
    #[must_use]
    pub fn also_consulting(self, ledger: Ledger) -> Self {
        Self {
            ledgers: self.ledgers.iter().cloned().chain([ledger]).collect(),
            copies: Arc::default(),
            ..self
        }
    }

    pub(crate) fn recording_via(self, via: Option<&'static str>) -> Self {
        Self { via, ..self }
    }

    /// Permits the request, or records its refusal and returns that.
    pub fn authorize(&self, request: &Request) -> Result<Permit, Refusal> {
        pollster::block_on(self.authorize_async(request, 0))
    }

    /// Like [`authorize`](Self::authorize), on any executor, and under a head of the first ledger
    /// with at least `size_min` entries.
    pub async fn authorize_async(&self, request: &Request, size_min: u64) -> Result<Permit, Refusal> {
        self.start(request, size_min).await.finish().await
    }

    /// Decides every request, and records all of the refusals together.
    pub async fn authorize_all(&self, requests: &[Request], size_min: u64) -> Vec<Result<Permit, Refusal>> {
        let mut started = Vec::with_capacity(requests.len());
        for request in requests {
            started.push(self.start(request, size_min).await);
        }
        let mut decisions = Vec::with_capacity(requests.len());
        for decision in started {
            decisions.push(decision.finish().await);
        }
        decisions
    }

    /// Whether the request would be refused, and why. It records nothing, and so gives no permit.
    pub fn preview(&self, request: &Request) -> Option<Refusal> {
        let question = Question::of(request);
        let settled = |ledger| match decide_now(ledger, &question, 0, Freshness::Unasked) {
            Ok(_) => None,
            Err(Obstacle::Refused(refusal)) => Some(refusal),
            Err(_) => pollster::block_on(decide_with_retry(ledger, &question, 0)).err(),
        };
        self.ledgers.iter().find_map(settled).or_else(|| match self.copies() {
            Ok(copies) => copies.iter().find_map(settled),
            Err(error) => Some(Refusal::undecided(request, error)),
        })
    }

    /// Every state that a decision would go by just now. It is an error if any ledger has no fresh head.
    pub(crate) async fn fresh_views(&self) -> Result<Vec<Arc<View>>, Error> {
        self.fresh_views_for(ANY_ACTION).await
    }

    /// The same, under the freshness of one action.
    pub(crate) async fn fresh_views_for(&self, action: &str) -> Result<Vec<Arc<View>>, Error> {
        // Whether this request is held does not matter, only that it gets as far as the lineages.
        let probe = Request::to(action, Subject::Id("service/freshness".into())).build()?;
        let mut views = Vec::new();
        for ledger in self.ledgers()? {
            match decide_with_retry(ledger, &Question::of(&probe), 0).await {
                Err(refusal) if refusal.quarantines().is_empty() => return Err(Error::unavailable(refusal)),
                _ => views.push(ledger.view()?),
            }
            let newest = views[views.len() - 1].clone();
            let attested = newest.attested().filter(|(attested, _)| attested.size() != newest.size());
            views.extend(attested.map(|(attested, _)| Arc::new(attested.clone())));
        }
        Ok(views)
    }

    /// Every ledger that binds, its own first.
    pub(crate) fn ledgers(&self) -> Result<impl Iterator<Item = &Ledger>, Error> {
        Ok(self.ledgers.iter().chain(self.copies()?))
    }

    /// Opened at the first decision, when it is known which of them the caller follows by itself.
    fn copies(&self) -> Result<&[Ledger], Error> {
        if let Some(copies) = self.copies.get() {
            return Ok(copies);
        }
        let mut wanted = self.ledgers[0].folder().consulted()?;
        for ledger in self.ledgers.iter() {
            let id = ledger.view()?.ledger();
            wanted.retain(|other| *other != id);
        }
        let copies = wanted.iter().map(|id| self.ledgers[0].consulted_copy(id)).collect::<Result<_, _>>()?;
        Ok(self.copies.get_or_init(|| copies))
    }

    async fn start(&self, request: &Request, size_min: u64) -> Started {
        match self.decide(request, size_min).await {
            Ok(permit) => {
                self.via.inspect(|via| self.ledgers[0].note_permit(&permit, &Door::of(via)));
                Started::Permitted(permit)
            }
            Err((ledger, refusal)) => Started::Refused(
                refusal.to_record().map(|record| ledger.record_refusal(record, None)),
                refusal,
            ),
        }
    }

    /// A refusal comes with the ledger that is to record it.
    async fn decide(&self, request: &Request, size_min: u64) -> Result<Permit, (&Ledger, Refusal)> {
        let question = Question::of(request);
        let own = &self.ledgers[0];
        let mut granted =
            decide_with_retry(own, &question, size_min).await.map_err(|refusal| (own, refusal))?;
        let copies = self.copies().map_err(|error| (own, Refusal::undecided(request, error)))?;
        for ledger in self.ledgers[1..].iter().chain(copies) {
            let other = decide_with_retry(ledger, &question, 0).await.map_err(|refusal| (ledger, refusal))?;
            granted.expires = granted.expires.earlier(other.expires);
        }
        Ok(Permit::new(request.clone(), granted.ledger, granted.size, granted.expires))
    }
}

/// A decision whose refusal may still be on its way to the disk.
enum Started {
    Permitted(Permit),
    Refused(Option<Pending<Option<u64>>>, Refusal),
}

impl Started {
    async fn finish(self) -> Result<Permit, Refusal> {
        match self {
            Self::Permitted(permit) => Ok(permit),
            Self::Refused(None, refusal) => Err(refusal),
            Self::Refused(Some(recording), refusal) => {
                Err(Refusal { recorded: recording.await.ok().flatten(), ..refusal })
            }
        }
    }
}

/// Settles a request against one ledger, renewing its head and repairing its store once each if need be.
async fn decide_with_retry(
    ledger: &Ledger,
    question: &Question<'_>,
    size_min: u64,
) -> Result<Permission, Refusal> {
    let request = question.request;
    let mut has_asked = false;
    let mut has_repaired = false;
    loop {
        let freshness = if has_asked { Freshness::Asked } else { Freshness::Unasked };
        match decide_now(ledger, question, size_min, freshness) {
            Ok(permission) => return Ok(permission),
            Err(Obstacle::Refused(refusal)) => return Err(refusal),
            Err(Obstacle::Stale) if has_asked => return Err(stale(ledger, request, size_min, None)),
            Err(Obstacle::Stale) => {
                ledger.renew().await.map_err(|cause| stale(ledger, request, size_min, Some(cause)))?;
                has_asked = true;
            }
            Err(Obstacle::Damaged(_, damage)) if has_repaired => {
                return Err(Refusal::undecided(request, damage));
            }
            Err(Obstacle::Damaged(view, damage)) => {
                ledger.repair(view, damage).await.map_err(|error| Refusal::undecided(request, error))?;
                (has_asked, has_repaired) = (false, true);
            }
        }
    }
}

/// The decision itself, on what is at hand: a fresh head, then every lineage under it.
fn decide_now(
    ledger: &Ledger,
    question: &Question,
    size_min: u64,
    freshness: Freshness,
) -> Result<Permission, Obstacle> {
    let request = question.request;
    let current = ledger.current();
    let newest = current
        .as_ref()
        .as_ref()
        .map_err(|error| Obstacle::Refused(Refusal::undecided(request, error.clone())))?;
    let moment = ledger.clock().moment();
    let now = moment.time;
    let (attested, attestation) =
        newest.attested().filter(|_| newest.size() >= size_min).ok_or(Obstacle::Stale)?;
    let term = newest.governance().term();
    let life = match freshness {
        // A head that is nearly spent is renewed first, so that a permit lasts long enough to use.
        Freshness::Unasked => attestation
            .life(&term.policy, request.action(), false, moment)
            .filter(|life| *life > Duration::from_millis(1)),
        Freshness::Asked => attestation.life(&term.policy, request.action(), true, moment),
        Freshness::Known => attestation.grace(&term.settings, moment),
    };
    let life = life.ok_or(Obstacle::Stale)?;

    let check = |view: &View| match question.answer(view, now) {
        Ok(Answer::Free { until }) => Ok(permit_life(life, until, now)),
        Ok(Answer::Held(Held { quarantines, respelt })) => Err(Obstacle::Refused(Refusal {
            respelt,
            ..refusal_under(view, request, Reason::Quarantined(quarantines), now)
        })),
        Err(cause @ Unavailable::ReadFailed(_)) => {
            Err(Obstacle::Refused(Refusal::undecided(request, cause.into())))
        }
        Err(cause) => Err(Obstacle::Damaged(newest.clone(), Error::new(ErrorKind::Damaged, cause))),
    };
    // A new quarantine takes effect at once; a lift waits for its cosignatures.
    let mut life = check(newest)?;
    if attested.size() != newest.size() {
        life = life.min(check(attested)?);
    }
    Ok(Permission {
        ledger: newest.ledger(),
        size: newest.size(),
        expires: ledger.clock().deadline(moment.instant + life),
    })
}

fn refusal_under(view: &View, request: &Request, reason: Reason, time: Timestamp) -> Refusal {
    Refusal {
        request: request.clone(),
        reason,
        ledger: view.ledger(),
        size: view.size(),
        time,
        recorded: None,
        respelt: None,
    }
}

fn stale(ledger: &Ledger, request: &Request, size_min: u64, cause: Option<Error>) -> Refusal {
    let view = match ledger.view() {
        Ok(view) => view,
        Err(error) => return Refusal::undecided(request, error),
    };
    let cause = cause.or(view.acceptable().err()).unwrap_or_else(|| {
        Error::unavailable(match view.size() {
            size if size < size_min => format!("this node has {size} entries and the caller has seen {size_min}; try again, or ask another node"),
            _ => {
                let bound = period_text(view.governance().policy().freshness_ms(request.action()));
                format!("the newest head is not within the policy's {bound}; check the source, the witnesses and the clocks")
            }
        })
    });
    refusal_under(&view, request, Reason::StaleHead(cause.into()), ledger.clock().now())
}
