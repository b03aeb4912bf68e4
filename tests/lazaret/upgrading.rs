//! Moving a ledger to format 2.

use std::fs;

use crate::{
    released::restore,
    support::{Server, Site, authority_sections},
};

impl Site {
    /// Proposes the upgrade, and has the first governor approve it.
    fn propose_upgrade(&self) -> String {
        let proposal = self.field("--key ana policy propose --format 2 --unstable", "proposal");
        self.run(0, &format!("--key ana policy approve {proposal}"));
        proposal
    }

    pub fn upgrade(&self) {
        let proposal = self.propose_upgrade();
        self.run(0, &format!("--key ben policy approve {proposal}"));
        self.run(0, &format!("--key ana policy enact {proposal}")).says("has format 2");
    }

    /// A ledger that was founded in format 2.
    pub fn in_format_2(policy: &str) -> Self {
        let site = Self::empty();
        site.write("policy.toml", policy.to_string() + &authority_sections());
        site.run(0, "init --format 2 --policy policy.toml");
        site
    }

    /// Has two governors approve what `policy propose` makes of these arguments, and enact it.
    #[track_caller]
    pub fn enact(&self, arguments: &str) {
        let proposal = self.field(&format!("--key ana policy propose {arguments}"), "proposal");
        self.run(0, &format!("--key ana policy approve {proposal}"));
        self.run(1, &format!("--key ana policy enact {proposal}")).says("1 of the 2");
        self.run(0, &format!("--key ben policy approve {proposal}"));
        self.run(0, &format!("--key ana policy enact {proposal}"));
    }

    /// The options that reach this ledger through `server`, with a new token that may decide and audit.
    pub fn by_url(&self, server: &mut Server) -> String {
        let url = server.url();
        format!("--ledger {url} --trust {} --token {}", self.id(), self.token("gateway", "decide,audit"))
    }

    fn format(&self) -> u64 {
        self.json(0, "head")["format"].as_u64().unwrap()
    }
}

#[test]
fn two_governors_upgrade_the_first_releases_ledger_and_it_keeps_everything() {
    let (site, id) = restore("0.1.0");
    let held = "pkg:npm/held@1.0.0";
    let begun = site.issue("id:document/begun");
    site.run(0, &format!("--key ana approve {begun}"));
    let standing = site.json(0, "list");

    let proposal = site.propose_upgrade();
    site.run(0, &format!("policy show {proposal}")).says("UNSTABLE").says("Followers");
    site.run(1, &format!("--key ana policy enact {proposal}")).says("1 of the 2");
    assert!(site.format() == 1 && site.read(".lazaret/version").starts_with(b"format 1,"));
    site.run(0, &format!("--key ben policy approve {proposal}"));
    site.run(0, &format!("--key ana policy enact {proposal}"));

    assert_eq!((site.format(), site.id(), site.json(0, "list")), (2, id.clone(), standing));
    assert!(!site.read(".lazaret/version").starts_with(b"format 1,"));
    site.run(1, &format!("check {held}"));
    site.run(0, &format!("--key ben approve {begun}"));
    site.run(0, &format!("--key ben release {begun}"));
    site.run(0, "submit statement.json");
    site.run(0, "export --out later");
    site.run(0, &format!("verify later --trust {id} --head early.head")).says("unstable");
    site.run(2, "--key ana policy propose --format 2 --unstable").says("already");
}

#[test]
fn nothing_upgrades_a_ledger_unasked() {
    let site = Site::new();
    site.run(2, "--key ana policy propose --format 2").says("--unstable");
    site.run(2, "--key ana policy propose --format 3 --unstable").says("1 and 2");
    let marked = site.field("policy show", "policy") + "[evidence.lazaret-format-2-draft-2]\nfields = []\n";
    site.write("marked.toml", marked);
    site.run(2, "--key ana policy propose marked.toml").says("--format 2 --unstable");
    site.run(2, "--key ana issue pkg:npm/a --versions <2.0.0 --reason x")
        .says("policy propose --format 2 --unstable");
    site.run(2, "--key ana issue range:pkg:npm/a@vers:npm/<2.0.0 --reason x --out signed")
        .says("policy enact");
    assert_eq!((site.format(), site.size()), (1, 1));
}

