"""Section 17, "Orders": which of two versions of a package is the higher."""

import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .maven import compare_maven, read_maven
from .names import lower
from .packages import PEP_440

Place = list[Any]  # Only the order that made a place can compare it.
_LABELS = r"[0-9A-Za-z-]+(?:\.[0-9A-Za-z-]+)*"
_SUFFIXES = rf"(?:-(?P<labels>{_LABELS}))?(?:\+{_LABELS})?"
_SEMVER = re.compile(rf"v?(?P<numbers>[0-9]+\.[0-9]+\.[0-9]+){_SUFFIXES}")
_NUGET = re.compile(rf"(?P<numbers>[0-9]+(?:\.[0-9]+){{0,3}}){_SUFFIXES}")
_GEM = re.compile(rf"[0-9]+(?:\.[0-9A-Za-z]+)*(?:-{_LABELS})?")


def _number(digits: str) -> tuple[int, str]:
    """It sorts by value. Python's `int` would refuse a number of over 4,300 digits."""
    digits = digits.lstrip("0")
    return len(digits), digits


def _numbers_first(label: str) -> tuple[int, object]:
    return (0, _number(label)) if label.isdigit() else (1, label)


def _words_first(label: str) -> tuple[int, object]:
    return (1, _number(label)) if label.isdigit() else (0, label)


def _read_labelled(found: re.Match[str] | None) -> Place | None:
    if not found:
        return None
    # NuGet pads to four numbers, and that changes nothing among SemVer's three.
    numbers = [*found["numbers"].split("."), "0", "0", "0"][:4]
    labels = found["labels"].split(".") if found["labels"] else []
    return [list(map(_number, numbers)), not labels, list(map(_numbers_first, labels))]


def _read_semver(version: str) -> Place | None:
    return _read_labelled(_SEMVER.fullmatch(version))


def _read_nuget(version: str) -> Place | None:
    return _read_labelled(_NUGET.fullmatch(lower(version)))


def _read_pep_440(version: str) -> Place | None:
    found = PEP_440.fullmatch(lower(version))
    if not found:
        return None
    local = [] if found["local"] is None else re.split(r"[-_.]", found["local"])
    if not all(re.fullmatch(r"[a-z0-9]+", piece) for piece in local):
        return None
    release = list(map(_number, found["release"].split(".")))
    while release and release[-1] == _number("0"):
        release.pop()
    post, dev = found["bare_post"] or found["post"], found["dev"]
    if found["stage"]:
        phase = {"a": 1, "b": 2}.get(found["stage"][0], 3)
    else:
        phase = 0 if dev is not None and post is None else 4
    return [
        _number(found["epoch"] or "0"),
        release,
        (phase, _number(found["pre"] or "0")),
        (post is not None, _number(post or "0")),
        (dev is None, _number(dev or "0")),
        list(map(_words_first, local)),
    ]


def _read_gem(version: str) -> Place | None:
    if not _GEM.fullmatch(version):
        return None
    runs = re.findall(r"[0-9]+|[A-Za-z]+", version.replace("-", ".pre."))
    numbers = list(itertools.takewhile(str.isdigit, runs))
    rest = runs[len(numbers) :]
    while numbers and not numbers[-1].strip("0"):
        numbers.pop()
    return list(map(_words_first, numbers + rest))


def _compare_plain(left: Place, right: Place) -> int:
    return (left > right) - (left < right)


def _compare_padded(left: Place, right: Place) -> int:
    zero = [_words_first("0")]
    return _compare_plain(left + zero * (len(right) - len(left)), right + zero * (len(left) - len(right)))


@dataclass(frozen=True)
class Order:
    place: Callable[[str], Place | None]
    compare: Callable[[Place, Place], int] = _compare_plain


ORDERS = dict.fromkeys(("cargo", "golang", "hex", "npm", "pub"), Order(_read_semver)) | {
    "nuget": Order(_read_nuget),
    "pypi": Order(_read_pep_440),
    "gem": Order(_read_gem, _compare_padded),
    "maven": Order(read_maven, compare_maven),
}


def compare_versions(package_type: str, left: str, right: str) -> int | None:
    """Gives -1, 0 or 1 as `left` is below, at or above `right`, and None if either has no place."""
    order = ORDERS[package_type]
    one, other = order.place(left), order.place(right)
    return None if one is None or other is None else order.compare(one, other)
