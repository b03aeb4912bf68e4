"""Whatever pip would install from a requirements file is checked. pip's own parser says what that is."""

import json
import random

import pytest
from harness import Site
from pip._internal.exceptions import PipError
from pip._internal.req.constructors import install_req_from_parsed_requirement
from pip._internal.req.req_file import parse_requirements
from pip._vendor.packaging.utils import canonicalize_name

SHAPES = [
    "{name}",
    "{name}=={version}",
    "{name} == {version}",
    "{name}==={version}",
    "{name}[a,b]=={version}",
    "{name} [a] (=={version})",
    "{name}>=0.1,=={version},<99",
    "{name}==1.*,=={version}",
    "{name}~={version}",
    "{name}==1.*",
    "{name} @ https://files.example/{wheel}#sha256={digest}",
    "{name}[a]@https://files.example/a;b/{wheel}#egg={name}&sha256={digest}",
    "{name} @ https://files.example/download",
    "https://files.example/{wheel}",
    "https://files.example/archive.zip#egg={name}",
    "./wheels/{wheel}",
    "{wheel}[a]",
]
MARKERS = ["", "", ' ; python_version >= "3"', "; os_name=='posix' or os_name=='nt'"]
OPTIONS = [
    "",
    "",
    " --hash=sha256:{digest}",
    " --hash sha256:{digest}",
    ' --has "sha256:{digest}"',
    " -C key=value --hash=sha256:{digest}",
    " -Ckey=value",
    " -i https://mirror.example/simple",
    " --config-settings key=value",
    " --pre",
]
SETTINGS = [
    "-i https://mirror.example/simple",
    "-f ./wheels --pre",
    "--no-binary :all:",
    "--extra https://mirror.example/other",
    "--trusted-host=mirror.example",
    "# comment \\",
    "",
]


def line(chance, number):
    """One requirement, perhaps continued at any character, and a line that names nothing."""
    name = chance.choice(["p{}", "P_{}", "a.b{}", "sha256_{}", "blake3{}"]).format(number)
    version = chance.choice(["1.0", "1.2.3", "1.0rc1", "1.0.post2"])
    values = {"name": name, "version": version, "digest": f"{number + 1:064x}"}
    values["wheel"] = f"{name}-{version}-py3-none-any.whl"
    text = "".join(chance.choice(part) for part in [SHAPES, MARKERS, OPTIONS]).format(**values)
    for _ in range(chance.choice([0, 0, 1, 3])):
        cut = chance.randrange(1, len(text))
        if "\\" not in text[cut - 2 : cut + 1] and text[cut] != "#":
            text = f"{text[:cut]}\\\n{text[cut:]}"
    return f"{chance.choice(['', ' '])}{text}{chance.choice(['', ' # why'])}\n{chance.choice(SETTINGS)}\n"


def read_by_pip(path):
    """Each requirement's name, pinned version and SHA-256 digests."""
    for parsed in parse_requirements(str(path), session=None):
        found = install_req_from_parsed_requirement(parsed)
        pins = [one.version for one in found.specifier if one.operator[:2] == "==" and "*" not in one.version]
        digests = list(found.hash_options.get("sha256", []))
        if found.link and found.link.hash_name == "sha256":
            digests.append(found.link.hash)
        if found.link and found.link.is_wheel:
            pins = [found.link.filename.split("-")[1]]
        yield canonicalize_name(found.name), next(iter(pins), None), digests


def test_all_that_pip_reads_is_checked(site):
    site.init()
    chance, lines, expected = random.Random(16), [], []
    for number in range(1_500):
        text = line(chance, number)
        try:
            expected += read_by_pip(site.write("one.txt", text))
        except (PipError, ValueError):
            continue
        lines.append(text)
    assert len(expected) > 1_000
    path = site.write("requirements.txt", "".join(lines))
    subjects = [decision["subject"] for decision in site.json("check", "--from", path)["decisions"]]
    packages = [name.removeprefix("pkg:pypi/").partition("@") for name in subjects if name.startswith("pkg:")]
    assert {(canonicalize_name(name), version or None) for name, _, version in packages} == {
        (name, version) for name, version, _ in expected
    }
    digests = {digest for *_, listed in expected for digest in listed}
    site.run("--key", "ana", "import", site.write("held.txt", "\n".join(digests)), "--reason", "r")
    assert site.json("check", "--from", path, expect=1)["refused"] == len(digests)


@pytest.fixture(scope="module")
def empty(tmp_path_factory):
    return Site(tmp_path_factory.mktemp("empty")).init()


@pytest.mark.parametrize("word", ["blake3==1.0", "checksum", "package", "sha256", "note"])
def test_a_package_called_like_a_header_hides_no_requirement(empty, word):
    for text in [f"a==1.0\n{word}\n", f"{word}\na==1.0\n"]:
        answer = json.loads(empty.run("--json", "check", "--from", "-", stdin=text).stdout)
        assert answer["checked"] == 2
        assert "pkg:pypi/a@1.0" in [decision["subject"] for decision in answer["decisions"]]


def test_a_coding_that_turns_comments_into_requirements_is_refused(empty):
    path = empty.write("requirements.txt", "# coding: utf-7\n# +AAo-hidden==1.0\n")
    assert [name for name, *_ in read_by_pip(path)] == ["hidden"]
    assert "utf-7" in empty.run("check", "--from", path, "--skip-invalid", expect=2).stderr
    for coding in ["utf-8", "latin-1", "utf_8", "cp1252"]:
        empty.run("check", "--from", empty.write("requirements.txt", f"# -*- coding: {coding} -*-\na==1\n"))


@pytest.mark.parametrize("text", ["a==1.0 b==2.0\n", "a==1.0 \\\nb==2.0\n", "a==1.0,b==2.0\n"])
def test_two_requirements_on_a_line_are_a_bad_row(empty, text):
    assert "line 1" in empty.run("check", "--from", empty.write("requirements.txt", text), expect=2).stderr
