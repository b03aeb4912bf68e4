//! A scratch folder with a ledger, driven through the binary or the library.

use std::{
    fs,
    io::{BufRead, BufReader, Cursor, Write},
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
};

use lazaret::{
    Ledger, Options, Request, Subject,
    format::{Body, Hash, History, Issuance, Origin, PublicKey, Scope, SigningKey, Statement, Timestamp},
    keys,
    policy_file::WholePolicy,
};
use serde_json::Value;

pub const AUTHORITIES: [&str; 3] = ["ana", "ben", "cy"];

pub struct Site {
    folder: tempfile::TempDir,
}

pub struct Ran {
    pub stdout: String,
    pub stderr: String,
}

impl Ran {
    #[track_caller]
    pub fn says(self, text: &str) -> Self {
        assert!(
            self.stdout.contains(text) || self.stderr.contains(text),
            "no {text:?} in:\n{}{}",
            self.stdout,
            self.stderr
        );
        self
    }
}

/// `lazaret serve` on a free port of loopback. It is killed when dropped.
pub struct Server {
    pub process: Child,
}

impl Server {
    /// Waits until it listens. Its log is discarded from then on.
    pub fn url(&mut self) -> String {
        let mut log = BufReader::new(self.process.stderr.take().unwrap()).lines().map_while(Result::ok);
        let url = log.find_map(|line| Some(line.split_once("listening on ")?.1.to_string()));
        std::thread::spawn(|| log.count());
        url.expect("the server starts")
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.process.kill().unwrap();
        self.process.wait().unwrap();
    }
}

pub fn http_client() -> reqwest::blocking::Client {
    http_client_builder().build().unwrap()
}

pub fn http_client_builder() -> reqwest::blocking::ClientBuilder {
    reqwest::blocking::Client::builder().tls_certs_only([]).no_proxy()
}

