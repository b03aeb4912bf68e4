"""Limits on lists, feeds, workbooks and lock files."""

import json

import pytest
from limits_kit import GIB, MEMORY, MIB, CappedSite, check_names, endless, streamed, table

LIST_BYTES = 512 * MIB
IMPORT = ("--key", "ana", "import", "--reason", "r")


@pytest.fixture(scope="module")
def ledger(tmp_path_factory):
    return CappedSite(tmp_path_factory.mktemp("lists")).init()


def record(name="MAL-1", **members):
    affected = [{"package": {"ecosystem": "npm", "name": "evil"}, "versions": ["1.0.0"]}]
    return json.dumps({"id": name, "modified": "2026-01-01T00:00:00Z", "affected": affected} | members)


def including(site, count):
    """`count` files in all."""
    for number in range(count - 1):
        site.write(f"part{number}.txt", f"part{number}==1.0\n")
    return [site.write("requirements.txt", "".join(f"-r part{number}.txt\n" for number in range(count - 1)))]


def workbook(site, rows, strings=()):
    """`rows` and `strings` are pieces of the sheet's XML, and of the shared strings'."""
    schemas = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"

    def relation(kind, target):
        one = f'<Relationship Id="r1" Type="{schemas}/{kind}" Target="{target}"/>'
        return [f"<Relationships>{one}</Relationships>".encode()]

    book = (
        f'<workbook xmlns:r="{schemas}"><sheets><sheet name="S" sheetId="1" r:id="r1"/></sheets></workbook>'
    )
    parts = {
        "[Content_Types].xml": [b"<Types/>"],
        "_rels/.rels": relation("officeDocument", "xl/workbook.xml"),
        "xl/workbook.xml": [book.encode()],
        "xl/_rels/workbook.xml.rels": relation("worksheet", "worksheets/sheet1.xml"),
        "xl/sharedStrings.xml": [b"<sst>", *strings, b"</sst>"],
        "xl/worksheets/sheet1.xml": [b"<worksheet><sheetData>", *rows, b"</sheetData></worksheet>"],
    }
    return site.zip("book.xlsx", parts)


def wide_workbook(site, columns):
    def cell(text):
        return f'<c t="inlineStr"><is><t>{text}</t></is></c>'

    header = cell("purl") + "<c/>" * (columns - 2) + cell("seen")
    return [workbook(site, [f"<row>{header}</row><row>{cell('pkg:npm/wide')}</row>".encode()])]


def text(name, content, *options):
    return lambda site, n: [site.write(name, content(n)), *options]


# The limit, and the arguments of `import` for a size.
SIZES = {
    "columns": (16384, text("a.csv", lambda n: "purl\npkg:npm/a\n".replace("\n", "," * (n - 1) + "\n"))),
    "a row's reason": (4096, text("a.csv", lambda n: f"purl,reason\npkg:npm/b,{'x' * n}\n")),
    "a name": (2048, text("a.txt", lambda n: "pkg:npm/".ljust(n, "x"))),
    "an OSV id": (256, text("a.json", lambda n: record("x" * n))),
    "included files": (100, including),
}


@table(SIZES)
def test_a_size(ledger, case):
    limit, arguments = case
    ledger.refuses(limit, *IMPORT, *arguments(ledger, limit + 1))
    before = ledger.json("head")["size"]
    ledger.capped(*IMPORT, *arguments(ledger, limit))
    assert ledger.json("head")["size"] > before


def test_columns_of_a_workbook(ledger):
    ledger.refuses("beyond the last column", *IMPORT, *wide_workbook(ledger, 16385))
    assert ledger.json(*IMPORT, *wide_workbook(ledger, 16384))["issued"] == 1


def test_rows(ledger):
    rows = ledger.write("a.txt", "id:a/b\n" * 5_000_001)
    ledger.refuses(5_000_000, *IMPORT, rows, memory=MEMORY + LIST_BYTES, cpu=120, patience=600)


