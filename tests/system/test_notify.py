"""Webhooks, to receivers that the tests serve on loopback."""

import base64
import itertools
import json
import threading
import time

import pytest
from harness import eventually
from registries import Host, Reply
from standardwebhooks import Webhook, WebhookVerificationError

SECRET, NEXT_SECRET = ("whsec_" + base64.b64encode(bytes([byte]) * 32).decode() for byte in (1, 2))


class Receiver:
    def __init__(self, site):
        self.host, self.taken, self.tried, self.reply = Host(), [], [], Reply()
        self.host.files["/hook/hidden-path"] = self.answer
        site.servers.append(self.host)
        site.write("hook.secret", SECRET + "\n")

    def answer(self, request):
        reply = self.reply() if callable(self.reply) else self.reply
        self.tried.append(time.monotonic())
        if reply and reply.status == 200:
            self.taken.append((request.sent, dict(request.headers)))
        return reply

    def config(self, kinds=("issued", "lifted", "refused"), more='secret_file = "hook.secret"'):
        return f'[[notify]]\nurl = "{self.host.url}/hook/hidden-path"\nkinds = {json.dumps(kinds)}\n{more}\n'

    def messages(self, count, secret=SECRET):
        """As the specification's own library checks them."""
        eventually(lambda: len(self.taken) >= count, patience=120)
        return [Webhook(secret).verify(body, headers) for body, headers in self.taken]


def imported(site, count, *options):
    path = site.write("list.txt", "".join(f"pkg:npm/p{number}@1.0.0\n" for number in range(count)))
    site.run("--key", "ana", "import", path, *(options or ["--reason", "listed"]))


def test_the_chosen_kinds_arrive_signed_and_in_order(site):
    site.init('[privacy]\nactors = "beside"').issue("pkg:npm/earlier")
    receiver = Receiver(site)
    site.serve(config=receiver.config())
    quarantine = site.issue(
        "pkg:npm/a@1.0.0", "--case", "worm", "--evidence", site.write("sample", "held-words")
    )
    site.run("check", "pkg:npm/a@1.0.0", "--actor", "hidden-person", expect=1)
    site.lift(quarantine)
    issued, refused, lifted = receiver.messages(3)
    assert [each["type"] for each in (issued, refused, lifted)] == [
        "lazaret.issued",
        "lazaret.refused",
        "lazaret.lifted",
    ]
    for data in [issued["data"], lifted["data"]]:
        assert [data[name] for name in ["ledger", "quarantine", "subjects", "reason", "case"]] == [
            site.ledger_id,
            quarantine,
            ["pkg:npm/a@1.0.0"],
            "under test",
            "worm",
        ]
    assert refused["data"]["refusals"][0]["cases"] == ["worm"]
    assert not any(words in body for body, _ in receiver.taken for words in [b"held-words", b"hidden-person"])
    with pytest.raises(WebhookVerificationError):
        receiver.messages(3, NEXT_SECRET)
    receiver.taken.clear()
    site.write("hook.secret", f"{SECRET}\n{NEXT_SECRET}\n")
    site.issue("pkg:npm/b")
    assert receiver.messages(1) == receiver.messages(1, NEXT_SECRET)


def test_what_intake_holds_is_never_sent(site):
    receiver = Receiver(site.init())
    token, server = site.token("agent", "intake"), site.serve(config=receiver.config(["issued", "noted"]))
    entry = {
        "id": "m1",
        "content_preview": "held-words",
        "provenance": "held-words",
        "risk_markers": ["html"],
    }
    assert server.fetch("POST", "/admin/memory/quarantine", entry, token).status < 300
    eventually(lambda: "lazaret.issued" in [each["type"] for each in receiver.messages(1)])
    assert not any(b"held-words" in body for body, _ in receiver.taken)


