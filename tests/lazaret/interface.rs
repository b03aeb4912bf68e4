//! A program written against the first release, using only what is documented. It must keep compiling
//! and passing as it stands: add to it, and change nothing.

use std::{collections::BTreeMap, ops::ControlFlow};

use lazaret::{
    Authorizer, Clock, ErrorKind, ExportOptions, Ledger, Log, Options, Order, Reason, Request, Subject,
    audit::{self, Audited},
    format::{
        self, Body, Head, History, Issuance, Kind, Origin, Outcome, PublicKey, Scope, Statement, Timestamp,
        export::{Export, Form},
    },
    keys, policy_file,
};

const NOW: Timestamp = Timestamp(1_800_000_000_000);

#[test]
fn a_program_of_the_first_release_still_runs() -> Result<(), Box<dyn std::error::Error>> {
    let scratch = tempfile::tempdir()?;
    let folder = scratch.path().join("ledger");
    let (node, ana, ben) = (keys::generate()?, keys::generate()?, keys::generate()?);
    let public = keys::save(&ana, &scratch.path().join("ana"))?;
    let ana = keys::load(&scratch.path().join("ana"), || Ok(String::new()))?;
    let authorities =
        [("ana".into(), vec![keys::load_public(&public)?]), ("ben".into(), vec![PublicKey::of(&ben)])];
    let policy = policy_file::default_policy(BTreeMap::from(authorities), PublicKey::of(&node))?;
    assert_eq!(
        policy_file::parse_founding(&policy_file::render(&policy), &folder, PublicKey::of(&node))?,
        policy
    );
    assert_eq!(Ledger::open(&folder).err().map(|error| error.kind()), Some(ErrorKind::Unavailable));
    assert_eq!(Clock::new(|| NOW).now(), NOW);

    let ledger = Ledger::create(&folder, policy, &node, Options::default())?;
    let view = ledger.view()?;
    let (id, term, early) = (view.ledger(), view.governance().term(), view.head().clone());
    let subject: Subject = lazaret::subject_of(&b"bad bytes"[..])?;
    let issuance = Body::Issued(Issuance {
        subjects: vec![subject.clone()],
        scope: Scope::Everything,
        policy: term.id,
        template: term.templates[policy_file::DEFAULT_TEMPLATE].hash,
        reason: "steals tokens".into(),
        evidence: Vec::new(),
        origin: Origin::Authority,
    });
    let signed = Statement::decode(keys::sign(&ana, id, issuance).bytes())?;
    let quarantine = ledger.submit(vec![signed.clone()]).wait()?[0].entry;
    assert!(ledger.submit_each(vec![signed]).wait()?.remove(0)?.is_repeat);

    let authorizer = Authorizer::new(ledger.clone());
    let request = Request::to("execute", subject.clone()).actor("runner").consumer("ci").build()?;
    let refusal = authorizer.authorize(&request).err().ok_or("it must be refused")?;
    assert!(matches!(refusal.reason, Reason::Quarantined(..)) && refusal.reason.code() == "quarantined");
    assert_eq!((refusal.quarantines(), refusal.recorded), (&[quarantine.into()][..], Some(2)));

    let named = vec![subject, "action:execute".parse()?, "actor:runner".parse()?];
    let file = ledger.read(|view| view.bundle(named.clone()))?.to_file();
    let Export::Bundle(bundle) = Export::open(&file[..])? else { return Err("not a bundle".into()) };
    let proven = bundle.verify(id)?;
    let held_by = format::holding(proven.history(), proven.head().size(), &request, proven.attested_at())?;
    assert_eq!(held_by, refusal.quarantines());

    let attempt = || keys::sign(&ana, id, Body::ReleaseAttempted { quarantine, outcome: Outcome::Lift });
    for key in [&ana, &ben] {
        assert_eq!(ledger.submit(vec![attempt()]).wait()?[0].missing.as_ref().map(Vec::len), Some(1));
        let approval =
            Body::Approved { quarantine, basis: quarantine, outcome: Outcome::Lift, note: String::new() };
        ledger.submit(vec![keys::sign(key, id, approval)]).wait()?;
    }
    assert_eq!(ledger.submit(vec![attempt()]).wait()?[0].missing, Some(Vec::new()));
    assert_eq!(ledger.submit(vec![attempt()]).wait().unwrap_err().rule(), Some("already-lifted"));
    let permit = pollster::block_on(authorizer.authorize_async(&request, 9))?;
    assert!(permit.allows(&request) && permit.ledger() == id && permit.size() == 9);

    let mut options = ExportOptions::default();
    (options.form, options.with_content) = (Form::Jsonl, true);
    let mut file = Vec::new();
    ledger.exporter(ledger.view()?.export_head().clone())?.write(&mut file, options, |_| ())?;
    let saved = [Head::decode(&early.to_bytes())?];
    let Export::Piece(piece) = Export::open(&file[..])? else { return Err("not an export".into()) };
    let verified = format::verify(vec![*piece], id, &saved)?;
    assert!(verified.history().quarantine(quarantine.into())?.is_some_and(|found| !found.is_standing()));

    let Export::Piece(piece) = audit::open(std::io::Cursor::new(file))? else {
        return Err("not an export".into());
    };
    let audited = Audited::verify(vec![*piece], id, &saved)?;
    let mut lifts = Vec::new();
    audited.scan(0..audited.size(), &[Kind::Lifted], Order::NewestFirst, &mut |entry| {
        lifts.push(entry.index());
        Ok(ControlFlow::Continue(()))
    })?;
    assert_eq!((lifts, audited.count(Kind::Approved), audited.head()), (vec![8], 2, &verified.head));
    Ok(())
}

