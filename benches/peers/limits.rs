//! What the machine can do at best.

use std::{hint::black_box, io::Write, time::Instant};

use ed25519_dalek::Signer;

use crate::{rate, row, site};

/// Each a second, on one core.
pub struct Limits {
    pub signatures: f64,
    pub strict_verifications: f64,
    pub synced_appends: f64,
}

/// The best of three rounds.
pub fn best_rate(count: usize, mut round: impl FnMut()) -> f64 {
    let mut timed = || {
        let started = Instant::now();
        round();
        count as f64 / started.elapsed().as_secs_f64()
    };
    timed().max(timed()).max(timed())
}

pub fn measure() -> Limits {
    const COUNT: usize = 4_096;
    let (key, message, folder) = (lazaret::keys::generate().unwrap(), [7; 300], site::scratch());
    let (public, signature, mut file) = (
        key.verifying_key(),
        key.sign(&message),
        std::fs::File::create(folder.path().join("appends")).unwrap(),
    );
    let limits = Limits {
        signatures: best_rate(COUNT, || {
            (0..COUNT).for_each(|_| _ = black_box(key.sign(black_box(&message))))
        }),
        strict_verifications: best_rate(COUNT, || {
            (0..COUNT).for_each(|_| public.verify_strict(black_box(&message), &signature).unwrap())
        }),
        synced_appends: best_rate(COUNT, || {
            (0..COUNT).for_each(|_| file.write_all(&message).and_then(|()| file.sync_data()).unwrap())
        }),
    };
    row("Signing, one core", rate(limits.signatures), String::new());
    row("`verify_strict`, one core", rate(limits.strict_verifications), String::new());
    row("Synced appends, one at a time", rate(limits.synced_appends), String::new());
    limits
}
