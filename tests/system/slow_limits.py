"""Limits that take too long to reach on every run. pytest collects this file only when it is named."""

from limits_kit import MIB, CappedSite
from test_limits_histories import report_of, section


def test_a_reports_register(tmp_path):
    told, limit = 100, 250_000
    site = CappedSite(tmp_path).init()
    names = "\n".join(f"id:build/{number}" for number in range(1 + limit + told))
    site.run("--key", "ana", "import", site.write("list.txt", names), "--reason", "a feed")
    register = section(report_of(site, memory=256 * MIB, cpu=180), "register")
    assert register.count(": a feed") == limit and "The oldest 1 are counted" in register
    assert "id:build/1:" in register and "id:build/0:" not in register
