//! The specification's worked example. Each value is worked out here as the page says, from BLAKE3, SHA-256 and
//! Ed25519 alone. It must equal both what the page shows and what the crate makes.

use base64::{Engine, prelude::BASE64_STANDARD};
use ed25519_dalek::Signer;
use lazaret_format::{export::Form, *};
use sha2::{Digest, Sha256};

use super::pin;
use crate::support::*;

fn domain(label: &str) -> [u8; 32] {
    format!("lazaret v1 {label:\0<21}").as_bytes().try_into().unwrap()
}

fn keyed(label: &str, parts: &[&[u8]]) -> [u8; 32] {
    blake3::keyed_hash(&domain(label), &parts.concat()).into()
}

fn sha256(parts: &[&[u8]]) -> [u8; 32] {
    Sha256::digest(parts.concat()).into()
}

fn sign(who: &str, parts: &[&[u8]]) -> [u8; 64] {
    key(who).sign(&parts.concat()).to_bytes()
}

/// The example's blocks, as they are written.
#[derive(Default)]
struct Page {
    blocks: Vec<String>,
    open: String,
    /// The fields since the last call of `take_bytes`.
    bytes: Vec<u8>,
}

impl Page {
    fn line(&mut self, left: &str, meaning: &str) {
        self.open += format!("{left:<64}  {meaning}").trim_end();
        self.open += "\n";
    }

    fn value<B: AsRef<[u8]>>(&mut self, bytes: B, meaning: &str) -> B {
        for (row, part) in bytes.as_ref().chunks(32).enumerate() {
            self.line(&hex::encode(part), if row == 0 { meaning } else { "" });
        }
        bytes
    }

    fn field(&mut self, bytes: impl AsRef<[u8]>, meaning: &str) {
        self.bytes.extend(bytes.as_ref());
        self.value(bytes, meaning);
    }

    fn string(&mut self, text: &str, meaning: &str) {
        self.field((text.len() as u64).to_le_bytes(), &format!("{meaning}: {} bytes", text.len()));
        self.field(text, &format!("  \"{text}\""));
    }

    fn time(&mut self, time: Timestamp) {
        self.field(time.0.to_le_bytes(), &format!("time: {time}"));
    }

    fn take_bytes(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.bytes)
    }

    fn end_block(&mut self) {
        self.blocks.push(std::mem::take(&mut self.open));
    }
}

#[test]
fn the_worked_example_is_what_the_crate_makes() {
    let (world, _) = quarantined("two-person");
    pin("example.bin", &world.export(Form::Binary, 0));
    let first = world.kept.0[0].bytes();
    let mut page = Page::default();

    let ledger = page.value(keyed("entry", &[first]), "the ledger id, H(entry, entry 0)");
    let first_event = page.value(keyed("event", &[&first[..first.len() - 32]]), "entry 0's event hash");
    page.value(world.governance().term().id.0, "the policy id");
    page.value(world.template("two-person").0, "the hash of the template two-person");
    page.end_block();

    let statement = statement(&mut page, &world, ledger);
    assert_eq!(statement, world.chain.last().statement().bytes());

    page.field(1_u16.to_le_bytes(), "version: 1");
    page.field(1_u64.to_le_bytes(), "index: 1");
    page.field(ledger, "previous: entry 0's hash");
    page.time(world.now);
    page.line("...", &format!("statement: the {} bytes above", statement.len()));
    page.bytes.extend(statement);
    page.field([0], "finding: none");
    let event = page.take_bytes();
    page.line("", "");
    let event_hash = page.value(keyed("event", &[&event]), "the event hash, H(event, those bytes)");
    page.end_block();

    let state_root = state_root(&mut page, first_event, event_hash);
    let entry = [&event[..], &state_root].concat();
    assert_eq!(entry, **world.chain.last().bytes());
    let last = page.value(keyed("entry", &[&entry]), "entry 1's hash, H(entry, event || state root)");
    page.end_block();

    let left = page.value(sha256(&[&[0], first]), "SHA-256(0x00 || entry 0)");
    let right = page.value(sha256(&[&[0], &entry]), "SHA-256(0x00 || entry 1)");
    let log_root = page.value(sha256(&[&[1], &left, &right]), "the log root, SHA-256(0x01 || those two)");
    page.end_block();

    assert_eq!(head(&mut page, &world, [ledger, last, log_root]), world.head().to_bytes());
    decision(&mut page, &world);

    let (_, example) = include_str!("../../../README.md").split_once("## 16. A worked example").unwrap();
    let (example, _) = example.split_once("\n## ").unwrap();
    let shown: Vec<_> =
        example.split("```text\n").skip(1).map(|rest| rest.split("```").next().unwrap()).collect();
    assert!(shown == page.blocks, "the example's blocks should be:\n```\n{}```", page.blocks.join("```\n"));
}

