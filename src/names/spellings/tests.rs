use super::*;

const DIGEST: &str = "de7d1b721a1e0632b7cf04edf5032c8ecffa9f9a08492152b926f1a5a7e765d7";
const COMMIT: &str = "0123456789abcdef0123456789abcdef01234567";

/// The names in one row are one thing, and no two rows are. The first is canonical.
const EQUAL: &[&[&str]] = &[
    &[
        "gem/inkwell@2.1.0",
        "gem/inkwell@2.1",
        "gem/inkwell@2.1.0.0",
        "gem/inkwell@2.01",
        "rubygems/inkwell@2.1",
    ],
    &["gem/inkwell@2.1.0-java", "gem/inkwell@2.1-java"],
    &["gem/inkwell@2.1.0.rc1", "gem/inkwell@2.1.rc.1", "gem/inkwell@2.1rc1", "gem/inkwell@2.1.0.rc1.0"],
    &["gem/inkwell@2.1.0.pre.beta", "gem/inkwell@2.1.0-beta"],
    &["gem/inkwell@2.10.0", "gem/inkwell@2.10.0-ruby"],
    &["composer/a/b@1.2.0", "composer/a/b@v1.2.0", "composer/A/B@V1.2", "composer/a/b@1.2.0.0+x"],
    &["composer/a/b@1.2.0-rc1", "composer/a/b@v1.2.0-RC1", "composer/a/b@1.2RC.1"],
    &["composer/a/b@1.2.0-beta2", "composer/a/b@1.2.0-b2"],
    &["composer/a/b@dev-main"],
    &["npm/a@1.2.3-beta", "npm/a@1.2.3beta", "npm/a@V01.2.3-beta"],
    &["npm/a@1.2.3"],
    &["npm/A@1.2.3"],
    &["pypi/a@1.2+cpu", "pip/a@1.2.0+CPU"],
    &[
        "golang/example.com/a/b/v4@v4.0.1",
        "golang/example.com/a/b@v4.0.1#v4",
        "go/example.com/!a@v4.0.1#b/v4",
    ],
    &["golang/stdlib@v1.21.0", "golang/stdlib@go1.21.0"],
    &["rpm/os/a@1:1.2-3", "rpm/OS/a@01:1.2-3"],
    &["rpm/os/b@1.2-3", "rpm/os/b@0:1.2-3", "rpm/os/b@1.2-3?epoch=0"],
    &["rpm/os/c@12:1.2-3", "rpm/os/c@1.2-3?epoch=12"],
    &["deb/debian/a@1.2-3", "deb/debian/a@0:1.2-3"],
    &["deb/debian/b@2:1.2-3", "deb/debian/b@1.2-3?epoch=2"],
    &["alpm/arch/a@1.2-3", "alpm/arch/a@0:1.2-3"],
    &["apk/alpine/a@1.2-r3", "alpine/a@1.2-r3"],
    &[
        "docker/fen/scan@1.0",
        "oci/scan@1.0?repository_url=docker.io/fen/scan",
        "oci/scan?repository_url=https://registry.hub.docker.com/fen&tag=1.0",
        "docker/fen/scan:1.0",
        "docker/fen/scan@1.0?repository_url=docker.io/fen/scan",
    ],
    &["docker/example.org/fen/scan@1.0", "docker/fen/scan@1.0?repository_url=example.org:443"],
    &["docker/fen/scan@sha256:DIGEST", "docker/fen/scan@DIGEST", "docker/fen/scan@1.0%40sha256:DIGEST"],
    &["github/a/b@COMMIT", "github/a/b.git@UPPER", "git/GitHub.com/a%2Fb@COMMIT", "githubactions/a/b@COMMIT"],
    &["bitbucket/a/b@v1", "bitbucket/a/b@refs/tags/v1", "git/bitbucket.org/a/b@v1"],
    &["git/example.org/a/B@main", "git/Example.org/a%2FB.git@refs/heads/main"],
    &["huggingface/a/model@COMMIT", "huggingface/A/Model@UPPER"],
    &["swift/example.org/a/b@5.4.0", "swift/example.org/A/B.git@v5.4"],
    &["cocoapods/Pod@1.2.0", "cocoapods/Pod@1.2"],
    &["conan/a@1.2", "conan/A@1.2"],
    &["conda/a@1.2.0", "conda/A@1.2", "conda/a@0!1.2.0"],
    &["cpan/AUTHOR/A-B@1.50", "cpan/author/A::B@1.5", "cpan/AUTHOR/A-B@1.500"],
    &["cpan/A@1.2.3", "cpan/A@v1.2.3"],
    &["cran/rjava@1.0.4", "cran/rJava@1.0-4", "cran/rJava@1.0-04"],
    &["hackage/ac-half@1.0", "hackage/AC-Half@1.0"],
    &["hackage/ac-half@1.0.0"],
    &["hex/a@1.2.3", "hex/hexpm/a@v1.2.3"],
    &["julia/Dates@1.9.0", "julia/Dates.jl@v1.9.0"],
    &[
        "mlflow/model@3?repository_url=databricks",
        "mlflow/Model@3?repository_url=adb.azuredatabricks.example",
    ],
    &["mlflow/Other@3"],
    &["otp/stdlib@3.11", "otp/StdLib@3.11"],
    &["pub/a_b@1.0.0", "pub/a-b@v1.0.0"],
    &["pub/a_b@1.0.0+1"],
    &["qpkg/vendor/a@1", "qpkg/Vendor/a@1"],
    &["yocto/core/a@1", "yocto/Core/a@1"],
    &["brew/sqlite@3.4", "brew/homebrew/core/SQLite@3.4"],
    &["chrome-extension/abc@1.2.0", "chrome-extension/ABC@1.2"],
    &["vscode-extension/ms/python@1.0.0", "vscode-extension/MS.Python@1.0.0", "vscode/ms/python@1.0.0"],
    &["maven/g/a@1.0"],
    &["maven/g/a@1.0.0"],
];

