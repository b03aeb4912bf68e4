"""Limits on archives, query logs, and redaction."""

import itertools
import json
import tarfile

import pytest
from limits_kit import GIB, KIB, MEMORY, MIB, CappedSite, check_names, endless, streamed, table
from test_guards_unpack import tar


@pytest.fixture(scope="module")
def ledger(tmp_path_factory):
    return CappedSite(tmp_path_factory.mktemp("guards")).init()


def blocks(site, limit, archive, out, *options):
    """A blocked archive is recorded, so only the folder can be checked for traces."""
    check_names(site.capped("unpack", archive, out, *options, expect=1), limit)
    assert list(out.parent.iterdir()) == []


# The limit, and a member for a size.
MEMBERS = {
    "path": (2048, lambda n: ((("x" * 99 + "/") * 20).ljust(n, "x"), b"")),
    "parts": (128, lambda n: ("/".join("x" * n), b"")),
}


@table(MEMBERS)
def test_a_member(ledger, tmp_path, case):
    limit, member = case
    blocks(ledger, limit, ledger.write("archive", tar(member(limit + 1))), tmp_path / "out")
    ledger.capped("unpack", ledger.write("archive", tar(member(limit))), tmp_path / "out")


def test_a_path_far_too_long_is_not_echoed(ledger, tmp_path):
    blocks(ledger, 2048, ledger.write("archive", tar(("x/" * 400 * KIB + "x", b""))), tmp_path / "out")


def test_tar_headers(ledger, tmp_path):
    header = tarfile.TarInfo("././@LongLink")
    header.type, header.size = tarfile.GNUTYPE_LONGNAME, 2 * MEMORY
    archive = ledger.sparse("archive", 2 * MEMORY + MIB, header.tobuf(tarfile.GNU_FORMAT))
    ledger.refuses(MIB, "unpack", archive, tmp_path / "out")


def test_a_bomb_stops_at_the_policys_bytes(ledger, tmp_path):
    bomb = ledger.zip("bomb.zip", {"zeros": itertools.repeat(bytes(MIB), 513)})
    blocks(ledger, "max_total_bytes", bomb, tmp_path / "out")


def test_depth(ledger, tmp_path):
    def policy(depth):
        return "--policy", ledger.write("archives.json", json.dumps({"max_depth": depth}))

    def nested(depth):
        return tar(("inner.tgz", nested(depth - 1)) if depth else ("file", b"x"))

    out = tmp_path / "out"
    ledger.refuses(32, "unpack", ledger.write("archive", nested(0)), out, *policy(33))
    blocks(ledger, "max_depth", ledger.write("archive", nested(33)), out, *policy(32))
    ledger.capped("unpack", ledger.write("archive", nested(32)), out, *policy(32))


def test_anomalies_from_one_log(ledger):
    """Each line is three anomalies: it is over the rate, and from a new client, for a name that is on both lists."""
    config = ledger.write("dns.toml", '[dns]\nqps = 1\nwindow = "1s"\ndoh_hosts = ["a.zip"]')
    line = "2026-03-01T12:00:00Z dnsmasq[1]: query[A] a.zip from 2001:db8::{:x}\n"
    log = ledger.write("dns.log", "".join(map(line.format, range(33_334))))
    ledger.refuses(100_000, "dns", log, "--config", config, memory=2 * MEMORY)


def queries_in(site, log, size=0):
    path = site.sparse("dns.log", max(size, len(log)), log.encode())
    return json.loads(site.capped("--json", "dns", path, "--dry-run"))["queries"]


def test_a_name_in_a_dns_log(ledger):
    line = "2026-03-01T12:00:00Z dnsmasq[1]: query[A] {} from 192.0.2.1\n"
    assert [queries_in(ledger, line.format("x" * length)) for length in (1024, 1025)] == [1, 0]


def test_a_line_of_a_dns_log_is_read_in_pieces(ledger):
    query = "2026-03-01T12:00:00Z dnsmasq[1]: query[A] a.example from 192.0.2.1 "
    assert queries_in(ledger, query.ljust(4096) * 3, size=2 * MEMORY) == 3


def rules(site, patterns):
    listed = [{"id": f"r{n}", "kind": "pattern", "pattern": pattern} for n, pattern in enumerate(patterns)]
    return "redact", "text", "--rules", site.write("rules.json", json.dumps(listed))


def test_redaction_rules(ledger):
    ledger.capped(*rules(ledger, ["secret"] * 256))
    ledger.refuses(256, *rules(ledger, ["secret"] * 257))


def test_a_pattern_that_compiles_too_large(ledger):
    ledger.refuses(2 * MIB, *rules(ledger, ["((a{1000}){1000}){1000}"]))


def test_text_to_redact(ledger):
    with (ledger.folder / ledger.sparse("large", 64 * GIB)).open() as file:
        ledger.refuses(64 * MIB, "redact", stdin=file)
    with endless("x" * 1000) as pipe:
        ledger.refuses(64 * MIB, "redact", stdin=pipe, memory=streamed(64 * MIB))
