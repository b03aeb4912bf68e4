"""The console, used as a person uses it: in Chromium."""

import json
import shlex
import subprocess

import pytest
from browser import ENTER, MARKUP, OVERRIDE, SPACE
from harness import BINARY, eventually

pytest_plugins = ["browser"]

PAD = "pkg:npm/left-pad@1.3.0"
EVERY_ROLE = ("audit", "decide", "intake", "moderate", "content")


def sign_in(site, browser, *roles):
    token = site.token("rita", *(roles or EVERY_ROLE))
    server = site.serve()
    browser.open(server.url)
    browser.fill("#token", token)
    browser.follow("button")
    return server, token


def search(browser, text):
    browser.fill("#q", text)
    with browser.navigation():
        browser.press(ENTER)
    return browser.texts(".verdict h2")


def obey(site, browser, key, token):
    """Runs the first command that the page shows, exactly as it stands."""
    site.env |= {"LAZARET_KEY": key, "LAZARET_TOKEN": token}
    site.run(*shlex.split(browser.texts(".instruction pre")[0])[1:])
    del site.env["LAZARET_KEY"], site.env["LAZARET_TOKEN"]
    browser.call("/refresh", {})


def test_sign_in_search_and_follow_a_lineage_to_its_lift(site, browser):
    quarantine = site.init().issue(PAD)
    site.run("check", PAD, "--actor", "ci", expect=1)
    server, token = sign_in(site, browser)
    assert browser.texts("#totals b") == ["1", "0", "0", "1"]
    assert browser.evaluate("document.cookie") == ""

    size = site.json("head")["size"]
    assert search(browser, "left-pad@1.3.0") == ["Would be refused"] + ["Would be allowed"] * 3
    assert search(browser, "pkg:npm/left-pad@1.3.1") == ["Would be allowed"]
    assert search(browser, f' "{PAD}", ') == ["Would be refused"]
    assert site.json("head")["size"] == size

    browser.follow(".cause a")
    assert "every action, for every consumer" in browser.text("#facts")
    assert browser.texts("#refusals tbody td")[1:] == [f"execute {PAD}", "ci", "1"]
    obey(site, browser, "ana", token)
    assert "Next, ben or cy approves" in browser.text(".route")
    assert browser.evaluate("document.querySelector('progress').position") == 0.5
    obey(site, browser, "cy", token)
    obey(site, browser, "ben", token)
    assert browser.text("h1 .badge") == "lifted"
    assert browser.texts("#lineage .glyph") == ["■", "✓", "✓", "?", "○"]
    site.run("check", PAD)

    assert search(browser, quarantine) == []
    assert browser.evaluate("location.pathname") == f"/quarantines/{quarantine}"
    browser.follow(".visitor button")
    browser.open(server.url)
    assert browser.text("h1") == "Sign in"
    assert not browser.complaints()


def test_search_follows_scopes_and_takes_a_checksum_line(site, browser):
    site.init().issue(site.write("tool", "contents"), "--actions", "install,publish")
    site.issue("actor:mallory")
    sign_in(site, browser)
    line = subprocess.run(
        ["sha256sum", "tool"], cwd=site.folder, capture_output=True, text=True, check=True
    ).stdout.strip()
    assert search(browser, line) == ["Would be refused for install, publish"]
    browser.evaluate("document.querySelector('[name=action]').value = 'read'")
    assert search(browser, line) == ["Would be allowed"]
    assert "standing" in browser.text("#others")
    browser.fill("[name=actor]", "Mallory")
    assert search(browser, line) == ["Would be refused"]
    assert search(browser, line[:63]) == []
    assert "63 characters" in browser.text("[role=alert]")


def test_the_commands_shown_finish_a_narrowing_and_an_amendment(site, browser):
    quarantine = site.init().issue(PAD)
    site.run("--key", "ana", "approve", quarantine, "--keep-actions", "install,publish")
    policy = site.run("policy", "show").stdout.replace('default = "5s"', 'default = "9s"')
    site.run("--key", "ana", "policy", "propose", site.write("new.toml", policy))
    server, token = sign_in(site, browser)
    assert browser.texts("#waiting .chips a") == ["1 amendment pending", "1 release begun"]

    browser.open(f"{server.url}/quarantines/{quarantine}")
    for key in ("ben", "cy"):
        browser.evaluate("document.querySelector('.route').remove()")
        obey(site, browser, key, token)
    assert "install, publish, for every consumer" in browser.text("#facts")

    browser.follow("nav a[href='/policy']")
    changed = ['- default = "5s"', '+ default = "9s"']
    assert browser.texts("#pending .removed, #pending .added") == changed
    for key in ("ana", "ben", "cy"):
        obey(site, browser, key, token)
    assert browser.texts("#history .removed, #history .added") == changed
    assert browser.text("#today h2") == "In force: policy 2"


