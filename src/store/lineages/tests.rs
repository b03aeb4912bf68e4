//! The paged lineages against the format's plain ones, and what their cache saves and keeps.

use std::{cell::Cell, sync::Weak};

use lazaret_format::{Body, Entry, holding, internal::InMemory, log_tree::Frontier};

use super::*;
use crate::{env::memory::Memory, store::histories::*};

/// Entries in memory, and a temporary index. It counts the entries that are read.
struct Counting {
    entries: InMemory,
    index: Arc<Index>,
    reads: Cell<usize>,
}

impl Archive for Counting {
    fn event(&self, index: u64) -> Result<Arc<Event>, Unavailable> {
        self.reads.set(self.reads.get() + 1);
        self.entries.event(index)
    }
}

impl PagedArchive for Counting {
    fn index(&self) -> &Index {
        &self.index
    }
}

/// A paged chain that takes the entries of a plain one.
struct Paged {
    chain: Chain,
    archive: Counting,
}

impl Paged {
    fn begin(first: &Entry) -> Self {
        let chain = Chain::begin(&Entry::authenticate(&[first.bytes()]).remove(0).unwrap()).unwrap();
        let index = Index::temporary(Memory::of_process()).unwrap().into();
        Self { chain, archive: Counting { entries: InMemory(vec![first.clone()]), index, reads: 0.into() } }
    }

    fn of(world: &World) -> Self {
        let mut paged = Self::begin(&world.kept.0[0]);
        paged.follow(&world.kept.0);
        paged
    }

    /// Takes those of `entries` that it lacks. The rules check that each state root is the plain map's.
    fn follow(&mut self, entries: &[Entry]) {
        let encoded: Vec<_> = entries[self.chain.size() as usize..].iter().map(Entry::bytes).collect();
        for entry in Entry::authenticate(&encoded) {
            let entry = entry.unwrap();
            self.chain.replay(&self.archive, &entry).unwrap();
            self.archive.entries.0.push(entry.into_inner());
        }
    }

    fn history(&self) -> Replayed<'_> {
        self.chain.with(&self.archive)
    }

    /// The same chain as after a restart: nothing is cached.
    fn restarted(&self, world: &World) -> Self {
        let index = self.archive.index.clone();
        self.chain.lineages().map.store(&index, self.chain.size()).unwrap();
        index.forget_cached();
        let archive = Counting { entries: world.kept.clone(), index, reads: 0.into() };
        let mut log = Frontier::default();
        world.kept.0.iter().for_each(|entry| log.push(entry.leaf_hash()));
        let ends = [world.kept.0[0].clone(), world.chain.last().clone()];
        let lineages = PagedLineages::new(PagedMap::open(&archive.index).unwrap());
        let deliveries = self.chain.deliveries().clone();
        Self {
            chain: Chain::resume(&archive, &world.head(), ends, log, lineages, deliveries).unwrap(),
            archive,
        }
    }
}

fn key_of(name: &str) -> Key {
    subject(name).keys().next().unwrap()
}

#[test]
fn every_state_of_a_random_history_answers_as_the_plain_lineages_do() {
    for world in worlds(0..12) {
        let requests = requests(&world);
        let first = Entry::authenticate(&[world.kept.0[0].bytes()]).remove(0).unwrap();
        let mut plain = internal::Chain::<internal::PlainLineages>::begin(&first).unwrap();
        let mut paged = Paged::begin(&first);
        let mut snapshots = Vec::new();
        for (index, entry) in world.kept.0.iter().enumerate().skip(1) {
            plain.replay(&world.kept, &Entry::authenticate(&[entry.bytes()]).remove(0).unwrap()).unwrap();
            paged.follow(&world.kept.0[..=index]);
            assert_same_answers(&paged.history(), &plain.with(&world.kept), &requests, entry.time());
            if index % 10 == 0 {
                snapshots.push((paged.chain.clone(), plain.clone()));
                paged.chain.lineages().map.store(&paged.archive.index, paged.chain.size()).unwrap();
            }
        }
        // These share their cache with the later states.
        for (fast, plain) in &snapshots {
            assert_same_answers(&fast.with(&paged.archive), &plain.with(&world.kept), &requests, world.now);
        }
        assert_same_answers(&paged.restarted(&world).history(), &world, &requests, world.now);
    }
}

#[test]
fn a_long_lineage_answers_as_the_plain_one_does() {
    let mut world = World::new();
    let issuances: Vec<_> = (0..100).map(|_| world.issue(PACKAGE, "two-person")).collect();
    world.approve(&["security", "legal"], issuances[70]);
    world.lift(issuances[70]);
    let paged = Paged::of(&world);
    assert_same_answers(&paged.history(), &world, &requests(&world), world.now);
    let (map, index) = (&paged.chain.lineages().map, &paged.archive.index);
    let leaf = map.get(index, &key_of(PACKAGE)).unwrap().unwrap();
    assert_eq!(map.indexes(index, &leaf).unwrap(), Vec::from_iter(1..world.size()));
}