def test_bad_rows(ledger):
    rows = ledger.write("a.txt", "pkg:npm/d\n" + "bad\n" * 100_001)
    ledger.refuses(100_000, *IMPORT, rows, "--skip-invalid")


def test_the_longest_reasons_fit_the_most_names(ledger):
    hashes = " ".join(f"--hash=sha256:{number:064x}" for number in range(250))
    arguments = "--key", "ana", "import", ledger.write("requirements.txt", f"many==1.0 {hashes}\n")
    ledger.refuses(8192, *arguments, "--reason", "x" * 8193)
    assert ledger.json(*arguments, "--reason", "x" * 8192)["issued"] == 2


@table({"import": IMPORT, "check": ("check", "--from")})
def test_a_file_past_the_limit_is_refused_unread(ledger, case):
    for size in [LIST_BYTES + 1, 64 * GIB]:
        ledger.refuses(LIST_BYTES, *case, ledger.sparse("large.txt", size))


def test_an_endless_list_costs_no_more_than_the_limit(ledger):
    with endless("pkg:npm/again@1.0.0") as pipe:
        ledger.refuses(LIST_BYTES, *IMPORT, "-", stdin=pipe, memory=streamed(LIST_BYTES))


def test_rows_that_outgrow_their_file(ledger):
    versions = ",".join(f"1.0.{number}" for number in range(140_000))
    rows = ledger.write("a.csv", f'ecosystem,name,version,reason\nnpm,a,"{versions}",{"x" * 4096}\n')
    ledger.refuses(LIST_BYTES, *IMPORT, rows, memory=2 * MEMORY + LIST_BYTES)


def test_an_included_file(ledger):
    ledger.sparse("included.txt", 16 * MIB + 1)
    ledger.refuses(16 * MIB, *IMPORT, ledger.write("requirements.txt", "-r included.txt\n"))


def test_an_osv_record_in_a_folder(ledger):
    ledger.sparse("feed/MAL-1.json", 64 * MIB + 1, record().encode())
    ledger.refuses(64 * MIB, *IMPORT, "feed")


def test_an_osv_feed(ledger):
    for number in range(65):
        ledger.sparse(f"large/MAL-{number}.json", 64 * MIB)
    ledger.refuses(4 * GIB, *IMPORT, "large", "--skip-invalid", memory=streamed(64 * MIB))


def test_an_osv_record_that_is_a_bomb(ledger):
    bomb = ledger.zip("feed.zip", {"MAL-1.json": [record().encode(), *[b" " * MIB] * 400]})
    ledger.refuses(64 * MIB, *IMPORT, bomb, memory=streamed(64 * MIB))


def test_a_workbook_that_is_a_bomb(ledger):
    ledger.refuses(LIST_BYTES, *IMPORT, workbook(ledger, [b" " * MIB] * 513))


def test_a_row_that_cites_one_long_string_many_times(ledger):
    row = b"<row>" + b'<c t="s"><v>0</v></c>' * 16_000 + b"</row>"
    ledger.refuses(MIB, *IMPORT, workbook(ledger, [row], [b"<si><t>", b"x" * 100_000, b"</t></si>"]))


# A name, and the start, a repeated piece and the end of a file whose first entries are bad.
CROWDED = {
    "plain": ("a.txt", "", "?\n", ""),
    "csv": ("a.csv", "purl\n", "?\n", ""),
    "osv": ("a.json", "[", "{},", "{}]"),
    "requirements": ("requirements.txt", "", "?\n", ""),
    "npm-lock": ("a.json", '{"lockfileVersion": 3, "packages": [', "0,", "0]}"),
    "cyclonedx": ("a.json", '{"bomFormat": "CycloneDX", "components": [', "0,", "0]}"),
    "toml-lock": ("Cargo.lock", "package = [", "0,", "0]"),
}


