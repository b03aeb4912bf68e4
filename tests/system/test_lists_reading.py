"""Every format, as it is really saved, gives exactly the names that it holds."""

import hashlib
import json
import pathlib
import re
import subprocess
import zipfile

import openpyxl
import pytest
from harness import BINARY, ROOT, Site

SAMPLES = pathlib.Path(__file__).parent / "lists"
A, B, C = (hashlib.sha256(text).hexdigest() for text in (b"a", b"b", b"c"))
UI, EVIL = "pkg:npm/%40acme/ui@1.2.3", "pkg:pypi/evil-pkg"

# Each sample's entries by their first name, and how many of them cannot be fully checked.
EXPECTED = {
    "names.txt": ([f"sha256:{A}", B, UI, EVIL], 1),
    "SHA256SUMS": ([A, B, f"sha256:{C}"], 0),
    "hashes.csv": ([f"sha256:{A}", f"sha256:{B}"], 0),
    "packages.tsv": ([UI, f"{EVIL}@1.10", "pkg:maven/org.acme/core@2.0"], 0),
    "advisory.json": ([UI, "pkg:npm/%40acme/ui@1.2.4", EVIL], 1),
    "requirements.txt": ([f"{EVIL}@1.10", "pkg:pypi/loose"], 3),
    "sample-Cargo.lock": (["pkg:cargo/evil_crate@1.2.3"], 1),
    "sample-uv.lock": ([f"{EVIL}@1.10"], 0),
    "sample-poetry.lock": ([f"{EVIL}@1.10"], 1),
    "sample-package-lock.json": ([UI, "pkg:npm/real@2.0.0"], 2),
    "bom.json": (["pkg:maven/org.acme/core@2.0", UI], 1),
}
SAVED = {
    "clean": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16-crlf": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf16be-unmarked": lambda text: text.encode("utf-16-be"),
    "windows-1252": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "spaces-and-gaps": lambda text: ("\n " + re.sub(r"(?<!\\)\n", " \n\n", text)).encode(),
    "upper-hex": lambda text: re.sub("[0-9a-f]{64}", lambda found: found[0].upper(), text).encode(),
}


@pytest.fixture(scope="module")
def empty(tmp_path_factory):
    """A ledger that stays empty, so that the tests can share it."""
    return Site(tmp_path_factory.mktemp("empty")).init()


def names(site, path, *options):
    return [decision["subject"] for decision in site.json("check", "--from", path, *options)["decisions"]]


def complaint(site, name, content, *options):
    return site.run("check", "--from", site.write(name, content), *options, expect=2).stderr