#[test]
fn an_archive_that_alters_a_lineage_gives_no_answer() {
    let (mut world, quarantine) = quarantined("two-person");
    world.approve(&["security", "legal"], quarantine);
    let mut lifted = world.clone();
    lifted.lift(quarantine);
    world.say("scanner", violation(PACKAGE));
    world.say("scanner", violation(PACKAGE));

    let mut paged = Paged::of(&world).restarted(&world);
    let request = request("execute", PACKAGE).build().unwrap();
    let mut decide = |entries: &InMemory| {
        paged.archive.entries = entries.clone();
        holding(&paged.history(), world.size(), &request, world.now)
    };
    assert!(matches!(decide(&lifted.kept), Err(Unavailable::Damaged(_))));
    assert!(matches!(decide(&InMemory(world.kept.0[..2].into())), Err(Unavailable::Damaged(_))));
    assert_eq!(decide(&world.kept), Ok(vec![quarantine.into()]));
}

#[test]
fn a_lift_that_was_rolled_back_leaves_nothing_in_the_cache_that_allows() {
    let (mut world, quarantine) = quarantined("two-person");
    world.approve(&["security", "legal"], quarantine);
    let mut lifted = world.clone();
    lifted.lift(quarantine);
    let request = request("execute", PACKAGE).build().unwrap();
    let mut paged = Paged::of(&world);
    let (before, kept) = (paged.chain.clone(), paged.archive.entries.clone());
    paged.follow(&lifted.kept.0);
    assert_eq!(holding(&paged.history(), lifted.size(), &request, lifted.now), Ok(Vec::new()));

    (paged.chain, paged.archive.entries) = (before, kept);
    (world.size()..lifted.size()).for_each(|serial| _ = world.say("node", noted(serial as u32)));
    paged.follow(&world.kept.0);
    assert_eq!(holding(&paged.history(), world.size(), &request, world.now), Ok(vec![quarantine.into()]));
}

#[test]
fn quarantining_the_same_subjects_again_replays_nothing() {
    let world = World::new();
    let mut paged = Paged::of(&world);
    let names: Vec<_> = (0..512).map(|number| format!("id:doc/{number}")).collect();
    let issuance = world.issuance(&Vec::from_iter(names.iter().map(String::as_str)), "two-person");
    // By the end, their lineages are more than the cache is meant to hold.
    for round in 0..70 {
        let statement = world.sign("security", Body::Issued(issuance.clone()));
        let entry = paged.chain.append(&paged.archive, statement, world.now, world.now).unwrap();
        paged.archive.entries.0.push(entry);
        let reads = paged.archive.reads.take();
        assert!(round < 2 || reads == 0, "{reads} reads in round {round}");
    }
}

#[test]
fn a_late_refusal_reads_only_the_entries_that_it_missed() {
    let mut world = World::new();
    for _ in 0..100 {
        world.issue(PACKAGE, "two-person");
    }
    let size = world.size();
    world.issue(PACKAGE, "two-person");
    world.say("scanner", violation(PACKAGE));
    let paged = Paged::of(&world);
    paged.archive.reads.set(0);
    let asked = request("execute", PACKAGE).build().unwrap();
    assert_eq!(holding(&paged.history(), size, &asked, world.now).unwrap().len(), 100);
    assert_eq!(paged.archive.reads.get(), 2);
}

#[test]
fn readers_of_earlier_heads_get_their_own_lineage_and_leave_one_copy() {
    let mut world = World::new();
    let mut paged = Paged::of(&world);
    let mut chains = Vec::new();
    for _ in 0..10 {
        world.issue("id:doc/1", "two-person");
        paged.follow(&world.kept.0);
        chains.push(paged.chain.clone());
    }
    let mut replayed = Vec::new();
    for (earlier, chain) in chains.iter().enumerate() {
        let lineage = chain.with(&paged.archive).lineage(&key_of("id:doc/1")).unwrap();
        assert_eq!(lineage.quarantines().len(), earlier + 1);
        replayed.push(Arc::downgrade(&lineage));
    }
    let cached: Vec<_> = (0..10).filter(|at| replayed[*at].strong_count() > 0).collect();
    assert_eq!(cached, [8, 9]);
}

#[test]
fn the_cache_holds_a_bounded_number_of_events_and_forgets_no_quarantine() {
    const EVENTS_MAX: usize = 32_768;
    let world = World::new();
    let mut paged = Paged::of(&world);
    let names: Vec<_> = (0..EVENTS_MAX).map(|number| format!("id:doc/{number}")).collect();
    let replay = |paged: &Paged, name: &str| paged.history().lineage(&key_of(name)).unwrap();
    let mut replayed = Vec::new();
    for group in names.chunks(512) {
        let group: Vec<_> = group.iter().map(String::as_str).collect();
        // Twice, since a lineage of one event is never cached.
        for _ in 0..2 {
            let statement = world.sign("security", Body::Issued(world.issuance(&group, "two-person")));
            let entry = paged.chain.append(&paged.archive, statement, world.now, world.now).unwrap();
            paged.archive.entries.0.push(entry);
        }
        replayed.extend(group.iter().map(|name| Arc::downgrade(&replay(&paged, name))));
    }
    let cached: usize = replayed.iter().filter_map(Weak::upgrade).map(|lineage| lineage.events().len()).sum();
    assert!((EVENTS_MAX / 2..=EVENTS_MAX).contains(&cached), "{cached}");
    assert_eq!(replayed[0].strong_count(), 0);
    assert_eq!(replay(&paged, &names[0]).quarantines().len(), 2);
}