@table(CROWDED)
def test_a_file_of_tiny_entries_takes_a_few_times_its_size(ledger, case):
    (name, start, piece, end), size = case, 8 * MIB
    crowded = ledger.write(name, start + piece * (size // len(piece)) + end)
    ledger.refuses(name, *IMPORT, crowded, memory=MEMORY + 4 * size)


NESTED = {
    "npm-lock": (127, "a.json", '{"lockfileVersion": 1, ', '"dependencies": {"a": {', "}}", "}"),
    "cyclonedx": (127, "a.json", '{"bomFormat": "CycloneDX", ', '"components": [{', "}]", "}"),
    "toml-lock": ("recurs", "Cargo.lock", "package = ", "[", "]", ""),
}


@table(NESTED)
def test_deep_nesting_overflows_no_stack(ledger, case):
    limit, name, start, opening, closing, end = case
    ledger.refuses(limit, *IMPORT, ledger.write(name, start + opening * 50_000 + closing * 50_000 + end))


def laughs(levels):
    return "a0: &a0 [x, x]\n" + "".join(
        f"a{level + 1}: &a{level + 1} [*a{level}, *a{level}]\n" for level in range(levels)
    )


SWELLING = {
    "yaml-aliases": (2_000_000, "pnpm-lock.yaml", laughs(60)),
    "yaml-long-text": (2_000_000, "compose.yaml", f'a: &a "\\n{"x" * MIB}"\nb: [{"*a, " * 100_000}]'),
    "yaml-depth-by-aliases": (
        127,
        "pnpm-lock.yaml",
        "a0: &a0 x\n" + "".join(f"a{level + 1}: &a{level + 1} [*a{level}]\n" for level in range(200)),
    ),
    "yaml-depth": (127, "pnpm-lock.yaml", "- " * 100_000),
    "yaml-values": (2_000_000, "pnpm-lock.yaml", "- a\n" * 2_000_001),
    "osv-yaml-aliases": (2_000_000, "record.yaml", "id: A\nmodified: 2026-01-01T00:00:00Z\n" + laughs(60)),
    "xml-entities": (
        "entities",
        "bom.xml",
        '<!DOCTYPE b [<!ENTITY a "xx"><!ENTITY b "&a;&a;">]><bom>&b;</bom>',
    ),
    "xml-file": (
        "entities",
        "pom.xml",
        '<!DOCTYPE b [<!ENTITY a SYSTEM "policy.toml">]><project>&a;</project>',
    ),
    "xml-depth": (127, "bom.xml", "<bom>" * 100_000),
    "xml-values": (2_000_000, "bom.xml", "<bom>" + "<a/>" * 2_000_001),
    "bun-depth": (127, "bun.lock", "[" * 200 + "]" * 200),
    "bun-values": (2_000_000, "bun.lock", '{"a": [' + "0," * 2_000_001),
    "markdown-cells": (2_000_000, "a.md", "| purl |\n|-|\n" + "|" * 2_000_001),
    "json-members": (64, "a.json", json.dumps([{f"m{number}": 1} for number in range(65)])),
}


@table(SWELLING)
def test_a_small_file_cannot_swell_or_read_another(ledger, case):
    limit, name, text = case
    check_names(
        ledger.capped("check", "--from", ledger.write(name, text), expect=2, memory=3 * MEMORY), limit
    )


def test_properties_and_variables_cannot_swell(ledger):
    doubling = "".join(f"<p{level + 1}>${{p{level}}}${{p{level}}}</p{level + 1}>" for level in range(60))
    pom = f"<project><properties><p0>1</p0>{doubling}</properties><parent><artifactId>a</artifactId><version>${{p60}}</version></parent></project>"
    dockerfile = "ARG A=x\n" + "ARG A=$A$A\n" * 60 + "FROM $A\n"
    for name, text in [("pom.xml", pom), ("Dockerfile", dockerfile)]:
        assert "Not fully checked" in ledger.capped("scan", ledger.write(name, text))


def test_an_inner_jar_cannot_swell(ledger):
    jar = ledger.zip("swollen.jar", {"lib/inner.jar": [bytes(MIB)] * 129})
    check_names(ledger.capped("scan", jar, expect=2, memory=streamed(256 * MIB)), 128 * MIB)
