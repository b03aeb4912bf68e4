"""Sections 4 and 17: subjects, their normal form and their matching keys."""

import dataclasses
import enum
import re
from typing import Annotated

from .codec import U32, Codec, Reader, codec_of, encode
from .crypto import keyed_hash
from .failure import Invalid, require
from .names import INVISIBLE, NAME_BYTES_MAX, fold, lower, trim
from .packages import parse_package
from .ranges import Range, parse_range

POLICY_KEY = keyed_hash("key", b"\2policy")
_DIGEST_LABELS = ("", "sha256:", "blake3:")


class SideLineage(enum.IntEnum):
    """Section 17's "Lineages that stay short", by the first byte of the matching key."""

    STATEMENT = 3
    AMENDMENTS = 4
    VIOLATIONS = 5
    EXCEPTIONS = 6

    def key(self, of: bytes) -> bytes:
        return keyed_hash("key", bytes([self]) + of)


class Form(enum.IntEnum):
    FILE = 0
    DIGEST = 1
    PACKAGE = 2
    ID = 3
    CLASS = 4
    ACTION = 5
    ACTOR = 6
    RANGE = 7


@dataclasses.dataclass(frozen=True)
class Subject:
    form: Form
    text: str
    keys: frozenset[bytes]
    # Only a range, or a package with a version, has `package`, which is its type and `NAME`.
    package: str | None = None
    version: str | None = None
    range: Range | None = dataclasses.field(default=None, compare=False)
    whole_package: str | None = None  # Only a package with no version has this, in place of `package`.
    has_unmatched_parts: bool = False  # It is a package with a qualifier or a subpath that its key ignores.

    @property
    def package_key(self) -> bytes | None:
        return text_key(f"pkg:{self.package}") if self.package else None

    @property
    def listing_key(self) -> bytes | None:
        return listing_key("ranges" if self.range else "versions", self.package) if self.package else None

    @property
    def covering_keys(self) -> frozenset[bytes]:
        return self.keys | {key} if (key := self.package_key) else self.keys

    @property
    def is_artifact(self) -> bool:
        return self.form <= Form.ID

    @property
    def is_open_ended(self) -> bool:
        """Whether it is a whole package, a range or a class, so that no one replacement stands for all of it."""
        return self.form in (Form.RANGE, Form.CLASS) or self.whole_package is not None

    @property
    def is_intake(self) -> bool:
        return self.text.startswith(("id:fact/", "id:memory/", "id:world-diff/"))

    def overlaps(self, other: "Subject") -> bool:
        return not self.keys.isdisjoint(other.keys)

    def contains(self, other: "Subject") -> bool:
        """Whether this is a range, and `other` a version of its package that is inside it."""
        if self.range is None or other.version is None or self.package != other.package:
            return False
        return self.range.has_inside(other.version)


def text_key(text: str) -> bytes:
    return keyed_hash("key", b"\1" + text.encode())


def listing_key(listing: str, package: str) -> bytes:
    return text_key(f"{listing}:{package}")


def parse_subject(text: str) -> Subject:
    text = trim(text)
    require(len(text.encode()) <= 4 * NAME_BYTES_MAX, "name", "a subject is too long")
    prefix, colon, rest = text.partition(":")
    if not colon:
        return _digests(Form.DIGEST, "{}", prefix)
    match prefix := lower(trim(prefix)):
        case "sha256" | "sha-256" if "+blake3:" in lower(rest):
            return _digests(Form.FILE, "sha256:{}+blake3:{}", *lower(rest).split("+blake3:", 1))
        case "sha256" | "sha-256" | "blake3":
            return _digests(Form.DIGEST, prefix.replace("-", "") + ":{}", rest)
        case "class" | "action":
            return _named(Form[prefix.upper()], fold(rest))
        case "actor":
            return _named(Form.ACTOR, fold(rest, NAME_BYTES_MAX))
        case "id":
            namespace, _, name = rest.partition("/")
            require(
                name and not INVISIBLE.search(name), "name", "an id is empty or has an invisible character"
            )
            return _named(Form.ID, _bounded(f"{fold(namespace)}/{name}"))
        case "pkg":
            return _package(rest)
        case "range":
            return _range(rest)
    raise Invalid("name", "a subject has an unknown prefix")


