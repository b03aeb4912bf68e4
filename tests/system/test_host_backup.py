"""Reading a folder that cannot be written, backing one up, and restoring it."""

import concurrent.futures
import json
import re
import shutil
import signal
import subprocess

import pytest
from harness import BINARY, ROOT, Site, eventually, free_port
from host_kit import RULES, contents, finish, on_read_only_mount, start
from intake_kit import INJECTION, MEMORY

# Under this policy a stored head stays fresh for the whole test.
PATIENT = '[freshness]\ndefault = "1h"\n'
HELD, CLEAN, THEIRS = "pkg:npm/held@1.0.0", "pkg:npm/clean@1.0.0", "pkg:npm/theirs@1.0.0"


def furnish(site):
    """A ledger with hundreds of entries, content, rules and a token, which it returns."""
    site.init(PATIENT).issue(HELD, "--evidence", site.write("findings", "the findings"))
    site.write("list.txt", "".join(f"pkg:npm/listed@1.0.{number}\n" for number in range(300)))
    site.run("--key", "ana", "import", "list.txt", "--reason", "a feed")
    site.run("redact", "--rules", site.write("rules.json", RULES), "--adopt")
    return site.token("ci", "audit", "decide", "intake", "moderate")


def consult_a_supplier(site):
    supplier = Site(site.folder / "supplier")
    supplier.folder.mkdir()
    supplier.servers = site.servers
    supplier.init(PATIENT).issue(THEIRS)
    return f'[[consult]]\nurl = "{supplier.serve("--public").url}"\ntrust = "{supplier.ledger_id}"\n'


@pytest.mark.parametrize("way", ["mount", "served mount", "modes", "backup"])
def test_a_read_only_folder_is_read_and_allows_nothing(host, way):
    furnish(host)
    host.run("check", HELD, expect=1)
    size = host.json("head")["size"]
    place, scratch = host.folder / "place", host.owned_folder("scratch")
    out = host.owned_folder("out")
    host.env["TMPDIR"] = str(scratch)
    if way == "backup":
        host.run("backup", "--out", place)
    elif way == "modes":
        subprocess.run(["cp", "-a", host.ledger, place], check=True)
        subprocess.run(["chmod", "-R", "a-w", place], check=True)
    else:
        place.mkdir()
    if way == "served mount":
        host.serve_as_owner()
    watched = host.ledger if way == "mount" else place
    before = contents(watched)

    def run(*arguments, expect=0):
        words = on_read_only_mount(host.ledger, place) if "mount" in way else []
        return finish(start(host, "--ledger", place, "--json", *arguments, before=words), expect)

    verified = run("verify")
    assert verified.stderr == ""
    assert (json.loads(verified.stdout)["size"], json.loads(verified.stdout)["content_absent"]) == (size, 0)
    assert len(json.loads(run("list").stdout)["quarantines"]) == 301
    run("export", "--with-content", "--out", out / "chain")
    assert host.json("verify", out / "chain", "--trust", host.ledger_id)["content_absent"] == 0
    for command in [["show", HELD], ["lineage", HELD], ["refusals"], ["policy", "show"], ["token", "list"]]:
        run(*command)
    for command in [["head"], ["export", "--subject", HELD, "--out", out / "bundle"]]:
        run(*command)
    assert json.loads(run("backup", "--out", host.folder / "again").stdout)["missing"] == []

    for subject in [CLEAN, HELD]:
        assert "can only be read" in run("check", subject, expect=3).stderr
    assert "ran" not in run("run", "--", "echo", "ran", expect=125).stdout.split()
    issue = ["--key", "ana", "issue", CLEAN, "--reason", "why"]
    for command in [issue, [*issue, "--evidence", "policy.toml"], ["repair"], ["serve", "--listen", "0"]]:
        assert "can only be read" in run(*command, expect=3).stderr
    for command in [
        ["token", "revoke", "ci"],
        ["key", "node"],
        ["redact", "--rules", "rules.json", "--adopt"],
    ]:
        run(*command, expect=3)
    # Showing held items takes a decision about their reader.
    run("review", "list", expect=3)
    assert contents(watched) == before
    assert list(scratch.iterdir()) == []
    assert host.json("head")["size"] == size


def documented_steps(heading):
    section = (ROOT / "docs/operations.md").read_text().split(f"\n## {heading}\n")[1].split("\n## ")[0]
    return re.findall(r"```sh\n(.*?)```", section, re.DOTALL)


