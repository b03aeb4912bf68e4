"""Section 17, "Orders": Maven's, which needs more steps than the others."""

import itertools
import re
from typing import NamedTuple

_WORD, _BREAK, _NUMBER = range(3)
_KNOWN_WORDS = ("alpha", "beta", "milestone", "rc", "snapshot", "", "sp")
_ALIASES = {"cr": "rc", "ga": "", "final": "", "release": ""}
_INITIALS = {"a": "alpha", "b": "beta", "m": "milestone"}


class Item(NamedTuple):
    """The fields are in the order in which two items compare."""

    kind: int
    rank: int = 0
    text: str = ""


def _number(digits: str) -> Item:
    digits = digits.lstrip("0")
    return Item(_NUMBER, len(digits), digits)


def _word(word: str) -> Item:
    return Item(_WORD, _KNOWN_WORDS.index(word) if word in _KNOWN_WORDS else len(_KNOWN_WORDS), word)


# Past the end of the shorter list, an item is compared with the blank of its own kind.
_BLANKS = {_WORD: _word(""), _BREAK: Item(_BREAK), _NUMBER: _number("0")}


def read_maven(version: str) -> list[Item] | None:
    is_moving = re.fullmatch(r"latest|release|latest\..*|.*\+", version.lower())
    if not re.fullmatch(r"[0-9A-Za-z._+-]+", version) or is_moving:
        return None
    items: list[Item] = []
    for piece, sign in re.findall(r"(?=.)([^.-]*)([.-]?)", version.lower()):
        runs = re.findall(r"[0-9]+|[^0-9]+", piece) or ["0"]
        starts_with_word = not runs[0].isdigit()
        if starts_with_word and (len(runs) > 1 or not sign) and items and items[-1].kind != _BREAK:
            _add_break(items)
        for run in runs[:-1]:
            items.append(_item(_INITIALS.get(run, run)))
            _add_break(items)
        items.append(_item(runs[-1]))
        if sign == "-":
            _add_break(items)
    while items and items[-1] in _BLANKS.values():
        items.pop()
    return items


def compare_maven(left: list[Item], right: list[Item]) -> int:
    for one, other in itertools.zip_longest(left, right):
        one, other = one or _BLANKS[other.kind], other or _BLANKS[one.kind]
        if one != other:
            return -1 if one < other else 1
    return 0


def _item(run: str) -> Item:
    return _number(run) if run.isdigit() else _word(_ALIASES.get(run, run))


def _add_break(items: list[Item]) -> None:
    while items and items[-1] in (_BLANKS[_NUMBER], _BLANKS[_WORD]):
        items.pop()
    items.append(Item(_BREAK))