/// A quarantine on the first holds the second, and not the other way round.
const BROADER: &[[&str; 2]] = &[
    ["pypi/a@1.5", "pypi/a@1.5.0+cpu"],
    ["gem/a@1.2.3", "gem/a@1.2.3-x86_64-linux"],
    ["gem/a@1.2", "gem/a@1.2.0-loongarch64-linux"],
    ["deb/debian/a@1.2-3", "deb/debian/a@1.2-3+b1"],
    ["deb/debian/a@1.2", "deb/debian/a@1.2-3"],
    ["deb/debian/xz@5.6-1", "deb/debian/liblzma@5.6-1?upstream=xz"],
    ["deb/debian/xz@5.6-1", "deb/debian/liblzma@9-1?upstream=xz%405.6-1"],
    ["rpm/os/x-z@5.6-1", "rpm/os/x-z-libs@5.6-1?upstream=x-z-5.6-1.src.rpm"],
    ["rpm/a@1.2-3", "rpm/os/a@1.2-3"],
    ["apk/alpine/a@1.2", "apk/alpine/a@1.2-r3"],
    ["docker/fen/lint@1.0", "docker/fen/lint@sha256:DIGEST?tag=1.0"],
    ["docker/fen/scan", "oci/scan@sha256:DIGEST?repository_url=docker.io/fen/scan"],
    ["oci/scan", "docker/example.org/fen/scan@1.0"],
    ["golang/example.com/a/b@v1.0.0", "golang/example.com/a@v1.0.0#b/c"],
    ["golang/example.com/a@0123456789ab", "golang/example.com/a@v0.0.0-20240101120000-0123456789ab"],
    ["github/a/b@0123456", "github/a/b@COMMIT"],
    ["github/a/b@v1", "githubactions/a/b/folder@v1"],
    ["maven/g/a@1.0-SNAPSHOT", "maven/g/a@1.0-20240101.120000-7"],
    ["cocoapods/Pod@1.2.0", "cocoapods/Pod/Part@1.2"],
    ["conda/a@1.2", "conda/channel/a@1.2.0+cuda"],
    ["cpan/A::B@1.5", "cpan/AUTHOR/A-B@1.50"],
    ["luarocks/a@1.2", "luarocks/owner/a@1.2-1"],
    ["bitnami/a@1.2.0", "bitnami/a@1.2.0-4"],
    ["bazel/a@1.2", "bazel/a@1.2.bcr.1"],
    ["brew/a@1.2", "brew/a@1.2_1"],
    ["julia/A_jll@1.2.0", "julia/A_jll@1.2.0+3"],
];

