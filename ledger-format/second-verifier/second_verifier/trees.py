"""Sections 7 and 8: the map of lineages and the log tree, each kept up to date an entry at a time."""

import bisect
import hashlib
from dataclasses import dataclass

from .crypto import ZERO, keyed_hash


@dataclass(slots=True)
class _Leaf:
    key: bytes
    hash: bytes


@dataclass(slots=True)
class _Branch:
    sides: list["_Leaf | _Branch | None"]
    hash: bytes = ZERO


class LineageMap:
    def __init__(self) -> None:
        self._top: _Leaf | _Branch | None = None
        self._tips: dict[bytes, list[tuple[int, bytes]]] = {}  # A snapshot may ask for any earlier tip.

    def join(self, key: bytes, index: int, event_hash: bytes) -> None:
        tip = keyed_hash("tip", self.tip(key, index) + event_hash)
        self._tips.setdefault(key, []).append((index, tip))
        self._top = _with_leaf(self._top, 0, _Leaf(key, keyed_hash("map leaf", key + tip)))

    def tip(self, key: bytes, size: int) -> bytes:
        tips = self._tips.get(key, [])
        count = bisect.bisect_left(tips, size, key=lambda each: each[0])
        return tips[count - 1][1] if count else key

    def root(self) -> bytes:
        return _hash(self._top)


def _hash(node: _Leaf | _Branch | None) -> bytes:
    return node.hash if node else ZERO


def _bit(key: bytes, depth: int) -> int:
    return key[depth // 8] >> (7 - depth % 8) & 1


def _with_leaf(node: _Leaf | _Branch | None, depth: int, leaf: _Leaf) -> _Leaf | _Branch:
    if isinstance(node, _Leaf) and node.key != leaf.key:
        node = _Branch([None, node] if _bit(node.key, depth) else [node, None])
    if not isinstance(node, _Branch):
        return leaf
    side = _bit(leaf.key, depth)
    node.sides[side] = _with_leaf(node.sides[side], depth + 1, leaf)
    node.hash = keyed_hash("map branch", _hash(node.sides[0]) + _hash(node.sides[1]))
    return node


class LogTree:
    def __init__(self) -> None:
        self._peaks: list[tuple[int, bytes]] = []  # The height and root of each full subtree, from the left.

    def append(self, entry: bytes) -> None:
        height, root = 0, hashlib.sha256(b"\0" + entry).digest()
        while self._peaks and self._peaks[-1][0] == height:
            height, root = height + 1, _parent(self._peaks.pop()[1], root)
        self._peaks.append((height, root))

    def root(self) -> bytes:
        root = self._peaks[-1][1]
        for _, left in reversed(self._peaks[:-1]):
            root = _parent(left, root)
        return root


def _parent(left: bytes, right: bytes) -> bytes:
    return hashlib.sha256(b"\1" + left + right).digest()
