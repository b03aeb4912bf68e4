//! A listing through the catalogue is the listing of a plain scan, whatever becomes of its file.

use std::os::unix::fs::FileExt;

use lazaret_format::{
    Body, Citation, History, Issuance, Origin, Outcome, PublicKey, Request, Scope, Settings, SigningKey,
    Subject,
};
use serde_json::json;
use tempfile::TempDir;

use super::{Catalogue, Search};
use crate::{
    Authorizer, Ledger, Options,
    base::paging::Pager,
    env::{clock, keys},
    inspect::{QuarantineFilter, RefusalFilter, Stage, State},
    ledger::policy_file,
};

const ISSUED: usize = 300;
const REFUSED: usize = 10_000;

struct Sample {
    ledger: Ledger,
    issued: Vec<Citation>,
    folder: TempDir,
}

fn subject(number: usize) -> Subject {
    format!("id:doc/{number}").parse().unwrap()
}

/// Every third quarantine is lifted, and the refusals fill some sheets.
fn sample() -> Sample {
    let [node, ana, ben] = [1, 2, 3].map(|seed| SigningKey::from_bytes(&[seed; 32]));
    let authorities =
        [("ana", &ana), ("ben", &ben)].map(|(name, key)| (name.into(), vec![PublicKey::of(key)]));
    let policy = policy_file::default_policy(authorities.into(), PublicKey::of(&node)).unwrap();
    let folder = TempDir::new().unwrap();
    let ledger = Ledger::create_with_settings(
        folder.path().join("ledger"),
        policy,
        Settings::default(),
        &node,
        Options::default(),
    )
    .unwrap();
    let view = ledger.view().unwrap();
    let term = view.governance().term();
    let sign = |key: &SigningKey, body| keys::sign(key, view.ledger(), body);
    let issuance = |number| {
        Body::Issued(Issuance {
            subjects: vec![subject(number)],
            scope: Scope::Everything,
            policy: term.id,
            template: term.templates["two-person"].hash,
            reason: format!(
                "Suspect {} of\n\tthe {}",
                if number % 2 == 0 { "even" } else { "odd" },
                "worm ".repeat(400)
            ),
            evidence: Vec::new(),
            origin: Origin::Authority,
        })
    };
    let receipts = ledger.submit((0..ISSUED).map(|number| sign(&ana, issuance(number))).collect());
    let issued = Vec::from_iter(receipts.wait().unwrap().iter().map(|receipt| receipt.entry));

    let authorizer = Authorizer::new(ledger.clone());
    let request = |number| {
        Request::to("read", subject(number % ISSUED))
            .actor(format!("actor-{}", number % 3_001))
            .build()
            .unwrap()
    };
    for requests in Vec::from_iter((0..REFUSED).map(request)).chunks(200) {
        assert!(pollster::block_on(authorizer.authorize_all(requests, 0)).iter().all(Result::is_err));
    }
    let lift = |&quarantine: &Citation| {
        let approval =
            Body::Approved { quarantine, basis: quarantine, outcome: Outcome::Lift, note: "".into() };
        let attempt = Body::ReleaseAttempted { quarantine, outcome: Outcome::Lift };
        [sign(&ana, approval.clone()), sign(&ben, approval), sign(&ben, attempt)]
    };
    ledger.submit(issued.iter().step_by(3).flat_map(lift).collect()).wait().unwrap();
    Sample { ledger, issued, folder }
}

impl Sample {
    fn catalogue_in(&self, folder: &str) -> Catalogue {
        let catalogue = Catalogue::new(self.folder.path().join(folder));
        catalogue.follow(&self.ledger.view().unwrap(), |_| false).unwrap();
        catalogue
    }

