"""`unpack` takes what real tools write, and no way of packing a held file hides it."""

import bz2
import gzip
import io
import lzma
import subprocess
import tarfile
import zipfile

import pytest
from harness import Site
from test_guards_unpack import files, tar, unpack, zipped

pytestmark = pytest.mark.filterwarnings("ignore:Duplicate name")

BAD, FINE = ("a", b"bad"), ("a", b"fine")
SCRIPT = b"#!/bin/sh\nexit\n"


@pytest.fixture(scope="module")
def holding(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("holding")).init()
    site.issue(site.write("bad", b"bad"))
    return site


def piped(*command, content=None):
    return subprocess.run(command, input=content, capture_output=True, check=True).stdout


def behind(prefix, *members):
    """A zip whose offsets count its prefix, as zipapp writes one."""
    packed = io.BytesIO(prefix)
    with zipfile.ZipFile(packed, "a") as archive:
        for member in members:
            archive.writestr(*member)
    return packed.getvalue()


def after_an_unknown_method():
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("first", b"fine", zipfile.ZIP_LZMA)
        archive.writestr(*BAD)
    return packed.getvalue()


def of_an_unknown_type():
    info = tarfile.TarInfo("a")
    info.type, info.size = b"Z", 3
    return info.tobuf() + b"bad".ljust(1536, b"\0")


def with_a_wrong_checksum():
    packed = zipped(BAD)
    return packed.replace(packed[14:18], bytes(4))


HIDING = {
    "first of one name": lambda: zipped(BAD, FINE),
    "last of one name": lambda: zipped(FINE, BAD),
    "one name in a tar": lambda: tar(BAD, FINE),
    "zip behind a script": lambda: SCRIPT + zipped(BAD),
    "zipapp": lambda: behind(SCRIPT, BAD),
    "zip behind a program": lambda: b"\x7fELF" + bytes(99_000) + zipped(BAD),
    "zip behind a zip": lambda: zipped(BAD) + zipped(FINE),
    "zip behind a tar.gz": lambda: tar(FINE) + zipped(BAD),
    "zip behind a tar": lambda: tar(FINE, mode="w") + zipped(BAD),
    "zip without its directory": lambda: zipped(BAD)[:-30],
    "tar.gz behind a script": lambda: SCRIPT + tar(BAD),
    "tar behind a script": lambda: SCRIPT + tar(BAD, mode="w"),
    "tar behind an empty one": lambda: tar(mode="w") + tar(BAD, mode="w"),
    "tar.gz behind padding": lambda: tar(FINE) + bytes(100) + tar(BAD),
    "tar.zst": lambda: piped("bsdtar", "--zstd", "-cf", "-", "@-", content=tar(BAD)),
    "gzip": lambda: gzip.compress(b"bad"),
    "zip in gzip": lambda: gzip.compress(zipped(BAD)),
    "link in a zip": lambda: zipped(("a", b"", "bad")),
    "after an unknown method": after_an_unknown_method,
    "unknown type": of_an_unknown_type,
    "wrong checksum": with_a_wrong_checksum,
}


@pytest.mark.parametrize("way", HIDING)
def test_an_inner_archive_hides_nothing(holding, way):
    answer = unpack(holding, tar(("inner", HIDING[way]())), expect=1, max_depth=3)
    assert answer["reason"] == "quarantined"
    assert answer["member"].startswith("inner!")


def test_each_member_of_one_name_needs_a_permit_and_the_last_stays(holding, site):
    assert unpack(holding, zipped(BAD, FINE), expect=1)["reason"] == "quarantined"
    unpack(site.init(), SCRIPT + zipped(("a", b"first"), FINE))
    assert files(site) == dict([FINE])


def test_what_is_not_opened_is_named(site):
    packed = tar(BAD, mode="w")
    closed = [("a.tar.xz", lzma.compress(packed)), ("b.tar.bz2", bz2.compress(packed))]
    closed.append(("c.7z", piped("bsdtar", "--format=7zip", "-cf", "-", "@-", content=packed)))
    ordinary = [("zeros", bytes(4096)), ("script", SCRIPT + "é\n".encode()), ("page.gz", gzip.compress(b"x"))]
    streamed = piped("bsdtar", "--format=zip", "-cf", "-", "@-", content=tar(FINE, ("b", b"more")))
    answer = unpack(site.init(), tar(*closed, *ordinary, ("streamed.zip", streamed)))
    assert answer["unopened"] == [name for name, _ in closed]


WRITERS = {
    "bsdtar to a pipe": ["bsdtar", "-czf", "-"],
    "bsdtar without gzip": ["bsdtar", "-cf", "-"],
    "bsdtar's zip": ["bsdtar", "--format=zip", "-cf", "-"],
    "a label": ["tar", "--label=backup", "-cf", "-"],
    "a label and gzip": ["tar", "--label=backup", "-czf", "-"],
    "a label in pax": ["tar", "--label=backup", "--format=pax", "-czf", "-"],
    "incremental": ["tar", "--incremental", "-cf", "-"],
}


@pytest.mark.parametrize("writer", WRITERS)
def test_what_the_tools_write(site, writer):
    tree = site.init().write("tree/folder/file", "content").parent.parent
    unpack(site, piped(*WRITERS[writer], "-C", tree, "folder"))
    assert files(site) == {"folder/file": b"content"}


@pytest.mark.parametrize("command", [["tar", "-c"], ["tar", "-cz"], ["bsdtar", "-c"], ["bsdtar", "-cz"]])
def test_an_empty_tar(site, command):
    assert unpack(site.init(), piped(*command, "-f", "-", "-T", "/dev/null"))["entries"] == 0
    assert files(site) == {}


def test_only_zeros_are_padding(holding):
    for content in [tar(FINE) + bytes(100) + b"other", bytes(100), gzip.compress(b"text")]:
        assert unpack(holding, content, expect=2)["kind"] == "input"
