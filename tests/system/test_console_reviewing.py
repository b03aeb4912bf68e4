"""What the review queue finds, shows and tells, with hundreds of items."""

import concurrent.futures
import re

from console_kit import Visitor, count
from intake_kit import MEMORY, Desk

DIFFS = "/admin/world_diffs/queue"


def titles(page):
    return re.findall(r'class="open"[^>]*><bdi>\w+ ([^<]+)', page)


def item_page(visitor, query):
    return visitor.words(re.search(r'class="open" href="([^"]+)"', visitor.page(f"/review?{query}"))[1])


def test_three_hundred_items_are_filtered_counted_and_paged_both_ways(site):
    desk = Desk(site)
    for number in range(300):
        entry = {
            "id": f"m{number}",
            "content_preview": f"Note {'Fizz' * (number % 3 == 0)} password=hunter{number}x",
        }
        entry |= {"project_id": f"p{number % 2}", "source": ["web", "tool", "mail"][number % 3]}
        desk.post("agent", MEMORY, entry | {"risk_markers": ["credential", "odd"][: number % 5]})
    mod = Visitor(desk.server, desk.tokens["mod"])
    for query, is_wanted in {
        "": lambda number: True,
        "marker=odd": lambda number: number % 5 > 1,
        "project=p1&source=web": lambda number: number % 6 == 3,
        "text=fizz+NOTE&marker=credential": lambda number: number % 3 == 0 and number % 5,
        "text=hunter7x": lambda number: False,
        "kind=fact": lambda number: False,
    }.items():
        wanted = [f"m{number}" for number in reversed(range(300)) if is_wanted(number)]
        pages = list(mod.pages(f"/review?{query}"))
        assert [title for page in pages for title in titles(page)] == wanted, query
        assert count(pages[0]).startswith(f"{len(wanted)} item") and f"Waiting ({len(wanted)})" in pages[0]
        assert "Nothing is waiting" not in pages[0]
    page = mod.page("/review?source=web")
    assert all(
        f">{option}<" in page for option in ["p0 (50)", "tool (100)", "web (100)", "odd (60)", "memory (100)"]
    )

    pages = list(mod.pages("/review"))
    last = re.search(r'rel="next" href="([^"]+)"', pages[-2])[1]
    assert [titles(page) for page in mod.pages(last, "prev")] == [titles(page) for page in reversed(pages)]
    after = mod.post(last, **mod.confirmation("reject", *(f"memory:{title}" for title in titles(pages[-1]))))
    page = mod.words(after.headers["Location"])
    assert "50 items rejected" in page and "250 newer items" in page and "Nothing is waiting" not in page


def test_a_form_decides_once_however_often_it_is_sent_and_across_a_restart(site):
    desk = Desk(site)
    items = [f"memory:m{number}" for number in range(10)]
    for item in items:
        desk.post("agent", MEMORY, {"id": item.removeprefix("memory:")})
    mod = Visitor(desk.server, desk.tokens["mod"])
    for verdict, words, entries in [
        ("postpone", "10 items postponed", 10),
        ("accept", "10 items accepted", 40),
    ]:
        size, form = site.json("head")["size"], mod.confirmation(verdict, *items)
        with concurrent.futures.ThreadPoolExecutor() as pool:
            [after] = set(
                pool.map(lambda fields: mod.post("/review", **fields).headers["Location"], [form] * 3)
            )
        desk.restart()
        mod.server = desk.server
        assert mod.post("/review", **form).headers["Location"] == after and words in mod.page(after)
        assert site.json("head")["size"] == size + entries


def test_what_someone_else_decided_meanwhile_is_told_and_holds_up_no_other(site):
    desk = Desk(site)
    for name in "ab":
        desk.post("agent", MEMORY, {"id": name})
    mod, other = (Visitor(desk.server, desk.tokens[name]) for name in ["mod", "mod2"])
    form = mod.confirmation("accept", "memory:a", "memory:b")
    other.decide("reject", "memory:a")
    after = mod.post("/review", **form).headers["Location"]
    page = mod.page(after)
    assert "1 item accepted" in page and "memory a was not decided" in page
    # Another node, or this one after a restart, still says that something failed.
    desk.restart()
    mod.server = desk.server
    assert "Not all that you chose was decided" in mod.page(after)


