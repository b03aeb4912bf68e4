//! Writes each target's starting inputs under `corpus/`.

use std::{fs, io, path::Path};

use lazaret::policy_file;
use lazaret_format::{Hash, History, KeyRole, MlDsaVerifierKey, VerifierKey, export::Form};
use lazaret_fuzz::{
    BUNDLE_HEADER_BYTES, PACKAGE, SEALED, World,
    lists::{FILE_NAMES, MEMBER_SEPARATOR, zipped},
    names::{REFUSED, SAME},
    quarantined, sealed,
    story::{bundle_subjects, story},
    story_2::{BUNDLE_SUBJECTS, SWOLLEN, story_2},
};

fn main() -> io::Result<()> {
    let (story, (short, _)) = (story(), quarantined("strict"));
    let (entries, worlds) = (&story.kept.0, [&story, &short]);
    write("entries", entries.iter().flat_map(|entry| [&entry.bytes()[..], entry.statement().bytes()]))?;
    write("heads", worlds.map(|world| world.head().to_bytes()))?;
    let exports = |world: &World| {
        [(Form::Binary, 0), (Form::Jsonl, 0), (Form::Binary, 1)]
            .map(|(form, first)| world.export(form, first))
    };
    write("exports", worlds.into_iter().flat_map(exports).chain([short.bundle(&[PACKAGE]).to_file()]))?;
    let bundles = bundle_subjects().map(|name| story.bundle(&[&name]).to_file());
    write("bundles", bundles.iter().map(|file| &file[BUNDLE_HEADER_BYTES..]))?;
    write("subjects", SAME.iter().copied().flatten().chain(REFUSED.iter().map(|(name, _)| name)))?;
    let history = |seed: u8| (0..8).flat_map(|block| Hash::of_content(&[seed, block]).0).collect::<Vec<_>>();
    write("rules", (0..32).map(history))?;
    let policies = worlds.map(|world| world.governance().policy());
    let notes = worlds.iter().zip(policies).map(|(world, policy)| world.head().checkpoint_note(policy));
    let log = VerifierKey { name: policies[0].origin.clone(), role: KeyRole::Log, key: story.head().node };
    write("notes", notes.chain([log.to_string()]))?;
    write("policies", policies.map(policy_file::render))?;
    write("gate_paths", GATE_PATHS.split_whitespace())?;
    write("listings", LISTINGS)?;
    write("package_files", package_files()?)?;
    write("imports", lists()?)?;
    write_format_2()
}

fn write_format_2() -> io::Result<()> {
    let (story, sealed) = (story_2().world, sealed());
    let entries = story.kept.0.iter().chain(&sealed.kept.0);
    write("entries", entries.flat_map(|entry| [&entry.bytes()[..], entry.statement().bytes()]))?;
    write("policies", [policy_file::WholePolicy::of(sealed.chain.governance().term()).render()])?;
    write("heads", [sealed.head.to_bytes()])?;
    write("exports", [story.export(Form::Binary, 0), story.export(Form::Jsonl, 0), SEALED.to_vec()])?;
    let bundle = |name: &str| story.bundle(&[name]).to_file().split_off(BUNDLE_HEADER_BYTES);
    write("bundles", BUNDLE_SUBJECTS.into_iter().chain([SWOLLEN]).map(bundle))?;
    let term = sealed.chain.governance().term();
    let key = sealed.head.ml_dsa_cosignatures[0].key.clone();
    let witness = MlDsaVerifierKey { name: "example.org/witness".into(), key };
    let keys = term.settings.keys.iter().map(ToString::to_string);
    write("notes", keys.chain([witness.to_string(), sealed.head.checkpoint_note(&term.policy)]))
}

const GATE_PATHS: &str = "
    /m/left-pad /m/@scope%2fname /m/@scope/name/-/name-1.0.0-rc.1.tgz /m/left-pad/1.3.0 /m/-/v1/search?text=a
    /m/simple/foo-bar/ /m/pypi/foo/1.0/json /m/packages/ab/cd/Foo_Bar-1.0_1-py3-none-any.whl.metadata
    /m/packages/foo-2-1.0.post1.tar.gz /m/index/config.json /m/se/rd/serde /m/3/l/log
    /m/api/v1/crates/serde/1.0.0+build/download /m/crates/a-1/a-1-0.1.0.crate
    /m/example.org/!acme/kit/@v/v1.0.0.zip /m/example.org/kit/@v/list /m/org/acme/kit/1.0/kit-1.0-sources.jar.sha1";

