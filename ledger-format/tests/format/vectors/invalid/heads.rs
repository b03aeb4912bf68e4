//! Section 9, "Heads".

use lazaret_format::*;

use super::cases::*;
use crate::support::*;

pub fn add(cases: &mut Cases) {
    positions_and_signatures(cases);
    cosignatures(cases);
}

fn positions_and_signatures(cases: &mut Cases) {
    let (mut world, quarantine) = cases.quarantined("two-person");
    world.approve(&["legal"], quarantine);
    let (format, position) = (cases.format, world.chain.position());
    let mut leaves = leaf_hashes(&world.kept.0);
    leaves[1] = log_tree::leaf_hash(b"another entry");
    let signed = |who, origin| Head::sign_in(format, &key(who), origin, position, world.now);
    let mut redated = world.head();
    redated.time = world.now.plus(HOUR);
    for (name, head) in [
        (
            "log-tree-disagrees-on-a-middle-entry",
            world.head_of(Position { log_root: log_tree::root_of(&leaves), ..position }),
        ),
        ("head-with-another-last-entry", world.head_of(Position { last: position.ledger, ..position })),
        ("head-by-an-authority", signed("legal", &policy().origin)),
        ("checkpoint-of-another-origin", signed("node", "example.org/other")),
        ("head-redated", redated),
    ] {
        cases.head(name, "head", &world, &head);
    }

    world.amend(|policy| require_witness(policy, "witness"));
    let mut uncosigned = world.head();
    uncosigned.cosignatures.clear();
    cases.head("head-without-its-cosignature", "head", &world, &uncosigned);
    world.amend(|policy| policy.nodes = [public("node 2")].into());
    cases.head("head-by-a-replaced-node-key", "head", &world, &world.head());
}

fn cosignatures(cases: &mut Cases) {
    let witnessed = |threshold| {
        cases.world_under(|policy| {
            let list =
                ["east", "west"].map(|name| Witness { name: name.into(), key: public(name), url: None });
            policy.witnesses = Witnesses { threshold, list: list.into() };
        })
    };
    let (by_one, by_two) = (witnessed(1), witnessed(2));
    let mut add = |name, world: &World, witnesses: [&str; 2], edit: fn(&mut Vec<Cosignature>)| {
        let (mut head, checkpoint) =
            (world.head(), Checkpoint::of(&policy().origin, &world.chain.position()));
        let cosign = |witness| Cosignature::sign(&key(witness), &checkpoint, world.now.0 as u64 / SECOND);
        head.cosignatures = witnesses.map(cosign).into();
        head.cosignatures.sort_by_key(|cosignature| cosignature.key);
        edit(&mut head.cosignatures);
        cases.head(name, "head", world, &head);
    };
    add("cosignatures-too-few", &by_two, ["east", "west"], |all| all.truncate(1));
    add("cosignatures-out-of-order", &by_two, ["east", "west"], |all| all.reverse());
    add("cosignature-repeated", &by_two, ["east", "east"], |_| {});
    add("cosignature-by-a-stranger", &by_two, ["east", "stranger"], |_| {});
    add("cosignature-redated", &by_two, ["east", "west"], |all| all[1].seconds += 1);
    add("spare-cosignature-by-a-stranger", &by_one, ["east", "stranger"], |_| {});
    add("spare-cosignature-redated", &by_one, ["east", "west"], |all| all[1].seconds += 1);
}
