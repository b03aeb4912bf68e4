//! Lineages as readers of earlier heads see them.

use std::sync::Arc;

use lazaret_format::{History, Subject};

use crate::support::World;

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
