//! The main paths of unpacking, redaction and DNS anomalies.

use flate2::{Compression, write::GzEncoder};
use serde_json::json;

use crate::support::{Site, zip_of};

fn tar_gz_of(members: &[(&str, &str)]) -> Vec<u8> {
    let mut archive = tar::Builder::new(GzEncoder::new(Vec::new(), Compression::fast()));
    for (path, text) in members {
        let mut header = tar::Header::new_gnu();
        header.set_size(text.len() as u64);
        header.set_mode(0o644);
        archive.append_data(&mut header, path, text.as_bytes()).unwrap();
    }
    archive.into_inner().unwrap().finish().unwrap()
}

#[test]
fn an_archive_is_unpacked_whole_or_not_at_all() {
    let members = [("README", "Read me."), ("bin/tool", "The suspect.")];
    for archive in [tar_gz_of(&members), zip_of(&members)] {
        let site = Site::new();
        site.write("release", archive);
        site.run(0, "unpack release before");
        assert_eq!(site.read("before/bin/tool"), b"The suspect.");

        let quarantine = site.issue("before/bin/tool");
        site.run(1, "unpack release after").says(&quarantine);
        assert!(!site.path("after").exists());
    }
}

#[test]
fn no_member_is_unpacked_outside_the_destination() {
    let site = Site::new();
    site.write("release.zip", zip_of(&[("../outside", "text")]));
    site.run(1, "unpack release.zip out").says("../outside");
    assert!(!site.path("outside").exists());
    assert!(!site.path("out").exists());
}

#[test]
fn secrets_are_redacted_by_built_in_and_adopted_rules_before_a_reason_is_signed() {
    let site = Site::new();
    let rules =
        json!([{"id": "ticket", "kind": "pattern", "pattern": "glob:TKT-*", "replacement": "[ticket]"}]);
    site.write("rules.json", rules.to_string());
    site.run(0, "redact --rules rules.json --adopt");
    site.run(0, "--key ana issue id:doc/1 --reason see~TKT-12~with~API_KEY=abcdef123456");

    site.run(0, "export --out chain");
    let chain = String::from_utf8_lossy(&site.read("chain")).into_owned();
    assert!(chain.contains("see [ticket] with API_KEY=***"));
    assert!(!chain.contains("TKT-12"));
    assert!(!chain.contains("abcdef123456"));
}

#[test]
fn an_anomaly_in_a_dns_log_is_recorded_once() {
    let query =
        |name: &str| format!("2026-03-01T12:00:00Z gate dnsmasq[81]: query[A] {name} from 192.0.2.7\n");
    let site = Site::new();
    site.write("dns.log", query("www.example.org") + &query("invoice.zip"));
    for is_repeat in [false, true] {
        let answer = site.json(0, "dns dns.log");
        assert_eq!(answer["anomalies"][0]["reason"], "suspicious_tld");
        assert_eq!(answer["receipts"][0]["repeat"], is_repeat);
        assert_eq!(site.size(), 3);
    }
}
