"""Signing in to the console in real browsers, through a real OpenID provider."""

import os
import pathlib
import signal
import subprocess
import time
import urllib.parse

import pytest
from browser import ENTER, tool
from console_kit import Visitor
from harness import eventually, fetch, free_port
from intake_kit import MEMORY

pytest_plugins = ["browser"]

MODULES = pathlib.Path(os.environ.get("CI_TOOLS", "~/.cache/lazaret-ci")).expanduser() / "oidc/node_modules"
ROLES = '{ security = ["audit", "moderate"], auditors = ["audit"] }'


class Team:
    """A ledger whose console trusts a provider."""

    def __init__(self, site):
        self.site, self.port, self.provider_port = site, free_port(), free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        script = pathlib.Path(__file__).with_name("oidc_provider.mjs")
        command = [tool("node"), script, MODULES, str(self.provider_port), f"{self.url}/sign-in/callback"]
        self.provider = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        assert any("listening" in line for line in self.provider.stdout)
        site.write("oidc.secret", "not+so/secret\r\n")

    def config(self, roles=ROLES, more=""):
        issuer = f"http://127.0.0.1:{self.provider_port}"
        return f'[sign_in]\nissuer = "{issuer}"\nclient_id = "lazaret"\nclient_secret_file = "oidc.secret"\nroles = {roles}\n{more}'

    def serve(self, **settings):
        self.server = self.site.serve(config=self.config(**settings), port=self.port)

    def fault(self, **fault):
        assert fetch(self.provider_port, "PUT", "/fault", fault).status == 200

    def sign_in(self, browser, name, path="/"):
        browser.open(self.url + "/sign-in")
        browser.call("/cookie", method="DELETE")
        browser.open(self.url + path)
        browser.follow("#provider")
        browser.fill("#login", name)
        browser.follow("button")
        return browser.text(".visitor .meta")


@pytest.fixture
def team(site):
    team = Team(site.init("[templates.pair]\nreview = { threshold = 2 }"))
    yield team
    team.provider.kill()
    team.provider.wait()


def test_a_person_signs_in_with_their_groups_roles_and_stays_so_across_a_restart(site, team, either_browser):
    browser = either_browser
    site.issue("pkg:npm/left-pad")
    team.serve()
    assert team.sign_in(browser, "ben", "/quarantines?text=left") == "ben@example.org"
    assert browser.text("#count") == "1 quarantine" and "Review" not in browser.texts("nav a")
    team.server.kill()
    team.serve()
    browser.reload()
    assert browser.text("#count") == "1 quarantine"

    site.write("server.toml", team.config(roles='{ auditors = ["moderate"] }'))
    team.server.process.send_signal(signal.SIGHUP)
    eventually(lambda: browser.reload() or browser.texts("nav a") == ["Review"])
    assert "Ended any session" in site.run("token", "revoke", "sso:ben").stdout
    browser.reload()
    assert browser.text("h1") == "Sign in"
    # The provider still knows them, so one key is enough.
    with browser.navigation():
        browser.press(ENTER)
    assert browser.texts("nav a") == ["Review"]
    browser.double_click(".visitor button")
    assert browser.text("h1") == "Sign in" and not browser.texts("[role=alert]")
    browser.double_click("#provider")
    eventually(lambda: browser.texts("nav a") == ["Review"])


def test_whatever_is_wrong_with_an_answer_signs_nobody_in(team, browser):
    team.serve()
    other = f"http://127.0.0.1:{free_port()}"
    faults = [
        ({"claims": {"iss": other}}, "Invalid issuer"),
        ({"query": {"iss": other}}, "another issuer"),
        ({"claims": {"aud": "another-client"}}, "Invalid audience"),
        ({"claims": {"aud": ["lazaret", "another-client"]}}, "Invalid audience"),
        ({"claims": {"azp": "another-client"}}, "another client"),
        ({"claims": {"nonce": "another"}}, "Invalid nonce"),
        ({"claims": {"nonce": None}}, "Invalid nonce"),
        ({"query": {"state": "another"}}, "did not start that sign-in"),
        ({"query": {"code": "another"}}, "did not take the code"),
        ({"claims": {"exp": int(time.time()) - 5}}, "expired"),
        ({"claims": {"sub": "ben"}}, "did not tell the person's groups"),
        ({"key": "foreign"}, "Signature verification failed"),
        ({"key": "none"}, "ID token is not valid"),
    ]
    people = [
        ("nobody", "in no group that has a role"),
        ("stranger", "told no groups"),
        ("", "no name was given"),
    ]
    for fault, name, words in [(fault, "ana", words) for fault, words in faults] + [
        ({}, *each) for each in people
    ]:
        team.fault(**fault)
        assert team.sign_in(browser, name) == "", fault
        assert words in browser.text("[role=alert]"), fault
        browser.reload()
        assert "You are not signed in" in browser.text("[role=alert]")
        browser.open(team.url + "/policy")
        assert browser.text("h1") == "Sign in"
    team.fault(claims={"harmless": True})
    assert team.sign_in(browser, "ana") == "ana@example.org"


