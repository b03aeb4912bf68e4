"""Root and other users at a folder that the service's user owns, and what `run` hands on."""

import os
import shutil

import pytest
from harness import fetch
from host_kit import RULES, SERVICE, finish, start
from mirrors import tarball


def private(host, name, content):
    """A file that only root can read."""
    path = host.write(name, content)
    path.chmod(0o600)
    return path


def write_in_every_way(host, word):
    private(host, f"{word}.txt", "".join(f"pkg:npm/{word}@1.0.{number}\n" for number in range(300)))
    private(host, f"{word}.log", f"the findings about {word}")
    private(host, "kit.tgz", tarball({"inner": word}))
    token = host.token(word, "audit")
    host.token(f"{word}-gone", "audit")
    host.run("token", "revoke", f"{word}-gone")
    host.run("--key", "ana", "import", f"{word}.txt", "--reason", "a feed", "--evidence", f"{word}.txt")
    host.issue(f"id:doc/{word}", "--evidence", f"{word}.log")
    host.run("check", f"id:doc/{word}", expect=1)
    host.run("unpack", "kit.tgz", f"kit-{word}")
    host.run("key", "node")
    host.run("repair")
    host.run("export", "--with-content", "--out", f"{word}.lazaret")
    host.run("publish", f".lazaret/public-{word}")
    assert [(host.folder / name).stat().st_uid for name in [f"{word}.lazaret", f"kit-{word}/inner"]] == [0, 0]
    return token


def test_root_leaves_nothing_that_the_service_cannot_use(host):
    host.init()
    host.run("redact", "--rules", private(host, "rules.json", RULES), "--adopt")
    tokens = [write_in_every_way(host, "unserved")]
    # Both kinds of rebuild write a whole new store.
    shutil.rmtree(next(host.ledger.glob("store-*/sled")))
    assert "repaired" in host.run("list").stderr
    host.run("publish", "published")
    (host.folder / "published").chmod(0o700)
    host.run("repair", "--from", "published")
    assert host.strangers() == []

    service, port = host.serve_as_owner()
    tokens.append(write_in_every_way(host, "served"))
    assert host.strangers() == []
    assert [fetch(port, "GET", "/api/v1/head", token=token).status for token in tokens] == [200, 200]
    service.terminate()
    assert service.wait(30) == 0

    # Root's own server is reached by the owner, and leaves nothing of root's when it is killed.
    roots = host.serve()
    host.issue("id:doc/last", "--evidence", "policy.toml")
    host.run_as("check", "id:doc/last", expect=1)
    roots.kill()
    assert host.strangers() == []

    _, port = host.serve_as_owner()
    assert [fetch(port, "GET", "/api/v1/head", token=token).status for token in tokens] == [200, 200]
    assert host.run_as("verify").stderr == ""


def test_root_reaches_a_folder_below_one_that_its_owner_cannot_enter(host):
    (host.folder / "volumes").mkdir(mode=0o700)
    ledger = host.owned_folder("volumes/data")
    host.env["LAZARET_LEDGER"] = "volumes/data"
    host.init().issue("id:doc/1", "--evidence", "policy.toml")
    assert host.json("key", "node")["key"].startswith("volumes/data/keys/")
    host.serve()
    host.token("ci", "audit")
    host.run("check", "id:doc/1", expect=1)
    host.run("backup", "--out", "copy")
    assert "volumes/data already holds" in host.run("init", "--policy", "policy.toml", expect=2).stderr
    assert host.strangers(ledger) == []


@pytest.mark.parametrize(
    "name", ["lock", "head", "tokens.json", "content", "keys", "store-1/sled", "segment"]
)
def test_root_follows_no_link_further_than_the_owner_could(host, name):
    host.init()
    vault = host.folder / "vault"
    vault.mkdir(mode=0o770)
    vault.chmod(0o770)
    secret = private(host, "vault/secret", "root's own words")
    link = next(host.ledger.glob("store-1/journal/*")) if name == "segment" else host.ledger / name
    if link.exists():
        link.rename(host.folder / "moved")
    link.symlink_to(vault if name in ["content", "keys", "store-1/sled"] else secret)
    os.lchown(link, SERVICE.pw_uid, SERVICE.pw_gid)
    before = secret.stat()
    for command in [
        ["backup", "--out", "copy"],
        ["token", "new", "ci", "--role", "audit"],
        ["--key", "ana", "issue", "id:doc/1", "--reason", "why", "--evidence", "policy.toml"],
        ["key", "node"],
        ["repair"],
    ]:
        host.run(*command, expect=None)
    assert list(vault.iterdir()) == [secret]
    after = secret.stat()
    assert (after.st_uid, after.st_mode, after.st_ctime_ns) == (0, before.st_mode, before.st_ctime_ns)
    copied = [path for path in (host.folder / "copy").rglob("*") if path.is_file()]
    assert not any(b"root's own words" in path.read_bytes() for path in copied)