def workbook(site, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(site.folder / "book.xlsx")
    return "book.xlsx"


@pytest.mark.parametrize("sample", EXPECTED)
def test_a_sample_reads_the_same_however_it_is_saved(empty, sample):
    for way, save in SAVED.items():
        path = empty.write(f"{way}/{sample}", save((SAMPLES / sample).read_text()))
        answer = empty.json("check", "--from", path)
        found = [decision["subject"] for decision in answer["decisions"]]
        assert (found, len(answer["unchecked"])) == EXPECTED[sample], way


@pytest.mark.parametrize("sample", EXPECTED)
def test_the_format_is_known_without_the_name(empty, sample):
    answer = json.loads(
        empty.run("--json", "check", "--from", "-", stdin=(SAMPLES / sample).read_text()).stdout
    )
    assert [decision["subject"] for decision in answer["decisions"]] == EXPECTED[sample][0]


@pytest.mark.parametrize(
    "table",
    [
        f"sep=;\nSHA256 hashes;\n;\n hash ; reason \n {A} ; one, two\n;\n{B};x\n",
        f'Incident 42\n\n"hash", "reason"\n"{A}", "one, ""two""\nthree"\n"{B}", "x"\n',
        f'hash,reason\n="{A}",x\nhash,reason\n# {C},commented out\n\'{B},y\n',
        f"ticket,hash\n#12,{A}\n#13,{B}\n",
        f"{A},\n{B},\n",
        f'# exported\n# "seen","hash"\n"today","{A}"\n"today","{B}"\n# end\n',
        f"SHA256 list\nhash\n{A}\n\u00a0{B}\u200b\n",
    ],
)
def test_tables_as_people_keep_them(empty, table):
    assert names(empty, empty.write("table.csv", table)) == [A, B]


def test_a_code_page_is_guessed_for_reasons_and_never_for_names(site):
    site.init()
    path = site.write("hashes.csv", (SAMPLES / "hashes.csv").read_text().encode("cp1252"))
    site.run("--key", "ana", "import", path, "--reason", "feed")
    assert site.json("show", A)["reason"] == "feed: Première étape, envoyée à la société"
    content = "id:document/résumé\n".encode("cp1252")
    assert "--encoding" in complaint(site, "ids.txt", content)
    assert names(site, "ids.txt", "--encoding", "windows-1252") == ["id:document/résumé"]


def test_what_the_checksum_tools_print(empty):
    files = [empty.write(name, text).name for name, text in [("with space", "a"), ("back\\slash\nline", "b")]]

    def digests(*command):
        printed = subprocess.run([*command, *files], cwd=empty.folder, capture_output=True, check=True).stdout
        return [name.split(":")[-1] for name in names(empty, empty.write("sums", printed))]

    assert digests("sha256sum") == digests("sha256sum", "--tag") == digests("sha256sum", "-b") == [A, B]
    assert digests("b3sum") == digests("b3sum", "--no-names") != [A, B]
    assert "MD5" in complaint(empty, "sums", f"MD5 (file) = {A[:32]}\n")
    assert "SHA3-256" in complaint(empty, "sums", f"SHA3-256(file)= {A}\n")


@pytest.mark.parametrize(
    ("name", "content", "line", "words"),
    [
        ("t.csv", f"hash\n{A}\n\n1.2E+63\n", 4, "spreadsheet has destroyed"),
        ("t.csv", "hash;reason\n1,2E+63;x\n", 2, "spreadsheet has destroyed"),
        ("t.csv", "hash,reason\n#NUM!,x\n", 2, "spreadsheet has destroyed"),
        ("t.txt", "123456789012345" + "0" * 49, 1, "spreadsheet has destroyed"),
        ("t.csv", "ecosystem,name,version\nnpm,a,01.02.2003\n", 2, "spreadsheet has destroyed"),
        ("t.csv", "ecosystem,name,version\npypi,a,1-Feb\n", 2, "spreadsheet has destroyed"),
        ("t.csv", "ecosystem;name;version\npypi;a;1,1\n", 2, "spreadsheet has destroyed"),
        ("t.csv", "ecosystem,name,version\nnpm,a,1.2\n", 2, "not one exact npm version"),
        ("t.csv", "ecosystem,name,version\npypi,a,<2.0\n", 2, "not one exact pypi version"),
        ("t.csv", "ecosystem,name,version\nnpm,a,1.0.0,1.0.1\n", 2, "4 cells"),
        ("t.csv", "purl,version\npkg:npm/a@1.0.0,2.0.0\n", 2, "is not that of"),
        ("t.csv", f'hash,reason\n{A},"open\n{B},"again\n{C},x\n', 2, "quote"),
        ("t.csv", f'hash,reason\r\n{A},"two\r\nlines"\r\n,forgotten\r\n', 4, "names nothing"),
        ("t.csv", f"{A},reason\n", 1, "--column"),
        ("t.txt", f"{A}\n{A[:-1]}\n", 2, "63 characters"),
        ("t.txt", f"{A}  {B}\n", 1, "several names"),
        ("t.txt", "pkg:npm/left-pad,malware\n", 1, "not a package's name"),
        ("t.txt", "pkg:npm/left-pad@latest\n", 1, "not one exact"),
        ("t.txt", "id:bug/report #1\n", 1, "comment or a part of the name"),
        ("requirements.txt", "a==1.0\nnot a requirement\n", 2, "NAME==VERSION"),
        ("requirements.txt", "-r absent.txt\n", 1, "absent.txt"),
    ],
)
def test_a_bad_row_is_named_and_explained(empty, name, content, line, words):
    said = complaint(empty, name, content)
    assert f"line {line}:" in said
    assert words in said


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("package.json", '{"name": "app", "dependencies": {}}', "give its lock file"),
        ("package-lock.json", '{"lockfileVersion": 3, "packages": {', "JSON cannot be read"),
        ("package-lock.json", "", "the JSON cannot be read"),
        ("Podfile.lock", "PODS:\n", "CycloneDX"),
        ("old.xls", b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", ".xlsx"),
        ("cut.zip", b"PK\x03\x04cut short", "damaged"),
        ("program", b"\x7fELF\0\0\0\0", "not text"),
    ],
)
def test_another_kind_of_file_is_never_an_empty_list(empty, name, content, words):
    assert words in complaint(empty, name, content, "--skip-invalid")


