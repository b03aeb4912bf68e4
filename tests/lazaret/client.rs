//! The public client, and signing governing acts through the library.

use std::{net::TcpListener, time::Duration};

use lazaret::{
    Authorizer, Client, Ledger, Reason, Subject,
    format::{Body, Outcome, QuarantineId, Scope},
    signing::{Act, Grounds, NewEvidence, Signer},
};

use crate::support::{Site, artifact, request};

const SECRET: &str = "ghp_abcdefghijklmnopqrstuvwxyz0123456789";

fn issue(signer: &Signer, subject: Subject) -> QuarantineId {
    let act = signer.issue(vec![subject], Scope::Everything, None, &Grounds::new("suspect")).unwrap();
    signer.record(&act).unwrap()[0].entry.into()
}

fn is_lifted_by(signer: &Signer, id: QuarantineId) -> bool {
    let receipts =
        signer.record(&signer.release(&signer.examine(id).unwrap(), Outcome::Lift).unwrap()).unwrap();
    receipts[0].missing.as_ref().unwrap().is_empty()
}

fn approval(signer: &Signer, id: QuarantineId) -> Act {
    signer.approve(&signer.examine(id).unwrap(), Outcome::Lift, "").unwrap()
}

#[test]
fn a_client_at_a_folder_decides_hundreds_signs_and_refuses_once_the_server_is_gone() {
    let site = Site::new();
    let mut server = site.serve();
    server.url();
    let client = Client::at_folder(site.ledger()).unwrap().with_deadline(Duration::from_secs(60));
    let [ana, ben] = ["ana", "ben"].map(|name| Signer::with_client(&client, site.key(name)).unwrap());
    let ids = Vec::from_iter((0..600).step_by(20).map(|number| issue(&ana, artifact(number))));

    let requests = Vec::from_iter((0..600).map(request));
    for (number, decided) in client.authorize_all(&requests).into_iter().enumerate() {
        match decided {
            Ok(permit) => assert!(number % 20 != 0 && *permit.request() == requests[number]),
            Err(refusal) => {
                assert_eq!((number % 20, refusal.quarantines()), (0, &ids[number / 20..][..1]));
                assert!(refusal.recorded.is_some());
            }
        }
    }
    ana.record(&approval(&ana, ids[0])).unwrap();
    assert!(!is_lifted_by(&ana, ids[0]));
    ben.record(&approval(&ben, ids[0])).unwrap();
    assert!(is_lifted_by(&ana, ids[0]));
    assert!(client.authorize(&request(0)).is_ok());

    drop(server);
    assert!(matches!(client.authorize(&request(1)).unwrap_err().reason, Reason::Undecided(_)));
}

#[test]
fn a_server_that_never_answers_is_a_refusal() {
    let site = Site::new();
    let trust = site.id().parse().unwrap();
    let at_url = TcpListener::bind("127.0.0.1:0").unwrap();
    let _at_folder = std::os::unix::net::UnixListener::bind(site.ledger().join("socket")).unwrap();
    let url = format!("http://{}", at_url.local_addr().unwrap());
    for client in [Client::at_url(&url, trust, "lzt_x"), Client::at_folder(site.ledger())] {
        let refusal =
            client.unwrap().with_deadline(Duration::from_millis(50)).authorize(&request(1)).unwrap_err();
        assert!(matches!(refusal.reason, Reason::Undecided(_)));
        assert!(refusal.to_string().contains("timed out"), "{refusal}");
    }
}

#[test]
fn an_approval_cites_the_quarantine_as_it_was_examined() {
    let site = Site::new();
    let ledger = Ledger::open(site.ledger()).unwrap();
    let [ana, ben] = ["ana", "ben"].map(|name| Signer::with_ledger(&ledger, site.key(name)).unwrap());
    let id = issue(&ana, artifact(1));
    let outdated = approval(&ben, id);
    ana.record(&ana.report_violation(&artifact(1), &Grounds::new("it ran again")).unwrap()).unwrap();
    assert_eq!(ben.record(&outdated).unwrap_err().rule(), Some("approval-outdated"));

    ben.record(&approval(&ben, id)).unwrap();
    ana.record(&approval(&ana, id)).unwrap();
    ana.record(&ana.extend(&ana.examine(id).unwrap(), Duration::from_secs(3_600)).unwrap()).unwrap();
    assert!(!is_lifted_by(&ana, id));
    assert_eq!(Authorizer::new(ledger).authorize(&request(1)).unwrap_err().quarantines(), [id]);
}

#[test]
fn an_act_has_no_secret_in_its_text_keeps_its_file_and_is_recorded_once() {
    let site = Site::new();
    let ledger = Ledger::open(site.ledger()).unwrap();
    let ana = Signer::with_ledger(&ledger, site.key("ana")).unwrap();
    let evidence =
        NewEvidence::of_kind("attestation").note(SECRET).field("seen", SECRET).file(SECRET, b"log".into());
    let grounds = Grounds::new(format!("it leaks {SECRET}")).with(evidence);
    let act = ana.issue(vec![artifact(1)], Scope::Everything, None, &grounds).unwrap();
    let statement = act.statements().next().unwrap();
    assert!(!statement.bytes().windows(4).any(|bytes| bytes == b"ghp_"));
    assert!(matches!(statement.body(), Body::Issued(issuance) if issuance.reason == "it leaks ***"));

    let receipts = [ana.record(&act).unwrap().remove(0), ana.record(&act).unwrap().remove(0)];
    assert_eq!(
        receipts.each_ref().map(|receipt| (receipt.entry.index, receipt.is_repeat)),
        [(2, false), (2, true)]
    );
    assert_eq!(ledger.content().get(&statement.body().content().next().unwrap()).unwrap(), b"log");
}

#[test]
fn governors_amend_the_policy_through_the_library() {
    let site = Site::with_policy("[amendment]\nthreshold = 2\ndelay = \"0s\"\n");
    let ledger = Ledger::open(site.ledger()).unwrap();
    let [ana, ben] = ["ana", "ben"].map(|name| Signer::with_ledger(&ledger, site.key(name)).unwrap());
    let proposal = ana.propose_policy(|present| {
        let mut policy = present.clone();
        policy.consumers.insert("laboratory".into());
        Ok(policy)
    });
    let digest = ana.record(&proposal.unwrap()).unwrap()[0].entry.digest;
    ana.record(&ana.approve_proposal(digest).unwrap()).unwrap();
    assert!(ana.record(&ana.enact(digest).unwrap()).is_err());
    ben.record(&ben.approve_proposal(digest).unwrap()).unwrap();
    ana.record(&ana.enact(digest).unwrap()).unwrap();
    assert!(
        lazaret::format::History::governance(&*ledger.view().unwrap())
            .policy()
            .consumers
            .contains("laboratory")
    );
    assert_eq!(ana.enact(digest).err().unwrap().rule(), Some("proposal-outdated"));
}
