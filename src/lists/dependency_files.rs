//! Knowing a dependency file when it is met, even one that no reader here understands. Read as a plain list,
//! such a file would be a run of bad rows, and skipping those would call all of its packages allowed.

use std::{path::Path, sync::LazyLock};

use regex::bytes::RegexSet;

use super::{Format, detect::Members};
use crate::{Error, Result};

/// Every format shows itself within this much text.
const OPENING_BYTES: usize = 64 << 10;

/// How a format shows in a file's content.
enum Sign {
    /// A pattern, in which `^` and `$` are the ends of a line.
    Text(&'static str),
    /// Members of the outermost JSON object. Any one of the sets that `|` parts is enough.
    Json(&'static str),
    /// Only the file's name tells.
    Name,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reading {
    Read(Format),
    /// It gives ranges, so only one of these lock files can be checked in its place.
    Manifest(&'static str),
    Unread,
}

/// A format, and what people call it.
#[derive(Clone, Copy)]
pub(super) struct Known {
    pub title: &'static str,
    pub reading: Reading,
}

use Format::{
    Bun, Compose, Composer, Cyclonedx, Deno, Dockerfile, Gemfile, GoMod, GoSum, Gradle, Kubernetes, Nuget,
    Pipfile, Pnpm, Pom, Pylock, Spdx, Workflow, Yarn,
};
use Reading::{Manifest, Read, Unread};
use Sign::{Json, Name, Text};

const JAVASCRIPT_LOCKS: &str =
    "package-lock.json npm-shrinkwrap.json yarn.lock pnpm-lock.yaml bun.lock deno.lock";
const PYTHON_LOCKS: &str =
    "uv.lock poetry.lock pdm.lock pipfile.lock pylock.toml pylock.*.toml requirements.txt requirements.lock";

/// Each format, how it is read, its usual file names and its sign. The first that fits is taken.
const FORMATS: &[(&str, Reading, &str, Sign)] = &[
    (
        "a yarn.lock",
        Read(Yarn),
        "yarn.lock",
        Text(r#"^# yarn lockfile v1|^__metadata:|^\S+@.*: *\n\s+version:? "?\d"#),
    ),
    (
        "a pnpm-lock.yaml",
        Read(Pnpm),
        "pnpm-lock.yaml shrinkwrap.yaml",
        Text(r"^(lockfile|shrinkwrap)Version:"),
    ),
    (
        "a bun.lock",
        Read(Bun),
        "bun.lock",
        Text(
            r#""lockfileVersion"(?s:.)*?"(workspaces"\s*:\s*\{\s*""|packages"\s*:\s*\{\s*"[^"]*"\s*:\s*\[)"#,
        ),
    ),
    ("a bun.lockb", Unread, "bun.lockb", Name),
    (
        "a deno.lock",
        Read(Deno),
        "deno.lock",
        Json("version npm | version jsr | version remote | version specifiers"),
    ),
    (
        "a pylock.toml",
        Read(Pylock),
        "pylock.toml pylock.*.toml",
        Text(r"\A(\s*#.*\n)*\s*(lock-version|created-by)\s*=|^\[\[packages\]\]"),
    ),
    ("a Pipfile.lock", Read(Pipfile), "pipfile.lock", Json("_meta default | _meta develop")),
    ("a Pipfile", Manifest("pipfile.lock"), "pipfile", Text(r"^\[(dev-)?packages\]|^\[\[source\]\]")),
    (
        "a pyproject.toml",
        Manifest(PYTHON_LOCKS),
        "pyproject.toml",
        Text(r"^\[(project|build-system|tool\.poetry|dependency-groups)[\].]"),
    ),
    (
        "a setup.py or setup.cfg",
        Manifest(PYTHON_LOCKS),
        "setup.py setup.cfg",
        Text(r"^\s*install_requires\s*=|^from setuptools "),
    ),
    ("a report of pip", Unread, "", Json("pip_version")),
    ("a conda-lock.yml", Unread, "conda-lock.yml", Text(r"^metadata:\s+content_hash:")),
    ("a pixi.lock", Unread, "pixi.lock", Text(r"^environments:\s+\S+:\s+channels:")),
    ("a Helm Chart.lock", Unread, "chart.lock", Text(r"^dependencies:\s*- name:")),
    (
        "a conda environment",
        Manifest(""),
        "environment.yml environment.yaml",
        Text(r"^(dependencies|channels):\s*-"),
    ),
    ("a conda package list", Unread, "", Text(r"^@EXPLICIT|^# \$ conda create |^[\w.-]+=\d[\w.]*=\w+\s*$")),
    ("a go.sum", Read(GoSum), "go.sum go.work.sum", Text(r"^\S+ v\d\S* h1:")),
    ("a go.mod", Read(GoMod), "go.mod go.work", Text(r"^module \S+\s*$|^require (\(|\S+ v\d)")),
    ("a Go vendor/modules.txt", Unread, "", Text(r"^# \S+ v\d.*\s+## explicit")),
    ("a Gopkg.lock", Unread, "gopkg.lock", Text(r"^\[\[projects\]\]")),
    ("a Gemfile.lock", Read(Gemfile), "gemfile.lock gems.locked", Text(r"^(GEM|GIT|PATH)\s+(remote|specs):")),
    ("a Gemfile", Manifest("gemfile.lock gems.locked"), "gemfile gems.rb *.gemspec", Text(r#"^\s*gem ['"]"#)),
    (
        "a composer.lock",
        Read(Composer),
        "composer.lock",
        Json("content-hash packages | packages packages-dev"),
    ),
    ("a composer.json", Manifest("composer.lock"), "composer.json", Json("require | require-dev")),
    (
        "a gradle.lockfile",
        Read(Gradle),
        "*.lockfile",
        Text(r"^[\w.-]+:[\w.-]+:\d[\w.+-]*=[\w,]*\s*$|^empty="),
    ),
    ("a Gradle build file", Manifest("gradle.lockfile"), "*.gradle *.gradle.kts", Text(r"^dependencies \{")),
    ("a Gradle version catalog", Manifest("gradle.lockfile"), "*.versions.toml", Text(r"^\[libraries\]")),
    (
        "a Gradle verification-metadata.xml",
        Manifest(""),
        "verification-metadata.xml",
        Text(r"<verification-metadata\b"),
    ),
    ("a Maven pom.xml", Read(Pom), "pom.xml *.pom", Text(r"<modelVersion>")),
    (
        "a Bazel lock file",
        Unread,
        "module.bazel.lock maven_install.json",
        Json("lockFileVersion | dependency_tree"),
    ),
    ("a NuGet packages.config", Read(Nuget), "packages.config", Text(r"<package id=")),
    (
        "an MSBuild project",
        Manifest("packages.lock.json packages.*.lock.json packages.config"),
        "*.csproj *.fsproj *.vbproj *.packages.props",
        Text(r"<Package(Reference|Version) "),
    ),
    (
        "a .NET deps.json or project.assets.json",
        Manifest(""),
        "*.deps.json project.assets.json",
        Json("targets libraries"),
    ),
    ("a paket.lock", Unread, "paket.lock", Text(r"^NUGET\s+remote:")),
    ("a Cargo.toml", Manifest("cargo.lock"), "cargo.toml", Text(r"^\[(package|workspace|dependencies)\]")),
    ("a Scarb.lock", Unread, "scarb.lock", Text(r"^# Code generated by scarb")),
    ("a Podfile.lock", Unread, "podfile.lock", Text(r"^PODS:")),
    ("a Swift Package.resolved", Unread, "package.resolved", Json("pins | object version")),
    ("a Cartfile.resolved", Unread, "cartfile.resolved", Text(r#"^(github|git|binary) "\S+" "\S+""#)),
    ("a pubspec.lock", Unread, "pubspec.lock", Text(r"^packages:\s+\w+:\s+dependency:")),
    ("a mix.lock", Unread, "mix.lock", Text(r#"": \{:(hex|git),"#)),
    ("a rebar.lock", Unread, "rebar.lock", Text(r#"">>,\s*\{(pkg|git),"#)),
    ("a cabal.project.freeze", Unread, "cabal.project.freeze", Text(r"^constraints: ")),
    ("a stack.yaml.lock", Unread, "stack.yaml.lock", Text(r"^packages:\s*- completed:")),
    ("a conan.lock", Unread, "conan.lock", Json("graph_lock | requires build_requires")),
    ("a vcpkg.json", Manifest(""), "vcpkg.json", Name),
    ("an renv.lock", Unread, "renv.lock", Json("R Packages")),
    ("a Julia Manifest.toml", Unread, "", Text(r"^\[\[deps\.")),
    ("a cpanfile.snapshot", Unread, "cpanfile.snapshot", Text(r"^# carton snapshot")),
    ("a Nix flake.lock", Unread, "flake.lock", Json("nodes root")),
    ("a Terraform lock file", Unread, ".terraform.lock.hcl", Text(r#"^provider "\S+" \{"#)),
    ("a dpkg status file", Unread, "", Text(r"^Package: \S+\s+(Essential|Status): ")),
    ("an apk database", Unread, "", Text(r"^C:Q1\S+\s+P:")),
    ("a CycloneDX file in XML", Read(Cyclonedx), "*.cdx.xml bom.xml", Text(r"<(\w+:)?bom[\s>]")),
    (
        "an SPDX file",
        Read(Spdx),
        "*.spdx *.spdx.json *.spdx.yaml *.spdx.yml *.spdx.xml *.spdx.rdf",
        Json("spdxVersion | SPDXID | sbom | @context @graph"),
    ),
    ("an SPDX file", Read(Spdx), "", Text(r"^(?i:spdxVersion):|<spdx:SpdxDocument|<spdxVersion>")),
    (
        "a Dockerfile",
        Read(Dockerfile),
        "dockerfile containerfile *.dockerfile",
        Text(r"\A([ \t]*(#.*|ARG .*)?\n)*FROM \S"),
    ),
    (
        "a Kubernetes manifest",
        Read(Kubernetes),
        "kustomization.yaml kustomization.yml",
        Text(r#"^kind: ["']?[A-Z]"#),
    ),
    ("a Kubernetes manifest", Read(Kubernetes), "", Json("apiVersion kind")),
    (
        "a GitHub workflow",
        Read(Workflow),
        "action.yml action.yaml",
        Text(r"^(jobs|runs):[ \t]*(#.*)?\n(\s*#.*\n)*\s+\S+:"),
    ),
    (
        "a Compose file",
        Read(Compose),
        "compose.yaml compose.yml docker-compose*.yaml docker-compose*.yml",
        Text(r"^services:[ \t]*(#.*)?\n(\s*#.*\n)*\s+\S+:"),
    ),
    ("a Syft report", Unread, "*.syft.json", Json("artifacts descriptor")),
    ("a Trivy report", Unread, "", Json("SchemaVersion Results")),
    ("an in-toto attestation", Unread, "", Json("predicateType | payloadType")),
    (
        "a package.json",
        Manifest(JAVASCRIPT_LOCKS),
        "package.json",
        Json("name dependencies | devDependencies | name scripts"),
    ),
    (
        "a NuGet packages.lock.json",
        Read(Nuget),
        "packages.lock.json packages.*.lock.json",
        Json("version dependencies"),
    ),
    ("a package.json", Manifest(JAVASCRIPT_LOCKS), "", Json("dependencies")),
];

/// Whether `name`, in lower case, is among `usual`. There, `*` stands for anything.
pub(super) fn is_among(name: &str, usual: &str) -> bool {
    usual.split_whitespace().any(|usual| match usual.split_once('*') {
        Some((start, end)) => name.strip_prefix(start).is_some_and(|rest| rest.ends_with(end)),
        None => name == usual,
    })
}

fn known((title, reading, ..): &(&'static str, Reading, &str, Sign)) -> Known {
    Known { title, reading: *reading }
}

/// The format that a file's name stands for.
pub(super) fn by_name(path: &Path) -> Option<Known> {
    let name = path.file_name()?.to_string_lossy().to_lowercase();
    FORMATS.iter().find(|(_, _, usual, _)| is_among(&name, usual)).map(known)
}

pub(super) fn by_text(text: &str) -> Option<Known> {
    fn patterns() -> impl Iterator<Item = (Known, &'static str)> {
        FORMATS
            .iter()
            .filter_map(|row| if let Text(pattern) = row.3 { Some((known(row), pattern)) } else { None })
    }
    // Classes of ASCII alone compile many times faster, and every list pays for that.
    static SIGNS: LazyLock<RegexSet> = LazyLock::new(|| {
        RegexSet::new(patterns().map(|(_, pattern)| format!("(?m-u){pattern}")))
            .expect("the built-in patterns are valid")
    });
    let text = text.trim_start().as_bytes();
    let first = SIGNS.matches(&text[..text.len().min(OPENING_BYTES)]).into_iter().next()?;
    patterns().nth(first).map(|(format, _)| format)
}

fn by_members(members: &Members) -> Option<Known> {
    let fits = |set: &str| set.split_whitespace().all(|member| members.has(member));
    FORMATS.iter().find(|(.., sign)| matches!(sign, Json(sets) if sets.split('|').any(fits))).map(known)
}

/// `members` are the file's own, if it is a JSON object.
pub(super) fn recognise(path: &Path, text: &str, members: Option<&Members>) -> Option<Known> {
    let Some(members) = members else { return by_name(path).or_else(|| by_text(text)) };
    match members.format() {
        // Bun's lock file has the same outermost members as npm's.
        Some(Format::NpmLock) => {
            by_name(path).into_iter().chain(by_text(text)).find(|found| found.reading == Read(Bun))
        }
        Some(Format::Json) => by_name(path),
        Some(_) => None,
        None => by_name(path).or_else(|| by_members(members)),
    }
}

impl Known {
    pub fn format(self) -> Result<Format> {
        let remedy = match self.reading {
            Read(format) => return Ok(format),
            Manifest("") | Unread => {
                "give its packages as a CycloneDX or SPDX file, or as one package URL a line"
            }
            Manifest(_) => "give its lock file, which shows the versions that it installs",
        };
        Err(Error::input(format!(
            "it is {}, and that format is not read, so nothing was done; {remedy}",
            self.title
        )))
    }
}
