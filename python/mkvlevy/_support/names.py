"""The names of the coordinates, in tables and plots."""

from __future__ import annotations

import re
from collections.abc import Iterable

#: Tables use these for other things.
_TAKEN = "t", "particle", "replica", "pdf", "mean", "cov", "coordinate", "other"


def checked_names(names: object) -> tuple[str, ...] | None:
    if names is None:
        return None
    is_list = isinstance(names, Iterable) and not isinstance(names, (str, set, frozenset))
    labels = tuple(names) if is_list and isinstance(names, Iterable) else (names,)
    if not labels or not all(isinstance(own, str) and own for own in labels):
        raise TypeError(f"names must be a string for each coordinate, in order, not {names!r}")
    for label in labels:
        if label in _TAKEN or labels.count(label) > 1:
            why = "which tables use for something else" if label in _TAKEN else "more than once"
            raise ValueError(f"names holds {label!r}, {why}; choose another name")
    return tuple(map(str, labels))


def column_names(names: tuple[str, ...] | None, dim: int) -> tuple[str, ...]:
    return names or (("x",) if dim == 1 else tuple(f"x{i}" for i in range(dim)))


def with_names(formula: str, names: tuple[str, ...] | None) -> str:
    """The text of an expression, with its coordinates called by their names."""
    if not names:
        return formula
    formula = re.sub(r"\bX\[(-?\d+)\]", lambda found: names[int(found[1])], formula)
    return re.sub(r"\bX\b", lambda _: names[0], formula) if len(names) == 1 else formula


def axis_label(names: tuple[str, ...] | None, dim: int, axis: int) -> str:
    return names[axis] if names else "$x$" if dim == 1 else f"$x_{axis}$"