def test_the_documented_backup_and_restore_bring_everything_back(host):
    token = furnish(host)
    config = consult_a_supplier(host)
    server = host.serve(config=config)
    held = server.fetch("POST", MEMORY, {"id": "held", "content_preview": INJECTION}, token)
    assert held.status == 200, held.body
    queue = eventually(lambda: host.json("review", "list"))
    names = {"DIR": ".lazaret", "BACKUP": "monday", "LATER": "tuesday.lazaret", "LEDGER_ID": host.ledger_id}
    env = host.env | names | {"PATH": f"{BINARY.parent}:{host.env['PATH']}"}

    def follow(steps):
        return finish(start(host, "-ec", steps, binary="sh", env=env)).stdout

    whole, later = documented_steps("Backup")
    printed = follow(whole)
    assert "MISSING" not in printed and "VALID" in printed
    backup = host.folder / "monday"
    assert backup.stat().st_mode & 0o777 == 0o700
    assert {path.stat().st_mode & 0o777 for path in [*backup.glob("keys/*"), backup / "tokens.json"]} == {
        0o600
    }
    env["SIZE"] = re.search(r"Backed up ([\d,]+)", printed)[1].replace(",", "")
    host.issue("id:doc/later", "--evidence", host.write("more", "more findings"))
    follow(later)
    head = host.json("head", "--out", "saved")
    server.kill()
    shutil.rmtree(host.ledger)

    host.owned_folder(".lazaret")
    printed = follow(*documented_steps("Restore"))
    assert "MISSING" not in printed and "revoked since" in printed
    assert host.strangers() == []
    verified = host.json("verify", "--head", "saved")
    assert (verified["size"], verified["content_absent"]) == (head["size"], 0)
    assert host.json("review", "list") == queue
    assert "TICKET-7" not in host.run("redact", "see TICKET-7").stdout
    for subject, code in [(HELD, 1), ("id:doc/later", 1), (THEIRS, 1), (CLEAN, 0)]:
        host.run("check", subject, expect=code)
    host.issue("id:doc/after")
    assert host.serve(config=config).fetch("GET", "/api/v1/head", token=token).status == 200


def test_a_backup_under_writes_holds_all_that_was_acknowledged(site):
    furnish(site)
    site.serve()
    with concurrent.futures.ThreadPoolExecutor() as pool:

        def write():
            for number in range(12):
                site.issue(f"id:doc/{number}", "--evidence", site.write(f"file-{number}", str(number)))

        writing = pool.submit(write)
        for name in ["one", "two", "three"]:
            site.run("head", "--out", "saved")
            assert site.json("backup", "--out", name)["missing"] == []
            assert site.json("--ledger", name, "verify", "--head", "saved")["content_absent"] == 0
        writing.result()


def test_a_restore_says_what_is_missing(site):
    furnish(site)
    site.serve(config=consult_a_supplier(site)).stop()
    site.run("backup", "--out", "backup")
    site.run("export", "--out", "chain")
    backup = site.folder / "backup"
    for path in [*backup.glob("keys/*.key"), backup / "tokens.json", *backup.glob("content/*/*")]:
        path.unlink()
    for name in ["redaction.json", "consulted"]:
        (backup / name).write_text("")
    # The other copy makes up for this.
    next(backup.glob("store-1/journal/*")).write_bytes(b"")

    missing = "\n".join(site.json("--ledger", "new", "restore", "--from", "backup")["missing"])
    for word in ["node key", "tokens.json", "redaction rules", "consulted ledger", "3 pieces of content"]:
        assert word in missing
    assert site.run("--ledger", "new", "check", THEIRS, expect=None).returncode != 0

    exported = site.json("--ledger", "other", "--trust", site.ledger_id, "repair", "--from", "chain")
    for word in ["node key", "tokens.json", "redaction rules", "consult", "3 pieces of content"]:
        assert word in "\n".join(exported["missing"])
    site.run("backup", "--out", "whole")
    assert site.json("--ledger", "other", "repair", "--from", "whole")["content_absent"] == 0