def test_the_commands_shown_finish_a_remediation(site, browser):
    quarantine = site.init().issue(PAD, "--release", "remediated")
    server, token = sign_in(site, browser)
    browser.open(f"{server.url}/quarantines/{quarantine}")
    browser.evaluate(
        "(pre => pre.textContent = pre.textContent.replace('REPLACEMENT', 'pkg:npm/left-pad@1.3.1'))"
        "(document.querySelector('.instruction pre'))"
    )
    for key in ("ana", "ben", "cy"):
        obey(site, browser, key, token)
    assert "still held by another quarantine" in browser.text(".notice")
    assert search(browser, PAD) == ["Would be refused"]
    assert "replaced by pkg:npm/left-pad@1.3.1" in browser.text(".notice")


def test_the_overview_updates_by_itself_and_says_when_it_cannot(site, browser):
    server, _ = sign_in(site.init(), browser)
    assert "Nothing is held" in browser.text("#longest")
    browser.evaluate("window.isSamePage = true")
    browser.tab_to("#totals a")
    site.issue(PAD)
    site.run("check", PAD, expect=1)
    eventually(lambda: browser.texts("#totals b") == ["1", "0", "0", "1"] and PAD in browser.text("#longest"))
    assert browser.evaluate("window.isSamePage && document.activeElement.matches('#totals a')")
    assert browser.text("#chart figcaption b") == "1"
    server.stop()
    eventually(lambda: "out of date" in browser.text("#pulse"))


def test_it_works_by_keyboard_alone(site, browser):
    site.init().issue(PAD)
    site.run("check", PAD, "--actor", "ci", expect=1)
    token = site.token("rita", "audit")
    browser.open(site.serve().url + "/policy")
    browser.tab_to("#token")
    with browser.navigation():
        browser.press(token + ENTER)
    assert browser.text("h1") == "Policy"
    with browser.navigation():
        browser.press("/" + PAD + ENTER)
    for link in (".cause a", "#refusals .split a"):
        browser.tab_to(link)
        assert browser.evaluate("getComputedStyle(document.activeElement).outlineStyle") == "solid"
        with browser.navigation():
            browser.press(ENTER)
    assert len(browser.texts("tbody tr")) == 1
    browser.tab_to("[name=actor]")
    with browser.navigation():
        browser.press("nobody" + ENTER)
    assert "No refusal matches" in browser.text()


def test_markup_in_every_free_text_field_stays_text(site, browser):
    name, text, subject = "<img id=injected src=x>", f"{MARKUP}{OVERRIDE}", f"id:doc/{MARKUP}"
    site.run("key", "new", "odd")
    site.init(
        f'[authorities."{name}"]\nkeys = ["odd.pub"]\nroles = ["issuer", "approver", "governor"]\nmember = "{name}"\n'
        f'[vocabulary]\nactions = ["execute", "{name}"]\nconsumers = ["{name}"]\n'
        f'[templates."{name}"]\nquorum = {{ role = "approver", threshold = 2 }}\n'
        f'[evidence."{name}"]\nfields = ["finding"]\n'
    )
    quarantine = site.json("--key", "odd", "issue", subject, "--reason", text, "--release", name)[
        "quarantine"
    ]
    attached = ("--file", site.write(name, MARKUP), "--note", text, "--field", f"finding={text}")
    site.run("--key", "ana", "evidence", quarantine, "--kind", name, *attached)
    site.run("--key", "ana", "violation", subject, "--reason", text)
    site.run("--key", "ana", "classify", subject, name)
    site.run("--key", "ana", "supersede", subject, f"id:new/{MARKUP}", "--note", text)
    site.run("--key", "odd", "approve", quarantine, "--note", text)
    site.run("--key", "odd", "policy", "propose", "--quarantine", quarantine, "--release", "cool-off")
    site.run("check", subject, "--action", name, "--actor", MARKUP, "--consumer", name, expect=1)
    token, server = site.token(name, "audit", "content"), site.serve()
    browser.open(f"{server.url}/sign-in#token={token}")
    browser.follow("button")

    typed = browser.evaluate("encodeURIComponent(arguments[0])", subject)
    pages = ["/", "/quarantines", "/refusals", "/policy", f"/search?q={typed}&actor={typed}&action={typed}"]
    pages += [f"/search?q=x{typed}", f"/refusals?since={typed}", f"/quarantines/{quarantine}"]
    for page in pages:
        browser.open(server.url + page)
        browser.assert_inert()
        assert "<img id=injected" in browser.text(), page
    assert browser.text().count(MARKUP + "\\u{202e}") == 8


@pytest.fixture
def demo(site):
    env = site.env | {"TMPDIR": str(site.folder)}
    output = site.folder / "demo.json"
    with output.open("w") as out:
        process = subprocess.Popen([BINARY, "demo", "--serve", "--json"], env=env, stdout=out)
    try:
        eventually(lambda: process.poll() is not None or output.read_text().endswith("}\n"), patience=120)
        yield json.loads(output.read_text())
    finally:
        process.kill()
        process.wait()


