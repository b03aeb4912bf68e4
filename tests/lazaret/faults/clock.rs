//! The clock steps back an hour, and forward ten years and back again.

use std::sync::{
    Arc,
    atomic::{AtomicI64, Ordering},
};

use lazaret::{
    Authorizer, Clock, Ledger, Options, Receipt, Result,
    format::{Body, Change, Citation, History, Outcome, Timestamp},
};

use super::assert_holds;
use crate::support::{Site, issuance, request, sign_at};

const HOUR_MS: i64 = 3_600_000;
const TEN_YEARS_MS: i64 = 87_660 * HOUR_MS;

struct Scene {
    ledger: Ledger,
    time: Arc<AtomicI64>,
    site: Site,
}

impl Scene {
    fn new() -> Self {
        let (site, time) = (Site::empty(), Arc::new(AtomicI64::new(1_800_000_000_000)));
        let (mut options, read) = (Options::default(), time.clone());
        options.clock = Clock::new(move || Timestamp(read.load(Ordering::SeqCst)));
        Self { ledger: site.found("[amendment]\ndelay = '1h'\n", options), time, site }
    }

    fn step(&self, ms: i64) {
        self.time.fetch_add(ms, Ordering::SeqCst);
    }

    fn submit(&self, name: &str, body: Body) -> Result<Receipt> {
        let statement =
            sign_at(&self.ledger, &self.site.key(name), Timestamp(self.time.load(Ordering::SeqCst)), body);
        self.ledger.submit(vec![statement]).wait().map(|mut receipts| receipts.remove(0))
    }

    fn issue(&self, number: u64, template: &str) -> Citation {
        self.submit("ana", issuance(&self.ledger, number, template)).unwrap().entry
    }

    fn release(&self, quarantine: Citation) -> bool {
        self.submit("ana", Body::ReleaseAttempted { quarantine, outcome: Outcome::Lift })
            .unwrap()
            .missing
            .unwrap()
            .is_empty()
    }

    fn allows(&self, number: u64) -> bool {
        Authorizer::new(self.ledger.clone()).authorize(&request(number)).is_ok()
    }

    /// Issuing, deciding, a two-key release and an amendment with its delay all work.
    fn assert_nothing_is_wedged(&self) {
        let quarantine = self.issue(100, "two-person");
        assert!(!self.allows(100) && self.allows(101));
        for name in ["ana", "ben"] {
            self.submit(
                name,
                Body::Approved { quarantine, basis: quarantine, outcome: Outcome::Lift, note: String::new() },
            )
            .unwrap();
        }
        assert!(self.release(quarantine) && self.allows(100));

        let view = self.ledger.view().unwrap();
        let mut policy = view.governance().policy().clone();
        policy.freshness.default_ms += 1;
        let proposal = self
            .submit(
                "ana",
                Body::Proposed { amends: view.governance().term().id, change: Change::Policy(policy.into()) },
            )
            .unwrap()
            .entry
            .digest;
        for name in ["ana", "ben"] {
            self.submit(name, Body::ProposalApproved { proposal }).unwrap();
        }
        self.step(HOUR_MS - 1_000);
        assert_eq!(
            self.submit("ana", Body::Enacted { proposal, procedure: None }).unwrap_err().rule(),
            Some("amendment-delay")
        );
        self.step(HOUR_MS + 2_000);
        self.submit("ana", Body::Enacted { proposal, procedure: None }).unwrap();
    }
}

#[test]
fn a_step_back_shortens_no_period_and_wedges_nothing() {
    let scene = Scene::new();
    let quiet = scene.issue(0, "cool-off");
    scene.step(-HOUR_MS);
    scene.assert_nothing_is_wedged();
    assert!(!scene.release(quiet));
    assert_holds(&scene.ledger, &[(0, quiet)]);
}

#[test]
fn a_clock_that_was_far_ahead_hurries_no_lift_and_wedges_nothing() {
    let scene = Scene::new();
    let (lifted_early, waiting) = (scene.issue(0, "cool-off"), scene.issue(1, "cool-off"));
    scene.step(TEN_YEARS_MS);
    assert!(scene.release(lifted_early));
    scene.step(-TEN_YEARS_MS);
    assert!(!scene.allows(0), "a lift by time binds only once this clock has reached it");
    assert!(!scene.release(waiting));
    scene.assert_nothing_is_wedged();
    scene.step(72 * HOUR_MS);
    assert!(scene.allows(0) && scene.release(waiting) && scene.allows(1));
    assert_holds(&scene.ledger, &[]);
}
