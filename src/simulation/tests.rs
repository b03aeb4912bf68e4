use std::{collections::BTreeMap, sync::Arc, time::Duration};

use lazaret_format::{Body, Hash, History, Kind, Outcome, SigningKey};

use super::world::{World, request};
use crate::{
    Follower, Log, Permit, Reason, Refusal,
    http::{Exposure, Server, config::Config},
    ledger::redaction::Redactor,
    node::{
        Links, Node, Task,
        tokens::{self, Role},
        witness::{self, Witness},
    },
};

const FRESHNESS: Duration = Duration::from_secs(1);
const FRESH_FOR_A_SECOND: &str = "[freshness]\ndefault = \"1s\"\n";
const SUBJECTS: u64 = 40;

fn decide(node: &Node, number: u64) -> Result<Permit, Refusal> {
    pollster::block_on(node.authorize(&request(number), 0, None))
}

fn reason(node: &Node, number: u64) -> &'static str {
    decide(node, number).map_or_else(|refusal| refusal.reason.code(), |_| "allowed")
}

fn recorded_refusals(node: &Node) -> u64 {
    let mut count = 0;
    let view = node.ledger().view().unwrap();
    let counted = (&*view as &dyn Log).each(0, &[Kind::Refused], |entry| {
        if let Body::Refused(batch) = entry.body() {
            count +=
                batch.unlisted + batch.refusals.iter().map(|refusal| u64::from(refusal.count)).sum::<u64>();
        }
        Ok(())
    });
    counted.map(|()| count).unwrap()
}

/// Plays random work and faults on three replicas, and returns the hash of the last entry.
fn play(seed: u64) -> Hash {
    let world = World::new(seed);
    let clock = &world.options.clock;
    let replicas = world.replicas(FRESH_FOR_A_SECOND);
    let mut tasks = replicas.each_ref().map(|(node, _)| node.tasks());
    let mut dice = fastrand::Rng::with_seed(seed);
    let mut acknowledged = Vec::new();
    let mut held_since = BTreeMap::new();
    let mut outcomes = BTreeMap::<_, u64>::new();
    for _ in 0..400 {
        let chosen = dice.usize(..3);
        let (node, sequencer) = &replicas[chosen];
        let number = dice.u64(..SUBJECTS);
        match dice.u8(..20) {
            0..2 => {
                if let Ok(receipt) = world.issue(node.ledger(), number, "two-person") {
                    acknowledged.push(receipt.entry);
                    held_since.entry(number).or_insert(clock.instant());
                    assert_ne!(reason(node, number), "allowed");
                    *outcomes.entry("refused at once").or_default() += 1;
                }
            }
            2 => sequencer.set_cut(dice.u8(..3) == 0),
            3 => sequencer.lose_next_answer(),
            4..8 => clock.sleep(Duration::from_millis(dice.u64(..700))),
            8..10 => tasks[chosen].iter_mut().for_each(Task::step),
            10 => node.ledger().step(),
            _ => {
                let reason = reason(node, number);
                let is_long_held =
                    held_since.get(&number).is_some_and(|since| clock.since(*since) > FRESHNESS);
                assert!(reason != "allowed" || !is_long_held, "seed {seed}: a held subject was allowed");
                *outcomes.entry(reason).or_default() += 1;
            }
        }
    }
    assert_eq!(
        Vec::from_iter(outcomes.keys().copied()),
        ["allowed", "quarantined", "refused at once", "stale-head"]
    );

    replicas.iter().for_each(|(_, sequencer)| sequencer.set_cut(false));
    for _ in 0..4 {
        clock.sleep(FRESHNESS);
        replicas.iter().for_each(|(node, _)| node.ledger().step());
    }
    for (node, _) in &replicas {
        node.ledger().renew().wait().unwrap();
        let view = node.ledger().view().unwrap();
        assert!(acknowledged.iter().all(|entry| view.cited(entry).is_ok()), "seed {seed}: an entry was lost");
        assert_eq!(view.head().position, replicas[0].0.ledger().view().unwrap().head().position);
        let refused = outcomes.values().sum::<u64>() - outcomes["allowed"];
        assert_eq!(recorded_refusals(node), refused, "seed {seed}: each refusal is recorded once");
        assert!(node.health().problems.iter().all(|(word, _)| *word == "disk-nearly-full"));
    }
    replicas[0].0.ledger().view().unwrap().head().position.last
}

#[test]
fn three_replicas_lose_nothing_allow_nothing_held_and_repeat_their_run_from_a_seed() {
    let ends = [1, 2, 3].map(play);
    assert_eq!(play(1), ends[0]);
    assert!(ends[0] != ends[1] && ends[1] != ends[2]);
}

#[test]
fn a_replica_that_is_cut_off_allows_until_its_head_expires_and_then_says_that_its_lists_are_stale() {
    let world = World::new(0);
    let [(north, line), (south, _), _] = world.replicas(FRESH_FOR_A_SECOND);
    let permit = decide(&north, 1).unwrap();
    line.set_cut(true);
    world.issue(south.ledger(), 1, "two-person").unwrap();
    assert!(world.issue(north.ledger(), 2, "two-person").is_err());

    world.options.clock.sleep(FRESHNESS / 2);
    assert_eq!(permit.remaining(), FRESHNESS / 2);
    assert_eq!(reason(&north, 1), "allowed");
    assert_eq!(north.ledger().staleness(), None);

    world.options.clock.sleep(FRESHNESS);
    assert!(!permit.allows(&request(1)));
    assert_eq!(reason(&north, 1), "stale-head");
    assert!(north.ledger().staleness().unwrap().contains("no fresh head"));

    line.set_cut(false);
    assert_eq!(reason(&north, 1), "quarantined");
}