/// A zip file of these paths and texts.
pub fn zip_of(members: &[(&str, &str)]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (path, text) in members {
        archive.start_file(*path, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(text.as_bytes()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

/// The authorities' sections of a policy file, with every role for each.
pub fn authority_sections() -> String {
    let roles = r#"["issuer", "approver", "verifier", "reporter", "governor"]"#;
    AUTHORITIES
        .map(|name| format!("\n[authorities.{name}]\nkeys = [\"{name}.pub\"]\nroles = {roles}\n"))
        .concat()
}

impl Site {
    /// Keys, and no ledger.
    pub fn empty() -> Self {
        let site = Self { folder: tempfile::tempdir().unwrap() };
        for name in AUTHORITIES {
            keys::save(&keys::generate().unwrap(), &site.path(name)).unwrap();
        }
        site
    }

    pub fn new() -> Self {
        Self::with_policy("")
    }

    pub fn with_policy(policy: &str) -> Self {
        let site = Self::empty();
        site.found(policy, Options::default());
        site
    }

    /// It has format 2, and so starts with two entries.
    pub fn found(&self, policy: &str, options: Options) -> Ledger {
        let node = keys::generate().unwrap();
        let whole = WholePolicy::parse_founding(
            &(policy.to_string() + &authority_sections()),
            self.folder.path(),
            PublicKey::of(&node),
        )
        .unwrap();
        Ledger::create_with_settings(self.ledger(), whole.policy, whole.settings, &node, options).unwrap()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn ledger(&self) -> PathBuf {
        self.path(".lazaret")
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    /// Another process writes it: a descriptor of ours, inherited by some other test's child, would make it busy.
    pub fn script(&self, name: &str, text: &str) {
        self.write("script.text", text);
        assert!(
            Command::new("cp").arg(self.path("script.text")).arg(self.path(name)).status().unwrap().success()
        );
        fs::set_permissions(self.path(name), fs::Permissions::from_mode(0o755)).unwrap();
    }

    pub fn key(&self, name: &str) -> SigningKey {
        keys::load(&self.path(name), || unreachable!()).unwrap()
    }

    /// `line` is split at spaces; `~` stands for a space within an argument.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_lazaret"));
        command.args(line.split(' ').map(|word| word.replace('~', " "))).current_dir(self.folder.path());
        command
            .env_clear()
            .env("PATH", std::env::var_os("PATH").unwrap())
            .env("HOME", self.folder.path())
            .env("TMPDIR", self.folder.path());
        command
    }

    pub fn serve(&self) -> Server {
        Server { process: self.command("serve --listen 127.0.0.1:0").stderr(Stdio::piped()).spawn().unwrap() }
    }

    #[track_caller]
    pub fn run(&self, exit: i32, line: &str) -> Ran {
        let output = self.command(line).output().unwrap();
        let ran = Ran {
            stdout: String::from_utf8_lossy(&output.stdout).into(),
            stderr: String::from_utf8_lossy(&output.stderr).into(),
        };
        assert_eq!(output.status.code(), Some(exit), "lazaret {line}\n{}{}", ran.stdout, ran.stderr);
        ran
    }

    #[track_caller]
    pub fn json(&self, exit: i32, line: &str) -> Value {
        serde_json::from_str(&self.run(exit, &format!("--json {line}")).stdout).unwrap()
    }

    #[track_caller]
    pub fn field(&self, line: &str, name: &str) -> String {
        self.json(0, line)[name].as_str().unwrap().into()
    }

    #[track_caller]
    pub fn issue(&self, arguments: &str) -> String {
        self.field(&format!("--key ana issue {arguments} --reason suspect"), "quarantine")
    }

    #[track_caller]
    pub fn lift(&self, arguments: &str) {
        self.run(0, &format!("--key ana approve {arguments}"));
        self.run(0, &format!("--key ben approve {arguments}"));
        self.run(0, &format!("--key ana release {arguments}"));
    }

    #[track_caller]
    pub fn token(&self, name: &str, roles: &str) -> String {
        self.field(&format!("token new {name} --role {roles}"), "token")
    }

    pub fn id(&self) -> String {
        self.field("head", "ledger")
    }

    pub fn size(&self) -> u64 {
        self.json(0, "head")["size"].as_u64().unwrap()
    }

    pub fn kinds(&self, subject: &str) -> Vec<String> {
        self.json(0, &format!("lineage {subject}"))["events"]
            .as_array()
            .unwrap()
            .iter()
            .map(|event| event["kind"].as_str().unwrap().into())
            .collect()
    }
}

pub fn artifact(number: u64) -> Subject {
    format!("sha256:{}", Hash::of_content(&number.to_le_bytes())).parse().unwrap()
}

pub fn request(number: u64) -> Request {
    Request::to("execute", artifact(number)).actor("runner").build().unwrap()
}

pub fn issuance(ledger: &Ledger, number: u64, template: &str) -> Body {
    let view = ledger.view().unwrap();
    let term = view.governance().term();
    let (policy, template) = (term.id, term.templates[template].hash);
    Body::Issued(Issuance {
        subjects: vec![artifact(number)],
        scope: Scope::Everything,
        policy,
        template,
        reason: "suspect".into(),
        evidence: Vec::new(),
        origin: Origin::Authority,
    })
}

pub fn sign_at(ledger: &Ledger, key: &SigningKey, time: Timestamp, body: Body) -> Statement {
    Statement::sign(key, ledger.view().unwrap().ledger(), uuid::Uuid::now_v7().into_bytes(), time, body)
        .into_inner()
}

pub fn signed_issuance(ledger: &Ledger, key: &SigningKey, number: u64) -> Statement {
    keys::sign(key, ledger.view().unwrap().ledger(), issuance(ledger, number, "two-person"))
}

/// Every regular file under `folder`, relative to it and in order.
pub fn files_in(folder: &Path) -> Vec<PathBuf> {
    let (mut files, mut folders) = (Vec::new(), vec![folder.to_path_buf()]);
    while let Some(next) = folders.pop() {
        for path in fs::read_dir(next).into_iter().flatten().flatten().map(|entry| entry.path()) {
            if path.is_dir() {
                folders.push(path);
            } else if path.is_file() {
                files.push(path.strip_prefix(folder).unwrap().into());
            }
        }
    }
    files.sort();
    files
}

/// Makes `to` a copy of `from`, which may be changing.
pub fn copy_folder(from: &Path, to: &Path) {
    fs::remove_dir_all(to).ok();
    for file in files_in(from) {
        fs::create_dir_all(to.join(&file).parent().unwrap()).unwrap();
        fs::copy(from.join(&file), to.join(&file)).ok();
    }
}
