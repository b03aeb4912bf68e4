//! A made-up history for the console to show. It is really signed and judged, under a clock set back.

use std::{
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
};

use lazaret_format::{
    Attachment, Body, Change, Citation, Evidence, Hash, History, Issuance, Origin, Outcome, Policy,
    PublicKey, Request, Scope, Settings, SigningKey, Subject, Timestamp, limits::DAY_MS,
};
use serde_json::json;

use crate::{
    Authorizer, Clock, Error, Ledger, Options, Result,
    env::{clock, dates::HOUR_MS, keys},
    inspect::find_quarantine,
    ledger::policy_file,
    subject_of,
};

const AUTHORITIES: [&str; 3] = ["security", "platform", "compliance"];
const SECURITY: usize = 0;
const PLATFORM: usize = 1;
const COMPLIANCE: usize = 2;
const STEALER: &str = "pkg:npm/example-colours@4.1.2";
const TYPOSQUAT: &str = "pkg:pypi/exampel-http";
const CRATE: &str = "pkg:cargo/example-codec@0.9.3";

struct Sample {
    ledger: Ledger,
    keys: Vec<SigningKey>,
    /// How far the clock is set back.
    ago_ms: Arc<AtomicU64>,
}

/// Founds a ledger in `folder`, leaves its authorities' keys beside it, and fills it.
pub(super) fn create(folder: &Path) -> Result<Ledger> {
    let node = keys::generate()?;
    let mut keys = Vec::new();
    let mut authorities = Vec::new();
    for name in AUTHORITIES {
        let key = keys::generate()?;
        keys::save(&key, &folder.join(name))?;
        authorities.push((name.to_string(), vec![PublicKey::of(&key)]));
        keys.push(key);
    }
    let policy = policy_file::default_policy(authorities.into_iter().collect(), PublicKey::of(&node))?;
    let policy = Policy { origin: "ledger.example.org/demo".into(), ..policy };
    let ago_ms = Arc::new(AtomicU64::new(120 * DAY_MS));
    let setback = ago_ms.clone();
    let clock = Clock::new(move || Timestamp(clock::now().0 - setback.load(Ordering::Relaxed) as i64));
    let options = Options { clock, ..Options::default() };
    let ledger =
        Ledger::create_with_settings(folder.join(".lazaret"), policy, Settings::default(), &node, options)?;
    let sample = Sample { ledger, keys, ago_ms };
    sample.earlier_months()?;
    sample.last_day()?;
    Ok(sample.ledger)
}

impl Sample {
    fn earlier_months(&self) -> Result<()> {
        self.days_ago(112);
        self.issue(
            SECURITY,
            "class:cryptominer",
            "two-person",
            &[],
            "Miners are never to run on our machines",
        )?;
        self.days_ago(97);
        self.issue(
            SECURITY,
            TYPOSQUAT,
            "two-person",
            &[],
            "Imitates example-http, and uploads environment variables",
        )?;
        self.days_ago(71);
        let reason = "Its install script fetches a binary from an unknown host";
        let cleared = self.issue(PLATFORM, "pkg:npm/example-bundler@7.0.1", "two-person", &[], reason)?;
        self.refuse("install", "pkg:npm/example-bundler@7.0.1", "ci-runner", 14)?;
        self.days_ago(69);
        self.approve(PLATFORM, cleared, "The host is the vendor's own mirror")?;
        self.sign(PLATFORM, Body::ReleaseAttempted { quarantine: cleared, outcome: Outcome::Lift })?;
        self.days_ago(66);
        self.approve(SECURITY, cleared, "The binary matches a reproducible build")?;
        self.sign(SECURITY, Body::ReleaseAttempted { quarantine: cleared, outcome: Outcome::Lift })?;

        self.days_ago(40);
        let proposal = self.propose(|policy| policy.consumers.extend(["staging".into()]))?;
        self.sign(COMPLIANCE, Body::ProposalApproved { proposal })?;
        self.sign(PLATFORM, Body::Enacted { proposal, procedure: None })?;
        self.days_ago(23);
        let reason = "Its licence forbids redistribution; internal use is fine";
        self.issue(COMPLIANCE, CRATE, "remediated", &["publish"], reason)?;
        self.days_ago(9);
        let installer = subject_of(&b"not really an installer"[..]).map_err(Error::unavailable)?.to_string();
        self.issue(
            SECURITY,
            &installer,
            "two-person",
            &[],
            "setup.exe from a phishing mail, signed with a revoked certificate",
        )?;
        for day in (2..9).rev() {
            self.days_ago(day);
            self.refuse("execute", &installer, "laptop-17", day * 7 % 11)?;
        }
        Ok(())
    }

