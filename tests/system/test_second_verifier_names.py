"""Both implementations must refuse the same names, and give every other the same normal form and keys."""

import collections
import json
import os
import random
import subprocess
import sys

import forger  # noqa: F401  It puts the second verifier on the path.
import pytest
import unicodedata2
from harness import BINARY
from second_verifier.failure import Invalid
from second_verifier.names import WHITE_SPACE
from second_verifier.subjects import parse_subject

SEED = int(os.environ.get("LAZARET_SEED", "4"))
COUNT = int(os.environ.get("LAZARET_NAMES", "40000"))
HEX = "0123456789abcdef" * 4
# Every type that the package URL specification defines, and the types with rules of their own once more.
TYPES = """alpm apk bazel bitbucket bitnami cargo cocoapods composer conan conda cpan cran deb docker gem generic
github golang hackage hex huggingface julia luarocks maven mlflow npm nuget oci opam otp pub pypi qpkg rpm swid
swift vscode-extension yocto""".split()  # noqa: SIM905
KEYED_TYPES = ["pypi", "pypi", "pypi", "npm", "cargo", "golang", "nuget", "docker", "docker", "oci"]
WORDS = [
    "left-pad",
    "A_b.c",
    "_a-",
    "Tool",
    "x",
    "é",
    "É",
    "@scope",
    "%40Scope",
    ".",
    "..",
    "a%2Fb",
    "library",
]
HOSTS = [
    "localhost",
    "docker.io",
    "Index.Docker.io",
    "registry-1.docker.io",
    "hub.docker.com",
    "a.b:1",
    "a:1",
]
VERSION_PIECES = [
    *["0", "1", "00", "10", "007", ".", ".", ".0", "-", "_", "+", "!", "v", "V", "é", "٣"],
    *["a", "alpha", "B", "beta", "c", "RC", "pre", "preview", "r", "rev", "post", "dev"],
]
ODDITIES = [
    *WHITE_SPACE,
    *" " * 10,
    *"/@?#&=:+%.-_!*^~<>,|\\\0\x1c\x7f",
    *[
        "%2",
        "%zz",
        "%+1",
        "%20",
        "%09",
        "%0A",
        "%00",
        "%2F",
        "%2f",
        "%25",
        "%40",
        "%C3",
        "%c3%a9",
        "%ED%A0%80",
    ],
    *["%C2%A0", "%E2%80%8B", "%E3%80%80", "%EF%BB%BF", "://", "+blake3:", "sha256:"],
    *"\xad\u180e\u200b\u200d\u2060\ufeff\u0301\u0345\u212a\u017f\u0130\u0131\xdf\u1e9e\u03c2\ufb01\uff21\U0001f600",
]


class Names(random.Random):
    def digest(self):
        return self.choice(["", "", "", " ", "%20", "\u3000"]) + self.choice([HEX, HEX, HEX.upper(), HEX[1:]])

    def version(self):
        if self.random() < 0.15:
            return self.choice(["sha256:", "SHA256:", "sha256%3A", "sha-256:", "sha256 :"]) + self.digest()
        return self.choice(["1", "1", "v1.0", ""]) + "".join(
            self.choices(VERSION_PIECES, k=self.randint(0, 6))
        )

    def path(self):
        return "/".join(self.choices(WORDS + HOSTS, k=self.choice([1, 1, 1, 2, 2, 3])))

    def qualifier(self):
        key = self.choice(["repository_url", "repository_url", "Repository_URL", "arch", "tag", "1a", ""])
        return (
            key
            + self.choice(["=", "=", "=https://", "=/", ""])
            + self.choice([self.path(), self.path(), "", "/"])
        )

    def package(self):
        name = f"pkg:{self.choice(['', '', '', '//'])}{self.choice(self.choice([TYPES, KEYED_TYPES]))}/{self.path()}"
        if self.random() < 0.8:
            name += "@" + self.version()
        if self.random() < 0.25:
            name += "?" + "&".join(self.qualifier() for _ in range(self.choice([1, 1, 2, 3])))
        return name + "#" + self.path() if self.random() < 0.1 else name

    def other(self):
        text = "".join(self.choices(WORDS + ODDITIES[-16:], k=self.randint(1, 3)))
        return self.choice(
            [
                self.choice(["", "sha256:", "sha-256:", "blake3:", "md5:"]) + self.digest(),
                f"{self.choice(['sha256', 'sha-256', 'blake3'])}:{self.digest()}+blake3:{self.digest()}",
                f"{self.choice(['class', 'action', 'actor'])}:{text}",
                f"id:{self.choice(WORDS)}/{text}",
            ]
        )

    def spoil(self, name):
        at = self.randint(0, len(name))
        before, character, after = name[:at], name[at : at + 1], name[at + 1 :]
        escaped = "".join(f"%{byte:02x}" for byte in character.encode())
        oddity = self.choice(ODDITIES)
        return before + self.choice([oddity + character, oddity, character.swapcase(), escaped, ""]) + after

    def name(self):
        name = self.package() if self.random() < 0.8 else self.other()
        for _ in range(self.choice([0, 0, 1, 1, 2, 4])):
            name = self.spoil(name)
        return name


