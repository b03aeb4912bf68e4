//! A ledger under measurement, and the processes around it.

use std::{
    fs,
    net::{TcpListener, TcpStream},
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    time::{Duration, Instant},
};

use lazaret::{
    Ledger, Subject,
    format::{Body, Hash, History, Issuance, Origin, Scope, SigningKey},
    keys,
};
use serde_json::Value;

use crate::memory::Peak;

pub const BINARY: &str = env!("CARGO_BIN_EXE_lazaret");

/// Artifacts below `size` are quarantined, and all others are clean.
pub struct Site {
    folder: PathBuf,
    _scratch: tempfile::TempDir,
    /// Whether an earlier run has filled it.
    pub is_kept: bool,
    pub size: u64,
    pub format: u16,
    pub id: Hash,
    pub key: SigningKey,
    model: Issuance,
}

pub fn artifact(number: u64) -> Subject {
    format!("sha256:{}", Hash::of_content(&number.to_le_bytes())).parse().unwrap()
}

pub fn scratch() -> tempfile::TempDir {
    tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap()
}

impl Site {
    pub fn new(size: u64, format: u16) -> Self {
        let scratch = scratch();
        let kept = std::env::var_os("LAZARET_BENCH_KEEP")
            .map(|top| Path::new(&top).join(format!("{size}-{format}")));
        let folder = kept.unwrap_or_else(|| scratch.path().into());
        let is_kept = folder.join(".lazaret").exists();
        fs::create_dir_all(&folder).unwrap();
        let init = format!("init --authority ana=ana.pub --authority ben=ben.pub --format {format}");
        for line in ["key new ana", "key new ben", &init].into_iter().filter(|_| !is_kept) {
            assert!(
                Command::new(BINARY)
                    .args(line.split(' '))
                    .current_dir(&folder)
                    .output()
                    .unwrap()
                    .status
                    .success()
            );
        }
        let view = Ledger::open(folder.join(".lazaret")).unwrap().view().unwrap();
        let term = view.governance().term();
        let (policy, template, reason) =
            (term.id, term.templates["two-person"].hash, "listed as malicious".into());
        let model = Issuance {
            subjects: Vec::new(),
            scope: Scope::Everything,
            policy,
            template,
            reason,
            evidence: Vec::new(),
            origin: Origin::Authority,
        };
        Self {
            key: keys::load(&folder.join("ana"), || unreachable!()).unwrap(),
            id: view.ledger(),
            folder,
            _scratch: scratch,
            is_kept,
            size,
            format,
            model,
        }
    }

    /// The target for this size, of those for a million quarantines and for ten.
    pub fn target(&self, [one, ten]: [f64; 2]) -> f64 {
        if self.size < 10_000_000 { one } else { ten }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.join(name)
    }

    pub fn open(&self) -> Ledger {
        Ledger::open(self.path(".lazaret")).unwrap()
    }

    pub fn issuance(&self, number: u64) -> Body {
        Body::Issued(Issuance { subjects: vec![artifact(number)], ..self.model.clone() })
    }

    /// The `turn`th of a walk that is spread over all the quarantines and repeats none until it must.
    pub fn spread(&self, turn: u64) -> u64 {
        turn * 2_147_483_647 % self.size
    }

    /// The first of a million numbers that nothing has named, also if an earlier run kept this ledger.
    pub fn first_unused(&self) -> u64 {
        self.json("head")["size"].as_u64().unwrap() << 20
    }

    /// A new token, by a name that no earlier run took.
    pub fn token(&self, options: &str) -> String {
        let made = self.json(&format!("token new bench-{} {options}", self.first_unused()));
        made["token"].as_str().unwrap().into()
    }

    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(BINARY);
        command.args(line.split(' ')).current_dir(&self.folder).env("XDG_CONFIG_HOME", &self.folder);
        command
    }

    pub fn json(&self, line: &str) -> Value {
        let output = self.command(line).arg("--json").output().unwrap();
        assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
        serde_json::from_slice(&output.stdout).unwrap()
    }

    /// A command's seconds, and its peak megabytes.
    pub fn timed(&self, exit: i32, line: &str) -> (f64, f64) {
        let started = Instant::now();
        let child = self.command(line).stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
        let peak = Peak::watch(child.id());
        let output = child.wait_with_output().unwrap();
        assert_eq!(output.status.code(), Some(exit), "{line}: {}", String::from_utf8_lossy(&output.stderr));
        (started.elapsed().as_secs_f64(), peak.megabytes())
    }
}

/// Bytes allocated on the disk.
pub fn disk_use(path: &Path) -> u64 {
    let inside =
        fs::read_dir(path).into_iter().flatten().flatten().map(|entry| disk_use(&entry.path())).sum::<u64>();
    inside + path.metadata().map_or(0, |found| 512 * std::os::unix::fs::MetadataExt::blocks(&found))
}

pub fn free_address() -> String {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string()
}

pub fn wait_until(mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(900);
    while !condition() {
        assert!(Instant::now() < deadline, "the condition never held");
        std::thread::sleep(Duration::from_millis(2));
    }
}

pub fn quantile(mut samples: Vec<f64>, share: f64) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[((samples.len() - 1) as f64 * share).round() as usize]
}

/// A server on loopback, which is killed when this is dropped.
pub struct Running {
    child: Child,
    pub url: String,
    pub peak: Peak,
}

impl Running {
    pub fn start(command: &mut Command, address: &str, log: PathBuf) -> Self {
        let mut child =
            command.stdout(Stdio::null()).stderr(fs::File::create(&log).unwrap()).spawn().unwrap();
        let peak = Peak::watch(child.id());
        wait_until(|| {
            assert!(child.try_wait().unwrap().is_none(), "{}", fs::read_to_string(&log).unwrap());
            TcpStream::connect(address).is_ok()
        });
        Self { child, url: format!("http://{address}"), peak }
    }

    /// Waits until it uses next to no processor time.
    pub fn settle(&self) {
        let ticks = || {
            let status = fs::read_to_string(format!("/proc/{}/stat", self.child.id())).unwrap();
            status.split(' ').skip(13).take(2).map(|ticks| ticks.parse::<u64>().unwrap()).sum::<u64>()
        };
        wait_until(|| {
            let before = ticks();
            std::thread::sleep(Duration::from_millis(500));
            ticks() - before < 5
        });
    }

    /// Stops it where it is, and gives the command that lets it go on.
    pub fn pause(&self) -> String {
        assert!(
            Command::new("sh")
                .args(["-c", &format!("kill -STOP {}", self.child.id())])
                .status()
                .unwrap()
                .success()
        );
        format!("kill -CONT {}", self.child.id())
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.child.kill().unwrap();
        self.child.wait().unwrap();
    }
}