#[test]
fn whatever_needs_format_2_gives_the_upgrade_commands() {
    let site = Site::new();
    let id = site.issue("pkg:npm/a");
    let policy = site.field("policy show", "policy");
    site.write("known.toml", policy.replace("[freshness]", "[freshness]\nknown = \"7d\""));
    site.write("privacy.toml", policy.clone() + "[privacy]\nactors = \"beside\"\n");
    site.write("mandate.toml", policy.replace("[authorities.ben]", "[authorities.ben]\nmandate = {}"));
    let pair = format!("sha256:{}+blake3:{}", "a".repeat(64), "b".repeat(64));
    for line in [
        &format!("approve {id} --except pkg:npm/a@1.0.0"),
        &format!("release {id} --for-actions read"),
        &format!("end-exception {id} --reason x"),
        "issue pkg:npm/b --also-quiet 1h --reason x",
        &format!("policy propose --quarantine {id} --end-extension"),
        "policy propose --declassify pkg:npm/a --class miner",
        "policy propose --annul-supersession pkg:npm/a@1.0.0",
        &format!("policy propose --annul-pair {pair}"),
        "policy propose --issued-by ana --release cool-off",
        "policy propose --snapshot action:install",
        "policy propose known.toml",
        "policy propose privacy.toml",
        "policy propose mandate.toml",
        "policy propose mandate.toml --format 2 --unstable",
    ] {
        site.run(2, &format!("--key ana {line}")).says("lazaret policy propose --format 2 --unstable");
    }
    site.run(2, "--ledger other init --policy mandate.toml").says("--format 2");
    assert_eq!(site.size(), 2);
}

#[test]
fn an_action_named_known_keeps_its_own_freshness() {
    let site = Site::with_policy("vocabulary.actions = [\"known\"]\nfreshness.known = \"1s\"\n");
    site.write("same.toml", site.field("policy show", "policy"));
    site.run(1, "--key ana policy propose same.toml").says("no-change");
}

#[test]
fn init_makes_format_2_only_on_request_and_says_that_it_is_unstable() {
    let site = Site::empty();
    let init = "init --authority ana=ana.pub --authority ben=ben.pub";
    site.run(0, &format!("--ledger first {init}"));
    assert_eq!(site.json(0, "--ledger first head")["format"], 1);
    site.run(0, &format!("{init} --format 2")).says("unstable");
    assert_eq!((site.format(), site.size()), (2, 2));

    site.write("head.json", site.run(0, "--json head").stdout);
    site.run(0, "verify --head head.json");
    site.write(
        "policy.toml",
        site.field("policy show", "policy").replace("\"execute\"", "\"execute\", \"audit\""),
    );
    site.run(0, "--key ana policy propose policy.toml");
}

#[test]
fn an_upgraded_folder_is_repaired_backed_up_and_restored_with_its_version_file() {
    let site = Site::new();
    site.upgrade();
    site.issue("pkg:npm/a --versions <2.0.0");
    let version = site.read(".lazaret/version");
    site.run(0, "backup --out backup");
    site.run(0, "--ledger restored restore --from backup");
    fs::remove_dir_all(site.path(".lazaret/store-1/sled")).unwrap();
    fs::remove_file(site.path(".lazaret/version")).unwrap();
    for folder in [".lazaret", "restored"] {
        site.run(1, &format!("--ledger {folder} check pkg:npm/a@1.0.0"));
    }
    for folder in [".lazaret", "backup", "restored"] {
        assert_eq!(site.read(&format!("{folder}/version")), version, "{folder}");
    }
}
