"""The orders of format 2, and the reading of ranges, against each registry's own code."""

import collections
import itertools
import json
import os
import random
import re
import subprocess
import sys

import pytest
from harness import BINARY, ROOT
from packaging.specifiers import SpecifierSet
from packaging.version import InvalidVersion, Version

sys.path.insert(0, str(ROOT / "ledger-format/second-verifier"))
from second_verifier.orders import compare_versions

COUNT = 6_000
NUMBERS = ["0", "0", "1", "1", "2", "10"]
# What may follow the numbers in each type's versions. Some of it makes a version invalid.
ENDINGS = {
    "npm": ["-", "-", ".", "+", "alpha", "beta", "RC", "rc", "a-b", "1", "2", "10"],
    "pypi": [
        "a",
        "b",
        "rc",
        "c",
        "alpha",
        ".post",
        "-",
        ".dev",
        "dev",
        "r",
        "+",
        ".",
        "_",
        "0",
        "1",
        "02",
        "X",
    ],
    "gem": [".", ".", "-", "a", "b", "pre", "RC", "0", "1", "10"],
    "maven": [
        ".",
        "-",
        "-",
        "a",
        "b",
        "m",
        "alpha",
        "RC",
        "cr",
        "SNAPSHOT",
        "Final",
        "ga",
        "sp",
        "jre",
        "0",
        "1",
        "_",
    ],
}


def output(command, lines=()):
    done = subprocess.run(
        command, input="\n".join(lines), capture_output=True, text=True, timeout=120, check=True
    )
    return done.stdout.splitlines()


def semver(script, lines):
    module = json.dumps(os.environ["CI_TOOLS"] + "/semver/node_modules/semver")
    start = f"const semver = require({module}); const text = require('fs').readFileSync(0, 'utf8');"
    return output(
        ["node", "-e", f"{start} for (const line of text.split('\\n')) console.log({script})"], lines
    )


def npm_signs(pairs):
    script = "(([a, b]) => semver.valid(a) && semver.valid(b) ? '<=>'[semver.compare(a, b) + 1] : '?')(line.split(' '))"
    return semver(script, map(" ".join, pairs))


def pypi_signs(pairs):
    def sign(left, right):
        try:
            left, right = Version(left), Version(right)
        except InvalidVersion:
            return "?"
        return "<" if left < right else ">" if left > right else "="

    return list(itertools.starmap(sign, pairs))


def gem_signs(pairs):
    script = "$stdin.each_line { |l| puts((a, b = l.split.map { |v| Gem::Version.new(v) }; '<=>'[(a <=> b) + 1])) rescue puts '?' }"
    return output(["ruby", "-e", script], map(" ".join, pairs))


def maven_signs(pairs):
    """Maven's own class prints how each argument compares with the next."""
    java = [
        "java",
        "-cp",
        "/usr/share/java/maven3-artifact.jar",
        "org.apache.maven.artifact.versioning.ComparableVersion",
    ]
    found = [re.fullmatch(r"   \S+ (<|==|>) \S+", line) for line in output([*java, *itertools.chain(*pairs)])]
    return [match[1][0] for match in found if match][::2]


def version(chance, ecosystem):
    count = 3 if ecosystem == "npm" and chance.random() < 0.95 else chance.randint(1, 3)
    start = chance.choice({"npm": ["", "", "v"], "pypi": ["", "", "", "v", "1!"]}.get(ecosystem, [""]))
    return start + ".".join(chance.choices(NUMBERS, k=count))


def pair(chance, ecosystem):
    """Two versions that mostly start alike, since the hard cases lie after the numbers."""

    def ending():
        pieces = chance.choices(ENDINGS[ecosystem], k=chance.choice([0, 1, 2, 2, 3, 4]))
        return chance.choice(["", "-", "-" if ecosystem == "npm" else "."] if pieces else [""]) + "".join(
            pieces
        )

    start = version(chance, ecosystem)
    return start + ending(), (start if chance.random() < 0.8 else version(chance, ecosystem)) + ending()