def test_an_items_page_has_all_that_is_stored(site):
    desk = Desk(site).with_quarantine()
    garden = desk.garden("plans", {"agent": "writer"})
    long = "x " * 5_000 + "the very end"
    diff = {
        "summary": "s",
        "from_node": "edge-7",
        "project_id": "atlas",
        "changes": [{"value": long}, {"password": "hunter2secret"}, {"log": "a\nghp_" + "hunter2secret" * 3}],
    }
    desk.post("agent", DIFFS, diff)
    entry = {
        "content_preview": long,
        "provenance": "https://wiki.example.org/a",
        "evidence_score": -0.25,
        "source": "Web Crawl",
    }
    desk.post("agent", MEMORY, entry)
    desk.hold(long, garden_id=garden["id"], federation_flag="its signature expired", confidence=0.75)
    mod = Visitor(desk.server, desk.tokens["mod"])
    assert "the very end" not in mod.page("/review") and mod.page("/review").count("Read all of it") == 2
    for kind, shown in {
        "world-diff": ["the very end", "edge-7", "atlas"],
        "memory": ["https://wiki.example.org/a", "-0.25", "web crawl", "first 2,048 characters are stored"],
        "fact": ["the very end", "plans", "0.75", "its signature expired", "Source trust"],
    }.items():
        page = item_page(mod, f"kind={kind}")
        assert [each for each in shown if each not in page] == [] and "hunter2secret" not in page

    desk.post("root", "/v1/gardens/quarantine/members", {"entity_uri": "outsider", "role": "reader"}, 201)
    outsider = Visitor(desk.server, site.token("outsider", "moderate"))
    page = item_page(outsider, "kind=fact")
    assert "Only its garden's moderators" in page and "the very end" not in page and "plans" not in page
    assert count(outsider.page("/review?kind=fact&text=very")).startswith("0 items")
    stranger = Visitor(desk.server, site.token("stranger", "moderate"))
    assert (
        stranger.get(re.search(r'class="open" href="([^"]+)"', mod.page("/review?kind=fact"))[1]).status
        == 404
    )


def test_postponements_notes_progress_and_other_holds_are_shown(site):
    desk = Desk(site, '[intake]\nrelease = "pair"', "[templates.pair]\nreview = { threshold = 2 }")
    desk.post("agent", MEMORY, {"id": "one", "content_preview": "text"})
    other = site.issue("id:memory/one")
    root, mod = (Visitor(desk.server, desk.tokens[name]) for name in ["root", "mod"])
    assert "0 of 2" in root.page("/review")
    assert re.search(
        r"mod postponed it \d{4}-\d\d-\d\d [\d:]{8} UTC.*ask its author",
        mod.decide("postpone", "memory:one", note="ask its author"),
    )
    page = mod.decide("accept", "memory:one")
    assert (
        "1 of 2" in page
        and "The memory one is still held" in page
        and "released" not in page.split("</h1>")[1].split("<form")[0]
    )
    page = root.decide("accept", "memory:one", note="fine by me")
    assert "root accepted it" in page and "fine by me" in page and f"also held by {other}" in page
    assert f'href="/quarantines/{other}"' in root.page("/review")


def test_a_fact_whose_garden_was_deleted_is_given_another(site):
    desk = Desk(site).with_quarantine()
    gone, kept = (desk.garden(slug, {"agent": "writer", "mod": "writer"}) for slug in ["gone", "kept"])
    desk.garden("closed")
    held = desk.hold(garden_id=gone["id"])
    desk.call("root", "DELETE", "/v1/gardens/gone", expect=204)
    mod = Visitor(desk.server, desk.tokens["mod"])
    [handle] = mod.confirmation("accept", f"fact:{held}")["item"]
    page = mod.page(f"/review/confirm?verdict=accept&item={handle}")
    assert (
        re.findall(r"<option[^>]*>([^<]+)", page) == ["Choose one", "kept"]
        and "gone, which has been deleted" in page
    )
    for garden in ["", "-", "closed"]:
        assert "was not decided" in mod.decide("accept", f"fact:{held}", **{f"garden-{handle}": garden})
    assert "1 item accepted and released" in mod.decide(
        "accept", f"fact:{held}", **{f"garden-{handle}": "kept"}
    )
    assert desk.get("agent", f"/v1/facts/{held}")["garden_id"] == kept["id"] and desk.readable() == []