/// What was added with the signer and the draft of format 2.
#[test]
fn a_program_that_signs_through_the_library_still_runs() -> Result<(), Box<dyn std::error::Error>> {
    use lazaret::{
        format::{Format, PackageRange},
        signing::{Grounds, Signer},
    };

    let scratch = tempfile::tempdir()?;
    let (node, ana, ben) = (keys::generate()?, keys::generate()?, keys::generate()?);
    let authorities = [("ana".into(), vec![PublicKey::of(&ana)]), ("ben".into(), vec![PublicKey::of(&ben)])];
    let policy = policy_file::default_policy(BTreeMap::from(authorities), PublicKey::of(&node))?;
    let ledger = Ledger::create(scratch.path().join("ledger"), policy, &node, Options::default())?;
    let signers = [Signer::with_ledger(&ledger, ana)?, Signer::with_ledger(&ledger, ben)?];

    let proposal =
        signers[0].record(&signers[0].propose_upgrade(|policy| Ok(policy.clone()))?)?[0].entry.digest;
    for signer in &signers {
        signer.record(&signer.approve_proposal(proposal)?)?;
    }
    signers[0].record(&signers[0].enact(proposal)?)?;
    assert_eq!(ledger.view()?.governance().format(), Format::Two);

    let range: PackageRange = "pkg:npm/a@vers:npm/<2.0.0".parse()?;
    assert!(range.versions().contains("1.0.0") && range.package().name == "a");
    let issuance =
        signers[0].issue(vec![range.subject()], Scope::Everything, None, &Grounds::new("suspect"))?;
    let quarantine = signers[0].record(&issuance)?[0].entry.into();
    assert_eq!(format::listed_versions(&*ledger.view()?, &"pkg:npm/a".parse()?)?, [range.subject()]);
    let request = Request::to("install", "pkg:npm/a@1.0.0".parse()?).build()?;
    assert!(Authorizer::new(ledger).authorize(&request).is_err());
    assert!(signers[1].examine(quarantine)?.is_standing());
    Ok(())
}

/// What was added when format 2 was frozen.
#[test]
fn a_program_that_founds_a_ledger_in_format_2_still_runs() -> Result<(), Box<dyn std::error::Error>> {
    use lazaret::{
        format::{Format, Mandate, Settings, Terms},
        signing::{Grounds, Signer},
    };

    let scratch = tempfile::tempdir()?;
    let (node, ana, ben) = (keys::generate()?, keys::generate()?, keys::generate()?);
    let authorities = [("ana".into(), vec![PublicKey::of(&ana)]), ("ben".into(), vec![PublicKey::of(&ben)])];
    let policy = policy_file::default_policy(BTreeMap::from(authorities), PublicKey::of(&node))?;
    let plain = Ledger::create(scratch.path().join("plain"), policy.clone(), &node, Options::default())?;
    assert_eq!((plain.view()?.head().format(), plain.view()?.size()), (Format::One, 1));

    let mut settings = Settings::default();
    settings.mandates.insert("ben".into(), Mandate::default());
    let folder = scratch.path().join("ledger");
    let ledger = Ledger::create_with_settings(folder, policy, settings.clone(), &node, Options::default())?;
    let view = ledger.view()?;
    assert_eq!((view.head().format().version(), view.governance().upgraded_at()), (2, Some(1)));
    assert_eq!(policy_file::WholePolicy::of(view.governance().term()).settings, settings);

    let signers = [Signer::with_ledger(&ledger, ana)?, Signer::with_ledger(&ledger, ben)?];
    let subject: Subject = "id:document/1".parse()?;
    let issuance =
        signers[0].issue(vec![subject.clone()], Scope::Everything, None, &Grounds::new("suspect"))?;
    let examined = signers[0].examine(signers[0].record(&issuance)?[0].entry.into())?;
    let until = Some(Timestamp(4_000_000_000_000));
    let terms = Terms { actions: ["read".into()].into(), until, ..Terms::default() };
    for signer in &signers {
        signer.record(&signer.approve_exception(&examined, terms.clone(), "")?)?;
    }
    signers[0].record(&signers[0].release_exception(&examined, terms)?)?;
    let view = ledger.view()?;
    let verdict = format::decide(&*view, view.size(), &Request::to("read", subject).build()?, NOW)?;
    assert_eq!((verdict.holding, verdict.until), (Vec::new(), until));
    Ok(())
}
