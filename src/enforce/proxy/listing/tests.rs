use serde_json::{Value, json};

use super::*;

/// The listing as it is served while the versions in `held` are held, or the message of its failure.
fn served(layout: Layout, shape: Shape, listing: &str, held: &[&str]) -> Result<String, String> {
    let source = "https://upstream.example/simple/kit/".parse().unwrap();
    let rewrite = Rewrite { layout, package: "kit".into(), source, base: "https://proxy".into(), shape };
    let mut judge = |file: Listed| {
        Ok(held.contains(&file.readings[0].1.as_deref().unwrap()).then(|| "held \"<so>\"".into()))
    };
    let mut out = Vec::new();
    rewrite.apply(listing.as_bytes(), &mut out, &mut judge).map_err(|failure| failure.message)?;
    Ok(String::from_utf8(out).unwrap())
}

fn as_json(text: Result<String, String>) -> Value {
    serde_json::from_str(&text.unwrap()).unwrap()
}

#[test]
fn npms_latest_follows_to_the_highest_release_below_it() {
    let names = ["1.9.0", "1.10.0", "1.11.0-rc.1", "1.11.0", "2.0.0"];
    let versions = serde_json::Map::from_iter(
        names.map(|name| (name.into(), json!({ "dist": { "tarball": "x", "shasum": "1" } }))),
    );
    let listing = json!({ "dist-tags": { "latest": "1.11.0", "beta": "1.11.0", "next": "2.0.0" }, "versions": versions }).to_string();
    let latest = |held: &[&str]| as_json(served(Layout::Npm, Shape::Tags, &listing, held));
    assert_eq!(latest(&["1.11.0"]), json!({ "latest": "1.10.0", "next": "2.0.0" }));
    assert_eq!(latest(&["1.9.0", "1.10.0", "1.11.0"])["latest"], "2.0.0");
    assert_eq!(latest(&["1.9.0", "1.10.0", "1.11.0", "2.0.0"])["latest"], "1.11.0-rc.1");
    assert_eq!(latest(&names), json!({}));
    let one = as_json(served(Layout::Npm, Shape::One("latest".into()), &listing, &["1.11.0"]));
    assert_eq!(one["dist"], json!({ "shasum": "1", "tarball": "https://proxy/kit/-/kit-1.10.0.tgz" }));
}

#[test]
fn a_repeated_or_escaped_member_hides_no_version() {
    let listing = r#"{"versions": {"1.0.0": {}}, "\u0076ersions": {"2.0.0": {}, "\u0031.0.0": {}}, "_attachments": {"1.0.0": ""}}"#;
    let served = served(Layout::Npm, Shape::Whole, listing, &["1.0.0"]);
    assert!(!served.as_ref().unwrap().contains("1.0.0"));
    assert!(as_json(served)["versions"]["2.0.0"].is_object());
}

#[test]
fn a_python_page_says_the_same_in_both_forms() {
    let html = r#"<!-- <a href="kit-0.1.tar.gz"> --><base href="/files/"><a href='..'>up</a><a href=kit-1.0.win32.exe>x</a>
        <A HREF="kit-1.0%2Bcpu-py3-none-any.whl?sig=1#sha256=ab" data-requires-python="&gt;=3" data-dist-info-metadata="sha256=cd" href=other>x</A>
        <a data-yanked href="kit-2.0.tar.gz">x</a><a href="kit-3.0.tar.gz">x</a>"#;
    let page = served(Layout::Pypi, Shape::Json, html, &["3.0"]);
    let expected = json!([
        { "filename": "kit-1.0+cpu-py3-none-any.whl", "url": "https://proxy/-/kit/kit-1.0%2Bcpu-py3-none-any.whl",
          "hashes": { "sha256": "ab" }, "requires-python": ">=3", "core-metadata": { "sha256": "cd" } },
        { "filename": "kit-2.0.tar.gz", "url": "https://proxy/-/kit/kit-2.0.tar.gz", "hashes": {}, "yanked": true },
        { "filename": "kit-3.0.tar.gz", "url": "https://proxy/-/kit/kit-3.0.tar.gz", "hashes": {},
          "yanked": "Refused by Lazaret: held \"<so>\"" },
    ]);
    assert_eq!(as_json(page.clone())["files"], expected);
    let again = served(Layout::Pypi, Shape::Whole, &page.unwrap(), &[]).unwrap();
    assert!(!again.contains("<so>"));
    assert_eq!(as_json(served(Layout::Pypi, Shape::Json, &again, &[]))["files"], expected);
}

#[test]
fn mavens_latest_and_release_follow() {
    let listing = |latest, versions| {
        format!(
            "<?xml version='1.0'?><metadata><versioning>{latest}<versions>{versions}</versions></versioning></metadata>"
        )
    };
    let all = listing(
        "<release> 1.10 </release>",
        "<version>1.2</version><version>1.9</version><version>\n1.10</version>",
    );
    let served = |held| served(Layout::Maven, Shape::Whole, &all, held).unwrap();
    assert_eq!(served(&[]), all);
    assert_eq!(
        served(&["1.10"]),
        listing("<release>1.9</release>", "<version>1.2</version><version>1.9</version>")
    );
    assert_eq!(served(&["1.2", "1.9", "1.10"]), listing("", ""));
}

#[test]
fn what_is_not_the_registrys_listing_is_not_served() {
    let deep = format!("<metadata>{}", "<a>".repeat(100));
    let many = format!("{{\"files\": [{}0]}}", "0,".repeat(ITEMS_MAX));
    let cases: [(_, &[&str]); 5] = [
        (
            Layout::Npm,
            &[
                "",
                "<html>",
                "{}",
                "[]",
                r#"{"versions": []}"#,
                r#"{"versions": {"1.0.0": 7}}"#,
                r#"{"versions": {}} x"#,
            ],
        ),
        (Layout::Pypi, &["", "Not Found", "{}", r#"{"files": [{"url": "x"}]}"#, &many]),
        (Layout::Cargo, &["<html>", "{}", "{\"vers\": \"1.0.0\"}\n{\"vers\": \"1."]),
        (Layout::Go, &["<html>", "v1.0.0\nnot found"]),
        (
            Layout::Maven,
            &[
                "",
                "<html/>",
                "<metadata>",
                "<!DOCTYPE a []><metadata/>",
                "<metadata><version>1&#46;0</version></metadata>",
                &deep,
            ],
        ),
    ];
    for (layout, listings) in cases {
        for listing in listings {
            let served = served(layout, Shape::Whole, listing, &[]);
            assert!(
                served.is_err_and(|message| message.contains("cannot be read")),
                "{layout:?} {listing:.60}"
            );
        }
    }
}