    fn last_day(&self) -> Result<()> {
        const ATTEMPTS_EACH_HOUR: [u64; 22] =
            [9, 24, 41, 33, 27, 18, 12, 7, 4, 2, 0, 1, 3, 2, 8, 15, 21, 14, 10, 6, 7, 4];
        self.hours_ago(22);
        let reason = "A hijacked release: it sends registry tokens to an outside host";
        let stealer = self.issue(SECURITY, STEALER, "two-person", &[], reason)?;
        for (hours, attempts) in (0..ATTEMPTS_EACH_HOUR.len() as u64).rev().zip(ATTEMPTS_EACH_HOUR) {
            self.hours_ago(hours);
            self.refuse("install", STEALER, "ci-runner", attempts)?;
            self.refuse("install", &format!("{TYPOSQUAT}@2.0.0"), "laptop-17", hours % 4)?;
            match hours {
                20 => self.add_trace(stealer)?,
                14 => self.refuse("publish", CRATE, "release-bot", 2)?,
                8 => self
                    .issue(
                        PLATFORM,
                        "actor:agent:scraper",
                        "cool-off",
                        &["egress"],
                        "Queried 4,000 random subdomains",
                    )
                    .map(drop)?,
                5 => self.approve(PLATFORM, stealer, "No lock file names it any more")?,
                3 => self
                    .propose(|policy| policy.freshness.action_ms.extend([("execute".into(), 1_000)]))
                    .map(drop)?,
                1 => self.note("archive.blocked", "an entry would be written outside the target folder")?,
                _ => {}
            }
        }
        Ok(())
    }

    fn days_ago(&self, days: u64) {
        self.hours_ago(24 * days);
    }

    fn hours_ago(&self, hours: u64) {
        self.ago_ms.store(hours * HOUR_MS, Ordering::Relaxed);
    }

    fn sign(&self, by: usize, body: Body) -> Result<Citation> {
        let statement = self.ledger.options().sign(
            &self.keys[by],
            self.ledger.view()?.ledger(),
            self.ledger.clock().now(),
            body,
        );
        Ok(self.ledger.submit(vec![statement.into_inner()]).wait()?[0].entry)
    }

    fn issue(
        &self,
        by: usize,
        subject: &str,
        release: &str,
        actions: &[&str],
        reason: &str,
    ) -> Result<Citation> {
        let view = self.ledger.view()?;
        let term = view.governance().term();
        let issuance = Issuance {
            subjects: vec![subject.parse()?],
            scope: Scope::from_lists(actions.iter().map(ToString::to_string).collect(), Default::default()),
            policy: term.id,
            template: term.templates[release].hash,
            reason: reason.into(),
            evidence: Vec::new(),
            origin: Origin::Authority,
        };
        self.sign(by, Body::Issued(issuance))
    }

    fn approve(&self, by: usize, quarantine: Citation, note: &str) -> Result<()> {
        let basis = find_quarantine(&*self.ledger.view()?, quarantine.into())?.basis;
        self.sign(by, Body::Approved { quarantine, basis, outcome: Outcome::Lift, note: note.into() })
            .map(drop)
    }

    fn add_trace(&self, quarantine: Citation) -> Result<()> {
        let digest = self.ledger.content().put(b"open ~/.npmrc\nconnect collector.example.net:443\n")?;
        let evidence = Evidence {
            kind: "execution-record".into(),
            note: "In a sandbox it read ~/.npmrc, then connected out".into(),
            file: Some(Attachment { name: "trace.txt".into(), digest }),
            ..Evidence::default()
        };
        self.sign(SECURITY, Body::EvidenceAdded { quarantine, seen: self.ledger.view()?.size(), evidence })
            .map(drop)
    }

    /// One governor proposes and approves a change. Returns the proposal's digest.
    fn propose(&self, edit: impl FnOnce(&mut Policy)) -> Result<Hash> {
        let view = self.ledger.view()?;
        let amends = view.governance().term().id;
        let mut policy = view.governance().policy().clone();
        edit(&mut policy);
        let proposal =
            self.sign(PLATFORM, Body::Proposed { amends, change: Change::Policy(policy.into()) })?.digest;
        self.sign(PLATFORM, Body::ProposalApproved { proposal }).map(|_| proposal)
    }

    fn refuse(&self, action: &str, subject: &str, actor: &str, times: u64) -> Result<()> {
        let request = Request::to(action, subject.parse::<Subject>()?).actor(actor).build()?;
        pollster::block_on(
            Authorizer::new(self.ledger.clone()).authorize_all(&vec![request; times as usize], 0),
        );
        Ok(())
    }

    fn note(&self, topic: &str, reason: &str) -> Result<()> {
        let content = self.ledger.content().put(json!({ "reason": reason }).to_string().as_bytes())?;
        self.ledger.vouch(vec![Body::Noted { topic: topic.into(), content }]).wait().map(drop)
    }
}