def in_rust(names):
    lines = "".join(json.dumps(name) + "\n" for name in names)
    program = BINARY.parent / "examples/matching_keys"
    done = subprocess.run([program], input=lines.encode(), capture_output=True, timeout=600, check=True)
    answers = [json.loads(line) for line in done.stdout.splitlines()]
    return [answer and (answer["normal"], set(answer["keys"]), answer["package_key"]) for answer in answers]


def in_python(name):
    try:
        subject = parse_subject(name)
    except Invalid:
        return None
    return (
        subject.text,
        {key.hex() for key in subject.keys},
        subject.package_key and subject.package_key.hex(),
    )


def agreed(names):
    """What both make of each name: None, or its normal form, its keys and its package's key."""
    answers = in_rust(names)
    differing = [name for name, answer in zip(names, answers, strict=True) if in_python(name) != answer]
    assert not differing, f"{len(differing)} differ, such as {sorted(differing, key=len)[:12]!a}"
    return answers


def test_generated_names():
    chance = Names(SEED)
    answers = agreed([chance.name() for _ in range(COUNT)])
    normal = {answer[0] for answer in answers if answer}
    agreed(sorted(normal)[::4])
    # Names that are all refused, or all alike, would agree trivially.
    assert len(normal) > COUNT // 5 and answers.count(None) > COUNT // 5
    by_type = collections.Counter(name.partition("/")[0] for name in normal)
    assert all(by_type[f"pkg:{kind}"] > 20 for kind in TYPES)


def test_every_character_that_folding_could_change():
    def matters(character):
        has_case = unicodedata2.category(character) in ("Lu", "Lt") or character.casefold() != character
        return has_case or unicodedata2.combining(character) or unicodedata2.decomposition(character)

    characters = list(filter(matters, map(chr, range(sys.maxunicode + 1))))
    assert len(characters) > 7000
    agreed([f"actor:a{character}\u0345\u0323" for character in characters])


@pytest.mark.parametrize(
    ("start", "filler", "end", "limit"),
    [
        ("class:", "a", "", 128),
        ("class:", "\u212a", "", 128),
        ("actor:", "a", "", 2048),
        ("id:a/", "a", "", 2046),
        ("pkg:npm/", "a", "", 2040),
        ("pkg:npm/", "é", "", 340),
        ("pkg:npm/", "/", "a", 8183),
        ("class:", " ", "a", 8185),
        ("sha256:", " ", HEX, 8121),
    ],
)
def test_names_at_their_limits(start, filler, end, limit):
    fitting, too_long = agreed([start + filler * count + end for count in (limit, limit + 1)])
    assert fitting and not too_long


@pytest.mark.parametrize("kind", ["docker", "oci"])
def test_space_before_an_images_digits_keeps_the_digests_key(kind):
    image, digest = agreed([f"pkg:{kind}/nginx@sha256: {HEX}", HEX])
    assert image[0] == f"pkg:{kind}/nginx@sha256:%20{HEX}" and image[1] == digest[1]
