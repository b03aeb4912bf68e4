"""Finding an incident among hundreds of quarantines, and what the console says of refusals and amendments."""

import re
import shlex
import time

import pytest
from console_kit import Visitor, count, listed
from harness import AUTHORITIES


def auditor_of(site):
    token = site.token("aud", "audit", "decide")
    site.env["LAZARET_TOKEN"] = token
    return Visitor(site.serve(), token)


def amend(site, *change):
    proposal = site.json("--key", "ana", "policy", "propose", *change)["proposal"]
    for name in ["ben", "cy"]:
        site.run("--key", name, "policy", "approve", proposal)
    return site.run("--key", "ana", "policy", "enact", proposal)


def commands(page):
    return [shlex.split(line)[1:] for line in re.findall(r"<pre>(lazaret .*?)</pre>", page)]


def with_incident(site):
    """Of 500 quarantines, 60 are in the case worm."""
    for number, (key, size, options) in enumerate(
        [
            ("ana", 220, []),
            ("ben", 60, ["--case", "worm", "--release", "remediated"]),
            ("cy", 220, ["--case", "a b/c'"]),
        ]
    ):
        names = [f"pkg:npm/@set{number}/p{each}@1.0.{each % 2}" for each in range(size)]
        reason = ["Mines coins", "Steals npm TOKENS", "steals time"][number]
        site.run("--key", key, "import", site.write("list", "\n".join(names)), "--reason", reason, *options)
        time.sleep(0.01)


def test_the_list_agrees_with_the_command_line_for_every_filter_and_pages_both_ways(site):
    with_incident(site.init())
    everything = site.json("list", "--state", "all", "--limit", "500")["quarantines"]
    site.lift(everything[0]["quarantine"])
    amend(site, "--quarantine", everything[-1]["quarantine"], "--release", "remediated")
    middle = everything[250]["issued_at"]
    auditor = auditor_of(site)
    for query, options, number in [
        ("", [], 499),
        ("case=WORM", ["--case", "worm"], 60),
        ("text=tokens+steals", ["--text", "tokens steals"], 60),
        ("text=steals&state=all", ["--text", "steals", "--state", "all"], 280),
        ("subject=npm+install+@set1/p7", ["--subject", "pkg:npm/@set1/p7"], 1),
        ("issuer=cy&state=lifted", ["--issuer", "cy", "--state", "lifted"], 1),
        ("release=remediated", ["--release", "remediated"], 61),
        ("release=two-person&issuer=ana", ["--release", "two-person", "--issuer", "ana"], 219),
        (f"since={middle}&issuer=cy", ["--since", middle, "--issuer", "cy"], 219),
        (f"until={middle}&text=coins", ["--until", middle, "--text", "coins"], 220),
        ("until=2001-01-01", ["--until", "2001-01-01"], 0),
    ]:
        wanted = [each["quarantine"] for each in site.json("list", "--limit", "500", *options)["quarantines"]]
        pages = list(auditor.pages(f"/quarantines?{query}"))
        assert [each for page in pages for each in listed(page)] == wanted, query
        assert len(wanted) == number and count(pages[-1]).startswith(f"{number} quarantine"), query
        if len(pages) > 1:
            last = re.search(r'rel="next" href="([^"]+)"', pages[-2])[1]
            assert [listed(page) for page in auditor.pages(last, "prev")] == [
                listed(page) for page in reversed(pages)
            ]
    page = auditor.page("/quarantines?text=@set1/p1+tokens")
    assert count(page) == "11 quarantines" and "pkg:npm/@set1/p19@1.0.1" in page and "%40set1/p19" not in page
    assert "See 1 in other states" in auditor.page("/quarantines?text=@set2/p219")
    for query, words in [
        ("since=2026-02-01&until=2026-01-01", "From is after To"),
        ("since=3/4/26", "ambiguous"),
    ]:
        answer = auditor.get(f"/quarantines?{query}")
        assert answer.status == 400 and words.encode() in answer.body


