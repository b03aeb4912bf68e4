"""`unpack` makes the whole folder or nothing, and never anything outside it."""

import hashlib
import io
import json
import signal
import subprocess
import tarfile
import zipfile

import pytest
from harness import BINARY, Site, eventually


def tar(*members, mode="w:gz"):
    """Each member is a name and its bytes, or a name, a type and a link's target."""
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode=mode) as archive:
        for name, *rest in members:
            info, content = tarfile.TarInfo(name), b""
            if len(rest) == 1:
                content, info.size, info.mode = rest[0], len(rest[0]), 0o4755
            else:
                info.type, info.linkname = rest
            archive.addfile(info, io.BytesIO(content))
    return packed.getvalue()


def zipped(*members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content, *target in members:
            info = zipfile.ZipInfo(name)
            info.external_attr = (0o120777 if target else 0o104755) << 16
            archive.writestr(info, target[0] if target else content, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def link(name, target):
    return name, tarfile.SYMTYPE, target


def unpack(site, content, *options, expect=0, **policy):
    """Unpacks into work/deep/out, and checks that anything but success leaves `work` empty."""
    work = site.folder / "work"
    work.mkdir(exist_ok=True)
    arguments = [site.write("archive", content), work / "deep/out", *options]
    answer = site.json(
        "unpack", *arguments, "--policy", site.write("limits.json", json.dumps(policy)), expect=expect
    )
    assert [path.name for path in work.iterdir()] == ([] if expect else ["deep"])
    return answer


def files(site):
    out = site.folder / "work/deep/out"
    return {str(path.relative_to(out)): path.read_bytes() for path in out.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def blocking(tmp_path_factory):
    """A ledger for the tests in which nothing gets unpacked."""
    return Site(tmp_path_factory.mktemp("blocking")).init()


@pytest.mark.parametrize("pack", [tar, zipped, lambda *members: tar(*members, mode="w")])
def test_members_arrive_whole(site, pack):
    members = [
        ("top/bin/é tool", b"#!"),
        ("top/empty", b""),
        link("top/lib/tool", "../bin/é tool"),
        ("README", b"x"),
    ]
    answer = unpack(site.init(), pack(*members), strip_components=1, max_entries=4, max_total_bytes=20)
    assert files(site) == {"bin/é tool": b"#!", "empty": b"", "lib/tool": b"#!"}
    assert (site.folder / "work/deep/out/bin/é tool").stat().st_mode & 0o7100 == 0o100
    assert (answer["unpacked"], answer["entries"], answer["bytes"], answer["recorded"]) == (True, 4, 3, 2)


def test_what_gnu_tar_writes(site):
    site.init().write("tree/" + "long" * 40 + "/file", "content")
    (site.folder / "tree/again").hardlink_to(site.folder / "tree" / ("long" * 40) / "file")
    packed = subprocess.run(["tar", "-cz", "-C", site.folder / "tree", "."], capture_output=True, check=True)
    unpack(site, packed.stdout)
    assert files(site) == {"again": b"content", "long" * 40 + "/file": b"content"}
    assert "in use" in site.run("unpack", "archive", "work/deep/out", expect=2).stderr
    (site.folder / "empty").mkdir(mode=0o700)
    site.run("unpack", "archive", "empty")
    assert (site.folder / "empty/again").exists()
    assert (site.folder / "empty").stat().st_mode & 0o777 == 0o700


NESTED = zipped(("two.tgz", tar(("three.zip", zipped(("file", b"x"))))))
BLOCKED = {
    "dotdot": (tar(("a/../b", b"x")), {}, "path"),
    "dotdot out": (tar(("a/../../b", b"x")), {"allow_dotdot": True}, "path"),
    "dotdot stripped": (tar(("../b", b"x")), {"strip_components": 1}, "path"),
    "backslashes": (zipped(("..\\b", b"x")), {}, "path"),
    "drive": (zipped(("C:\\b", b"x")), {}, "path"),
    "link out": (tar(link("a/b", "../../c")), {}, "link"),
    "zip link out": (zipped(link("a", "..")), {}, "link"),
    "link out once stripped": (tar(link("a/b", "../c")), {"strip_components": 1}, "link"),
    "chain of links": (tar(link("a/up", ".."), link("b", "a/up/..")), {}, "link"),
    "file through a link": (tar(link("a", "b"), ("a/file", b"x")), {}, "path"),
    "link through a link": (tar(link("a/up", ".."), link("a/up/b", "../..")), {}, "path"),
    "hard link out": (tar(("a", tarfile.LNKTYPE, "../../../archive")), {"allow_dotdot": True}, "link"),
    "pipe": (tar(("a", tarfile.FIFOTYPE, "")), {}, "special-file"),
    "bytes": (zipped(("a", bytes(600)), ("b", bytes(401))), {"max_total_bytes": 1000}, "max_total_bytes"),
    "inner bytes": (tar(("a.zip", zipped(("b", bytes(9000))))), {"max_total_bytes": 1000}, "max_total_bytes"),
    "entries": (tar(("a", b""), ("b", b""), ("c", b"")), {"max_entries": 2}, "max_entries"),
    "depth": (tar(("one.zip", NESTED)), {}, "max_depth"),
    "no nesting": (tar(("one.zip", zipped())), {"max_depth": 0}, "max_depth"),
    "time": (tar(("a", b"x")), {"timeout_ms": 0}, "timeout_ms"),
}


@pytest.mark.parametrize("case", BLOCKED)
def test_the_policy_blocks(blocking, case):
    content, policy, reason = BLOCKED[case]
    answer = unpack(blocking, content, expect=1, **policy)
    assert (answer["unpacked"], answer["reason"]) == (False, reason)
    assert answer["recorded"] is not None


def test_nothing_absolute_leaves_the_destination(site):
    outside = site.init().folder / "outside"
    assert unpack(site, tar((str(outside), b"x")), expect=1)["reason"] == "path"
    assert unpack(site, tar(link("a", str(outside))), expect=1, allow_abs_paths=True)["reason"] == "link"
    assert unpack(site, tar(("a", b"x")), expect=1, jail_path=str(outside))["reason"] == "jail_path"
    lenient = {"allow_abs_paths": True, "allow_dotdot": True, "jail_path": str(site.folder / "work")}
    unpack(site, tar((str(outside), b"x"), ("a/../b", b"y")), **lenient)
    assert files(site) == {str(outside)[1:]: b"x", "b": b"y"}
    assert not outside.exists()


def test_unreadable_input_leaves_nothing(blocking):
    whole = tar(("a", b"first"), ("b", hashlib.shake_128().digest(9000)))
    long_name = tar(("n" * (2 << 20), b""))
    wrong_sum = whole[:-8] + bytes(4) + whole[-4:]
    for content in [b"", b"plain text", whole[:5000], wrong_sum, long_name, zipped(("a", b"x"))[:-9]]:
        assert unpack(blocking, content, expect=2)["kind"] == "input"
    assert "max_dpeth" in unpack(blocking, whole, expect=2, max_dpeth=1)["error"]


def test_the_archive_and_each_member_need_a_permit(site):
    site.init().issue(site.write("bad", b"bad"), "--actions", "unpack")
    hidden = tar(("fine", b"fine"), ("inner.zip", zipped(("renamed", b"bad"))))
    answer = unpack(site, hidden, expect=1)
    assert (answer["reason"], answer["member"]) == ("quarantined", "inner.zip!renamed")
    assert answer["decisions"][0]["recorded"] is not None
    unpack(site, tar(("a", b"bad"), ("a", b"overwritten")), expect=1)
    unpack(site, tar(("a", b"fine"), mode="w") + tar(("b", b"bad"), mode="w"), expect=1)
    held = tar(("fine", b"fine"))
    site.issue(hashlib.sha256(held).hexdigest())
    assert unpack(site, held, expect=1)["entries"] == 0
    answer = unpack(site, tar(("two.zip", NESTED), ("broken.zip", b"PK\x03\x04")), max_depth=3)
    assert (sorted(files(site)), answer["unopened"]) == (["broken.zip", "two.zip"], ["broken.zip"])


def test_an_interruption_leaves_nothing(site):
    site.init().write("many.tgz", tar(*((f"file{number}", b"x") for number in range(15_000))))
    command = [BINARY, "--json", "unpack", "many.tgz", "out"]
    with subprocess.Popen(command, cwd=site.folder, env=site.env, stdout=subprocess.PIPE) as process:
        eventually(lambda: list(site.folder.glob(".unpacking-*")))
        process.send_signal(signal.SIGTERM)
        assert json.load(process.stdout)["reason"] == "interrupted"
    assert not [*site.folder.glob(".unpacking-*"), *site.folder.glob("out")]


def test_what_a_killed_unpack_left_goes_with_the_next_and_a_live_ones_stays(site):
    site.init().write("many.tgz", tar(*((f"file{number}", b"x") for number in range(15_000))))
    site.write("one.tgz", tar(("file", b"x")))
    # The stopped process holds its ledger's folder, so the others use a second.
    site.run("--ledger", "second", "init", "--policy", "policy.toml")
    unrelated = site.write(".unpacking-notes/mine", "kept")
    with subprocess.Popen([BINARY, "unpack", "many.tgz", "out"], cwd=site.folder, env=site.env) as process:
        try:
            [members] = eventually(lambda: list(site.folder.glob(".unpacking-*/members")))
            process.send_signal(signal.SIGSTOP)
            site.run("--ledger", "second", "unpack", "one.tgz", "meanwhile")
        finally:
            process.kill()
    assert members.exists()
    site.run("--ledger", "second", "unpack", "one.tgz", "afterwards")
    assert list(site.folder.glob(".unpacking-*")) == [unrelated.parent]
