//! The crate has no threads, clocks, files, sockets or randomness, in its source or through a dependency.

use std::{collections::BTreeSet, process::Command};

use crate::sources::sources;

#[test]
fn the_source_names_no_thread_clock_or_file() {
    let forbidden = [
        "thread",
        "thread_local",
        "mpsc",
        "Mutex",
        "RwLock",
        "Condvar",
        "SystemTime",
        "Instant",
        "fs",
        "File",
        "net",
        "process",
        "env",
        "stdin",
        "stdout",
        "stderr",
        "println",
        "eprintln",
    ];
    for (path, text) in sources() {
        for line in text.lines().filter(|line| !line.trim_start().starts_with("//")) {
            // Every second piece is a message. `Subject::File` is a name for a file, and opens none.
            let code: String = line.split('"').step_by(2).collect();
            let code = code.replace("File {", "");
            let mut words = code.split(|letter: char| !letter.is_alphanumeric() && letter != '_');
            assert!(!words.any(|word| forbidden.contains(&word)), "{}: {line}", path.display());
        }
    }
}

/// Before adding a package here, see that it has none of those, and that the crate still builds as WebAssembly.
const PACKAGES: &str = "
    allocator-api2 arrayvec base16ct base64 bincode blake3 block-buffer caseless cfg-if chrono cmov
    const-oid constant_time_eq cpubits cpufeatures crypto-bigint crypto-common ctutils curve25519-dalek der
    digest ecdsa ed25519 ed25519-dalek ed25519-zebra elliptic-curve equivalent ff foldhash group hashbrown
    hex hmac hybrid-array itoa keccak lazaret-format memchr ml-dsa module-lattice num-traits p256 ppv-lite86
    primefield primeorder rand_chacha rand_core rfc6979 sec1 serde serde_core serde_json serdect sha2 shake
    signature spki sponge-cursor subtle thiserror tinyvec typenum unicode-normalization unty wnaf zerocopy
    zeroize zmij
";

#[test]
fn every_dependency_has_been_looked_at() {
    let output = Command::new(env!("CARGO"))
        .args(["tree", "--offline", "--package", "lazaret-format", "--edges", "normal,no-proc-macro"])
        .args(["--prefix", "none", "--format", "{p} {f}"])
        .current_dir(env!("CARGO_MANIFEST_DIR"))
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let tree = String::from_utf8(output.stdout).unwrap();
    let known: BTreeSet<_> = PACKAGES.split_whitespace().collect();
    assert!(tree.contains("blake3"), "{tree}");
    for line in tree.lines() {
        let mut words = line.split([' ', ',']);
        assert!(known.contains(words.next().unwrap()), "a new dependency: {line}");
        // These are chrono's clock, and BLAKE3's threads and files.
        assert!(!words.any(|feature| ["clock", "now", "rayon", "mmap"].contains(&feature)), "{line}");
    }
}