def test_root_starts_no_ledger_where_a_users_link_points(host):
    (host.folder / "etc").mkdir()
    (host.ledger / "ledger").symlink_to(host.folder / "etc")
    os.lchown(host.ledger / "ledger", SERVICE.pw_uid, SERVICE.pw_gid)
    for path in [".lazaret/ledger", ".lazaret/ledger/", ".lazaret/ledger/below"]:
        refused = host.run("--ledger", path, "token", "new", "ci", "--role", "audit", expect=2)
        assert "is a link of nobody" in refused.stderr
    assert list((host.folder / "etc").iterdir()) == []


def test_roots_own_ledger_in_another_users_folder_stays_roots(host):
    os.chown(host.ledger, 0, 0)
    host.init()
    os.chown(host.ledger, SERVICE.pw_uid, SERVICE.pw_gid)
    host.issue("id:doc/1", "--evidence", "policy.toml")
    assert {path.stat().st_uid for path in host.ledger.rglob("*")} == {0}


def test_a_file_of_roots_in_the_folder_is_named_with_its_remedy(host):
    host.init().token("ci", "audit")
    os.chown(host.ledger / "tokens.json", 0, 0)
    for refused in [host.run("token", "list", expect=3), host.run_as("serve", "--listen", "0", expect=3)]:
        assert "tokens.json" in refused.stderr and "chown -R" in refused.stderr


@pytest.mark.parametrize("mode", [0o700, 0o755])
def test_a_stranger_is_told_to_use_the_url(host, mode):
    host.init()
    host.ledger.chmod(mode)
    for command in [["check", "id:doc/1"], ["list"], ["verify"], ["token", "list"]]:
        refused = host.run_as(*command, uid=12345, expect=3)
        assert "--ledger URL" in refused.stderr and "nobody" in refused.stderr


def test_run_hands_on_no_secret_and_roots_own_identity(host):
    host.init()
    secrets = {name: "hush" for name in ["LAZARET_TOKEN", "LAZARET_PASSPHRASE", "LAZARET_ETCD_PASSWORD"]}
    host.env |= secrets | {"LAZARET_LEDGER": "https://ana:hush@ledger.example", "OTHER_TOKEN": "theirs"}
    host.env["LAZARET_TRUST"] = host.ledger_id
    for way in [[], ["--sealed"]]:
        shown = host.run("--ledger", ".lazaret", "run", *way, "--", "env").stdout
        assert "hush" not in shown
        assert {"OTHER_TOKEN=theirs", f"LAZARET_TRUST={host.ledger_id}"} <= set(shown.splitlines())
    status = ["grep", "-E", "^(Uid|Gid|Groups|CapEff)", "/proc/self/status"]
    grouped = ["setpriv", "--groups=4,20"]
    guarded = finish(start(host, "--ledger", ".lazaret", "run", "--", *status, before=grouped))
    assert guarded.stdout == finish(start(host, *status[1:], before=grouped, binary=status[0])).stdout


def test_an_empty_or_relative_state_folder_counts_as_unset(host):
    host.init()
    _, port = host.serve_as_owner()
    remote = ["--ledger", f"http://127.0.0.1:{port}", "--trust", host.ledger_id]
    remote += ["--token", host.token("ci", "audit"), "head"]
    host.folder.chmod(0o777)
    for position, state in enumerate(["", "state", "./state"]):
        home = host.folder / f"home-{position}"
        host.run_as(*remote, env=host.env | {"XDG_STATE_HOME": state, "HOME": str(home), "LAZARET_CA": ""})
        assert len(list(home.glob(".local/state/lazaret/*.head"))) == 1
    before = set(host.folder.iterdir())
    for home in ["", "home"]:
        homeless = host.run_as(*remote, uid=12345, env=host.env | {"XDG_STATE_HOME": "", "HOME": home})
        assert "set XDG_STATE_HOME" in homeless.stderr
    assert set(host.folder.iterdir()) == before
    assert not (host.folder / "state").exists()
