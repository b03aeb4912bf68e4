//! One key that has every role floods a ledger in format 2, and decisions by URL on other subjects go on.

use lazaret::{
    Ledger,
    format::{
        Body, Change, Citation, Correction, Evidence, History, Issuance, Origin, Outcome, ProcedureChange,
        Scope, Subject, Supersession, Terms, Timestamp,
    },
    keys,
};

use crate::support::Site;

const ROUNDS: usize = 40;
/// The policy, one amendment and the proofs come to less, and each round adds several times as much.
const SMALL_BUNDLE_BYTES: usize = 20_000;

struct Flooder<'a> {
    site: &'a Site,
    ledger: Ledger,
}

impl Flooder<'_> {
    #[track_caller]
    fn say(&self, body: Body) -> Citation {
        let statement = keys::sign(&self.site.key("cy"), self.ledger.view().unwrap().ledger(), body);
        self.ledger.submit(vec![statement]).wait().unwrap()[0].entry
    }

    /// A statement of every kind that one key can get recorded, about a new quarantine on `held`.
    fn round(&self, number: usize, held: &str) {
        let view = self.ledger.view().unwrap();
        let term = view.governance().term();
        let name = |text: &str| text.parse::<Subject>().unwrap();
        let (own, long) = (name(&format!("id:flood/{number}")), "x".repeat(4_000));
        let only = |consumer: &str| Scope::from_lists([].into(), [consumer.to_string()].into());
        let quarantine = self.say(Body::Issued(Issuance {
            subjects: vec![name(held), own.clone()],
            scope: only("agent"),
            policy: term.id,
            template: term.templates["two-person"].hash,
            reason: long.clone(),
            evidence: Vec::new(),
            origin: Origin::Authority,
        }));
        let terms = Terms { subjects: [name("pkg:npm/unrelated@1.0.0")].into(), ..Terms::default() };
        let evidence = Evidence { kind: "attestation".into(), note: long.clone(), ..Evidence::default() };
        let (basis, note, seen) = (quarantine, long.clone(), view.size());
        for body in [
            Body::Approved { quarantine, basis, outcome: Outcome::Lift, note: note.clone() },
            Body::ExceptionApproved { quarantine, basis, terms: terms.clone(), note: note.clone() },
            Body::ReleaseAttempted { quarantine, outcome: Outcome::Lift },
            Body::ExceptionAttempted { quarantine, terms },
            Body::EvidenceAdded { quarantine, seen, evidence },
            Body::Widened { quarantine, added: only("workstation") },
            Body::Extended { quarantine, until: Timestamp(view.event(0).unwrap().time().0 + 86_400_000) },
            Body::Classified { subject: own.clone(), class: "flood".into() },
            Body::Superseded(Supersession {
                old: own,
                new: name("id:flood/new"),
                seen,
                remedies: vec![quarantine],
                note,
            }),
        ] {
            self.say(body);
        }
        for subject in ["action:install", "actor:builder", "class:tool"].map(name) {
            self.say(Body::Violation {
                subject,
                reason: long.clone(),
                evidence: Vec::new(),
                vouched_for: None,
            });
        }
        let mut policy = Box::new(term.policy.clone());
        policy.consumers.extend((0..30).map(|consumer| format!("{consumer:0128}")));
        for change in [
            Change::Policy(policy),
            Change::Procedure(ProcedureChange { quarantine, template: term.templates["cool-off"].hash }),
            Change::Correction(Correction::EndExtension {
                quarantine,
                seen: self.ledger.view().unwrap().size(),
            }),
        ] {
            let proposal = self.say(Body::Proposed { amends: term.id, change }).digest;
            self.say(Body::ProposalApproved { proposal });
        }
    }
}

impl Site {
    fn flood(&self, held: &str) {
        let flooder = Flooder { site: self, ledger: Ledger::open(self.ledger()).unwrap() };
        (0..ROUNDS).for_each(|number| flooder.round(number, held));
    }

    /// The size of the bundle that an unrelated decision needs, which must be made by URL and allow it.
    fn unrelated_bundle_bytes(&self, by_url: &str, file: &str) -> usize {
        let name = "pkg:npm/unrelated@1.0.0";
        self.run(
            0,
            &format!("{by_url} check {name} --action install --actor builder --class tool --consumer ci"),
        );
        let subjects =
            [name, "action:install", "actor:builder", "class:tool"].map(|each| format!(" --subject {each}"));
        self.run(0, &format!("{by_url} export --out {file}{}", subjects.concat()));
        self.read(file).len()
    }
}

#[test]
fn a_flood_of_every_kind_stays_out_of_an_unrelated_decision() {
    let site = Site::new();
    site.flood("id:flood/shared");
    let mut server = site.serve();
    let by_url = site.by_url(&mut server);
    assert!(site.unrelated_bundle_bytes(&by_url, "bundle") < SMALL_BUNDLE_BYTES);
    assert_eq!(
        site.json(0, &format!("{by_url} policy pending"))["proposals"].as_array().unwrap().len(),
        3 * ROUNDS
    );
}

#[test]
fn a_flood_on_the_action_is_out_of_the_way_once_the_governors_have_acted() {
    let site = Site::with_policy("templates.brief.quiet = \"1ms\"\n");
    site.flood("action:install");
    let mut server = site.serve();
    let by_url = site.by_url(&mut server);
    assert!(site.unrelated_bundle_bytes(&by_url, "swollen") > ROUNDS * SMALL_BUNDLE_BYTES);

    site.enact("--issued-by cy --release brief");
    site.run(0, "--key ana release --due");
    site.enact("--snapshot action:install");
    assert!(site.unrelated_bundle_bytes(&by_url, "short") < SMALL_BUNDLE_BYTES);
    site.run(0, &format!("{by_url} check pkg:npm/unrelated@1.0.0 --action install --consumer agent"));
    site.run(0, "verify");
}