@pytest.mark.parametrize("ecosystem", ENDINGS)
def test_both_verifiers_order_versions_as_the_registry_does(ecosystem):
    chance = random.Random(19)
    pairs = [pair(chance, ecosystem) for _ in range(COUNT)]
    if ecosystem == "npm":
        # npm's strict mode refuses a leading zero. The format reads it as npm's loose mode does.
        pairs = [each for each in pairs if not re.search(r"(?<!\d)0\d", " ".join(each))]
    signs = {"npm": npm_signs, "pypi": pypi_signs, "gem": gem_signs, "maven": maven_signs}
    theirs = signs[ecosystem](pairs)
    ours = output([BINARY.parent / "examples/compare_versions"], [f"{ecosystem} {a} {b}" for a, b in pairs])
    second = [{-1: "<", 0: "=", 1: ">", None: "?"}[compare_versions(ecosystem, *each)] for each in pairs]
    assert [row for row in zip(pairs, ours, theirs, strict=True) if row[1] != row[2]] == []
    assert [row for row in zip(pairs, ours, second, strict=True) if row[1] != row[2]] == []
    assert all(collections.Counter(theirs)[sign] > 100 for sign in "<=>")


def npm_range(chance):
    def partial():
        numbers = chance.choices("0123", k=chance.randint(1, 3))
        return ".".join(numbers + chance.choice([[], ["x"]] if len(numbers) < 3 else [[]]))

    def alternative():
        shapes = ["^{}", "~{}", "{}", "={}", ">{}", "<={}", "{} - {}", ">={} <{}", ">{} <={}"]
        return chance.choice(shapes).format(partial(), partial())

    return " || ".join(alternative() for _ in range(chance.randint(1, 2)))


def pypi_range(chance):
    def release():
        return ".".join(chance.choices("0123", k=chance.randint(2, 3)))

    shapes = ["~={}", "=={}.*", "=={}", ">{}", "<={}", ">={},<{}", ">={},!={}", "<{},!={}.*"]
    return chance.choice(shapes).format(release(), release())


def npm_selects(ranges, versions):
    script = f"JSON.stringify({json.dumps(versions)}.filter(version => semver.satisfies(version, line)))"
    return list(map(json.loads, semver(script, ranges)))


def pypi_selects(ranges, versions):
    return [list(SpecifierSet(text).filter(versions)) for text in ranges]


@pytest.mark.parametrize(
    ("ecosystem", "make_range", "selects"),
    [("npm", npm_range, npm_selects), ("pypi", pypi_range, pypi_selects)],
)
def test_an_imported_range_holds_the_releases_that_the_registry_selects(site, ecosystem, make_range, selects):
    chance = random.Random(19)
    versions = [".".join(numbers) for numbers in itertools.product("01234", repeat=3)]
    ranges = [make_range(chance) for _ in range(150)]
    selected = selects(ranges, versions)
    site.init()
    rows = "".join(f'{ecosystem},p{number},"{text}"\n' for number, text in enumerate(ranges))
    table = site.write("table.csv", "ecosystem,name,version\n" + rows)
    imported = site.json("--key", "ana", "import", table, "--reason", "x", "--skip-invalid")
    refused = {row["line"] - 2 for row in imported["invalid"]}
    assert imported["ranges"] > 80, imported

    read = [number for number in range(len(ranges)) if number not in refused]
    asked = "".join(f"pkg:{ecosystem}/p{number}@{version}\n" for number in read for version in versions)
    answer = site.json("check", "--from", site.write("asked.txt", asked), expect=1)
    held = {decision["subject"] for decision in answer["decisions"] if not decision["allowed"]}
    for number in read:
        ours = [version for version in versions if f"pkg:{ecosystem}/p{number}@{version}" in held]
        assert ours == selected[number], ranges[number]
