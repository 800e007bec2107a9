"""Formulas of X and of a law, at given points."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from .._compiler.rewriting import with_plain_means
from .._formulas.arrays import Formulas, array_of
from .._formulas.graph import BINDERS, LAW, LOCAL, STATE, Formula, ordered, rewritten, substituted
from .._formulas.leaves import Opaque
from .._formulas.local import axes_of, local_parts, place_of
from .._formulas.means import Averager
from .._formulas.program import Program
from .._support import checks
from .._support.checks import Array

#: A mean over Y is taken at this many points at once.
_POINTS_AT_ONCE = 64


class NeedsGrid(ValueError):
    """A conditional mean was asked of a law that no grid holds."""


class Fields(Protocol):
    """What a law tells of itself."""

    def means(self, formulas: list[Formula]) -> Array:
        """The values of formulas that are free of X."""

    def local(self, part: Formula, points: Array) -> Array:
        """A density or a conditional mean, at rows of its own coordinates."""


def with_local_functions(
    averager: Averager, formulas: Formulas, local: Callable[[Formula, Array], Array]
) -> Formulas:
    """Each density and each conditional mean becomes a function of its coordinates."""
    if not local_parts(formulas.flat):
        return formulas

    def called(old: Formula, new: Formula) -> Formula:
        if old.op not in LOCAL:
            return new
        (own,), place = with_plain_means(averager, [old]), place_of(old)
        # A logarithm must be a number where a density has underflowed.
        least = np.finfo(float).tiny if old.op == "density" else -np.inf
        function = Opaque.sampled(lambda z: local(own, z).clip(least)[:, None], len(place), 1)
        return averager.algebra.call(function, place)[0]

    found = rewritten(formulas.flat, called, lambda part: part.uses & LAW and part.op not in LOCAL)
    return array_of(found, formulas.shape)


def _over_others(fields: Fields, pair: Formula, points: Array) -> Array:
    algebra = pair.algebra
    inner = [part for part in ordered(pair.args) if part.op in BINDERS and part.uses & STATE]
    rows = np.hstack([points, values_at_points(fields, inner, points)]) if inner else points
    renaming, averager = dict(zip(algebra.y, algebra.x, strict=True)), Averager(algebra)

    def mean_at(row: Array) -> Formula:
        known = zip([*algebra.x, *inner], map(algebra.lift, row.tolist()), strict=True)
        return averager.over_x(substituted(pair.args, {**dict(known), **renaming})[0])

    batches = np.split(rows, range(_POINTS_AT_ONCE, len(rows), _POINTS_AT_ONCE))
    return np.concatenate([fields.means([*map(mean_at, batch)]) for batch in batches])


def values_at_points(fields: Fields, formulas: Sequence[Formula], points: Array) -> Array:
    """With a row for each point. The formulas hold no terms, no time and no event."""
    parts = [part for part in ordered(formulas) if part.op in BINDERS]
    means = [part for part in parts if part.op == "mean"]
    known = dict(zip(means, fields.means(means) if means else (), strict=True))
    columns = np.empty((len(points), len(parts)))
    for column, part in zip(columns.T, parts if len(points) else (), strict=False):
        if part.op in LOCAL:
            places, rows = np.unique(points[:, axes_of(part)], axis=0, return_inverse=True)
            column[:] = fields.local(part, places)[rows.ravel()]
        else:
            column[:] = known[part] if part in known else _over_others(fields, part, points)
    return Program(formulas, [*formulas[0].algebra.x, *parts]).at(np.hstack([points, columns]))


def evaluated(fields: Fields, formulas: Formulas, coordinates: Sequence[Any]) -> Array:
    """`coordinates` has the user's places for the first coordinates, or None for any."""
    dim = formulas.flat[0].algebra.dim
    if len(coordinates) > dim:
        raise TypeError(f"x has {len(coordinates)} arrays; give one for each coordinate, so {dim}")
    given = {
        i: checks.finite_array(own, "x") for i, own in enumerate(coordinates) if own is not None
    }
    parts = ordered(formulas.flat, lambda part: part.op not in BINDERS - {"pair"})
    parts += [own for part in parts if part.op in LOCAL for own in place_of(part)]
    if missing := {part.data for part in parts if part.op == "x"} - {*given}:
        raise TypeError(
            f"f reads X[{min(missing)}], but x has no places for it; give an array for each "
            "coordinate in order, and None for any that f does not read"
        )
    try:
        shape = np.broadcast_shapes(*(own.shape for own in given.values()))
    except ValueError:
        shapes = [own.shape for own in given.values()]
        raise ValueError(f"x has the shapes {shapes}; give arrays that broadcast") from None
    points = np.zeros((*shape, dim))
    for i, own in given.items():
        points[..., i] = own
    values = values_at_points(fields, list(formulas.flat), points.reshape(-1, dim))
    if np.isnan(values).any():
        place = points.reshape(-1, dim)[np.isnan(values).any(axis=1)][0, [*given]]
        raise ValueError(f"f is not a number at x = {checks.brief(place)}; leave out that place")
    return values.reshape((*shape, *formulas.shape))[()]