@pytest.mark.parametrize("options", [["--format", "1"], []])
def test_a_cases_page_says_who_was_refused_and_its_commands_release_it(site, options):
    with_incident(site.init("", *options))
    for actor, names in [("ci", ["@set2/p0", "@set2/p2"]), ("dev", ["@set2/p0"]), ("other", ["@set0/p0"])]:
        site.run("check", *(f"pkg:npm/{name}@1.0.0" for name in names), "--actor", actor, expect=1)
    auditor = auditor_of(site)
    [path, _] = re.findall(r'href="(/cases/[^"]+)"', auditor.page("/cases"))
    page = auditor.page(path)
    assert re.findall(r"<b>(\d+)</b>", page) == ["220", "0", "0", "3"] and len(listed(page)) == 10
    assert re.findall(r'<bdi>(\w+)</bdi></a></td>.*?"number">(\d+)', page) == [("ci", "2"), ("dev", "1")]
    assert count(auditor.page(re.search(r'href="(/refusals[^"]+ci)"', page)[1])) == "2 refusals"
    approve, release = commands(page)
    for key, command in [("ana", approve), ("ben", approve), ("cy", release)]:
        site.run("--key", key, *command)
    assert "None of its quarantines stands" in auditor.page(path) and not commands(auditor.page(path))
    assert auditor.get("/cases/absent").status == 404


def test_words_find_a_name_as_it_was_typed(site):
    auditor = auditor_of(site.init())
    for name, typed in [
        ("pkg:pypi/torch@1.5+cpu", "1.5%2Bcpu"),
        ("pkg:pypi/Foo_Bar", "foo_bar"),
        ("sha256:" + "ab" * 32, "AB" * 32),
    ]:
        quarantine = site.issue(name)
        assert listed(auditor.page(f"/quarantines?text={typed}")) == [quarantine]


def test_refusals_are_counted_and_take_names_as_search_does(site):
    quarantine = site.init().issue("pkg:npm/@acme/ui")
    for actor, size in [("CI Bot", 60), ("dev", 40)]:
        site.run(
            "check", *(f"pkg:npm/@acme/ui@1.0.{each}" for each in range(size)), "--actor", actor, expect=1
        )
    auditor = auditor_of(site)
    for query, number in {
        "": 100,
        "actor=ci+bot": 60,
        "actor=%22actor:CI+Bot%22": 60,
        "subject=actor:dev": 40,
        "subject=npm+i+@acme/ui@1.0.7": 2,
        f"subject={quarantine}": 100,
        "action=action:execute&since=2001-01-01": 100,
    }.items():
        for page in auditor.pages(f"/refusals?{query}"):
            assert count(page) == f"{number} refusals", query
    assert auditor.get("/refusals.csv?since=2026-02-01&until=2026-01-01").status == 400


@pytest.mark.parametrize("options", [["--format", "1"], []])
def test_an_amended_procedure_names_its_approvers_and_a_lifted_ones_proposal_lapses(site, options):
    site.init("", *options)
    amended, lifted = site.issue("pkg:npm/a"), site.issue("pkg:npm/b")
    amend(site, "--quarantine", amended, "--release", "remediated")
    lapsed = site.json(
        "--key", "ana", "policy", "propose", "--quarantine", lifted, "--release", "remediated"
    )["proposal"]
    auditor = auditor_of(site)
    assert re.search(
        f"Another procedure for {amended}.*Proposed by ana; approved by ben, cy", auditor.words("/policy")
    )
    assert "(proposed by ana; approved by ben, cy)" in auditor.words(f"/quarantines/{amended}")
    assert lapsed in auditor.page("/policy") and "1 amendment pending" in auditor.page("/")
    site.lift(lifted)
    assert lapsed not in auditor.page("/policy") and "amendment pending" not in auditor.page("/")
    for place in [[], ["--ledger", auditor.server.url, "--trust", site.ledger_id]]:
        assert site.json(*place, "policy", "pending")["proposals"] == []
        assert "lifted" in site.run(*place, "--key", "ben", "policy", "approve", lapsed, expect=1).stderr


