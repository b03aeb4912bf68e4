//! The main paths of `import` and `check --from`. Most samples are shared with the system tests.

use std::path::Path;

use crate::support::{Site, zip_of};

const UI: &str = "pkg:npm/@acme/ui@1.2.3";
const EVIL: &str = "pkg:pypi/evil-pkg@1.10";
const CORE: &str = "pkg:maven/org.acme/core@2.0";
const DROPPER: &str = "sha256:ca978112ca1bbdcafac231b39a23dc4da786eff8147c4e72b9807785afee48bb";

fn copy_sample(site: &Site, name: &str) {
    let samples = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/system/lists");
    site.write(name, std::fs::read(samples.join(name)).unwrap());
}

#[track_caller]
fn assert_imports(site: &Site, file: &str, rows: u64, held: &str) {
    let import = format!("--key ana import {file} --reason incident");
    site.run(0, &format!("check {held}"));
    assert_eq!(site.json(0, &import)["issued"], rows, "{file}");
    site.run(1, &format!("check {held}"));
    assert_eq!(site.json(0, &import)["already"], rows, "{file}");
}

#[test]
fn each_kind_of_list_is_imported_once() {
    for (file, rows, held) in [
        ("names.txt", 4, UI),
        ("SHA256SUMS", 3, DROPPER),
        ("hashes.csv", 2, DROPPER),
        ("packages.tsv", 3, CORE),
        ("advisory.json", 3, EVIL),
        ("bom.json", 2, CORE),
    ] {
        let site = Site::new();
        copy_sample(&site, file);
        assert_imports(&site, file, rows, held);
    }
}

#[test]
fn a_workbook_is_imported_once() {
    let relations = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let link = |kind: &str, target: &str| {
        format!(
            r#"<Relationships><Relationship Id="r1" Type="{relations}/{kind}" Target="{target}"/></Relationships>"#
        )
    };
    let workbook = format!(
        r#"<workbook xmlns:r="{relations}"><sheets><sheet name="Found" sheetId="1" r:id="r1"/></sheets></workbook>"#
    );
    let rows = ["Package URL", UI, EVIL]
        .map(|text| format!(r#"<row><c t="inlineStr"><is><t>{text}</t></is></c></row>"#));
    let sheet = format!("<worksheet><sheetData>{}</sheetData></worksheet>", rows.concat());
    let site = Site::new();
    site.write(
        "incident.xlsx",
        zip_of(&[
            ("[Content_Types].xml", "<Types/>"),
            ("_rels/.rels", &link("officeDocument", "xl/workbook.xml")),
            ("xl/workbook.xml", &workbook),
            ("xl/_rels/workbook.xml.rels", &link("worksheet", "worksheets/sheet1.xml")),
            ("xl/worksheets/sheet1.xml", &sheet),
        ]),
    );
    assert_imports(&site, "incident.xlsx", 2, EVIL);
}

#[test]
fn each_kind_of_lock_file_fails_its_check_once_a_package_in_it_is_held() {
    for (file, held) in [
        ("sample-Cargo.lock", "pkg:cargo/evil_crate@1.2.3"),
        ("sample-uv.lock", EVIL),
        ("sample-poetry.lock", EVIL),
        ("sample-package-lock.json", UI),
        ("requirements.txt", EVIL),
        ("bom.json", CORE),
    ] {
        let site = Site::new();
        copy_sample(&site, file);
        site.run(0, &format!("check --from {file}"));
        let quarantine = site.issue(held);
        site.run(1, &format!("check --from {file}")).says(&quarantine);
    }
}

#[test]
fn an_unpinned_entry_names_the_held_versions_that_it_may_install() {
    let site = Site::new();
    let range = site.issue("pkg:pypi/Foo_Bar --versions <2");
    let versions = Vec::from_iter((0..4).map(|number| site.issue(&format!("pkg:pypi/late{number}@1.0"))));
    site.issue("pkg:pypi/freed@1.0");
    site.lift("pkg:pypi/freed@1.0");
    let clean = String::from_iter((0..300).map(|number| format!("clean{number}\n")));
    site.write("requirements.txt", format!("{clean}freed\nfoo.bar>=1\nlate0\nlate1\nlate2\nlate3\n"));
    site.write("names.txt", "pkg:pypi/foo-bar\npkg:pypi/freed\n");

    for is_served in [false, true] {
        let mut server = is_served.then(|| site.serve());
        // Its address is told once it is ready.
        server.iter_mut().for_each(|server| drop(server.url()));
        for line in ["check --from requirements.txt", "scan requirements.txt"] {
            let ran = site.run(0, line).says(&format!("Held: range:pkg:pypi/foo-bar@vers:pypi/<2 ({range})"));
            versions.iter().fold(ran, |ran, id| ran.says(id));
            assert_eq!(site.json(0, line)["unchecked"].to_string().matches("Held:").count(), 5);
        }
        site.run(0, "scan requirements.txt").says("and 301 more in that file");
        site.run(0, "check --from names.txt").says("pkg:pypi/foo-bar has no version. Held: range:");
    }
}