def test_nothing_is_overwritten_and_only_a_finished_backup_is_restored(site):
    furnish(site)
    site.run("backup", "--out", "backup")
    site.write("used/file", "")
    for command, words in [
        (["backup", "--out", "backup"], "already exists"),
        (["backup", "--out", ".lazaret/inside"], "inside the ledger's folder"),
        (["backup", "--out", "absent/backup"], "does not exist"),
        (["restore", "--from", "backup"], "already holds a ledger"),
        (["--ledger", "used", "restore", "--from", "backup"], "not empty"),
        (["--ledger", "new", "restore", "--from", ".lazaret"], "not a finished backup"),
    ]:
        assert words in site.run(*command, expect=2).stderr
    site.run("--ledger", "new", "--trust", "0" * 64, "restore", "--from", "backup", expect=3)
    path = site.folder / "backup/lazaret-backup.json"
    manifest = json.loads(path.read_text())
    path.write_text(json.dumps(manifest | {"files": {"../outside": "0" * 64}}))
    assert "damaged" in site.run("--ledger", "new", "restore", "--from", "backup", expect=2).stderr
    path.write_text(json.dumps(manifest | {"version": 3}))
    assert site.json("--ledger", "new", "restore", "--from", "backup", expect=3)["kind"] == "newer-release"
    assert not (site.folder / "new").exists()


def test_a_backup_or_restore_that_is_cut_off_leaves_no_ledger(site):
    furnish(site)
    site.issue("id:doc/large", "--evidence", site.write("large", bytes(3 << 20)))

    def cut_off(*arguments):
        # The kernel kills it when it copies the large file.
        finish(start(site, *arguments, before=["prlimit", f"--fsize={2 << 20}", "--core=0"]), -signal.SIGXFSZ)

    cut_off("backup", "--out", "backup")
    [left] = site.folder.glob(".lazaret-backup-*")
    assert not (site.folder / "backup").exists() and left.stat().st_mode & 0o777 == 0o700
    site.run("--ledger", "new", "restore", "--from", left, expect=2)
    site.run("backup", "--out", "backup")
    assert not left.exists()

    cut_off("--ledger", "new", "restore", "--from", "backup")
    assert "no ledger" in site.run("--ledger", "new", "check", CLEAN, expect=3).stderr
    assert site.json("--ledger", "new", "restore", "--from", "backup")["missing"] == []
    site.run("--ledger", "new", "check", CLEAN)


def test_the_copy_of_a_killed_reader_is_removed_by_the_next(site):
    furnish(site)
    site.run("backup", "--out", "backup")
    scratch = site.folder / "scratch"
    scratch.mkdir()
    site.env["TMPDIR"] = str(scratch)
    killing = ["prlimit", "--fsize=4096", "--core=0"]
    finish(start(site, "--ledger", "backup", "list", before=killing), -signal.SIGXFSZ)
    assert len(list(scratch.iterdir())) == 1
    # None of these may take another's copy for an abandoned one.
    for reader in [start(site, "--ledger", "backup", "verify") for _ in range(4)]:
        assert finish(reader).stderr == ""
    assert list(scratch.iterdir()) == []


def test_a_witnessed_backup_verifies_alone_and_a_witness_is_restored_as_one(site):
    site.run("key", "new", "witness")
    vkey = site.json("cluster", "witness-key", "one.example", "--key", "witness")["vkey"]
    port = free_port()
    witness = f'{{ vkey = "{vkey}", url = "http://127.0.0.1:{port}" }}'
    site.init(f"[witnesses]\nthreshold = 1\nlist = [{witness}]\n").issue(HELD)
    token = site.token("witness", "audit")
    server = site.serve()
    following = ["--follow", server.url, "--trust", site.ledger_id, "--token", token]
    site.serve("--ledger", "theirs", *following, "--witness", "one.example", "--key", "witness", port=port)
    eventually(lambda: site.run("check", CLEAN, expect=None).returncode == 0)
    size = site.json("head")["size"]
    site.run("backup", "--out", "served")
    site.run("--ledger", "theirs", "backup", "--out", "of-witness")
    server.stop()
    site.run("backup", "--out", "unserved")
    site.servers[-1].stop()
    for backup in ["served", "unserved"]:
        verified = site.run("--json", "--ledger", backup, "verify")
        assert (json.loads(verified.stdout)["size"], verified.stderr) == (size, "")
    restored = site.json("--ledger", "new", "restore", "--from", "of-witness")
    assert (restored["parts"], restored["missing"]) == (["cluster", "witnessed"], [])
    assert (
        "only follows"
        in site.run("--ledger", "new", "--key", "ana", "issue", CLEAN, "--reason", "x", expect=3).stderr
    )
