"""Section 4: trimming and folding. Python's own `strip` and `lower` do more than the format's."""

import re
import string

from unicodedata2 import normalize  # type: ignore[import-not-found]

from .failure import Invalid, require

WORD_BYTES_MAX = 128
NAME_BYTES_MAX = 2048
WHITE_SPACE = "\t\n\v\f\r \x85\xa0\u1680\u2028\u2029\u202f\u205f\u3000" + "".join(
    map(chr, range(0x2000, 0x200B))
)
INVISIBLE = re.compile(r"[\x00-\x1f\x7f-\x9f\xad\u061c\u200b\u200e\u200f\u2028-\u202e\u2060-\u2069\ufeff]")
_ASCII_LOWER = str.maketrans(string.ascii_uppercase, string.ascii_lowercase)
# The foldings that Unicode 16.0 added, which `casefold` lacks before Python 3.14.
_NEWER_FOLDINGS = {0x1C89: 0x1C8A, 0xA7CB: 0x264, 0xA7CC: 0xA7CD, 0xA7DA: 0xA7DB, 0xA7DC: 0x19B} | {
    capital: capital + 0x20 for capital in range(0x10D50, 0x10D66)
}


def trim(text: str) -> str:
    return text.strip(WHITE_SPACE)


def lower(text: str) -> str:
    return text.translate(_ASCII_LOWER)


def fold(name: str, bytes_max: int = WORD_BYTES_MAX) -> str:
    name = trim(name)
    require(name and not INVISIBLE.search(name), "name", "a name is empty or has an invisible character")
    require(len(name.encode()) <= 4 * bytes_max, "name", "a name is too long")
    folded: str = normalize("NFC", normalize("NFD", name).casefold().translate(_NEWER_FOLDINGS))
    require(len(folded.encode()) <= bytes_max, "name", "a name is too long")
    return folded


def is_word(name: str, bytes_max: int = WORD_BYTES_MAX) -> bool:
    try:
        return fold(name, bytes_max) == name
    except Invalid:
        return False


def is_actor(name: str) -> bool:
    return is_word(name, NAME_BYTES_MAX)