def test_deciding_held_items_one_and_many(demo, site, browser):
    site.env["LAZARET_LEDGER"] = demo["folder"] + "/.lazaret"
    browser.open(demo["url"])
    browser.follow("button")
    browser.follow("#waiting a[href='/review']")
    diff, memory, fact = browser.texts(".items .id")
    assert "password=***" in browser.text(f"#{memory} pre")
    assert browser.texts(f"#{memory} .chips li") == ["credential", "unverified-source"]

    browser.tab_to(f"#{diff} input")
    browser.press(SPACE)
    with browser.navigation():
        browser.press(ENTER)
    assert browser.text("h1") == "Accept and release 1 item?" and browser.texts(".items .id") == [diff]
    browser.press(ENTER)
    assert site.json("show", diff)["state"] == "standing", "Enter on a tick decides nothing, however often"
    browser.tab_to("textarea")
    browser.press("the host is ours")
    browser.tab_to("[value=accept]")
    with browser.navigation():
        browser.press(ENTER)
    assert browser.texts(".notice") == ["1 item accepted and released."]
    assert [site.json("show", each)["state"] for each in (diff, memory)] == ["lifted", "standing"]

    browser.click("#select-all")
    browser.follow("[value=reject]")
    assert site.json("show", memory)["state"] == "standing" and "Nothing can ever release" in browser.text()
    browser.follow("[value=reject]")
    assert "Nothing is waiting" in browser.text()
    assert [site.json("show", each)["state"] for each in (memory, fact)] == ["rejected"] * 2

    browser.follow("a[href*=released]")
    assert "reviewer accepted it" in browser.text(".decisions") and "the host is ours" in browser.text(
        ".decisions"
    )
    browser.follow(".items a.id")
    assert "reviewer (vouched by the node) accepted it in review: the host is ours" in browser.text(
        "#lineage"
    )
    site.run("export", "--out", "chain")
    site.run("report", "chain", "--trust", demo["ledger"], "--out", "report.html")
    browser.open((site.folder / "report.html").as_uri())
    assert browser.texts("#attention .badge") == ["2", "1", "none", "3"]


def test_held_content_stays_text(site, browser):
    bot = site.init().token("bot", "intake")
    server, _ = sign_in(site, browser)
    text = MARKUP + OVERRIDE
    entry = {
        "id": text + "\r\n",
        "content_preview": text,
        "risk_markers": [text],
        "content_type": "text/html",
    }
    assert server.fetch("POST", "/admin/memory/quarantine", entry, bot).status == 200
    assert server.fetch("POST", "/admin/world_diffs/queue", {"summary": text}, bot).status == 200
    browser.follow("nav a[href='/review']")
    browser.assert_inert()
    assert browser.text(".items").count(MARKUP + "\\u{202e}") == 3
    browser.click("[name=marker] option:last-child")
    browser.follow("#filter")
    assert browser.text("#count") == "1 item of 2"
    browser.follow(".filters a")
    browser.click("#select-all")
    browser.follow("[value=accept]")
    browser.assert_inert()
    browser.fill("textarea", MARKUP)
    browser.follow("[value=accept]")
    assert browser.texts(".notice") == ["2 items accepted and released."]
    browser.follow("a[href*=released]")
    browser.follow(".items > li:last-child a.open")
    browser.assert_inert()
    browser.follow("a.id")
    browser.assert_inert()
    assert f"accepted it in review: {MARKUP}" in browser.text("#lineage")


def test_every_page_of_the_demo_fits_a_phone_in_light_and_dark(demo, site, browser):
    browser.open(demo["url"])
    assert "token" not in browser.evaluate("location.href")
    browser.follow("button")
    assert "1 blocked archive in the last 24 hours" in browser.text("#alarms")
    pages = browser.evaluate(
        "[...document.querySelectorAll('nav a, #longest a, #waiting a')].map(link => link.href)"
    )
    browser.open(pages[0] + "review")
    pages += browser.evaluate("[...document.querySelectorAll('a.open')].map(link => link.href)")
    pages += [pages[0] + "cases", pages[0] + "search", pages[0] + "search?q=pkg:npm/example-colours@4.1.2"]
    for scheme, is_bright in (("light", True), ("dark", False)):
        browser.emulate(width=340, scheme=scheme)
        for page in dict.fromkeys(pages):
            browser.open(page)
            assert browser.text("h1") and not browser.texts("[role=alert]"), page
            assert not browser.overflows(), page
            red = browser.evaluate("parseInt(getComputedStyle(document.body).backgroundColor.slice(4))")
            assert (red > 128) == is_bright
            loaded = browser.evaluate("performance.getEntriesByType('resource').map(entry => entry.name)")
            assert loaded and all(address.startswith(pages[0]) for address in loaded)
    assert not browser.complaints()
    assert site.json("--ledger", demo["folder"] + "/.lazaret", "verify")["valid"]
