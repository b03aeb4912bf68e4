use super::*;
use crate::base::text::to_base64;

fn names(text: &str) -> Vec<Subject> {
    let pieces = read(text).unwrap_or_default();
    assert!(pieces.iter().all(|piece| !piece.readings.is_empty()), "{text}");
    pieces.into_iter().flat_map(|piece| piece.readings).collect()
}

fn texts(text: &str) -> Vec<String> {
    names(text).iter().map(ToString::to_string).collect()
}

#[test]
fn a_digest_is_found_however_it_was_printed() {
    let digest = "ab".repeat(32);
    for text in [
        format!("{digest}  setup.exe"),
        format!("SHA256 (setup.exe) = {}", digest.to_uppercase()),
        format!("\u{feff}\"sha256:{digest}\",\n"),
        format!("registry.example/app@sha256:{digest}"),
        format!("--hash=sha256:{digest} \\"),
        format!("sha256-{}", to_base64([0xab; 32])),
    ] {
        assert!(matches!(&names(&text)[..], [found] if found.overlaps(&digest.parse().unwrap())), "{text}");
    }
}

#[test]
fn a_package_is_found_in_its_usual_spellings() {
    for (text, name) in [
        ("Requests[socks] == 2.31.0 ; python_version > '3'", "pkg:pypi/requests@2.31.0"),
        ("`@types/node@20.1.0`", "pkg:npm/%40types/node@20.1.0"),
        (
            "https://www.npmjs.example/package/@types/node/v/20.1.0?activeTab=code",
            "pkg:npm/%40types/node@20.1.0",
        ),
        ("https://pypi.example/project/requests/", "pkg:pypi/requests"),
    ] {
        assert_eq!(names(text), [name.parse().unwrap()], "{text}");
    }
    assert_eq!(names("serde@1.0.0").len(), 4);
}

#[test]
fn a_damaged_name_is_never_read_as_something_harmless() {
    let digest = "ab".repeat(32);
    for text in
        [&digest[..63], &digest[..12], &digest[..40], &format!("blake2s:{digest}"), "pkg:", "./a/b", ""]
    {
        assert!(read(text).is_err(), "{text}");
    }
}

#[test]
fn a_requirement_is_found_in_commands_files_and_sentences() {
    for text in [
        "pip install requests==2.31.0",
        "$ sudo python3 -m pip install -U --index-url https://mirror.example/simple 'requests[socks]==2.31.0'",
        "uv pip install requests==2.31.0",
        "requests (==2.31.0)",
        "requests==2.31.0.",
        "requests===2.31.0",
        "- requests == 2.31.0 ; (python_version >= \"3.8\" and sys_platform != 'win32')",
        "requests-2.31.0-py3-none-any.whl",
        "https://files.example/a/b/requests-2.31.0.tar.gz",
        "(pkg:pypi/requests@2.31.0).",
    ] {
        assert_eq!(texts(text), ["pkg:pypi/requests@2.31.0"], "{text}");
    }
    for (text, name) in [
        ("npm i -D left-pad@1.3.0", "pkg:npm/left-pad@1.3.0"),
        ("pip install pip", "pkg:pypi/pip"),
        ("cargo install ripgrep --version 14.0.0", "pkg:cargo/ripgrep@14.0.0"),
        ("gem install rails -v 7.1.0", "pkg:gem/rails@7.1.0"),
        ("dotnet add package Demo.Core --version 1.0.0", "pkg:nuget/Demo.Core@1.0.0"),
        ("composer require fen/lang:1.2.3", "pkg:composer/fen/lang@1.2.3"),
        ("docker pull fen/scan:1.0", "pkg:docker/fen/scan:1.0"),
        ("example.com/fen/seal v1.2.3", "pkg:golang/example.com/fen@v1.2.3#seal"),
        ("npm i pad@npm:left-pad@1.3.0", "pkg:npm/left-pad@1.3.0"),
        ("docker pull redis", "pkg:docker/redis:latest"),
        ("org.example:demo:1.0", "pkg:maven/org.example/demo@1.0"),
        ("\"@fen/ui\": \"2.0.1\",", "pkg:npm/%40fen/ui@2.0.1"),
        ("https://mirror.example/@fen/ui/-/ui-2.0.1.tgz", "pkg:npm/%40fen/ui@2.0.1"),
        ("Demo.Core.1.0.0.nupkg", "pkg:nuget/Demo.Core@1.0.0"),
        ("id:document/Q3 forecast", "id:document/Q3 forecast"),
    ] {
        assert_eq!(texts(text), [name], "{text}");
    }
}

#[test]
fn several_names_are_all_read() {
    for text in [
        "flask==3.0.0 requests==2.31.0",
        "flask==3.0.0\r\nrequests==2.31.0\r\n",
        "flask==3.0.0,requests==2.31.0",
        "flask==3.0.0; requests==2.31.0",
        "flask==3.0.0 ; python_version > '3' requests==2.31.0",
        "\"flask==3.0.0\", \"requests==2.31.0\"",
        "pip install flask==3.0.0 && pip install requests==2.31.0",
        "pkg:pypi/flask@3.0.0 pkg:pypi/requests@2.31.0",
        "pkg:pypi/flask@3.0.0,pkg:pypi/requests@2.31.0",
    ] {
        assert_eq!(texts(text), ["pkg:pypi/flask@3.0.0", "pkg:pypi/requests@2.31.0"], "{text}");
    }
    assert_eq!(texts("class:miner requests==2.31.0"), ["class:miner", "pkg:pypi/requests@2.31.0"]);
}

#[test]
fn a_range_is_read_as_its_package_and_is_in_doubt() {
    for text in
        ["left-pad@1.x", "left-pad@^1.3.0", "pkg:npm/left-pad@~1.3.0", "left-pad>=1,<2", "left-pad==1.*"]
    {
        let [piece] = &read(text).unwrap()[..] else { panic!("{text}") };
        for reading in &piece.readings {
            assert!(
                reading.to_string().ends_with("/left-pad") && piece.doubt(reading) == Some(Doubt::Range),
                "{text}"
            );
        }
    }
    for name in
        ["pkg:npm/a@1.x", "pkg:npm/a@latest", "pkg:npm/a@1.2", "pkg:pypi/a@1.0.", "pkg:pypi/a%20b@1.0"]
    {
        assert!(Doubt::about(&name.parse().unwrap()).is_some(), "{name}");
    }
}

#[test]
fn what_cannot_be_read_is_kept_and_named() {
    for (text, unread) in [
        ("pip install -r more.txt flask==3.0.0", "-r more.txt"),
        ("please check flask==3.0.0", "please check"),
        ("flask==3.0.0 ./vendor/thing", "./vendor/thing"),
        ("flask==3.0.0 a==1b==2", "a==1b==2"),
    ] {
        let pieces = read(text).unwrap();
        let kept: Vec<_> =
            pieces.iter().filter(|piece| piece.readings.is_empty()).map(|piece| &piece.text).collect();
        assert_eq!(kept, [unread], "{text}");
        assert!(all_readings(text).is_err());
    }
    for text in ["2.31.0", "what is this?", "rеquests==2.31.0", "a b==", &"a ".repeat(TEXT_BYTES_MAX)] {
        assert!(read(text).is_err(), "{text}");
    }
}