fn package(name: &str) -> Subject {
    let name =
        name.replace("DIGEST", DIGEST).replace("COMMIT", COMMIT).replace("UPPER", &COMMIT.to_uppercase());
    format!("pkg:{name}").parse().unwrap()
}

/// Whether a quarantine that names `held` refuses a request for `asked`.
fn holds(held: &[Subject], asked: &Subject) -> bool {
    let spellings = Spellings::of(asked);
    let keys: HashSet<_> = spellings.sure.iter().chain([asked]).flat_map(Subject::covering_keys).collect();
    let shared: HashSet<_> = spellings.shared.iter().flat_map(Subject::covering_keys).collect();
    held.iter().any(|named| {
        named.keys().any(|key| keys.contains(&key) || shared.contains(&key) && is_written_for(named, &keys))
    })
}

#[test]
fn a_quarantine_on_any_spelling_holds_every_equal_one() {
    for row in EQUAL {
        for (held, asked) in row.iter().flat_map(|held| row.iter().map(move |asked| (held, asked))) {
            assert!(is_same(&package(held), &package(asked)), "{held} is {asked}");
            assert!(holds(&with_canonical(package(held)), &package(asked)), "{held} holds {asked}");
        }
        assert_eq!(with_canonical(package(row[0])), [package(row[0])]);
    }
}

#[test]
fn different_things_are_never_the_same() {
    for (position, row) in EQUAL.iter().enumerate() {
        for other in EQUAL[position + 1..].iter().flat_map(|row| row.iter()) {
            assert!(row.iter().all(|name| !is_same(&package(name), &package(other))), "{row:?} and {other}");
        }
    }
}

#[test]
fn a_broader_spelling_holds_a_narrower_one_and_not_the_reverse() {
    for [broad, narrow] in BROADER {
        assert!(holds(&[package(broad)], &package(narrow)), "{broad} holds {narrow}");
        let is_one_way = !holds(&with_canonical(package(narrow)), &package(broad));
        assert!(is_one_way, "{narrow} does not hold {broad}");
    }
}

#[test]
fn a_request_reaches_what_was_issued_without_its_canonical_spelling() {
    for [held, asked] in [
        ["gem/a@2.1", "gem/a@2.1.0"],
        ["gem/a@2.1.0.rc.1", "gem/a@2.1.rc1"],
        ["gem/a@2.1.0-java", "gem/a@2.1.0?platform=java"],
        ["composer/a/b@v1.2.3", "composer/a/b@1.2.3"],
        ["composer/a/b@v1.2.3-RC1", "composer/a/b@1.2.3-rc1"],
        ["golang/example.com/a@v4.0.1#v4", "golang/example.com/a/v4@v4.0.1"],
        ["rpm/os/a@1.2-3?epoch=1", "rpm/os/a@1:1.2-3"],
        ["rpm/os/a@1:1.2-3", "rpm/os/a@1.2-3"],
        ["deb/debian/a@0:1.2-3", "deb/debian/a@1.2-3"],
        ["oci/scan?repository_url=docker.io/fen/scan", "docker/fen/scan@1.0"],
        ["oci/scan@1.0?repository_url=docker.io/fen/scan", "docker/fen/scan@1.0"],
        ["cran/rJava@1.0-4", "cran/rJava@1.0.4"],
        ["docker/alpine:3.18", "docker/alpine@3.18"],
        ["rpm/os/bind@32:9.16-1", "rpm/os/bind@9.16-1"],
        ["maven/g/a@1.0-RC1", "maven/g/a@1.0-rc1"],
        ["github/a/b@1.2.3", "github/a/b@v1.2.3"],
        ["swift/example.org/A/B@v1.2", "swift/example.org/A/B@1.2.0"],
    ] {
        assert!(holds(&[package(held)], &package(asked)), "{held} holds {asked}");
    }
}

