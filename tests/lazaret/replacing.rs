//! `--out` never destroys what cannot be made again.

use crate::support::Site;

const BUNDLE: &str = "export --subject id:doc/1";

#[track_caller]
fn assert_kept(site: &Site, command: &str, out: &str, cause: &str) {
    let before = site.read(out);
    site.run(2, &format!("{command} --out {out}")).says(cause);
    assert_eq!(site.read(out), before);
}

#[test]
fn keys_and_a_ledgers_own_files_are_kept() {
    let site = Site::new();
    site.run(0, "export --out chain");
    site.run(0, "token new ci --role decide");
    site.write("titled", [b"Ana's key\n".as_slice(), &site.read("ana")].concat());
    site.run(0, "--key titled issue id:doc/1 --reason suspect");
    for command in ["export", BUNDLE, "head", &format!("report chain --trust {}", site.id())] {
        assert_kept(&site, command, "ana", "is a key");
        assert_kept(&site, command, "titled", "is a key");
        for own in [".lazaret/tokens.json", ".lazaret/store-1/journal/0000000000000000.seg"] {
            assert_kept(&site, command, own, "folder of the ledger");
        }
        for ordinary in ["", "notes"] {
            site.write("ordinary", ordinary);
            site.run(0, &format!("{command} --out ordinary"));
        }
    }
}

#[test]
fn an_export_gives_way_only_to_one_that_holds_as_much() {
    let (site, other) = (Site::new(), Site::new());
    site.write("scan", "findings");
    site.run(0, "head --out early");
    site.issue("id:doc/1 --evidence scan");
    for form in ["binary", "jsonl"] {
        site.run(0, &format!("export --format {form} --since 1 --out {form}")).says("--since 3");
        assert_kept(&site, "export --since 2", form, "an export from entry 1");
        site.run(0, &format!("export --format {form} --out {form}"));
        for command in ["export --since 1", "export --head early", BUNDLE, "head"] {
            assert_kept(&site, command, form, "an export from entry 0");
        }
        site.run(0, &format!("export --format {form} --with-content --out {form}"));
        assert_kept(&site, "export", form, "--with-content");
    }
    other.issue("id:doc/1");
    other.issue("id:doc/2");
    other.write("backup", site.read("binary"));
    assert_kept(&other, "export --with-content", "backup", "an export from entry 0");
}

#[test]
fn a_saved_head_gives_way_only_to_a_later_one() {
    let site = Site::new();
    let trust = site.id();
    site.run(0, "export --out early");
    site.run(0, "head --out head");
    site.issue("id:doc/1");
    for _ in 0..2 {
        site.run(0, "head --out head");
    }
    assert_kept(&site, "export", "head", "a saved head");
    assert_kept(&site, &format!("--ledger early --trust {trust} head"), "head", "at size 3");
}
