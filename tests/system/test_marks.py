"""A file's record travels with it to a machine that has another ledger, and can only refuse there."""

import hashlib
import io
import os
import shutil
import tarfile
import zipfile

import pytest
from harness import Site

SCRIPT = "#!/bin/sh\necho ran\n"


@pytest.fixture(params=[["--format", "1"], []], ids=["format-1", "format-2"])
def home(request, tmp_path_factory):
    """Where `tool` is held, and has a mark from before that, and one since."""
    home = Site(tmp_path_factory.mktemp("home")).init("", *request.param)
    home.write("tool", SCRIPT).chmod(0o755)
    home.early = mark_of(home, "tool")
    home.quarantine = home.issue("tool")
    home.held = mark_of(home, "tool")
    home.obey = ("--obey", home.ledger_id)
    return home


@pytest.fixture
def away(site, home):
    site.init().write("tool", SCRIPT).chmod(0o755)
    site.write("tool.lazaret", home.held)
    return site


def mark_of(site, name, *options):
    site.run(*options, "mark", name)
    return (site.folder / f"{name}.lazaret").read_bytes()


def packed(files):
    with tarfile.open(fileobj=(archive := io.BytesIO()), mode="w") as tar:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            tar.addfile(member, io.BytesIO(content))
    return archive.getvalue()


def test_every_command_refuses_a_marked_file_once_told_to_obey(home, away):
    away.run("check", "tool")
    assert away.run("run", "--", "./tool").stdout == "ran\n"
    for number, (command, code) in enumerate(
        [(("check", "tool"), 1), (("run", "./tool"), 126), (("scan", "."), 1)]
    ):
        away.env["XDG_STATE_HOME"] = str(away.folder / f"state-{number}")
        done = away.run(command[0], *home.obey, command[1], expect=code)
        assert home.quarantine in done.stdout + done.stderr and "ran" not in done.stdout.split()
    [decision] = away.json("check", "tool", *home.obey, expect=1)["decisions"]
    assert (decision["reason"], decision["ledger"]) == (
        "marked",
        home.ledger_id,
    ) and "under test" in decision["message"]
    away.env["XDG_STATE_HOME"] = str(away.folder / "state-link")
    (away.folder / "link").symlink_to("tool")
    away.run("run", *home.obey, "./link", expect=126)


def test_once_a_hold_is_seen_only_a_later_proof_of_its_release_ends_it(home, away):
    shutil.copytree(home.folder / ".lazaret", home.folder / "still-held")
    mark = away.folder / "tool.lazaret"
    away.run("check", "tool", *home.obey, expect=1)
    mark.unlink()
    away.write("elsewhere/renamed", SCRIPT)
    for stale in [None, home.early]:
        stale and mark.write_bytes(stale)
        assert not any(
            each["allowed"]
            for each in away.json("check", "tool", "elsewhere", *home.obey, expect=1)["decisions"]
        )
    home.lift(home.quarantine)
    mark.write_bytes(mark_of(home, "tool"))
    away.run("check", "tool", "elsewhere", *home.obey)
    mark.write_bytes(home.held)
    away.run("check", "tool", *home.obey)

    # A mark that says "lifted" never allows what this machine's own ledger holds.
    away.issue("tool")
    assert away.json("check", "tool", *home.obey, expect=1)["decisions"][0]["reason"] == "quarantined"


def test_a_longer_fork_in_which_it_was_never_held_frees_nothing(site, tmp_path_factory):
    home = Site(tmp_path_factory.mktemp("home")).init()
    home.write("tool", SCRIPT)
    shutil.copytree(home.folder / ".lazaret", home.folder / "fork")
    home.issue("tool")
    for number in range(3):
        home.run("--ledger", "fork", "--key", "ana", "issue", f"id:doc/{number}", "--reason", "filler")
    site.init().write("tool", SCRIPT)
    for ledger in [".lazaret", "fork", "fork"]:
        site.write("tool.lazaret", mark_of(home, "tool", "--ledger", ledger))
        site.run("check", "tool", "--obey", home.ledger_id, expect=1)


def test_it_binds_only_the_digests_and_the_scope_that_it_proves(home, away):
    away.write("other", "innocent")
    away.write("other.lazaret", home.held)
    away.run("check", "other", *home.obey)
    home.issue(home.write("model", "weights"), "--actions", "execute")
    away.write("model", "weights")
    away.write("model.lazaret", mark_of(home, "model"))
    away.run("check", "model", "--action", "read", *home.obey)
    away.run("check", "model", *home.obey, expect=1)


