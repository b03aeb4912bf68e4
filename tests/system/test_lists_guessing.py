"""An import quarantines what the file says, or asks. It never guesses a wider or a different quarantine."""

import json
import pathlib
import subprocess

import openpyxl
import pytest
from harness import Site
from test_lists_import import held, imported, record, span

CASES = pathlib.Path(__file__).parent / "lists/cases"
A, B, C = (f"{number:064x}" for number in (10, 11, 12))


@pytest.fixture(scope="module")
def empty(tmp_path_factory):
    return Site(tmp_path_factory.mktemp("empty")).init()


def dry_run(site, path, *options, expect=0):
    arguments = ["--key", "ana", "import", path, "--reason", "r", "--dry-run", "--ecosystem", "npm"]
    return site.run(*arguments, *options, expect=expect)


def would_hold(site, path, *options):
    lines = dry_run(site, path, *options).stdout.splitlines()
    return sorted(line.split()[-1] for line in lines if line.startswith("would quarantine"))


def test_a_rows_own_ecosystem_wins(empty):
    path = CASES / "ecosystem-column/list.csv"
    expected = ["pkg:npm/inkwell@2.0.0", "pkg:pypi/quillfen@1.2.3", "pkg:pypi/quillfen@1.2.4"]
    assert would_hold(empty, path) == expected
    assert imported(empty, path, "--dry-run")["issued"] == 3


@pytest.mark.parametrize("header", ["type", "Platform", "Source", "Language", ""])
def test_a_column_of_ecosystems_is_known_by_its_cells(empty, header):
    path = empty.write("t.csv", f"name,{header},version\na,Python,1.0.0\nb,crates.io,1.0.0\nc,,1.0.0\n")
    assert would_hold(empty, path) == ["pkg:cargo/b@1.0.0", "pkg:npm/c@1.0.0", "pkg:pypi/a@1.0.0"]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("name,kind,version\na,conda package,1.0.0\n", "no package type"),
        ("name,kind,version\n" + "a,,1.0.0\n" * 60 + "b,PyPI,1.0.0\n", "--column ecosystem=2"),
        ("name,kind,from,version\na,npm,pypi,1.0.0\n", "--column ecosystem=3"),
        ("Malicious PyPI releases\nname,version\na,1.0.0\n", "title says PyPI"),
        ((CASES / "version-column/list.csv").read_text(), "--column version=2"),
        ("name,Bad\na,7\n", "--column version=2"),
        ("name,which\na,<2.0\n", "--column version=2"),
        ("name,which\na,v1.2.3\n", "--column version=2"),
        ("name,notes\na,only version 1.2.3 is bad\n", "--column version=2"),
        ("purl,Affected\npkg:npm/a,1.2.3\n", "--column version=2"),
        ("name,version\na,1.2.3-1.2.5\n", "range"),
        ("name,version\nleft-p\u0430d,1.2.3\n", "U+0430"),
    ],
)
def test_doubt_is_a_question(empty, table, words):
    assert words in dry_run(empty, empty.write("t.csv", table), expect=2).stderr


def test_the_answers_are_obeyed(empty):
    path = CASES / "version-column/list.csv"
    assert would_hold(empty, path, "--skip-invalid") == []
    assert would_hold(empty, path, "--column", "version=2") == ["pkg:npm/quillfen@1.2.3"]
    assert would_hold(empty, path, "--column", "version=") == ["pkg:npm/quillfen"]
    path = empty.write("t.csv", "name,written in,seen\na,Rust,2026-01-01\n")
    assert would_hold(empty, path, "--column", "ecosystem=") == ["pkg:npm/a"]


def test_the_option_overrides_neither_a_sheets_name_nor_a_format(empty):
    book = openpyxl.Workbook()
    book.active.title = "npm"
    for sheet in [book.active, book.create_sheet("PyPI")]:
        sheet.append(["name", "version"])
        sheet.append(["a", "1.0.0"])
    book.save(empty.folder / "book.xlsx")
    assert "--sheet" in dry_run(empty, "book.xlsx", expect=2).stderr
    assert would_hold(empty, "book.xlsx", "--sheet", "npm") == ["pkg:npm/a@1.0.0"]
    assert "--format" in dry_run(empty, empty.write("list.txt", "a==1.0.0\n"), expect=2).stderr


@pytest.mark.parametrize("path", sorted((CASES / "hashes-on-a-line").iterdir()), ids=lambda path: path.name)
def test_every_hash_on_a_line_is_held_by_itself(empty, path):
    assert would_hold(empty, path) == sorted(path.read_text().split())


