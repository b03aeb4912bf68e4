"""Sections 10 and 17: the classes, listings, supersessions and pairs recorded for keys, at any size."""

from dataclasses import dataclass

from . import bodies
from .quarantines import PRESENT
from .subjects import Subject, listing_key, text_key
from .values import Citation


@dataclass
class _Span:
    """From the entry that recorded something to the correction that undid it."""

    start: int
    end: int = PRESENT

    def has(self, size: int) -> bool:
        return self.start < size <= self.end


class KeyRecords:
    def __init__(self) -> None:
        self._classes: dict[bytes, dict[str, list[_Span]]] = {}
        self._listings: dict[bytes, dict[frozenset[bytes], tuple[int, Subject]]] = {}
        self._supersessions: dict[Citation, tuple[_Span, bodies.Superseded]] = {}
        self._replacements: dict[bytes, list[tuple[_Span, Subject]]] = {}
        self._annulled_pairs: dict[Subject, int] = {}

    def classify(self, index: int, subject: Subject, name: str) -> None:
        for key in subject.keys:
            spans = self._classes.setdefault(key, {}).setdefault(name, [])
            if not (spans and spans[-1].has(PRESENT)):
                spans.append(_Span(index))

    def declassify(self, index: int, subject: Subject, name: str) -> None:
        for key in subject.keys:
            if name in self.classes(key):
                self._classes[key][name][-1].end = index

    def classes(self, key: bytes, size: int = PRESENT) -> frozenset[str]:
        recorded = self._classes.get(key, {}).items()
        return frozenset(name for name, spans in recorded if any(span.has(size) for span in spans))

    def class_keys(self, subject: Subject, size: int = PRESENT) -> set[bytes]:
        return {
            text_key(f"class:{name}") for key in subject.covering_keys for name in self.classes(key, size)
        }

    def add_to_listing(self, index: int, listing: bytes, subject: Subject) -> None:
        self._listings.setdefault(listing, {}).setdefault(subject.keys, (index, subject))

    def listed(self, listing: bytes, size: int) -> list[Subject]:
        """Each version or range is spelt as it was first listed."""
        return [subject for index, subject in self._listings.get(listing, {}).values() if index < size]

    def range_keys(self, subject: Subject, size: int = PRESENT) -> set[bytes]:
        """The keys of the ranges that contain `subject` and were listed at that size."""
        ranges = self.listed(listing_key("ranges", subject.package), size) if subject.package else []
        return {key for each in ranges if each.contains(subject) for key in each.keys}

    def bearing_keys(self, subject: Subject, size: int = PRESENT) -> frozenset[bytes]:
        return subject.covering_keys | self.class_keys(subject, size) | self.range_keys(subject, size)

    def supersede(self, citation: Citation, body: bodies.Superseded) -> None:
        span = _Span(citation.index)
        self._supersessions[citation] = span, body
        for key in body.old.keys:
            self._replacements.setdefault(key, []).append((span, body.new))

    def supersession(self, citation: Citation) -> bodies.Superseded | None:
        """Gives None once it is annulled."""
        return self._supersessions[citation][1] if citation in self._supersessions else None

    def annul_supersession(self, index: int, citation: Citation) -> bodies.Superseded:
        span, body = self._supersessions.pop(citation)
        span.end = index
        return body

    def replacements(self, key: bytes) -> list[tuple[int, Subject]]:
        """The index and `new` of each supersession of the key, oldest first."""
        return [(span.start, new) for span, new in self._replacements.get(key, ()) if span.has(PRESENT)]

    def latest_replacement(self, key: bytes, size: int = PRESENT) -> tuple[int, Subject] | None:
        newest_first = reversed(self._replacements.get(key, ()))
        return next(((span.start, new) for span, new in newest_first if span.has(size)), None)

    def annulments(self, key: bytes, size: int = PRESENT) -> list[tuple[int, int]]:
        """The index of each annulled supersession of the key, and that of its annulment, by which they ascend."""
        ended = [(span.start, span.end) for span, _ in self._replacements.get(key, ()) if span.end < size]
        return sorted(ended, key=lambda each: each[1])

    def annul_pair(self, index: int, file: Subject) -> None:
        self._annulled_pairs[file] = index

    def is_annulled_pair(self, subject: Subject, size: int = PRESENT) -> bool:
        return self._annulled_pairs.get(subject, PRESENT) < size
