//! Moving a ledger to format 2.

use std::fs;

use crate::{
    released::restore,
    support::{Server, Site, authority_sections},
};

impl Site {
    /// Proposes the upgrade, and has the first governor approve it.
    fn propose_upgrade(&self) -> String {
        let proposal = self.field("--key ana policy propose --format 2", "proposal");
        self.run(0, &format!("--key ana policy approve {proposal}"));
        proposal
    }

    pub fn upgrade(&self) {
        let proposal = self.propose_upgrade();
        self.run(0, &format!("--key ben policy approve {proposal}"));
        self.run(0, &format!("--key ana policy enact {proposal}")).says("has format 2");
    }

    pub fn in_format_1(policy: &str) -> Self {
        let site = Self::empty();
        site.write("policy.toml", policy.to_string() + &authority_sections());
        site.run(0, "init --format 1 --policy policy.toml");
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
    site.run(0, &format!("policy show {proposal}")).says("format 2, for good").says("Followers");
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
    site.run(0, &format!("verify later --trust {id} --head early.head"));
    site.run(2, "--key ana policy propose --format 2").says("already");
}

#[test]
fn nothing_upgrades_a_ledger_unasked() {
    let site = Site::in_format_1("");
    site.run(2, "--key ana policy propose --format 1").says("cannot go back");
    site.run(2, "--key ana policy propose --format 3").says("1 and 2");
    let marked = site.field("policy show", "policy") + "[evidence.lazaret-format-2]\nfields = []\n";
    site.write("marked.toml", marked);
    site.run(2, "--key ana policy propose marked.toml").says("--format 2");
    site.run(2, "--key ana issue pkg:npm/a --versions <2.0.0 --reason x").says("policy propose --format 2");
    site.run(2, "--key ana issue range:pkg:npm/a@vers:npm/<2.0.0 --reason x --out signed")
        .says("policy enact");
    site.run(2, "--ledger other init --format 1 --policy marked.toml").says("--format 2");
    assert_eq!((site.format(), site.size()), (1, 1));
}

#[test]
fn whatever_needs_format_2_gives_the_upgrade_commands() {
    let site = Site::in_format_1("");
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
        &format!("policy propose --quarantine {id} --end-lingering"),
        "policy propose --declassify pkg:npm/a --class miner",
        "policy propose --annul-supersession pkg:npm/a@1.0.0",
        &format!("policy propose --annul-pair {pair}"),
        "policy propose --issued-by ana --release cool-off",
        "policy propose --snapshot action:install",
        "policy propose known.toml",
        "policy propose privacy.toml",
        "policy propose mandate.toml",
        "policy propose mandate.toml --format 2",
    ] {
        site.run(2, &format!("--key ana {line}")).says("lazaret policy propose --format 2");
    }
    site.run(2, "--ledger other init --format 1 --policy mandate.toml").says("leave out --format 1");
    assert_eq!(site.size(), 2);
}

#[test]
fn an_action_named_known_keeps_its_own_freshness() {
    let policy = "vocabulary.actions = [\"known\"]\nfreshness.known = \"1s\"\n";
    for site in [Site::in_format_1(policy), Site::with_policy(policy)] {
        site.write("same.toml", site.field("policy show", "policy"));
        site.run(1, "--key ana policy propose same.toml").says("no-change");
    }
}

#[test]
fn init_makes_format_2_unless_it_is_asked_for_format_1() {
    let site = Site::empty();
    let init = "init --authority ana=ana.pub --authority ben=ben.pub";
    site.run(0, &format!("--ledger first {init} --format 1"));
    assert_eq!(site.json(0, "--ledger first head")["format"], 1);
    site.run(0, init);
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
fn the_option_that_earlier_releases_demanded_is_hidden_and_changes_nothing() {
    let site = Site::empty();
    let init = "init --authority ana=ana.pub --authority ben=ben.pub --unstable";
    let mut said = vec![site.run(0, &format!("--ledger second {init} --format 2"))];
    said.push(site.run(0, &format!("{init} --format 1")));
    said.push(site.run(0, "--key ana policy propose --format 2 --unstable"));
    said.extend(
        ["init --help", "policy propose --help", "--ledger second verify"].map(|line| site.run(0, line)),
    );
    for ran in said {
        let text = (ran.stdout + &ran.stderr).to_lowercase();
        assert!(!text.contains("unstable") && !text.contains("draft"), "{text}");
    }
    assert_eq!(site.format(), 1);
}

#[test]
fn a_policy_file_is_the_same_in_either_format() {
    let site = Site::in_format_1("");
    let shown = site.field("policy show", "policy");
    site.write("kept.toml", &shown);
    site.upgrade();
    assert_eq!(site.field("policy show", "policy"), shown);
    site.write("marked.toml", shown + "[evidence.lazaret-format-2]\n");
    for file in ["kept.toml", "marked.toml"] {
        site.run(1, &format!("--key ana policy propose {file}")).says("no-change");
    }
    let unknown =
        site.run(1, &format!("--key ana evidence {} --kind rumour --note x", site.issue("id:doc/1")));
    assert!(!unknown.says("attestation").stderr.contains("lazaret-format"));
}

#[test]
fn a_bundle_in_format_2_says_how_to_approve_a_proposal_without_it() {
    let site = Site::new();
    let id = site.issue("id:doc/1");
    site.run(0, &format!("--key ana policy propose --quarantine {id} --release cool-off --out proposal"));
    site.run(0, "submit proposal");
    site.run(0, "export --subject id:doc/1 --out bundle");
    site.run(0, "export --out chain");
    let away = |file: &str| format!("--ledger {file} --trust {}", site.id());
    site.run(2, &format!("{} policy pending", away("bundle"))).says("whole export");
    site.run(0, &format!("{} policy pending", away("chain"))).says("cool-off");
    site.run(0, &format!("{} --key ben policy approve proposal --out approval", away("bundle")));
    site.run(0, "submit approval");
}

#[test]
fn an_upgraded_folder_is_repaired_backed_up_and_restored_with_its_version_file() {
    let site = Site::in_format_1("");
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
