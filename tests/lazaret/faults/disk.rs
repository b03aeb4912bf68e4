//! Failing storage calls, a stalled or full disk, and power cuts.

use std::{
    fs::{self, File},
    io,
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::SeqCst},
    },
    task::{Context, Poll, Waker},
    time::{Duration, Instant},
};

use lazaret::{
    Authorizer, Disk, ErrorKind, Ledger, Options,
    format::{Body, History, Kind},
};

use super::{assert_holds, cases};
use crate::{
    service::wait_until,
    support::{Site, copy_folder, files_in, request, signed_issuance},
};

struct Real;

impl Disk for Real {}

fn on(disk: Arc<dyn Disk>) -> Options {
    let mut options = Options::default();
    options.disk = disk;
    options
}

/// Fails the calls whose numbers are in `failing`, or all of them while it is full.
#[derive(Default)]
struct Failing {
    calls: AtomicUsize,
    failing: std::ops::Range<usize>,
    /// Whether a failing call takes effect all the same.
    stores: bool,
    is_full: AtomicBool,
}

impl Failing {
    fn call<T>(&self, real: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
        if !self.failing.contains(&self.calls.fetch_add(1, SeqCst)) {
            return real();
        }
        self.stores.then(real);
        Err(io::Error::other("injected"))
    }

    fn needs_room(&self) -> io::Result<()> {
        if self.is_full.load(SeqCst) { Err(io::ErrorKind::StorageFull.into()) } else { Ok(()) }
    }
}

impl Disk for Failing {
    fn create(&self, path: &Path) -> io::Result<File> {
        self.call(|| Real.create(path))
    }

    fn write(&self, file: &File, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.needs_room().inspect_err(|_| Real.write(file, offset, &bytes[..bytes.len() / 2]).unwrap())?;
        self.call(|| Real.write(file, offset, bytes))
    }

    fn sync(&self, file: &File) -> io::Result<()> {
        self.call(|| Real.sync(file))
    }

    fn truncate(&self, file: &File, length: u64) -> io::Result<()> {
        self.call(|| Real.truncate(file, length))
    }

    fn before_mirror_write(&self) -> io::Result<()> {
        self.needs_room().and_then(|()| self.call(|| Ok(())))
    }
}

#[test]
fn each_storage_call_fails_in_turn() {
    let site = Site::new();
    let (key, pristine) = (site.key("ana"), site.path("pristine"));
    copy_folder(&site.ledger(), &pristine);
    for (stores, in_a_row) in [(false, 1), (true, 1), (false, 2), (true, 2), (true, 3)] {
        for first in 0.. {
            copy_folder(&pristine, &site.ledger());
            let disk = Arc::new(Failing { failing: first..first + in_a_row, stores, ..Failing::default() });
            let ledger = Ledger::open_with(site.ledger(), on(disk.clone())).unwrap();
            let mut acknowledged = Vec::new();
            for number in 0..3 {
                let statement = signed_issuance(&ledger, &key, number);
                let receipts =
                    (0..=in_a_row).find_map(|_| ledger.submit(vec![statement.clone()]).wait().ok());
                acknowledged.push((number, receipts.expect("writes resume")[0].entry));
                Authorizer::new(ledger.clone()).authorize(&request(number)).unwrap_err();
            }
            drop(ledger);
            let ledger = Ledger::open(site.ledger()).unwrap();
            ledger.submit(Vec::new()).wait().unwrap();
            assert_eq!(
                assert_holds(&ledger, &acknowledged).count(Kind::Issued),
                3,
                "a retry was recorded twice"
            );
            if disk.calls.load(SeqCst) <= first {
                assert!(first > 12, "the journal's calls were not reached");
                break;
            }
        }
    }
}