def test_nothing_is_lost_to_failures_or_to_a_kill(site):
    receiver, turns = Receiver(site.init()), itertools.count()
    receiver.reply = lambda: {
        20: None,
        40: Reply(status=500),
        60: Reply(status=302, headers={"Location": "/"}),
    }.get(next(turns), Reply())
    server = site.serve(config=receiver.config())
    imported(site, 300)
    receiver.messages(70)
    server.kill()
    site.issue("pkg:npm/meanwhile")
    site.serve(config=receiver.config())
    eventually(lambda: b"meanwhile" in receiver.taken[-1][0])
    indexes = [each["data"]["index"] for each in receiver.messages(301)]
    assert list(dict.fromkeys(indexes)) == list(range(2, 303)) and len(indexes) <= 401
    assert len({headers["webhook-id"] for _, headers in receiver.taken}) == 301


def test_a_failing_receiver_is_backed_off_from_and_shown_and_a_silent_one_delays_nothing(site):
    failing, silent, sound, release = Receiver(site.init()), Receiver(site), Receiver(site), threading.Event()
    failing.reply, silent.reply = Reply(status=503), lambda: release.wait(600) and None
    token, server = (
        site.token("auditor", "audit"),
        site.serve(
            config=failing.config(more='secret_file = "hook.secret"\nname = "pager"')
            + silent.config()
            + sound.config()
        ),
    )
    imported(site, 200)
    assert len(sound.messages(200)) == 200
    eventually(lambda: len(failing.tried) >= 3)
    assert failing.tried[1] - failing.tried[0] >= 1 and failing.tried[2] - failing.tried[1] >= 2
    metrics = server.fetch("GET", "/metrics", token=token).body.decode()
    assert (
        'lazaret_notify_failing{receiver="pager"} 1' in metrics
        and 'lazaret_notify_behind_entries{receiver="pager"} 200' in metrics
    )
    signed_in = server.fetch(
        "POST",
        "/sign-in",
        f"token={token}".encode(),
        headers={"Content-Type": "application/x-www-form-urlencoded", "Origin": server.url},
    )
    page = server.fetch(
        "GET", "/", headers={"Cookie": signed_in.headers["Set-Cookie"].split(";")[0]}
    ).body.decode()
    assert "pager: failing, 200 entries behind: the receiver answered 503" in page
    assert "hidden-path" not in page + metrics + server.log.read_text()
    failing.reply = Reply()
    failing.messages(200)
    eventually(lambda: b'failing{receiver="pager"} 0' in server.fetch("GET", "/metrics", token=token).body)
    assert server.stop() == 0 and not silent.tried, "it stopped while a post was still unanswered"
    release.set()


def test_an_import_of_40000_rows_is_one_slack_message_and_users_text_stays_text(site):
    receiver = Receiver(site.init())
    site.serve(config=receiver.config(more='format = "slack"\ngather = "2s"'))
    imported(
        site,
        40_000,
        "--case",
        "<@U1>",
        "--reason",
        "<!channel> *see* <https://x.example|this> &\n" + "<" * 4_000,
    )
    eventually(lambda: receiver.taken, patience=120)
    site.issue("pkg:npm/later")
    eventually(lambda: len(receiver.taken) > 1)
    first, second = (json.loads(body) for body, _ in receiver.taken)
    assert (first["text"].replace(",", ""), second["text"]) == (
        "Lazaret: 40000 quarantines issued",
        "Lazaret: 1 quarantine issued",
    )
    [section, _] = first["blocks"]
    assert section["text"]["type"] == "plain_text" and "<" not in json.dumps(first)
    assert len(section["text"]["text"]) <= 3_000 and len(section["text"]["text"].splitlines()) == 7


@pytest.mark.parametrize(
    ("section", "words"),
    [
        ('url = "https://x.example"\nkinds = ["issued"]', "secret_file"),
        ('url = "https://x.example"\nkinds = ["issued"]\nsecret_file = "ana.pub"', "must hold a secret"),
        ('url = "https://x.example"\nkinds = ["isued"]\nformat = "slack"', "use one of"),
        ('url = "http://x.example"\nkinds = ["issued"]\nformat = "slack"', "allow_plain_http"),
        ('kinds = ["issued"]\nformat = "slack"', "url_file"),
    ],
)
def test_a_bad_section_is_named(site, section, words):
    assert (
        words
        in site.init()
        .run("serve", "--config", site.write("server.toml", f"[[notify]]\n{section}\n"), expect=2)
        .stderr
    )