fn statement(page: &mut Page, world: &World, ledger: [u8; 32]) -> Vec<u8> {
    page.field(1_u16.to_le_bytes(), "version: 1");
    page.field(ledger, "ledger");
    page.field(uuid(world.now, 1), "id");
    page.time(world.now);
    page.field(public("security").0, "author: the public key of security");
    page.field(4_u32.to_le_bytes(), "body: variant 4, issued");
    page.field(1_u64.to_le_bytes(), "subjects: a list of 1");
    page.field(2_u32.to_le_bytes(), "  variant 2, package");
    page.string(PACKAGE, "  its URL");
    page.field(0_u32.to_le_bytes(), "scope: variant 0, everything");
    page.field(world.governance().term().id.0, "policy");
    page.field(world.template("two-person").0, "template");
    page.string("steals credentials", "reason");
    page.field(0_u64.to_le_bytes(), "evidence: a list of 0");
    page.field(0_u32.to_le_bytes(), "origin: variant 0, authority");
    page.end_block();

    let digest = page.value(keyed("statement", &[&page.bytes]), "the digest, H(statement, those bytes)");
    let domain = page.value(domain("statement"), "domain(statement)");
    page.field(sign("security", &[&domain, &digest]), "the signature on domain || digest");
    page.end_block();
    page.take_bytes()
}

fn state_root(page: &mut Page, first_event: [u8; 32], event: [u8; 32]) -> [u8; 32] {
    let key = keyed("key", &[b"\x01pkg:npm/left-pad\n1.3.0"]);
    page.value(key, r#"H(key, 0x01 || "pkg:npm/left-pad\n1.3.0")"#);
    let tip = page.value(keyed("tip", &[&key, &event]), "its tip, H(tip, key || entry 1's event hash)");
    let policy_key = page.value(keyed("key", &[b"\x02policy"]), r#"H(key, 0x02 || "policy")"#);
    let policy_tip = keyed("tip", &[&policy_key, &first_event]);
    page.value(policy_tip, "its tip, H(tip, key || entry 0's event hash)");
    page.end_block();

    page.line(&format!("{:08b}", key[0]), "the first bits of the package's key");
    page.line(&format!("{:08b}", policy_key[0]), "the first bits of the policy's key");
    let leaf = page.value(keyed("map leaf", &[&key, &tip]), "package = H(map leaf, key || tip)");
    let policy_leaf =
        page.value(keyed("map leaf", &[&policy_key, &policy_tip]), "policy = H(map leaf, key || tip)");
    let parting = (key[0] ^ policy_key[0]).leading_zeros();
    let mut own = ("package".to_string(), leaf);
    let mut other = ("policy".to_string(), policy_leaf);
    for depth in (0..=parting).rev() {
        let [left, right] = if key[0] << depth & 0x80 == 0 { [own, other] } else { [other, own] };
        let name = if depth == 0 { "state root".into() } else { format!("depth {depth}") };
        let hash = keyed("map branch", &[&left.1, &right.1]);
        page.value(hash, &format!("{name} = H(map branch, {} || {})", left.0, right.0));
        own = (name, hash);
        other = ("ZERO".into(), [0; 32]);
    }
    own.1
}

fn head(page: &mut Page, world: &World, [ledger, last, log_root]: [[u8; 32]; 3]) -> Vec<u8> {
    page.field(1_u16.to_le_bytes(), "version: 1");
    page.field(ledger, "ledger");
    page.field(2_u64.to_le_bytes(), "size: 2");
    page.field(last, "last: entry 1's hash");
    page.field(log_root, "log_root");
    page.time(world.now);
    page.field(public("node").0, "node: its public key");
    assert_eq!(page.bytes.len(), 146);
    let digest = keyed("head", &[&page.bytes]);
    page.field(sign("node", &[&domain("head"), &digest]), "signature, on domain(head) || the hash below");
    let checkpoint = format!("{}\n2\n{}\n", policy().origin, BASE64_STANDARD.encode(log_root));
    page.field(sign("node", &[checkpoint.as_bytes()]), "checkpoint_signature, on the text below");
    page.field(0_u64.to_le_bytes(), "cosignatures: a list of 0");
    page.line("", "");
    page.value(digest, "H(head, the first 146 bytes)");
    page.line(&format!("{checkpoint:?}"), "");
    page.end_block();
    page.take_bytes()
}

fn decision(page: &mut Page, world: &World) {
    let verified = world.audit();
    let history = verified.history();
    for text in ["pkg:npm/left-pad\n1.3.0", "pkg:npm/left-pad", "action:install"] {
        let key = Key(keyed("key", &[&[1], text.as_bytes()]));
        let lineage = history.lineage(&key).unwrap();
        let found = lineage.events().first().map_or("empty".into(), |cited| format!("entry {}", cited.index));
        page.value(key.0, &format!("{text:?}: {found}"));
    }
    page.end_block();

    for name in [PACKAGE, "pkg:npm/left-pad@1.3.1"] {
        let request = request("install", name).consumer("ci").build().unwrap();
        let held_by = holding(&history, 2, &request, world.now).unwrap();
        let answer =
            held_by.first().map_or("allowed".into(), |id| format!("refused, by the quarantine {id}"));
        page.open += &format!("install {name}: {answer}\n");
    }
    page.end_block();
}