def test_groups_can_come_in_the_id_token_under_a_path(team, browser):
    team.serve(more='groups_claim = "realm_access.roles"\nscopes = ["email"]')
    team.fault(claims={"realm_access": {"roles": ["security"]}})
    assert team.sign_in(browser, "stranger") and "Review" in browser.texts("nav a")


def test_a_person_has_one_identity_whatever_their_address_or_token(site, team, browser):
    assert "--actor sso:ana" in site.run("token", "new", "SSO:Ana", "--role", "intake", expect=2).stderr
    own = site.json("token", "new", "anas-agent", "--role", "intake,moderate", "--actor", "sso:ana")["token"]
    bot = site.token("bot", "intake")
    team.serve(more='[intake]\nrelease = "pair"')
    for name, token in [("hers", own), ("other", bot)]:
        assert team.server.fetch("POST", MEMORY, {"id": name, "content_preview": name}, token).status == 200

    def visitor(name):
        team.sign_in(browser, name)
        visitor = Visitor(team.server)
        visitor.headers = {
            "Cookie": "; ".join(f"{each['name']}={each['value']}" for each in browser.call("/cookie"))
        }
        return visitor

    ana = visitor("ana")
    assert "your own, so not yours to decide" in ana.words("/review")
    assert "nobody decides on their own submission" in ana.decide("accept", "memory:hers")
    assert "1 of 2" in ana.decide("accept", "memory:other")
    team.fault(email="renamed@example.org")
    assert "1 of 2" in visitor("ana").decide("accept", "memory:other")
    assert "accepted it already, as sso:ana" in Visitor(team.server, own).decide("accept", "memory:other")
    assert len(site.json("list")["quarantines"]) == 2
    # The provider tells subjects apart by case, so this is someone else.
    assert "1 item accepted and released" in visitor("Ana").decide("accept", "memory:other")
    assert "sso:ana (ana@example.org) accepted it" in ana.words("/review?status=released")
    site.run("export", "--format", "jsonl", "--out", "chain")
    assert b"@example.org" not in (site.folder / "chain").read_bytes()


def test_a_person_can_be_named_by_their_subject_as_it_is_or_by_their_address(site, team, browser):
    team.serve()
    for typed in ["sso:Ana", "sso:Ana@example.org"]:
        team.sign_in(browser, "Ana")
        identity = browser.evaluate("document.querySelector('.visitor .meta').title").split(",")[0]
        site.run("token", "revoke", "sso:ana")
        browser.reload()
        assert browser.text("h1") == "Overview"
        site.run("token", "revoke", typed)
        browser.reload()
        assert browser.text("h1") == "Sign in"
    assert site.json("token", "new", "hers", "--role", "intake", "--actor", "sso:Ana")["actor"] == identity


def test_a_sign_in_asks_for_a_code_with_pkce_and_leads_only_back_here(team, browser):
    team.serve()
    sent = urllib.parse.urlsplit(team.server.fetch("GET", "/sign-in/start").headers["Location"])
    asked = dict(urllib.parse.parse_qsl(sent.query))
    assert (asked["response_type"], asked["code_challenge_method"], asked["scope"]) == (
        "code",
        "S256",
        "openid email groups",
    )
    browser.open(f"{team.url}/sign-in/start?next=//127.0.0.1:{team.provider_port}/elsewhere")
    browser.fill("#login", "ana")
    browser.follow("button")
    assert browser.text("h1") == "Overview"


def test_tokens_still_sign_in_while_the_provider_is_down(site, team):
    token = site.token("rita", "audit")
    team.provider.kill()
    team.serve()
    answer = team.server.fetch("GET", "/sign-in/start")
    assert answer.status == 503 and b"cannot reach the sign-in provider" in answer.body
    assert Visitor(team.server, token).get("/").status == 200


@pytest.mark.parametrize(
    ("wrong", "right", "words"),
    [
        ("http://id.example.org", "https://id.example.org", "https://"),
        ("{}", '{ security = ["audit"] }', "nobody could sign in"),
        ('["fetch"]', '["audit"]', "opens no page"),
        ("absent.secret", "oidc.secret", "absent.secret"),
    ],
)
def test_wrong_settings_stop_the_start(site, wrong, right, words):
    site.init().write("oidc.secret", "secret")
    config = '[sign_in]\nissuer = "https://id.example.org"\nclient_id = "a"\nclient_secret_file = "oidc.secret"\nroles = { security = ["audit"] }'
    path = site.write("server.toml", config.replace(right, wrong))
    assert words in site.run("serve", "--listen", "127.0.0.1:0", "--config", path, expect=2).stderr