def test_an_unsound_mark_refuses_and_an_unknown_ledgers_is_mentioned(home, away):
    stranger = ("--obey", "1" * 64)
    assert f"{home.ledger_id}, which is not obeyed" in away.run("check", "tool", *stranger).stderr
    for damaged in [
        b"",
        b"SECRET",
        home.held[:-1],
        home.held.replace(b"under test", b"under rest"),
        home.held + b"x" * (5 << 20),
    ]:
        away.write("tool.lazaret", damaged)
        told = away.run("check", "tool", *stranger, expect=1).stdout
        assert "cannot be believed" in told and "SECRET" not in told
        away.run("check", "tool")
    # An export often has such a name, and a pipe must hold nothing up.
    (away.folder / "tool.lazaret").unlink()
    away.run("export", "--out", "tool.lazaret")
    away.run("check", "tool", *stranger)
    assert "in the way" in away.run("mark", "tool", expect=2).stderr
    (away.folder / "tool.lazaret").unlink()
    os.mkfifo(away.folder / "tool.lazaret")
    away.run("check", "tool", *stranger)


def test_a_mark_inside_an_archive_counts_wherever_it_lies(home, away):
    script = SCRIPT.encode()
    with zipfile.ZipFile(inner := io.BytesIO(), "w") as nested:
        nested.writestr("notes/any.lazaret", home.held)
    archives = [
        {"bin/tool": script, "bin/tool.lazaret": home.held},
        {"renamed": script, "inner.zip": inner.getvalue()},
        {"fine": b"fine", "fine.lazaret": b"damaged"},
    ]
    for number, files in enumerate(archives):
        away.env["XDG_STATE_HOME"] = str(away.folder / f"state-{number}")
        away.run("unpack", archive := away.write(f"{number}.tar", packed(files)), "out", *home.obey, expect=1)
        assert not (away.folder / "out").exists()
    home.issue(home.write("whole.tar", packed({"fine": b"fine"})))
    away.write("whole.tar.lazaret", mark_of(home, "whole.tar"))
    away.run(
        "unpack", archive := shutil.copy(home.folder / "whole.tar", away.folder), "out", *home.obey, expect=1
    )
    away.run("unpack", archive, "out")


def test_hundreds_of_files_are_marked_and_scanned(site, tmp_path_factory):
    home = Site(tmp_path_factory.mktemp("home")).init()
    files = [home.write(f"dist/file-{number}", f"content {number}") for number in range(300)]
    for file in files[::100]:
        home.issue(file)
    for _ in range(2):
        assert len(home.json("mark", *(home.folder / "dist").iterdir())["marks"]) == 300
    shutil.copytree(home.folder / "dist", site.init().folder / "dist")
    site.write("node_modules/p/package.json", '{"name": "p", "version": "1.0.0"}')
    site.write("node_modules/p/copy.js", "content 100")
    found = site.json("scan", "node_modules", "dist", "--obey", home.ledger_id, expect=1)
    assert sorted(each["file"] for each in found["held"]) == [
        "dist/file-0",
        "dist/file-100",
        "dist/file-200",
        "node_modules/p/copy.js",
    ]


def test_the_host_guard_obeys_a_mark_that_arrives_after_the_file_was_cleared(guarded, tmp_path_factory):
    home = Site(tmp_path_factory.mktemp("home")).init()
    home.write("tool", SCRIPT)
    home.issue("tool")
    guarded.init()
    for name, text in [("m/tool", SCRIPT), ("m/free", SCRIPT + "# other\n")]:
        guarded.put(name, text, 0o755)
    guard = guarded.guard("--obey", home.ledger_id)
    assert guarded.runs("m/tool") and guarded.runs("m/tool")
    guarded.sh(f"cp {guarded.write('mark', mark_of(home, 'tool'))} m/tool.lazaret")
    assert guarded.is_refused("m/tool") and guarded.is_refused("sh m/tool") and guarded.runs("m/free")
    assert home.ledger_id in guarded.run("why", "m/tool").stdout
    guarded.sh("rm m/tool.lazaret")
    guard.stop()
    guarded.guard("--obey", home.ledger_id)
    assert guarded.is_refused("m/tool")
    home.lift("tool")
    guarded.sh(f"cp {guarded.write('mark', mark_of(home, 'tool'))} m/tool.lazaret")
    assert guarded.runs("m/tool")