#[test]
fn the_timed_work_of_three_replicas_lifts_a_quiet_quarantine_once() {
    let world = World::new(0);
    let replicas = world.replicas("[templates.hour]\nquiet = \"1h\"\n");
    let mut tasks = replicas.each_ref().map(|(node, _)| node.tasks());
    world.issue(replicas[0].0.ledger(), 1, "hour").unwrap();
    let mut after = |minutes: u64| {
        world.options.clock.sleep(Duration::from_secs(60 * minutes));
        for _ in 0..2 {
            tasks.iter_mut().flatten().for_each(Task::step);
        }
        replicas.each_ref().map(|(node, _)| reason(node, 1))
    };
    assert_eq!(after(59), ["quarantined"; 3]);
    assert_eq!(after(2), ["allowed"; 3]);
    let mut lifts = 0;
    let view = replicas[2].0.ledger().view().unwrap();
    let counted = (&*view as &dyn Log).each(0, &[Kind::Lifted], |_| {
        lifts += 1;
        Ok(())
    });
    assert_eq!(counted.map(|()| lifts), Ok(1));
}

/// Serves `links` at `host`.
fn serve(world: &World, host: &str, links: Links) -> (Arc<Node>, Arc<Server>) {
    let node = Node::new(links, Redactor::new(Vec::new()).unwrap().into()).unwrap();
    let server = Server::new(node.clone(), Config::default(), Exposure::default()).unwrap();
    world.network.connect(host, &server);
    (node, server)
}

/// Serves a new ledger at `source`, and starts a follower of it.
fn source_and_follower(world: &World, settings: &str) -> (Arc<Node>, Arc<Server>, Follower) {
    let ledger = world.found(settings);
    let id = ledger.view().unwrap().ledger();
    let terms = tokens::Terms { roles: [Role::Audit, Role::Decide].into(), ..Default::default() };
    let (token, _) = tokens::create(ledger.folder(), "edge", terms).unwrap();
    let (source, server) = serve(world, "source", Links::alone(ledger));
    let follower =
        Follower::start_with(world.folder("edge"), "http://source", id, Some(token), world.options.clone());
    (source, server, follower.unwrap())
}

#[test]
fn a_stepped_follower_takes_quarantines_goes_stale_and_delivers_its_refusals_later() {
    let world = World::new(0);
    let (source, server, follower) = source_and_follower(&world, FRESH_FOR_A_SECOND);
    let (edge, _) = serve(&world, "edge", Links::following(follower));
    let follower = edge.follower().unwrap();
    world.issue(source.ledger(), 1, "two-person").unwrap();
    assert_eq!(reason(&edge, 1), "allowed");
    follower.step().unwrap();
    assert_eq!(reason(&edge, 1), "quarantined");

    world.network.disconnect("source");
    world.options.clock.sleep(2 * FRESHNESS);
    assert!(matches!(decide(&edge, 2).unwrap_err().reason, Reason::StaleHead(_)));
    assert!(follower.step().is_err());
    assert_eq!(recorded_refusals(&source), 0);

    world.network.connect("source", &server);
    follower.step().unwrap();
    assert_eq!(recorded_refusals(&source), 2);
    assert_eq!(reason(&edge, 2), "allowed");
}

#[test]
fn a_lift_waits_for_a_stepped_witness() {
    let world = World::new(0);
    let key = SigningKey::from_bytes(&[9; 32]);
    let vkey = witness::verifier_key("edge.example", &key).unwrap();
    let witnesses =
        format!("[witnesses]\nthreshold = 1\nlist = [{{ vkey = \"{vkey}\", url = \"http://edge\" }}]\n");
    let (source, _, follower) = source_and_follower(&world, &witnesses);
    let witness = Witness::new("edge.example".into(), key, &world.folder("edge")).unwrap();
    let (edge, _) = serve(&world, "edge", Links { witness: Some(witness), ..Links::following(follower) });
    let mut tasks = source.tasks();
    let mut cosign = || {
        for _ in 0..3 {
            world.options.clock.sleep(Duration::from_millis(600));
            edge.follower().unwrap().step().unwrap();
            tasks.iter_mut().for_each(Task::step);
        }
    };
    let quarantine = world.issue(source.ledger(), 1, "two-person").unwrap().entry;
    assert_eq!(source.authorizer().preview(&request(2)).unwrap().reason.code(), "stale-head");
    cosign();
    assert_eq!(reason(&source, 2), "allowed");

    let approval =
        Body::Approved { quarantine, basis: quarantine, outcome: Outcome::Lift, note: String::new() };
    let attempt = Body::ReleaseAttempted { quarantine, outcome: Outcome::Lift };
    let lift = vec![(&world.ana, approval.clone()), (&world.ben, approval), (&world.ana, attempt)];
    world.submit(source.ledger(), lift).unwrap();
    assert_eq!(source.authorizer().preview(&request(1)).unwrap().reason.code(), "quarantined");
    cosign();
    assert_eq!(reason(&source, 1), "allowed");
}
