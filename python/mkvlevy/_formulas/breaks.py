"""Where a formula of one variable is discontinuous or has a kink."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np

from .._support.checks import Array
from .expansion import Expander, whole
from .graph import STATE, Formula, is_open, ordered
from .program import Program

#: Signs are compared at these places: a hundredth apart near zero, and a percent apart out to 6e5.
_SEARCH_SPAN, _SEARCH_POINTS = 14, 2801
#: Bisections that take such a gap down to rounding.
_BISECTIONS = 60
#: Of a condition that changes its sign again and again, only the changes nearest to zero are
#: listed. Means and marches find the others as they meet them.
_MOST_CHANGES = 64
#: A condition that is below this beside a zero has only underflowed there, as exp(x) does.
_UNDERFLOWING = 1e-100
#: A bump below this width could fall between the nodes of a law of unit width.
NARROW_WIDTH = 0.02
#: A bump gets edges at these multiples of its width.
_AROUND_BUMP = (-6, -2, 0, 2, 6)


def conditions_of(formula: Formula) -> Iterator[Formula]:
    """The formulas at whose zeros this operation breaks."""
    op, args = formula.op, formula.args
    if op in ("less", "less_equal", "equal", "minimum", "maximum"):
        yield args[0] - args[1]
    elif op in ("absolute", "sign", "sqrt", "cbrt", "log", "power", "arctan2"):
        yield args[0]
    elif op in ("floor", "rint", "fmod"):
        integrals = args[0] / args[1] if op == "fmod" else args[0]
        yield formula.algebra.apply("cos" if op == "rint" else "sin", math.pi * integrals)
    elif op == "call":
        yield from (arg - place for arg in args for place in formula.data.breaks)


def bisected(program: Program, lo: Array, hi: Array) -> Array:
    """The places between lo and hi at which a program's output leaves its sign at lo."""

    def signs(points: Array) -> Array:
        return np.sign(program.at(points[:, None])[:, 0])

    if not len(lo):
        return lo
    before = signs(lo)
    for _ in range(_BISECTIONS):
        middle = (lo + hi) / 2
        same = signs(middle) == before
        lo, hi = np.where(same, middle, lo), np.where(same, hi, middle)
    return np.where(before == 0, lo, hi)


def _sign_changes(condition: Formula, variable: Formula, known: list[float]) -> list[float]:
    program = Program([condition], [variable])
    places = np.union1d(np.sinh(np.linspace(-_SEARCH_SPAN, _SEARCH_SPAN, _SEARCH_POINTS)), known)
    values = program.at(places[:, None])[:, 0]
    is_change = np.abs(np.diff(np.sign(values))) > 0
    changes = np.flatnonzero(is_change & (np.abs(values[1:]) + np.abs(values[:-1]) > _UNDERFLOWING))
    changes = changes[np.argsort(np.abs(places[changes]))[:_MOST_CHANGES]]
    return list(bisected(program, places[changes], places[changes + 1]).tolist())


def slanted_breaks(formulas: Iterable[Formula]) -> dict[tuple[float, ...], list[float]]:
    """The planes direction.x = place that are parallel to no axis. The last entry of a direction
    that is not zero is one."""
    planes: dict[tuple[float, ...], list[float]] = {}
    parts = [part for part in ordered(formulas) if part.uses & STATE]
    for condition in {c: None for part in parts for c in conditions_of(part)}:
        if (
            condition.op == "sum"
            and len(condition.args) > 1
            and all(a.op == "x" for a in condition.args)
        ):
            direction = np.zeros(condition.algebra.dim)
            direction[[arg.data for arg in condition.args]] = condition.data[1]
            last = direction[np.flatnonzero(direction)[-1]]
            planes.setdefault(tuple(direction / last), []).append(-condition.data[0] / last)
    return planes


def breaks_of(formulas: Iterable[Formula], variable: Formula) -> list[Formula]:
    """The places are formulas of whatever else the formulas depend on."""
    algebra = variable.algebra
    parts = [part for part in ordered(formulas) if part.uses & variable.uses]
    conditions = {c: None for part in parts for c in conditions_of(part) if c.uses & variable.uses}
    expand = Expander(algebra, variable.uses)

    def root(condition: Formula) -> Formula | None:
        terms = expand(condition)
        if set(terms) - {algebra.one} != {variable}:
            return None
        return -whole(terms.get(algebra.one, (0.0, algebra.one))) / whole(terms[variable])

    roots = {place: None for condition in conditions if (place := root(condition))}
    for condition in [c for c in conditions if not root(c)]:
        inner = ordered([condition])
        # A black box may be undefined, or slow, where the search goes.
        if all(
            part.op != "call" and is_open(part) and (part.args or not part.uses or part is variable)
            for part in inner
        ):
            # A narrow feature lies about a zero of something within it.
            hints = [*roots, *(place for part in inner if (place := root(part)))]
            known = [hint.value for hint in hints if hint.value is not None]
            roots |= dict.fromkeys(map(algebra.lift, _sign_changes(condition, variable, known)))
    finite = [place for place in roots if math.isfinite(place.value or 0)]
    return sorted(finite, key=lambda place: abs(place.value or 0))


def _bump_arguments(part: Formula) -> list[Formula]:
    """The formulas whose sizes must be of order one or less for a bump to stand."""
    if part.op in ("exp", "cosh") or (part.op == "call" and part.data.is_peaked):
        return list(part.args)
    factors = zip(part.args, part.data, strict=True) if part.op == "product" else ()
    return [
        arg / arg.data[0] - 1 for arg, k in factors if k < 0 and arg.op == "sum" and arg.data[0] > 0
    ]


def bumps_of(formulas: Iterable[Formula], variable: Formula, widest: float) -> list[float]:
    """Places about each fixed bump that is narrower than `widest`, such as exp(-1e6 (x - 1)^2)."""
    expand, one = Expander(variable.algebra, variable.uses), variable.algebra.one
    places: list[float] = []
    for part in ordered(formulas):
        for argument in _bump_arguments(part) if part.uses & variable.uses else ():
            for piece, (weight, factor) in expand(argument).items():
                power = piece.data[0] if piece.op == "product" and len(piece.args) == 1 else 1
                is_even = (power > 0 and power % 2 == 0) or piece.op == "absolute"
                if factor is not one or not (is_even or part.op in ("cosh", "call")):
                    continue
                base = piece.args[0] if is_even else argument
                line = {own: whole(scale).value for own, scale in expand(base).items()}
                slope, shift = line.pop(variable, None), line.pop(one, 0.0)
                if line or not slope or shift is None:
                    continue
                width = (abs(weight) ** (-1 / power) if is_even else 1) / abs(slope)
                places += [k * width - shift / slope for k in _AROUND_BUMP if width < widest]
    return places