    fn assert_same_refusals(&self, catalogue: &Catalogue) {
        let view = self.ledger.view().unwrap();
        let any = RefusalFilter::default;
        let id = lazaret_format::QuarantineId::from(self.issued[7]).to_string();
        let filters = [
            (RefusalFilter { limit: Some(3_000), ..any() }, REFUSED),
            (RefusalFilter { actor: Some("actor-5".into()), limit: Some(3), ..any() }, 4),
            (RefusalFilter { actor: Some("actor-5".into()), subject: Some("id:doc/6".into()), ..any() }, 1),
            (RefusalFilter { quarantine: Some(id), ..any() }, 34),
            (RefusalFilter { actor: Some("nobody".into()), ..any() }, 0),
            (RefusalFilter { until: Some("2001-01-01".into()), ..any() }, 0),
        ];
        for (mut filter, mut remaining) in filters {
            loop {
                let page = catalogue.refusals(&view, &filter).unwrap();
                assert!(json!(page) == json!(filter.page(&*view).unwrap()), "{filter:?}");
                (remaining, filter.cursor) = (remaining - page.refusals.len(), page.next);
                if filter.cursor.is_none() {
                    break;
                }
            }
            assert_eq!(remaining, 0, "{filter:?}");
        }
    }
}

#[test]
fn refusals_are_listed_whole_from_a_sound_file_a_damaged_one_and_none() {
    let sample = sample();
    let catalogue = sample.catalogue_in("ledger");
    let file = catalogue.read().batches.file().file().unwrap().try_clone().unwrap();
    let length = file.metadata().unwrap().len();
    assert!(length > 128 << 10, "only {length} bytes have left memory");
    sample.assert_same_refusals(&catalogue);

    file.write_all_at(&vec![0; 60 << 10], 0).unwrap();
    sample.assert_same_refusals(&catalogue);
    file.set_len(0).unwrap();
    sample.assert_same_refusals(&catalogue);

    let unwritable = sample.catalogue_in("absent");
    assert!(unwritable.read().batches.file().file().is_none());
    sample.assert_same_refusals(&unwritable);
}

#[test]
fn quarantines_are_listed_whole_in_every_state() {
    let sample = sample();
    let view = sample.ledger.view().unwrap();
    let catalogue = sample.catalogue_in("ledger");
    let now = clock::now();
    for (state, mut remaining) in
        [(State::Standing, 200), (State::Lifted, 100), (State::All, 300), (State::Due, 0)]
    {
        let mut filter = QuarantineFilter { state: Some(state), limit: Some(150), ..Default::default() };
        loop {
            let page = catalogue.quarantines(&view, &filter, now).unwrap();
            assert!(json!(page) == json!(filter.page(&*view, now).unwrap()), "{filter:?}");
            (remaining, filter.cursor) = (remaining - page.quarantines.len(), page.next);
            if filter.cursor.is_none() {
                break;
            }
        }
        assert_eq!(remaining, 0, "{filter:?}");
    }
}

#[test]
fn words_are_found_in_reasons_and_names_even_once_the_file_is_lost() {
    let sample = sample();
    let view = sample.ledger.view().unwrap();
    let catalogue = sample.catalogue_in("ledger");
    let file = catalogue.read().texts.file().file().unwrap().try_clone().unwrap();
    type Test = fn(&usize) -> bool;
    let expected: [(_, Test); 4] = [
        ("WORM suspect", |_| true),
        ("odd", |number| number % 2 == 1),
        ("doc/1 even", |number| number % 2 == 0 && number.to_string().starts_with('1')),
        ("odd even", |_| false),
    ];
    for length in [file.metadata().unwrap().len(), 0] {
        file.set_len(length).unwrap();
        for (text, is_wanted) in expected {
            let mut pager = Pager::new(None, ISSUED);
            let search = Search { text: Some(text), issuer: Some("Ana"), ..Search::in_stages(Stage::OPEN) };
            let counts = catalogue.search(&view, &search, &mut pager).unwrap();
            let wanted = (0..ISSUED).rev().filter(is_wanted);
            assert_eq!(counts.sum(Stage::ALL), wanted.clone().count() as u64, "{text}");
            let standing = wanted.filter(|number| number % 3 != 0).map(|number| sample.issued[number].index);
            assert_eq!(pager.page, Vec::from_iter(standing), "{text}");
        }
    }
}