@pytest.mark.parametrize(
    "text",
    [
        f"{A}\t{B}\t{C}\n",
        f"{A}, {B}; {C} # three\n",
        f"{A} {B}\n{C}  {C}\n",
        f"{A}  samples/{B}\n{B} *a file\n{C}  file # unlike {A}\n",
        f'hash,reason\n"{A}, {B}\n{C}",dropped together\n',
    ],
)
def test_hashes_however_they_are_parted(empty, text):
    assert would_hold(empty, empty.write("list.txt", text)) == [A, B, C]


@pytest.mark.parametrize(
    "text",
    [
        f"{A}  {B}\n",
        f"{A}  first {B}  second\n",
        f"{A}  pkg:npm/a b\n",
        f"{A} {B[1:]}\n",
        f"SHA256 (a) = {A} SHA256 (b) = {B}\n",
    ],
)
def test_a_second_name_is_never_dropped_as_a_files(empty, text):
    assert "several names" in dry_run(empty, empty.write("list.txt", text), expect=2).stderr


def test_the_digests_in_a_package_url_stay_in_it(empty):
    path = empty.write("list.txt", f"pkg:generic/a@1?checksum=sha256:{A},sha256:{B}\n")
    assert imported(empty, path, "--dry-run")["issued"] == 1


def test_packages_beside_hashes_are_read_or_reported(empty):
    typed = empty.write("typed.csv", f"type,name,version,sha256\npypi package,a,1.0,{A}\n")
    assert [found["subject"] for found in empty.json("check", "--from", typed)["decisions"]] == [
        "pkg:pypi/a@1.0"
    ]
    bare = empty.write("bare.csv", f"name,version,sha256\na,1.0,{A}\n")
    assert "--ecosystem" in imported(empty, bare, "--dry-run")["unresolved"][0]["message"]


def test_a_table_may_quote_a_lock_file(empty):
    path = empty.write("t.csv", f'hash,reason\n{A},"it adds\nrequire example.com/a v1.0.0\nto go.mod"\n')
    assert would_hold(empty, path) == [A]


def test_a_range_from_the_lowest_version_is_every_version(empty, site):
    site.init("", "--format", "1")
    for either in [empty, site]:
        assert would_hold(either, CASES / "osv-every-version") == ["pkg:npm/inkwell", "pkg:npm/quillfen"]
    for events in [
        {"introduced": "0.0.1"},
        {"introduced": "0.0.0-1"},
        {"introduced": "0.0.0", "fixed": "1.0.0"},
    ]:
        path = empty.write("osv.json", record(ranges=span(**events)))
        answer = imported(empty, path, "--dry-run")
        assert (answer["issued"], answer["ranges"], answer["whole_packages"]) == (1, 1, 0)
        assert would_hold(site, path) == []


def test_a_name_with_a_look_alike_letter_is_held_and_the_real_one_is_not(site):
    site.init()
    assert imported(site, CASES / "look-alike-name/record.json")["issued"] == 1
    assert held(site) == ["pkg:nuget/Qu%D1%96llfen@1.0.0"]
    site.run("check", "--from", CASES / "look-alike-name/bom.json", expect=1)
    site.run(
        "check", "--from", site.write("t.csv", "ecosystem,name,version\nnuget,Qu\u0456llfen,1.0.0"), expect=1
    )
    site.run("check", "pkg:nuget/Quillfen@1.0.0")


def test_the_digest_of_an_empty_file_is_a_bad_row(site):
    site.init().write("nothing", "")
    blake3 = subprocess.run(["b3sum", "nothing"], cwd=site.folder, capture_output=True, check=True).stdout
    for path in [CASES / "empty-file/list.txt", site.write("b3.txt", blake3)]:
        assert "empty file" in imported(site, path, expect=2)["error"]
        assert imported(site, path, "--skip-invalid")["issued"] == 0
        site.run("check", "--from", path)
    assert "empty file" in site.run("--key", "ana", "issue", "nothing", "--reason", "meant").stderr


def test_a_page_that_is_not_the_last_says_so(empty):
    last = {"vulns": [json.loads(record(versions=["1.0.0"]))]}
    for page, issued in [(last | {"next_page_token": "abc"}, 1), ({"next_page_token": "abc"}, 0)]:
        path = empty.write("page.json", json.dumps(page))
        answer = imported(empty, path, "--dry-run")
        assert answer["issued"] == issued
        assert ["page_token" in notice["message"] for notice in answer["unresolved"]] == [True]
        empty.run("check", "--from", path, "--strict", expect=1)
        both = empty.write("pages.json", json.dumps(page) + json.dumps(last))
        assert imported(empty, both, "--dry-run")["unresolved"] == []
