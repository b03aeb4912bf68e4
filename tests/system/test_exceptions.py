"""Ranges, exceptions and corrections, as gates, other ledgers' customers and the console meet them."""

import datetime
import time

from harness import Site
from machines import CLEAR, HELD, serve
from test_console_http import Visitor

RANGE = ("pkg:npm/left-pad", "--versions", "<2")


def test_a_gate_obeys_a_suppliers_range_and_its_exception_until_that_ends(site):
    supplier = Site(site.folder / "supplier")
    supplier.folder.mkdir()
    supplier.init('[freshness]\ndefault = "1h"\n', "--format", "1").servers = site.servers
    supplier.upgrade()
    quarantine = supplier.issue(*RANGE)
    public = serve(supplier, "--public")
    config = f'[[consult]]\nurl = "{public.url}"\ntrust = "{supplier.ledger_id}"\n'
    config += '[gates.npm]\nproxy = "envoy"\nlayout = "npm"\nactor_header = "X-User"\n'
    customer = serve(site.init('[freshness]\ndefault = "1h"\n'), config=config)
    customer.comes_to("quarantined", HELD)

    def status(version, actor):
        path = f"/gate/npm/left-pad/-/left-pad-{version}.tgz"
        return customer.server.fetch("GET", path, token=customer.token, headers={"X-User": actor}).status

    assert (status("1.3.0", "scanner"), status("2.0.0", "scanner")) == (403, 200)
    end = int(time.time()) + 15
    until = datetime.datetime.fromtimestamp(end, datetime.UTC).isoformat()
    supplier.lift(quarantine, "--except", HELD, "--for-actor", "scanner", "--until", until)
    supplier.issue(CLEAR)
    customer.comes_to("quarantined", CLEAR)
    assert (status("1.3.0", "scanner"), status("1.3.0", "eve"), status("1.2.0", "scanner")) == (200, 403, 403)
    asked = time.time()
    assert asked + customer.decide(HELD, actor="scanner")["valid_for_ms"] / 1000 <= end
    time.sleep(end - time.time())
    assert status("1.3.0", "scanner") == 403


def test_the_console_shows_exceptions_corrections_and_mandates_in_words(site):
    site.init()
    policy = site.json("policy", "show")["policy"]
    site.amend(policy.replace("[authorities.ben]", '[authorities.ben]\nmandate = { subjects = ["pkg:npm"] }'))
    quarantine = site.issue(*RANGE)
    site.lift(quarantine, "--except", HELD, "--for-actor", "<b>scanner", "--until", "2099-01-01")
    site.run("--key", "ana", "extend", quarantine, "--by", "30d")
    site.run("--key", "ana", "policy", "propose", "--quarantine", quarantine, "--end-extension")
    site.run("--key", "ana", "policy", "propose", "--issued-by", "ana", "--release", "cool-off")
    token = site.token("rita", "audit")
    rita = Visitor(site.serve(), token)

    frees = f"every action on {HELD}, by <b>scanner, until 2099-01-01"
    for path in f"/quarantines/{quarantine}", f"/search?q={HELD}":
        assert frees in rita.page(path) and b"<b>scanner" not in rita.get(path).body
    assert "with exceptions" in rita.page("/quarantines")
    page = rita.page("/policy")
    for words in f"end the extension of {quarantine}", "that key is, or was, of ana", "+ mandate = ":
        assert words in page
    assert "ana, ben" in page, "the approvers of each enacted policy"
