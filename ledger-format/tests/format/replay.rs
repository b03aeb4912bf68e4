//! The cache of replayed lineages: what it answers, and what it keeps.

use std::sync::{Arc, Weak};

use lazaret_format::{Body, History, Subject};

use crate::support::{World, subject};

#[test]
fn readers_of_earlier_heads_get_their_own_lineage_and_leave_one_copy() {
    let (mut world, name) = (World::new(), "id:doc/1");
    let key = name.parse::<Subject>().unwrap().keys().next().unwrap();
    let grow = |_| {
        world.issue(name, "two-person");
        world.chain.clone()
    };
    let chains: Vec<_> = (0..10).map(grow).collect();
    let mut replayed = Vec::new();
    for (earlier, chain) in chains.iter().enumerate() {
        let lineage = chain.with(&world.kept).lineage(&key).unwrap();
        assert_eq!(lineage.quarantines().len(), earlier + 1);
        replayed.push(Arc::downgrade(&lineage));
    }
    let cached: Vec<_> = (0..10).filter(|at| replayed[*at].strong_count() > 0).collect();
    assert_eq!(cached, [8, 9]);
}

#[test]
fn the_cache_holds_a_bounded_number_of_events_and_forgets_no_quarantine() {
    const EVENTS_MAX: usize = 32_768;
    let mut world = World::new();
    let names: Vec<_> = (0..EVENTS_MAX).map(|number| format!("id:doc/{number}")).collect();
    let replay =
        |world: &World, name: &str| world.history().lineage(&subject(name).keys().next().unwrap()).unwrap();
    let mut replayed = Vec::new();
    for group in names.chunks(512) {
        let group: Vec<_> = group.iter().map(String::as_str).collect();
        // Twice, since a lineage of one event is never cached.
        for _ in 0..2 {
            world.say("security", Body::Issued(world.issuance(&group, "two-person")));
        }
        replayed.extend(group.iter().map(|name| Arc::downgrade(&replay(&world, name))));
    }
    let cached: usize = replayed.iter().filter_map(Weak::upgrade).map(|lineage| lineage.events().len()).sum();
    assert!((EVENTS_MAX / 2..=EVENTS_MAX).contains(&cached), "{cached}");
    assert_eq!(replayed[0].strong_count(), 0);
    assert_eq!(replay(&world, &names[0]).quarantines().len(), 2);
}