const LISTINGS: [&str; 6] = [
    r#"{"dist-tags":{"latest":"1.1.0"},"versions":{"1.0.0":{"dist":{"tarball":"x"}},"1.1.0":{}},"time":{"1.1.0":"2026-01-01T00:00:00Z"}}"#,
    r#"{"files":[{"filename":"kit-1.1.0.tar.gz","url":"kit-1.1.0.tar.gz","hashes":{"sha256":"ab"},"yanked":false}]}"#,
    r#"<base href="/f/"><a href="kit-1.0.0-py3-none-any.whl#sha256=ab" data-yanked>x</a><a href=kit-1.1.0.zip>x</a>"#,
    "{\"vers\":\"1.0.0\",\"cksum\":\"ab\",\"yanked\":false}\n{\"vers\":\"1.1.0\",\"yanked\":false}\n",
    "v1.0.0\nv1.1.0\n",
    "<metadata><versioning><latest>1.1.0</latest><versions><version>1.0.0</version><version>1.1.0</version></versions></versioning></metadata>",
];

/// Formats of which the tests keep no file.
const OTHER_LISTS: [(&str, &str); 7] = [
    ("packages.config", r#"<packages><package id="A" version="1.0"/></packages>"#),
    (
        "app.spdx",
        "SPDXVersion: SPDX-2.3\nPackageName: a\nExternalRef: X purl pkg:npm/a@1.0.0\nX: <text>\n</text>\n",
    ),
    (
        "pom.xml",
        "<project><properties><v>1</v></properties><parent><artifactId>a</artifactId><version>${v}</version></parent></project>",
    ),
    ("action.yml", "runs:\n  steps:\n  - uses: a/b/c@v1 # v1.0.0\n  image: docker://a:1\n"),
    ("Dockerfile", "# syntax=a/b:1\nARG V=1\nFROM a:${V} AS b\nRUN <<E\nE\nCOPY --from=c:1 \\\n / /\n"),
    ("compose.yaml", "x: &x {image: 'a:${V:-1}'}\nservices:\n  a: {<<: [*x]}\n"),
    (
        "kustomization.yaml",
        "images: [{name: a, newTag: '1'}]\n---\nkind: Pod\nimage: {repository: a, tag: b}\n",
    ),
];

/// The members of the smallest workbook that lists a package.
const WORKBOOK: [&str; 6] = [
    "<Types/>",
    r#"<Relationships><Relationship Id="r" Type="http://schemas.openxmlformats.org/officeDocument/2006/relationships/officeDocument" Target="xl/workbook.xml"/></Relationships>"#,
    r#"<workbook><sheets><sheet name="Bad" sheetId="1" r:id="s"/></sheets></workbook>"#,
    r#"<Relationships><Relationship Id="s" Type="http://schemas.openxmlformats.org/officeDocument/2006/relationships/worksheet" Target="worksheets/sheet1.xml"/></Relationships>"#,
    "<sst><si><t>purl</t></si></sst>",
    r#"<worksheet><dimension ref="A1:B2"/><sheetData><row r="1"><c r="A1" t="s"><v>0</v></c></row><row r="2"><c r="A2" t="inlineStr"><is><t>pkg:npm/a@1.0.0</t></is></c><c r="B2"><v>1.5</v></c></row></sheetData></worksheet>"#,
];

/// The system tests' sample lists and a workbook, each after the byte that chooses its name.
fn lists() -> io::Result<Vec<Vec<u8>>> {
    let samples = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/system/lists");
    let mut contents = vec![WORKBOOK.map(str::as_bytes).join(&MEMBER_SEPARATOR)];
    contents.extend(zipped("book.xlsx", &contents[0]));
    let named = |position: usize, content: &[u8]| [&[(position as u8) << 2], content].concat();
    let mut seeds = Vec::from_iter(contents.iter().map(|content| named(8, content)));
    let mut waiting = vec![samples];
    while let Some(path) = waiting.pop() {
        if path.is_dir() {
            waiting
                .extend(fs::read_dir(path)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?);
        } else {
            seeds.push(named(
                FILE_NAMES.iter().position(|name| path.ends_with(name)).unwrap_or(0),
                &fs::read(&path)?,
            ));
        }
    }
    seeds.extend(OTHER_LISTS.iter().flat_map(|(name, text)| {
        Some(named(FILE_NAMES.iter().position(|known| known == name)?, text.as_bytes()))
    }));
    Ok(seeds)
}

fn package_files() -> io::Result<Vec<Vec<u8>>> {
    let members = [
        ("a/package.json", r#"{"name":"a","version":"1.0.0"}"#),
        ("a/PKG-INFO", "Name: a\nVersion: 1\n"),
        ("a/Cargo.toml", "package = { name = 'a', version = '1.0.0' }"),
    ];
    let mut tar = tar::Builder::new(Vec::new());
    for (name, text) in members {
        let mut header = tar::Header::new_ustar();
        header.set_size(text.len() as u64);
        tar.append_data(&mut header, name, text.as_bytes())?;
    }
    let inner = zipped("a.jar", b"groupId=g\nartifactId=a\nversion=1\n").unwrap_or_default();
    Ok(vec![tar.into_inner()?, inner])
}

fn write(target: &str, inputs: impl IntoIterator<Item = impl AsRef<[u8]>>) -> io::Result<()> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(target);
    fs::create_dir_all(&folder)?;
    inputs
        .into_iter()
        .try_for_each(|input| fs::write(folder.join(Hash::of_content(input.as_ref()).to_string()), input))
}