def test_a_remediation_of_a_whole_package_shows_how_to_free_a_replacement_and_how_to_lift_it(site):
    quarantine = site.init().issue("pkg:npm/whole", "--release", "remediated")
    names = {"ORIGINAL": "pkg:npm/whole@1.0.0", "REPLACEMENT": "pkg:npm/whole@1.0.1", "TEMPLATE": "cool-off"}
    shown = commands(auditor_of(site).page(f"/quarantines/{quarantine}"))
    for key, command in zip(["ana", "ben", "cy", "ana"], shown, strict=True):
        site.run("--key", key, *(names.get(word, word) for word in command))
    site.run("check", names["REPLACEMENT"])
    site.run("check", names["ORIGINAL"], expect=1)
    assert len(site.json("policy", "pending")["proposals"]) == 1


# Only in format 1 does a remediation lift a class or a whole package.
@pytest.mark.parametrize(
    ("options", "groups"), [(["--format", "1"], ["class:miner", "pkg:npm/whole"]), ([], [])]
)
def test_every_command_on_a_page_works_as_shown_and_times_read_as_people_write_them(site, options, groups):
    site.init("", *options)
    held = [
        site.issue(name, "--release", "remediated")
        for name in ["pkg:npm/@acme/ui@1.0.0", "actor:bot", "action:publish", *groups]
    ]
    site.run("--key", "ana", "classify", "id:model/3", "miner")
    narrowed = site.issue("id:doc/it's")
    site.run("--key", "ana", "approve", narrowed, "--keep-actions", "execute")
    site.run("--key", "ana", "extend", extended := site.issue("id:doc/later"), "--by", "3d")
    site.run("--key", "ana", "policy", "propose", "--quarantine", extended, "--release", "remediated")
    auditor = auditor_of(site)

    def obey(path, position=0, **names):
        page = auditor.page(path)
        who = re.findall(r'class="instruction"><div class="split"><p>(.*?)</p>', page)[position]
        command = [names.get(word, word) for word in commands(page)[position]]
        key = next(
            (name for name in AUTHORITIES if name in who.split(", ", 1)[-1].replace(",", "").split()), "ana"
        )
        site.run("--key", "cy" if command[0] == "evidence" else key, *command)

    originals = [None, "id:model/1", "id:model/2", "id:model/3", "pkg:npm/whole@1.0.0"][: len(held)]
    for number, (quarantine, original) in enumerate(zip(held, originals, strict=True)):
        for _ in range(6):
            if commands(auditor.page(f"/quarantines/{quarantine}")):
                obey(f"/quarantines/{quarantine}", ORIGINAL=original, REPLACEMENT=f"id:good/{number}")
        assert site.json("show", quarantine)["state"] == "lifted", quarantine
    for _ in range(2):
        obey(f"/quarantines/{narrowed}", -1)
    assert site.json("show", narrowed)["actions"] == ["execute"]
    for path in [
        f"/quarantines/{extended}",
        "/quarantines?state=all",
        "/policy",
        "/",
        "/search?q=id:doc/later",
    ]:
        assert not re.search(r"\dT\d\d:\d\d|%40acme", auditor.words(path)), path
    for _ in range(3):
        obey("/policy")
    assert site.json("show", extended)["release"] == "remediated"


def test_removing_an_authority_points_out_their_tokens(site):
    site.init()
    site.token("cy", "audit")
    site.run("token", "new", "laptop", "--role", "audit", "--actor", "cy")
    auditor = auditor_of(site)
    kept = re.sub(r"\[authorities\.cy\]\n(.+\n)+", "", site.run("policy", "show").stdout)
    site.env |= {"LAZARET_LEDGER": auditor.server.url, "LAZARET_TRUST": site.ledger_id}
    for told in [amend(site, site.write("next.toml", kept)).stderr, auditor.page("/policy")]:
        assert (
            "lazaret token revoke cy" in told
            and "lazaret token revoke laptop" in told
            and "revoke aud" not in told
        )
    for name in ["cy", "laptop"]:
        site.run("--ledger", ".lazaret", "token", "revoke", name)
    assert "no longer an authority" not in auditor.page("/policy")
