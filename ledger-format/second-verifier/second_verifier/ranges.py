"""Section 17, "Ranges": a union of intervals of versions, and what is inside it."""

import itertools
from dataclasses import dataclass

from .failure import Invalid, require
from .orders import ORDERS, Place

# Each says whether just below, at and just above its version are inside. The first that fits is meant.
_COMPARATORS = {
    ">=": (False, True, True),
    "<=": (True, True, False),
    "!=": (True, False, True),
    ">": (False, False, True),
    "<": (True, False, False),
    "": (False, True, False),
}


@dataclass(frozen=True)
class Constraint:
    text: str
    place: Place
    below: bool
    at: bool
    above: bool


@dataclass(frozen=True)
class Range:
    type: str
    constraints: tuple[Constraint, ...]  # `*` has none.

    @property
    def text(self) -> str:
        return f"vers:{self.type}/" + ("|".join(each.text for each in self.constraints) or "*")

    def has_inside(self, version: str) -> bool:
        """`version` is unescaped."""
        # A local build under PEP 440 is held wherever the version that it was built from is.
        public = version.partition("+")[0] if self.type == "pypi" else version
        return self._has_exactly(version) or (public != version and self._has_exactly(public))

    def _has_exactly(self, version: str) -> bool:
        order = ORDERS[self.type]
        place = order.place(version)
        if place is None or not self.constraints:
            return True
        for constraint in self.constraints:
            side = order.compare(place, constraint.place)
            if side <= 0:
                return constraint.below if side < 0 else constraint.at
        return self.constraints[-1].above


def parse_range(package_type: str, vers: str) -> Range:
    require(package_type in ORDERS, "name", "a range's type has no order")
    scheme, _, written = vers.partition("/")
    require(scheme == f"vers:{package_type}", "name", "a range's versions are not of its package's type")
    if written == "*":
        return Range(package_type, ())
    constraints = tuple(_constraint(package_type, each) for each in written.split("|"))
    for one, following in itertools.pairwise(constraints):
        ascends = ORDERS[package_type].compare(one.place, following.place) < 0
        require(ascends, "name", "a range's versions do not ascend")
        require(one.above == following.below, "name", "a range's constraints contradict each other")
    return Range(package_type, constraints)


def _constraint(package_type: str, written: str) -> Constraint:
    comparator = next(each for each in _COMPARATORS if written.startswith(each))
    version = written.removeprefix(comparator).replace("%21", "!")
    place = ORDERS[package_type].place(version)
    if place is None:
        raise Invalid("name", "a range has a version with no place in its order")
    return Constraint(comparator + version.replace("!", "%21"), place, *_COMPARATORS[comparator])