#[test]
fn neighbours_are_left_alone() {
    for [held, asked] in [
        ["pypi/a@1.5+cpu", "pypi/a@1.5+cu118"],
        ["gem/a@2.1", "gem/a@2.10"],
        ["gem/a@2.1.0", "gem/a@2.1.0-rc1"],
        ["gem/a@2.1.0", "gem/a@2.1.0.rc1"],
        ["gem/a@2.1.0-java", "gem/a@2.1.0-x86_64-linux"],
        ["golang/example.com/a@v1.0.0", "golang/example.com/a/b@v1.0.0"],
        ["golang/example.com/a", "golang/example.com/a/v2@v2.0.0"],
        ["rpm/os/a@1:1.2-3", "rpm/os/a@2:1.2-3"],
        ["rpm/os/a@1:1.2-3", "rpm/os/a@0:1.2-3"],
        ["deb/debian/a@1:1.2-3", "deb/debian/a@1.2-3"],
        ["deb/debian/a@1.2-3", "deb/debian/a@1.2-4"],
        ["oci/scan?repository_url=example.org/evil/scan", "docker/fen/scan@1.0"],
        ["docker/fen/scan@1.0", "docker/fen/scan@sha256:DIGEST?tag=1.1"],
        ["docker/fen/scan@sha256:DIGEST?tag=1.0", "docker/fen/scan@1.0"],
    ] {
        assert!(!holds(&with_canonical(package(held)), &package(asked)), "{held} does not hold {asked}");
    }
}

#[test]
fn a_checksum_qualifier_is_a_name_of_the_file() {
    let asked = package("generic/a@1?checksum=sha1:00,sha256:DIGEST");
    assert!(holds(&[DIGEST.parse().unwrap()], &asked));
}

#[test]
fn an_intake_id_is_held_whether_or_not_it_is_escaped() {
    for id in ["a b", "50%", "a%20b", "tab\u{a0}stop"] {
        let issued: Subject = format!("id:memory/{}", escaped_id(id)).parse().unwrap();
        let raw: Subject = format!("id:memory/{id}").parse().unwrap();
        assert!(holds(std::slice::from_ref(&issued), &raw) && holds(&[raw], &issued), "{id}");
    }
    assert!(!holds(&["id:memory/a".parse().unwrap()], &"id:memory/a%20".parse().unwrap()));
    assert!(Spellings::of(&"id:document/a b".parse().unwrap()).is_empty());
}

#[test]
fn any_name_has_a_bounded_number_of_spellings_and_a_stable_canonical_one() {
    let names: Vec<_> = EQUAL.iter().flat_map(|row| row.iter()).chain(BROADER.as_flattened()).collect();
    let pieces =
        ["/", "@", ".", "-", "+", ":", "0", "v", "#a/", "?epoch=", "!", "é", "%2F", ".git", "rc", "_"];
    let mut random = fastrand::Rng::with_seed(7);
    let mut tried = 0;
    for _ in 0..4_000 {
        let mut name = package(names[random.usize(..names.len())]).to_string();
        for _ in 0..random.usize(1..4) {
            let at = name.floor_char_boundary(random.usize(8..=name.len()));
            name.insert_str(at, &pieces[random.usize(..pieces.len())].repeat(random.usize(1..3)));
        }
        let Ok(subject) = name.parse::<Subject>() else { continue };
        tried += 1;
        assert!(Spellings::of(&subject).iter().count() <= 200, "{subject}");
        assert!(holds(&[canonical(&subject)], &subject), "{subject}");
    }
    assert!(tried > 2_000);
}

#[test]
fn the_short_cut_for_npm_leaves_out_no_spelling() {
    let mut plain = 0;
    for name in ["a", "A", "%40scope/a", "@scope/a", "scope/a", "a@1.0.0?checksum=", "a#b"] {
        for version in
            ["1.2.3", "0.0.0", "10.20.30", "01.2.3", "1.2", "1.2.3.4", "1..3", "v1.2.3", "1.2.3b", "1.2.3-b"]
        {
            let text = format!("pkg:npm/{name}@{version}");
            if super::is_plain_npm_release(&text) {
                assert!(
                    super::Spellings::of_package(&lazaret_format::Subject::Package(text.clone())).is_empty(),
                    "{text}"
                );
                plain += 1;
            }
        }
    }
    assert_eq!(plain, 15);
}