def test_a_file_past_the_limit_is_refused_unread(empty):
    with (empty.folder / "huge.txt").open("wb") as huge:
        huge.truncate(1 << 30)
    assert "limit" in empty.run("check", "--from", "huge.txt", expect=2).stderr


def test_columns_settle_doubt(empty):
    assert "--column" in complaint(empty, "t.csv", f"Bad SHA256,Fixed SHA256\n{A},{B}\n")
    assert names(empty, "t.csv", "--column", "bad sha256") == [A]
    assert names(empty, "t.csv", "--column", "sha256=2") == [f"sha256:{B}"]
    assert "no column" in empty.run("check", "--from", "t.csv", "--column", "absent", expect=2).stderr
    assert names(empty, empty.write("t.csv", f"x,{A}\ny,{B}\n"), "--column", "2") == [A, B]
    assert "--ecosystem" in complaint(empty, "t.csv", 'Package,Version\na,"1.0.1, 1.0.2"\nb,*\n')
    expected = ["pkg:npm/a@1.0.1", "pkg:npm/a@1.0.2", "pkg:npm/b"]
    assert names(empty, "t.csv", "--ecosystem", "npm") == expected


def test_a_package_called_like_a_header_is_a_row(empty):
    path = empty.write("t.csv", "package\nleft-pad\nname\nsha256\n")
    assert names(empty, path, "--ecosystem", "npm") == ["pkg:npm/left-pad", "pkg:npm/name", "pkg:npm/sha256"]


def test_an_unknown_column_of_versions_is_not_taken_for_every_version(empty):
    assert "--column version=3" in complaint(empty, "t.csv", "ecosystem,name,shipped version\nnpm,a,1.0.0\n")
    assert names(empty, "t.csv", "--column", "version=3") == ["pkg:npm/a@1.0.0"]
    assert names(empty, "t.csv", "--column", "version=") == ["pkg:npm/a"]


def test_every_sheet_of_a_workbook_is_read(empty):
    hashes = [["Incident 42"], [], [None, "Hash", "Reason"], [None, A.upper(), 7], [], [None, B]]
    book = workbook(empty, About=[["Ask the vendor"]], Hashes=hashes, More=[["purl"], [UI]], Blank=[])
    answer = empty.json("check", "--from", book)
    assert [decision["subject"] for decision in answer["decisions"]] == [A, B, UI]
    assert [notice["in"] for notice in answer["unchecked"]] == ['sheet "About"']
    assert names(empty, book, "--sheet", "more") == [UI]


