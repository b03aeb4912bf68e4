"""Signing through OpenSSH's own agent, and through agents that misbehave."""

import socket
import struct
import subprocess
import threading

import pytest
from harness import EVERY_ROLE, eventually

ISSUE = ["--key", "dee.pub", "issue", "pkg:npm/held@1.0.0", "--reason", "malware"]


def openssh(site, *command):
    subprocess.run(command, cwd=site.folder, env=site.env, check=True, capture_output=True)


@pytest.fixture
def agent(site):
    """A ledger whose authority dee has a key in an agent, and in no file."""
    path = site.folder / "agent"
    # With no way to ask a person, the agent refuses whatever needs confirming.
    site.env |= {"SSH_AUTH_SOCK": str(path), "SSH_ASKPASS": "/bin/false"}
    process = subprocess.Popen(["ssh-agent", "-D", "-a", path], env=site.env, stdout=subprocess.DEVNULL)
    eventually(path.exists)
    for name, kind in ("other", "rsa"), ("spare", "ed25519"), ("dee", "ed25519"):
        openssh(site, "ssh-keygen", "-q", "-t", kind, "-N", "", "-f", name)
        openssh(site, "ssh-add", name)
    (site.folder / "dee").rename(site.folder / "in-the-safe")
    site.init(f'[authorities.dee]\nkeys = ["dee.pub"]\nroles = {EVERY_ROLE}\n')
    yield process
    process.kill()
    process.wait()


@pytest.mark.parametrize("is_served", [False, True])
def test_a_key_in_the_agent_issues_imports_approves_and_releases(site, agent, is_served):
    if is_served:
        site.serve()
    quarantine = site.json(*ISSUE)["quarantine"]
    names = "".join(f"pkg:npm/p{number}@1.0.0\n" for number in range(500))
    assert (
        site.json("--key", "dee.pub", "import", site.write("list", names), "--reason", "x")["issued"] == 500
    )
    site.run("--key", "dee.pub", "approve", quarantine, "--out", "approval")
    site.run("submit", "approval")
    site.run("--key", "ana", "approve", quarantine)
    assert site.json("--key", "dee.pub", "release", quarantine)["lifted"]
    assert len(site.json("list", "--issuer", "dee")["quarantines"]) == 500
    assert site.json("verify")["valid"]


def test_an_agent_that_cannot_sign_records_nothing_and_says_why(site, agent):
    assert "not an Ed25519 key" in site.run("--key", "other.pub", *ISSUE[2:], expect=2).stderr
    openssh(site, "ssh-add", "-d", "dee.pub")
    assert "add it with `ssh-add`" in site.run(*ISSUE, expect=2).stderr
    openssh(site, "ssh-add", "-c", "in-the-safe")
    assert "refused to sign" in site.run(*ISSUE, expect=3).stderr
    agent.kill()
    agent.wait()
    assert "no ssh-agent answers" in site.run(*ISSUE, expect=2).stderr
    del site.env["SSH_AUTH_SOCK"]
    assert "SSH_AUTH_SOCK is not set" in site.run(*ISSUE, expect=2).stderr
    assert site.json("head")["size"] == 2


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda answer: answer[:-1] + bytes([answer[-1] ^ 1]), "not this key's"),
        (lambda answer: answer.replace(b"ssh-ed25519", b"ssh-ed25520"), "cannot be read"),
        (lambda answer: b"\xff" * 4, "cannot be read"),
        (lambda answer: answer[:20], "did not answer"),
    ],
)
def test_a_wrong_answer_of_the_agent_never_reaches_the_chain(site, agent, spoil, words):
    real = site.env["SSH_AUTH_SOCK"]
    site.env["SSH_AUTH_SOCK"] = str(site.folder / "relay")

    def message(connection):
        length = connection.recv(4, socket.MSG_WAITALL)
        return length + connection.recv(struct.unpack(">I", length)[0], socket.MSG_WAITALL)

    def relay(listener):
        with listener.accept()[0] as client, socket.socket(socket.AF_UNIX) as upstream:
            upstream.connect(real)
            for change in bytes, spoil:
                upstream.sendall(message(client))
                client.sendall(change(message(upstream)))

    with socket.create_server(site.env["SSH_AUTH_SOCK"], family=socket.AF_UNIX) as listener:
        threading.Thread(target=relay, args=[listener], daemon=True).start()
        # An import's statements are the ones that a folder takes without checking their signatures.
        rows = site.write("list", "pkg:npm/held@1.0.0\n")
        assert words in site.run("--key", "dee.pub", "import", rows, "--reason", "x", expect=3).stderr
    assert site.json("head")["size"] == 2