#[test]
fn a_refusal_is_recorded_once_whether_or_not_its_failed_write_stays_in_the_journal() {
    /// While it is broken, it neither syncs nor cuts a write off again. It may lose that write too.
    struct Stuck {
        is_broken: AtomicBool,
        loses_writes: bool,
    }

    impl Stuck {
        fn works(&self) -> io::Result<()> {
            if self.is_broken.load(SeqCst) { Err(io::Error::other("injected")) } else { Ok(()) }
        }
    }

    impl Disk for Stuck {
        fn write(&self, file: &File, offset: u64, bytes: &[u8]) -> io::Result<()> {
            if self.loses_writes && self.works().is_err() { Ok(()) } else { Real.write(file, offset, bytes) }
        }

        fn sync(&self, file: &File) -> io::Result<()> {
            self.works().and_then(|()| Real.sync(file))
        }

        fn truncate(&self, file: &File, length: u64) -> io::Result<()> {
            self.works().and_then(|()| Real.truncate(file, length))
        }
    }

    for (loses_writes, recovers) in [(false, false), (false, true), (true, false)] {
        let (site, disk) = (Site::empty(), Arc::new(Stuck { is_broken: false.into(), loses_writes }));
        let (key, ledger) = (site.key("ana"), site.found("", on(disk.clone())));
        let issue = |number| {
            (number, ledger.submit(vec![signed_issuance(&ledger, &key, number)]).wait().unwrap()[0].entry)
        };
        let acknowledged = [issue(0), issue(1)];
        disk.is_broken.store(true, SeqCst);
        for number in [0, 1] {
            assert_eq!(
                Authorizer::new(ledger.clone()).authorize(&request(number)).unwrap_err().recorded,
                None
            );
        }
        disk.is_broken.store(!recovers, SeqCst);
        drop(ledger);

        let ledger = Ledger::open(site.ledger()).unwrap();
        wait_until(|| ledger.unrecorded_refusals() == 0);
        assert_eq!(assert_holds(&ledger, &acknowledged).count(Kind::Refused), 2, "{loses_writes} {recovers}");
    }
}

/// Syncs wait while its lock is held.
#[derive(Default)]
struct Stalling(Mutex<()>);

impl Disk for Stalling {
    fn sync(&self, file: &File) -> io::Result<()> {
        drop(self.0.lock());
        Real.sync(file)
    }
}

#[test]
fn behind_a_stalled_disk_refusals_past_the_queue_are_answered_at_once_and_counted() {
    const QUEUED_MAX: u64 = 100_000;
    let (site, disk) = (Site::empty(), Arc::new(Stalling::default()));
    let (key, ledger) = (site.key("ana"), site.found("", on(disk.clone())));
    let entry = ledger.submit(vec![signed_issuance(&ledger, &key, 0)]).wait().unwrap()[0].entry;
    let (authorizer, request) = (Authorizer::new(ledger.clone()), request(0));

    let stall = disk.0.lock().unwrap();
    // The writer takes the first few with it, so the queue fills a little after its limit.
    let answered = (0..2 * QUEUED_MAX).find_map(|waiting| {
        let decision = std::pin::pin!(authorizer.authorize_async(&request, 0));
        match decision.poll(&mut Context::from_waker(Waker::noop())) {
            Poll::Ready(decided) => Some((waiting, decided)),
            Poll::Pending => None,
        }
    });
    drop(stall);
    let (waiting, decided) = answered.expect("the queue has no limit");
    assert!(waiting >= QUEUED_MAX, "only {waiting} waited");
    let refusal = decided.unwrap_err();
    assert_eq!((refusal.quarantines(), refusal.recorded), (&[entry.into()][..], None));

    drop((authorizer, ledger));
    let (mut listed, mut unlisted) = (0, 0);
    let audited = assert_holds(&Ledger::open(site.ledger()).unwrap(), &[(0, entry)]);
    for index in 0..audited.size() {
        if let Body::Refused(batch) = audited.event(index).unwrap().body() {
            listed += batch.refusals.iter().map(|refusal| u64::from(refusal.count)).sum::<u64>();
            unlisted += batch.unlisted;
        }
    }
    assert_eq!((listed, unlisted), (waiting, 1));
}

#[test]
fn a_full_disk_refuses_writes_and_recovers_with_every_refusal() {
    let (site, disk) = (Site::empty(), Arc::new(Failing::default()));
    let (key, ledger) = (site.key("ana"), site.found("", on(disk.clone())));
    let authorizer = Authorizer::new(ledger.clone());
    let mut acknowledged =
        vec![(0, ledger.submit(vec![signed_issuance(&ledger, &key, 0)]).wait().unwrap()[0].entry)];

    disk.is_full.store(true, SeqCst);
    let statement = signed_issuance(&ledger, &key, 1);
    let error = ledger.submit(vec![statement.clone()]).wait().unwrap_err();
    assert!(
        error.kind() == ErrorKind::Unavailable && error.to_string().contains("free some space"),
        "{error}"
    );
    assert_eq!(authorizer.authorize(&request(0)).unwrap_err().recorded, None);
    assert!(ledger.write_failure().is_some() && ledger.unrecorded_refusals() == 1);

    disk.is_full.store(false, SeqCst);
    acknowledged.push((1, ledger.submit(vec![statement]).wait().unwrap()[0].entry));
    ledger.submit(Vec::new()).wait().unwrap();
    assert!(ledger.write_failure().is_none() && ledger.unrecorded_refusals() == 0);
    drop((authorizer, ledger));
    assert_eq!(assert_holds(&Ledger::open(site.ledger()).unwrap(), &acknowledged).count(Kind::Refused), 1);
}