def test_a_number_in_a_workbook_is_not_taken_for_what_was_typed(empty):
    book = workbook(empty, H=[["hash"], [1.2e63]], P=[["ecosystem", "name", "version"], ["pypi", "a", 1.10]])
    said = empty.run("check", "--from", book, expect=2).stderr
    assert 'sheet "H", line 2: a spreadsheet has destroyed' in said
    assert 'sheet "P", line 2: the spreadsheet holds this version as a number' in said


def test_a_zip_without_records_is_refused(empty):
    with zipfile.ZipFile(empty.folder / "other.zip", "w") as archive:
        archive.writestr("hashes.csv", f"hash\n{A}\n")
    assert "no .json" in empty.run("check", "--from", "other.zip", expect=2).stderr


def test_included_requirements_are_read_once(empty):
    empty.write("app/base/common.txt", "b===2.0\n-r ../requirements.txt\n")
    path = empty.write("app/requirements.txt", "-r base/common.txt\na == 1.0\nc==1.*\n")
    assert names(empty, path) == ["pkg:pypi/b@2.0", "pkg:pypi/a@1.0", "pkg:pypi/c"]


def test_the_first_npm_lock_format(empty):
    inner = {"alias": {"version": "npm:@acme/ui@1.2.3"}, "fork": {"version": "github:acme/fork#0123abc"}}
    lock = {"lockfileVersion": 1, "dependencies": {"a": {"version": "1.0.0", "dependencies": inner}}}
    answer = empty.json("check", "--from", empty.write("package-lock.json", json.dumps(lock)))
    assert [decision["subject"] for decision in answer["decisions"]] == ["pkg:npm/a@1.0.0", UI]
    assert "git" in answer["unchecked"][0]["message"]


def test_our_own_lock_file_fails_on_just_the_quarantined_crate(site):
    site.init()
    lock = ROOT / "Cargo.lock"
    checked = site.json("check", "--from", lock)["checked"]
    assert checked == lock.read_text().count("\nchecksum = ")
    quarantine = site.issue("pkg:cargo/sled@0.34.7")
    site.issue("pkg:cargo/serde@0.0.1")
    answer = site.json("check", "--from", lock, expect=1)
    [refused] = [decision for decision in answer["decisions"] if not decision["allowed"]]
    assert (refused["subject"], refused["quarantines"]) == ("pkg:cargo/sled@0.34.7", [quarantine])
    assert refused["recorded"] is not None
    table = site.run("check", "--from", lock, expect=1).stdout
    assert re.search(rf"pkg:cargo/sled@0.34.7 +{quarantine} .*under test", table)


def test_a_package_is_refused_by_its_digest_alone(site):
    site.init().issue(A)
    for sample in EXPECTED.keys() - {"packages.tsv", "advisory.json"}:
        assert site.json("check", "--from", SAMPLES / sample, expect=1)["refused"] == 1, sample
    wheels = "".join(f" --hash=sha256:{number:064x}" for number in range(40))
    path = site.write("requirements.txt", f"many==1.0{wheels} --hash=sha256:{A}\n")
    assert [found["allowed"] for found in site.json("check", "--from", path, expect=1)["decisions"]] == [
        False
    ]


def test_what_cannot_be_checked_is_said_and_can_fail(site):
    site.init().issue("pkg:pypi/tool", "pkg:cargo/app")
    path = SAMPLES / "requirements.txt"
    said = site.run("check", "--from", path, "--from", SAMPLES / "sample-Cargo.lock").stdout
    assert all(words in said for words in ["loose is not pinned", "git repository", "local path"])
    site.run("check", "--from", path, "--strict", expect=1)
    site.run("check", "--from", site.write("nothing.txt", ""), "--strict", expect=1)
    site.issue("pkg:pypi/loose")
    site.run("check", "--from", path, expect=1)
    site.run("--ledger", "absent", "check", "--from", "nothing.txt", expect=3)


