"""P-256 keys, smart cards and security keys, through OpenSSH's own agent. No physical key is tried."""

import subprocess
import sys
from pathlib import Path

import pytest
from forger import VERIFIER
from harness import EVERY_ROLE, eventually

SOFTHSM = Path("/usr/lib/softhsm/libsofthsm2.so").resolve()
PIN = "123456"
COUNT = 300


def tool(site, *command):
    done = subprocess.run(
        command,
        cwd=site.folder,
        env=site.env,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def agent(site):
    """An agent that may load SoftHSM, and the software security key in `provider.so`."""
    path, provider = site.folder / "agent", site.folder / "provider.so"
    tool(
        site, "cc", "-shared", "-fPIC", "-o", provider, Path(__file__).with_name("security_key.c"), "-lcrypto"
    )
    (site.folder / "tokens").mkdir()
    askpass = site.folder / site.write("askpass", f"#!/bin/sh\necho {PIN}\n")
    askpass.chmod(0o755)
    site.env |= {
        "SSH_AUTH_SOCK": str(path),
        "SSH_ASKPASS": str(askpass),
        "SSH_ASKPASS_REQUIRE": "force",
        "SSH_SK_PROVIDER": str(provider),
        "SOFTHSM2_CONF": str(
            site.folder / site.write("hsm.conf", f"directories.tokendir = {site.folder}/tokens\n")
        ),
        "TOUCHES": str(site.folder / site.write("touches", "")),
    }
    command = ["ssh-agent", "-D", "-a", path, "-P", f"{provider},{SOFTHSM}"]
    process = subprocess.Popen(command, env=site.env, stdout=subprocess.DEVNULL)
    eventually(path.exists)
    yield
    process.kill()
    process.wait()


def add_key(site, kind, *options):
    """Leaves a key in the agent, and only its public half in `dee.pub`."""
    if kind == "smart-card":
        tool(
            site, "softhsm2-util", "--init-token", "--free", "--label", "card", "--pin", PIN, "--so-pin", PIN
        )
        tool(
            site,
            "pkcs11-tool",
            "--module",
            SOFTHSM,
            "--pin",
            PIN,
            "--keypairgen",
            "--key-type",
            "EC:prime256v1",
            "--id",
            "01",
        )
        tool(site, "ssh-add", "-s", SOFTHSM)
        site.write("dee.pub", tool(site, "ssh-add", "-L"))
    else:
        tool(site, "ssh-keygen", "-q", "-t", kind, "-N", "", "-f", "dee", *options)
        tool(site, "ssh-add", "dee")
        (site.folder / "dee").unlink()


def with_dee(site, *files):
    keys = list(files or ["dee.pub"])
    return site.json("policy", "show")["policy"] + f"[authorities.dee]\nkeys = {keys}\nroles = {EVERY_ROLE}\n"


def touches(site):
    return len((site.folder / "touches").read_text().splitlines())


@pytest.mark.parametrize("kind", ["ed25519", "ecdsa", "smart-card", "ed25519-sk", "ecdsa-sk"])
def test_one_signature_covers_hundreds_of_statements(site, agent, kind):
    add_key(site, kind)
    site.init()
    site.amend(with_dee(site))
    shown = site.write("shown.toml", site.json("policy", "show")["policy"])
    assert "no-change" in site.run("--key", "dee.pub", "policy", "propose", shown, expect=1).stderr
    site.serve()

    before = touches(site)
    names = site.write("list", "".join(f"pkg:npm/p{number}@1.0.0\n" for number in range(COUNT)))
    assert "pkg:npm/p299@1.0.0" in site.run("--key", "dee.pub", "import", names, "--reason", "x").stderr
    ids = [
        each["quarantine"] for each in site.json("list", "--issuer", "dee", "--limit", COUNT)["quarantines"]
    ]
    listed = site.write("ids", "\n".join(ids))
    told = site.run("--key", "dee.pub", "approve", "--from", listed).stderr
    assert f"these {COUNT} statements" in told and all(f"approve the lift for {id}" in told for id in ids)
    site.run("--key", "ana", "approve", "--from", listed)
    assert len(site.json("--key", "dee.pub", "release", "--from", listed)["quarantines"]) == COUNT
    assert touches(site) - before == (3 if kind.endswith("-sk") else 0)

    site.run("check", "pkg:npm/p7@1.0.0")
    site.run("export", "--out", "export")
    assert site.json("verify", "export", "--trust", site.ledger_id)["valid"]
    second = [sys.executable, "-m", "second_verifier", site.folder / "export", "--trust", site.ledger_id]
    subprocess.run(second, cwd=VERIFIER, check=True)


def test_a_security_key_that_needs_no_touch_records_nothing(site, agent):
    add_key(site, "ed25519-sk", "-O", "no-touch-required")
    site.init()
    site.amend(with_dee(site))
    size = site.json("head")["size"]
    assert (
        "without a touch"
        in site.run("--key", "dee.pub", "issue", "id:doc/a", "--reason", "x", expect=2).stderr
    )
    assert site.json("head")["size"] == size


@pytest.mark.parametrize("kind", ["ecdsa", "ed25519-sk"])
def test_format_1_takes_no_such_key_and_a_ledger_can_be_founded_with_one(site, agent, kind):
    add_key(site, kind)
    site.init("", "--format", "1")
    proposed = site.run(
        "--key", "ana", "policy", "propose", site.write("next.toml", with_dee(site)), expect=2
    )
    assert "policy propose --format 2" in proposed.stderr
    issue = ["--key", "dee.pub", "issue", "id:doc/a", "--reason", "x"]
    assert "policy propose --format 2" in site.run(*issue, expect=2).stderr
    founding = ["--ledger", "new", "init", "--authority", "ana=ana.pub", "--authority", "dee=dee.pub"]
    assert "leave out --format 1" in site.run(*founding, "--format", "1", expect=2).stderr
    site.run(*founding)
    assert site.json("--ledger", "new", *issue)["issuer"] == "dee"


def test_one_key_in_two_forms_is_one_key(site, agent):
    add_key(site, "ecdsa")
    site.write("dee.pem", tool(site, "ssh-keygen", "-e", "-m", "PKCS8", "-f", "dee.pub"))
    site.init()
    twice = with_dee(site) + f'[authorities.eve]\nkeys = ["dee.pem"]\nroles = {EVERY_ROLE}\n'
    refused = site.run("--key", "ana", "policy", "propose", site.write("next.toml", twice), expect=2)
    assert "one key belongs to one holder" in refused.stderr