#[test]
fn damage_on_a_full_disk_is_mended_once_there_is_room() {
    let (site, disk) = (Site::empty(), Arc::new(Failing::default()));
    let (key, ledger) = (site.key("ana"), site.found("", on(disk.clone())));
    let issue = |number| {
        (number, ledger.submit(vec![signed_issuance(&ledger, &key, number)]).wait().unwrap()[0].entry)
    };
    let lose_the_copy = |name| {
        let stores = files_in(&site.ledger()).into_iter().filter(|file| file.iter().any(|part| part == name));
        stores.for_each(|file| fs::write(site.ledger().join(file), "lost").unwrap());
    };
    let mut acknowledged = vec![issue(0)];

    disk.is_full.store(true, SeqCst);
    lose_the_copy("sled");
    assert!(ledger.scrub().unwrap_err().to_string().contains("free some space"));
    assert!(Authorizer::new(ledger.clone()).authorize(&request(1)).is_err());
    // Long enough for a retry to fail too.
    std::thread::sleep(Duration::from_millis(1_500));

    disk.is_full.store(false, SeqCst);
    let deadline = Instant::now() + Duration::from_secs(120);
    while let Err(error) = ledger.view() {
        assert!(Instant::now() < deadline, "{error}");
        std::thread::sleep(Duration::from_millis(20));
    }
    assert!(Authorizer::new(ledger.clone()).authorize(&request(1)).is_ok());
    acknowledged.push(issue(1));
    drop(ledger);
    // Only sled can supply these now, so it must have been kept up since.
    lose_the_copy("journal");
    assert_holds(&Ledger::open(site.ledger()).unwrap(), &acknowledged);
}

/// Just before each sync, leaves in `cut` what a power cut might.
struct PowerCuts {
    live: PathBuf,
    cut: PathBuf,
    synced: AtomicU64,
    random: Mutex<fastrand::Rng>,
}

/// Discards what follows some point at or after `safe`, or keeps the length and loses some of the bytes.
fn tear(path: &Path, safe: u64, random: &mut fastrand::Rng) {
    let file = File::options().write(true).open(path).unwrap();
    let length = file.metadata().unwrap().len();
    let start = random.u64(safe..=length);
    match random.u8(0..4) {
        0 => file.set_len(safe).unwrap(),
        1 => file.set_len(start).unwrap(),
        2 => {
            file.write_all_at(&vec![0; random.u64(0..=(length - start).min(4_096)) as usize], start).unwrap()
        }
        _ => {}
    }
}

impl Disk for PowerCuts {
    fn sync(&self, journal: &File) -> io::Result<()> {
        let mut random = self.random.lock().unwrap();
        copy_folder(&self.live, &self.cut);
        for file in files_in(&self.cut) {
            if file.extension().is_some_and(|extension| extension == "seg") {
                tear(&self.cut.join(file), self.synced.load(SeqCst), &mut random);
            } else if !file.starts_with("keys") && !file.ends_with("version") && random.u8(0..3) == 0 {
                // Only keys and the version are synced as they are written.
                tear(&self.cut.join(file), 0, &mut random);
            }
        }
        self.synced.store(journal.metadata()?.len(), SeqCst);
        Real.sync(journal)
    }
}

#[test]
fn a_power_cut_loses_nothing_that_was_acknowledged() {
    for seed in 0..cases(1, 40) as u64 {
        let site = Site::new();
        let (key, cut) = (site.key("ana"), site.path("cut"));
        let synced = fs::metadata(site.ledger().join("store-1/journal/0000000000000000.seg")).unwrap().len();
        let disk = PowerCuts {
            live: site.ledger(),
            cut: cut.clone(),
            synced: synced.into(),
            random: fastrand::Rng::with_seed(seed).into(),
        };
        let ledger = Ledger::open_with(site.ledger(), on(Arc::new(disk))).unwrap();
        let mut acknowledged = Vec::new();
        for round in 0..25 {
            let numbers = 4 * round..4 * round + 4;
            let receipts = ledger
                .submit(numbers.clone().map(|number| signed_issuance(&ledger, &key, number)).collect())
                .wait()
                .unwrap();
            let survivor =
                Ledger::open(&cut).unwrap_or_else(|error| panic!("seed {seed}, round {round}: {error}"));
            assert_holds(&survivor, &acknowledged);
            survivor.submit(vec![signed_issuance(&survivor, &key, 1_000)]).wait().unwrap();
            acknowledged.extend(numbers.zip(receipts.iter().map(|receipt| receipt.entry)));
        }
    }
}
