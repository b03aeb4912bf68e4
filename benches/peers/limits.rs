//! What one core can do at best, each a second.

use std::{hint::black_box, io::Write, time::Instant};

use ed25519_dalek::Signer;

use crate::site;

const COUNT: usize = 4_096;
const MESSAGE: [u8; 300] = [7; 300];

/// The best of three rounds.
pub fn best_rate(count: usize, mut round: impl FnMut()) -> f64 {
    let mut timed = || {
        let started = Instant::now();
        round();
        count as f64 / started.elapsed().as_secs_f64()
    };
    timed().max(timed()).max(timed())
}

pub fn signatures() -> f64 {
    let key = lazaret::keys::generate().unwrap();
    best_rate(COUNT, || (0..COUNT).for_each(|_| _ = black_box(key.sign(black_box(&MESSAGE)))))
}

pub fn strict_verifications() -> f64 {
    let key = lazaret::keys::generate().unwrap();
    let (public, signature) = (key.verifying_key(), key.sign(&MESSAGE));
    best_rate(COUNT, || {
        (0..COUNT).for_each(|_| public.verify_strict(black_box(&MESSAGE), &signature).unwrap())
    })
}

pub fn synced_appends() -> f64 {
    let folder = site::scratch();
    let mut file = std::fs::File::create(folder.path().join("appends")).unwrap();
    best_rate(COUNT, || {
        (0..COUNT).for_each(|_| file.write_all(&MESSAGE).and_then(|()| file.sync_data()).unwrap())
    })
}