def test_import_adopts_what_another_ledger_proves_with_that_proof(home, away):
    names = [f"pkg:npm/bad-{number}@1.0.0" for number in range(300)]
    home.run("--key", "ana", "import", home.write("list", "\n".join(names)), "--reason", "a feed")
    home.lift(names[0])
    home.issue("actor:bot")
    home.issue("pkg:npm/partly", "--actions", "install")
    home.run("export", "--out", export := away.folder / "theirs")
    adopt = ("--key", "ana", "import", "--reason", "our supplier's", "--adopt")
    assert "--adopt" in away.run(*adopt[:-1], export, expect=2).stderr
    away.run(*adopt, away.ledger_id, export, expect=1)
    assert away.json(*adopt, home.ledger_id, "tool.lazaret")["issued"] == 1
    [proof] = [piece for piece in away.json("show", "tool")["evidence"] if piece["digest"]]
    away.run("content", proof["digest"], "--out", "proof")
    assert away.json("verify", "proof", "--trust", proof["fields"]["ledger"], "--subject", "tool")[
        "quarantined"
    ]

    done = away.json(*adopt, home.ledger_id, export)
    assert (done["issued"], done["already"]) == (299, 1)
    assert [each["subjects"] for each in done["unresolved"]] == [["actor:bot"], ["pkg:npm/partly"]]
    away.run("check", names[0], "pkg:npm/partly@1.0.0")
    assert away.json(*adopt, home.ledger_id, export, "--actions", "install")["issued"] == 1
    away.run("check", "pkg:npm/partly@1.0.0", "--action", "install", expect=1)


def test_a_scan_finds_copies_of_a_held_file_with_or_without_its_mark(home, away):
    for name in ["tree/a", "tree/deep/b"]:
        away.write(name, SCRIPT)
    away.write("tree/other", "harmless")
    away.write("tree/requirements.txt", "six==1.16.0\n")
    away.run("scan", "tree", *home.obey)
    mark = away.write("tree/deep/b.lazaret", home.held)
    for _ in range(2):
        held = away.json("scan", "tree", *home.obey, expect=1)["held"]
        assert sorted(each["file"] for each in held) == ["tree/a", "tree/deep/b"]
        mark.unlink(missing_ok=True)


@pytest.mark.parametrize("proven", [[], ["--subject", "pkg:npm/left-pad"]], ids=["export", "bundle"])
@pytest.mark.parametrize("format", ["1", "2"])
def test_adopting_takes_a_packages_ranges_and_versions_or_says_why_not(
    site, tmp_path_factory, proven, format
):
    theirs = Site(tmp_path_factory.mktemp("theirs")).init()
    theirs.issue("pkg:npm/left-pad", "--versions", ">=1.2.0 <2")
    theirs.issue("pkg:npm/left-pad@3.0.0")
    theirs.run("export", *proven, "--out", site.folder / "proof")
    site.init("", "--format", format)
    done = site.json("--key", "ana", "import", "proof", "--adopt", theirs.ledger_id, "--reason", "a supplier")
    site.run("check", "pkg:npm/left-pad@3.0.0", expect=1)
    site.run("check", "pkg:npm/left-pad@2.0.0")
    if format == "2":
        site.run("check", "pkg:npm/left-pad@1.3.0", expect=1)
    else:
        assert "needs format 2" in str(done["unresolved"])


def test_a_hold_that_was_seen_bears_on_a_list_too(home, away):
    away.write("sums", f"{hashlib.sha256(SCRIPT.encode()).hexdigest()}  tool\n")
    assert "only the holds" in away.run("check", "--from", "sums", *home.obey).stderr
    away.run("check", "tool", *home.obey, expect=1)
    assert home.quarantine in away.run("check", "--from", "sums", *home.obey, expect=1).stdout
    away.run("check", "--from", "sums")
    away.run("check", hashlib.sha256(SCRIPT.encode()).hexdigest(), *home.obey, expect=1)


def test_a_bundle_for_bare_digits_marks_the_file(home, away):
    home.run("export", "--subject", hashlib.sha256(SCRIPT.encode()).hexdigest(), "--out", "bare")
    away.write("tool.lazaret", (home.folder / "bare").read_bytes())
    away.run("check", "tool", *home.obey, expect=1)


def test_an_exception_for_one_digest_of_an_entry_does_not_free_another(site, tmp_path_factory):
    home = Site(tmp_path_factory.mktemp("home")).init()
    site.init()
    for name in ["freed", "held"]:
        home.write(name, name)
        site.write(f"seen/{name}", name)
    quarantine = home.issue("freed", "held")
    for key, act in [("ana", "approve"), ("ben", "approve"), ("ana", "release")]:
        home.run("--key", key, act, quarantine, "--except", "freed")
    home.run("export", "--subject", "freed", "--subject", "held", "--out", "both")
    site.write("seen/held.lazaret", (home.folder / "both").read_bytes())
    site.run("check", "seen/held", "--obey", home.ledger_id, expect=1)
    freed, held = (f"--hash=sha256:{hashlib.sha256(name).hexdigest()}" for name in [b"freed", b"held"])
    for hashes, code in [(freed, 0), (f"{freed} {held}", 1)]:
        site.write("requirements.txt", f"./tool.zip {hashes}\n")
        site.run("scan", "requirements.txt", "--obey", home.ledger_id, expect=code)
        site.run("check", "--from", "requirements.txt", "--obey", home.ledger_id, expect=code)