def _bounded(name: str) -> str:
    require(len(name.encode()) <= NAME_BYTES_MAX, "name", "a subject is too long")
    return name


def _digest_key(digits: str) -> bytes:
    require(re.fullmatch(r"[0-9a-f]{64}", digits), "name", "a digest is not 64 hex digits")
    return keyed_hash("key", b"\0" + bytes.fromhex(digits))


def _digests(form: Form, layout: str, *digests: str) -> Subject:
    digits = [lower(trim(digest)) for digest in digests]
    return Subject(form, layout.format(*digits), frozenset(map(_digest_key, digits)))


def _named(form: Form, name: str) -> Subject:
    text = f"{form.name.lower()}:{name}"
    return Subject(form, text, frozenset({text_key(text)}))


def _package(rest: str) -> Subject:
    package = parse_package(rest)
    text, version = _bounded(package.canonical()), package.matching_version()
    name = f"{package.type}/{package.matching_name()}"
    whole, unmatched = f"pkg:{name}", package.has_unmatched_parts()
    if version is None:
        return Subject(
            Form.PACKAGE,
            text,
            frozenset({text_key(whole)}),
            whole_package=name,
            has_unmatched_parts=unmatched,
        )
    algorithm, _, digits = lower(version).partition(":")
    is_image = package.type in ("oci", "docker") and algorithm == "sha256"
    pinned = is_image and re.fullmatch(r"[0-9a-f]{64}", trim(digits))
    key = _digest_key(pinned[0]) if pinned else text_key(f"{whole}\n{version}")
    return Subject(Form.PACKAGE, text, frozenset({key}), name, package.version, has_unmatched_parts=unmatched)


def _range(rest: str) -> Subject:
    url, cut, versions = rest.rpartition("@vers:")
    require(cut and url.startswith("pkg:"), "name", "a range is not a package URL and its versions")
    package = parse_package(url.removeprefix("pkg:"))
    whole = package.version is None and not package.qualifiers and not package.subpath
    require(whole, "name", "a range's package has a version, a qualifier or a subpath")
    parsed, name = parse_range(package.type, f"vers:{versions}"), f"{package.type}/{package.matching_name()}"
    text = "range:" + _bounded(f"{package.canonical()}@{parsed.text}")
    key = text_key(f"range:{name}\n{parsed.text}")
    return Subject(Form.RANGE, text, frozenset({key}), name, range=parsed)


def _read(reader: Reader) -> Subject:
    match form := Form(reader.choice(4, len(Form))):
        case Form.FILE:
            text = f"sha256:{reader.take(32).hex()}+blake3:{reader.take(32).hex()}"
        case Form.DIGEST:
            text = _DIGEST_LABELS[reader.choice(4, len(_DIGEST_LABELS))] + reader.take(32).hex()
        case Form.PACKAGE:
            text = codec_of(str).read(reader)
        case _:
            text = f"{form.name.lower()}:{codec_of(str).read(reader)}"
    subject = parse_subject(text)
    require((subject.form, subject.text) == (form, text), "name", "a subject is not in normal form")
    return subject


def _write(subject: Subject) -> bytes:
    text = subject.text
    match subject.form:
        case Form.FILE:
            fields = bytes.fromhex(text.removeprefix("sha256:").replace("+blake3:", ""))
        case Form.DIGEST:
            fields = encode(_DIGEST_LABELS.index(text[:-64]), U32) + bytes.fromhex(text[-64:])
        case Form.PACKAGE:
            fields = encode(text)
        case _:
            fields = encode(text.partition(":")[2])
    return encode(subject.form, U32) + fields


def _rank(subject: Subject) -> tuple[int, int, str]:
    """Within a form the texts sort as the fields do, but for a digest's algorithm."""
    algorithm = _DIGEST_LABELS.index(subject.text[:-64]) if subject.form == Form.DIGEST else 0
    return subject.form, algorithm, subject.text


NormalSubject = Annotated[Subject, Codec(_read, _write, lambda subject: subject.text, _rank)]