def test_the_ci_example_obeys_a_server(site):
    site.init()
    token, server = site.token("ci", "decide"), site.serve()
    site.write("project/Cargo.lock", (SAMPLES / "sample-Cargo.lock").read_text())
    site.write("project/web app/package-lock.json", (SAMPLES / "sample-package-lock.json").read_text())
    settings = {"LAZARET_LEDGER": server.url, "LAZARET_TRUST": site.ledger_id, "LAZARET_TOKEN": token}
    environment = site.env | settings | {"PATH": f"{BINARY.parent}:{site.env['PATH']}"}

    def step():
        script = ROOT / "examples/ci-check.sh"
        return subprocess.run([script], cwd=site.folder / "project", env=environment, check=False).returncode

    assert step() == 0
    site.issue("pkg:npm/real")
    assert step() == 1
    server.stop()
    assert step() == 3


@pytest.mark.parametrize("option", ["--format=csv", "--column=2", "--skip-invalid", "--whole-package"])
def test_an_option_for_lists_is_refused_beside_a_subject(empty, option):
    # Otherwise the file's own digest would be checked, and its rows taken for allowed.
    path = empty.write("t.csv", f"hash\n{A}\n")
    assert "cannot be used with" in empty.run("check", path, option, expect=2).stderr


def test_a_folder_with_an_entry_that_cannot_be_read_is_not_allowed(empty):
    folder = empty.write("tree/file", "fine").parent
    (folder / "dangling").symlink_to("absent")
    (folder / "circular").symlink_to("circular")
    assert len(empty.json("check", "tree")["decisions"]) == 1
    # No permission stops root, but a name past the file system's limit does.
    (folder / "opaque").symlink_to("x" * 300)
    assert "tree/opaque" in empty.run("check", "tree", expect=2).stderr


def test_an_npm_entry_is_also_checked_as_the_tarball_that_it_resolves_to(site):
    def entry(tarball):
        return {"version": "1.0.0", "resolved": f"https://registry.example/{tarball}.tgz"}

    tarballs = {
        "honest": "honest/-/honest-1.0.0",
        "renamed": "@acme%2fui/-/ui-1.2.3",
        "old": "%6fld/-/old-0.9%2E0",
    }
    packages = {f"node_modules/{name}": entry(tarball) for name, tarball in tarballs.items()}
    path = site.init().write("package-lock.json", json.dumps({"lockfileVersion": 3, "packages": packages}))
    declared = [f"pkg:npm/{name}@1.0.0" for name in tarballs]
    assert sorted(names(site, path)) == sorted([*declared, UI, "pkg:npm/old@0.9.0"])
    site.issue(UI)
    assert site.json("check", "--from", path, expect=1)["refused"] == 1


def test_an_npm_tarball_that_names_no_package_is_unchecked(empty):
    packages = {"node_modules/a": {"version": "1.0.0", "resolved": "https://files.example/other.tgz"}}
    path = empty.write("package-lock.json", json.dumps({"lockfileVersion": 3, "packages": packages}))
    assert "names no package" in empty.run("check", "--from", path, "--strict", expect=1).stdout


def test_a_requirements_comment_ends_where_python_ends_a_line(empty):
    ends = "\r\v\f\x1c\x1d\x1e\x85\u2028\u2029"
    text = "".join(f"# comment{end}p{number}==1.0\n" for number, end in enumerate(ends))
    expected = [f"pkg:pypi/p{number}@1.0" for number in range(len(ends))]
    assert names(empty, empty.write("requirements.txt", text)) == expected


@pytest.mark.parametrize(
    "line",
    [
        "--requirem more.txt",
        "--requireme=more.txt",
        "--pre -r more.txt",
        '--pre "-r" more.txt',
        "-r 'mo're.txt",
        "-rmore.txt",
        r"-r .\more.txt",
    ],
)
def test_an_include_is_followed_however_pip_lets_it_be_written(empty, line):
    empty.write("more.txt", "b==2.0\n")
    path = empty.write("requirements.txt", f"--require-hashes\n{line}\n")
    assert names(empty, path) == ["pkg:pypi/b@2.0"]
