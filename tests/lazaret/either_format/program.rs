//! A program that uses only the first release's library, on a ledger that `lazaret init` made.

use std::{error::Error, ops::ControlFlow, path::Path};

use lazaret::{
    Authorizer, ExportOptions, Ledger, Log, Order, Request, Subject,
    audit::{self, Audited},
    format::{
        self, Body, Change, Head, History, Issuance, Kind, Origin, Outcome, PublicKey, Scope, Statement,
        export::Export,
    },
    keys, policy_file,
};

/// Gives all that it observes.
fn program(home: &Path) -> Result<Vec<String>, Box<dyn Error>> {
    let mut seen = Vec::new();
    let ana = keys::load(&home.join("ana"), || Ok(String::new()))?;
    let ben = keys::load(&home.join("ben"), || Ok(String::new()))?;
    let ledger = Ledger::open(home.join(".lazaret"))?;
    let view = ledger.view()?;
    let (id, term, early) = (view.ledger(), view.governance().term(), view.head().clone());
    let submit = |key, body| -> Result<_, Box<dyn Error>> {
        let statement = Statement::decode(keys::sign(key, id, body).bytes())?;
        Ok(ledger.submit(vec![statement]).wait()?.remove(0))
    };

    let subject: Subject = "pkg:npm/held@1.0.0".parse()?;
    let issuance = Issuance {
        subjects: vec![subject.clone()],
        scope: Scope::Everything,
        policy: term.id,
        template: term.templates[policy_file::DEFAULT_TEMPLATE].hash,
        reason: "steals tokens".into(),
        evidence: Vec::new(),
        origin: Origin::Authority,
    };
    let quarantine = submit(&ana, Body::Issued(issuance))?.entry;
    let authorizer = Authorizer::new(ledger.clone());
    let request = Request::to("execute", subject.clone()).actor("runner").consumer("ci").build()?;
    let refusal = authorizer.authorize(&request).err().ok_or("it must be refused")?;
    assert_eq!(refusal.quarantines(), [quarantine.into()]);
    seen.push(format!("{} {:?}", refusal.reason.code(), refusal.recorded));

    let named = vec![subject, "action:execute".parse()?, "actor:runner".parse()?];
    let file = ledger.read(|view| view.bundle(named.clone()))?.to_file();
    let Export::Bundle(bundle) = Export::open(&file[..])? else { return Err("not a bundle".into()) };
    let proven = bundle.verify(id)?;
    let held_by = format::holding(proven.history(), proven.head().size(), &request, proven.attested_at())?;
    assert_eq!(held_by, refusal.quarantines());

    let rendered = policy_file::render(&term.policy);
    std::fs::write(home.join("next.toml"), rendered + "\n[templates.brief]\nquiet = \"1h\"\n")?;
    let next = policy_file::read_amendment(&home.join("next.toml"), &term.policy)?;
    seen.push(policy_file::difference(&term.policy, &next));
    let proposal =
        submit(&ana, Body::Proposed { amends: term.id, change: Change::Policy(next.into()) })?.entry.digest;
    for key in [&ana, &ben] {
        let early =
            submit(&ana, Body::Enacted { proposal, procedure: None }).err().ok_or("it is too early")?;
        seen.push(early.to_string());
        submit(key, Body::ProposalApproved { proposal })?;
    }
    submit(&ana, Body::Enacted { proposal, procedure: None })?;
    seen.extend(ledger.view()?.governance().policy().templates.keys().cloned());

    for key in [&ana, &ben] {
        let note = String::new();
        submit(key, Body::Approved { quarantine, basis: quarantine, outcome: Outcome::Lift, note })?;
        let attempt = submit(key, Body::ReleaseAttempted { quarantine, outcome: Outcome::Lift })?;
        seen.push(format!("{:?}", attempt.missing));
    }
    let permit = authorizer.authorize(&request)?;
    seen.push(format!("{} {}", permit.allows(&request), permit.size()));

    let mut file = Vec::new();
    ledger.exporter(ledger.view()?.export_head().clone())?.write(
        &mut file,
        ExportOptions::default(),
        |_| (),
    )?;
    let saved = [Head::decode(&early.to_bytes())?];
    let Export::Piece(piece) = Export::open(&file[..])? else { return Err("not an export".into()) };
    let verified = format::verify(vec![*piece], id, &saved)?;
    assert!(verified.history().quarantine(quarantine.into())?.is_some_and(|found| !found.is_standing()));
    let Export::Piece(piece) = audit::open(std::io::Cursor::new(file))? else {
        return Err("not an export".into());
    };
    let audited = Audited::verify(vec![*piece], id, &saved)?;
    audited.scan(early.size()..audited.size(), Kind::ALL, Order::NewestFirst, &mut |entry| {
        let is_by_ana = *entry.statement().author() == PublicKey::of(&ana);
        seen.push(format!("{} {} {is_by_ana}", entry.index(), entry.body().kind()));
        Ok(ControlFlow::Continue(()))
    })?;
    Ok(seen)
}

#[test]
fn a_program_of_the_first_release_observes_the_same() {
    let [first, second] = super::both().map(|site| program(&site.path("")).unwrap());
    assert_eq!(first, second);
}
