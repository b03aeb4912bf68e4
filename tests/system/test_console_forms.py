"""Back, reload, a double click and Enter, on every form of the console, in Chromium and in Firefox."""

import pytest
from browser import ENTER, SPACE
from intake_kit import MEMORY, Desk

pytest_plugins = ["browser"]


@pytest.fixture
def desk(site):
    return Desk(site)


@pytest.fixture
def browser(desk, either_browser):
    either_browser.open(desk.server.url + "/review")
    either_browser.fill("#token", desk.tokens["root"])
    either_browser.follow("button")
    return either_browser


def arrive(desk, *names):
    for name in names:
        desk.post(
            "agent", MEMORY, {"id": name, "content_preview": f"the text of {name}", "risk_markers": [name[0]]}
        )


def enter(browser):
    with browser.navigation():
        browser.press(ENTER)


def size(desk):
    return desk.site.json("head")["size"]


def test_after_back_or_a_reload_no_tick_has_moved_to_an_item_that_arrived_meanwhile(desk, browser):
    arrive(desk, "seen")
    for number, leave in enumerate([".items a.open", None]):
        browser.open(desk.server.url + "/review")
        [chosen, *_] = browser.texts(".items a.open")
        browser.click(".items input")
        if leave:
            browser.follow(leave)
        arrive(desk, f"unseen-{number}")
        (browser.back if leave else browser.reload)()
        ticked = browser.evaluate(
            "[...document.querySelectorAll('.items :checked + a')].map(link => link.innerText)"
        )
        assert ticked in ([], [chosen])
        browser.follow("[value=accept]")
        assert browser.texts(".items b") == ticked
    assert len(desk.site.json("list")["quarantines"]) == 3


def test_enter_decides_only_on_the_button_that_names_the_deed(desk, browser):
    desk.with_quarantine().garden("elsewhere")
    desk.hold()
    before = size(desk)
    browser.reload()
    browser.tab_to(".items input")
    browser.press(SPACE)
    enter(browser)
    assert browser.text("h1") == "Accept and release 1 item?"
    browser.press(ENTER)
    for field in ["select", "textarea"]:
        browser.tab_to(field)
        browser.press(ENTER + "\ue00c")
    browser.reload()
    assert browser.text("h1") == "Accept and release 1 item?" and size(desk) == before
    browser.tab_to("[value=accept]")
    enter(browser)
    assert browser.texts(".notice") == ["1 item accepted and released."]


@pytest.mark.parametrize(
    ("verdict", "told", "entries"),
    [
        ("accept", "accepted and released", 4),
        ("postpone", "postponed, and still held", 1),
        ("reject", "rejected for good", 2),
    ],
)
def test_a_double_click_decides_once_and_back_or_a_reload_decides_nothing(
    desk, browser, verdict, told, entries
):
    arrive(desk, *(f"item-{number}" for number in range(50)))
    before = size(desk)
    browser.reload()
    browser.click("#select-all")
    browser.double_click(f"[value={verdict}]")
    assert len(browser.texts(".items b")) == 50 and size(desk) == before
    browser.double_click(f"[value={verdict}]")
    assert browser.texts(".notice") == [f"50 items {told}."]
    browser.reload()
    browser.back()
    browser.reload()
    assert browser.text("h1") == ("Postpone 50 items?" if verdict == "postpone" else "Nothing to decide")
    assert size(desk) == before + 50 * entries


def test_a_click_that_lands_as_the_last_page_appears_decides_nothing(desk, browser):
    arrive(desk, "one")
    before = size(desk)
    browser.reload()
    browser.click(".items input")
    browser.follow("[value=accept]")
    # This holds the page in its first moment.
    for change in [
        "style.animation = 'none'",
        "offsetWidth",
        "style.cssText = 'animation-play-state: paused'",
    ]:
        browser.evaluate(f"document.querySelector('.final').{change}")
    browser.point_and_click(".final", times=1)
    assert browser.text("h1") == "Accept and release 1 item?" and size(desk) == before
    browser.evaluate("document.querySelector('.final').style.cssText = ''")
    browser.follow(".final")
    assert size(desk) > before


def test_an_items_own_page_leads_to_the_same_deliberate_step(desk, browser):
    arrive(desk, "one", "two")
    before = size(desk)
    browser.reload()
    browser.follow(".items a.open")
    browser.double_click("[value=reject]")
    assert browser.texts(".items b") == ["memory two"] and size(desk) == before
    browser.back()
    browser.tab_to("[value=accept]")
    enter(browser)
    assert browser.text("h1") == "Accept and release 1 item?" and size(desk) == before


def test_filters_and_search_always_show_what_their_results_are_for(desk, browser):
    arrive(desk, "alpha", "beta")
    for name in ["alpha", "beta"]:
        desk.site.issue(f"pkg:npm/{name}@1.0.0")
        desk.site.run("check", f"pkg:npm/{name}@1.0.0", expect=1)
    before = size(desk)
    forms = [("/review", "text", "{}"), ("/quarantines", "text", "npm/{}")]
    forms += [("/refusals", "subject", "pkg:npm/{}"), ("/search", "q", "pkg:npm/{}@1.0.0")]
    for path, field, shape in forms:

        def shows(name, field=field, shape=shape):
            typed = browser.evaluate("document.querySelector(arguments[0]).value", f"main [name={field}]")
            results = browser.text(".items, .cards, .refusals, .verdict")
            return typed == shape.format(name) and [
                each for each in ("alpha", "beta") if each in results
            ] == [name]

        browser.open(desk.server.url + path)
        browser.fill(f"main [name={field}]", shape.format("alpha"))
        enter(browser)
        assert shows("alpha"), path
        browser.fill(f"main [name={field}]", shape.format("beta"))
        browser.double_click(".filters button")
        assert shows("beta"), path
        browser.reload()
        assert shows("beta"), path
        browser.back()
        # A second click that lands on the new page asks again, and is a step of its own.
        if "beta" in browser.evaluate("location.search"):
            assert shows("beta"), path
            browser.back()
        assert shows("alpha"), path
    assert size(desk) == before


def test_signing_out_and_in(desk, browser):
    arrive(desk, "secret")
    browser.reload()
    browser.double_click(".visitor button")
    assert browser.text("h1") == "Sign in" and not browser.texts("[role=alert]")
    browser.back()
    assert "secret" not in browser.text()
    for submit in [lambda: enter(browser), lambda: browser.double_click("button")]:
        browser.open(desk.server.url + "/review")
        browser.fill("#token", desk.tokens["root"])
        submit()
        browser.reload()
        assert browser.texts(".items a.open") == ["memory secret"]
        browser.tab_to(".visitor button")
        enter(browser)
    browser.open(desk.server.url + "/reveiw")
    assert browser.text("h1") == "Not found"
