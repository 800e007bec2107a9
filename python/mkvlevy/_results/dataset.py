"""A solution as a table of xarray."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _core
from .._model.model import equation_of
from .._support import checks
from .._support.checks import Array
from .._support.errors import AccuracyWarning, NoDensity
from .._support.names import column_names
from .._support.optional import optional_module
from .._support.silence import ignoring
from ..law._base import Law

if TYPE_CHECKING:
    from .solution import Solution

#: By default there are this many times, and this many places along each coordinate, for each d.
_TIMES, _PLACES = {1: 50, 2: 10, 3: 5}, {1: 401, 2: 121, 3: 41}
#: The places leave out this much of a tail; or of a heavy one, what lies beyond this many times the
#: distance between the quartiles.
_TAIL, _MOST_SPREADS = 1e-5, 8


def _across(laws: list[Law], n: int) -> Array:
    with ignoring(AccuracyWarning):
        lo, lower, upper, hi = np.transpose(
            [own.ppf([_TAIL, 0.25, 0.75, 1 - _TAIL]) for own in laws]
        )
    reach = np.where(upper > lower, _MOST_SPREADS * (upper - lower), np.inf)
    ends = np.array([np.maximum(lo, lower - reach).min(), np.minimum(hi, upper + reach).max()])
    # The middles of even cells, as a wall may hold an atom.
    edges = np.linspace(ends[0], ends[1], n + 1)
    return np.asarray((edges[:-1] + edges[1:]) / 2)


def _places(x: Any, laws: list[Law]) -> list[Array]:
    dim = laws[0].dim
    if x is None:
        some = [*laws[:: -(-len(laws) // 10)], laws[-1]]
        return [_across([law.marginal(i) for law in some], _PLACES[dim]) for i in range(dim)]
    is_list = isinstance(x, (list, tuple, np.ndarray)) and len(x) > 0 and np.ndim(x[0]) > 0
    if is_list and len(x) != dim:
        raise ValueError(f"x holds {len(x)} arrays; give one for each of the {dim} coordinates")
    return [
        np.atleast_1d(checks.finite_array(own, "x", 1)) for own in (x if is_list else [x] * dim)
    ]


def _off_walls(solution: Solution, time: float, points: Array) -> Array:
    """A wall may hold an atom, so a point on one takes the density beside it."""
    moved = points.copy()
    for i in range(solution.model.dim):
        for wall, inward in zip(
            equation_of(solution.model).walls_at(i, time), (np.inf, -np.inf), strict=True
        ):
            moved[..., i][points[..., i] == wall] = np.nextafter(wall, inward)
    return moved


def dataset_of(solution: Solution, t: Array | None, x: Any) -> Any:
    xarray, dim = optional_module("xarray", "to_xarray"), solution.model.dim
    if t is not None and (t.ndim > 1 or not t.size):
        raise ValueError(f"t has shape {t.shape}; give one time, or a vector of them")
    steps = _TIMES.get(dim, _TIMES[1])
    times = np.linspace(0, solution.T, steps + 1)[1:] if t is None else np.atleast_1d(t)
    laws, names = [solution.law(time) for time in times], column_names(solution.model.names, dim)
    variables: dict[str, Any] = {}
    coords: dict[str, Any] = {"t": times, "coordinate": list(names), "other": list(names)}
    if dim <= _core.MAX_GRID_DIM:
        places = _places(x, laws)
        points = np.stack(np.meshgrid(*places, indexing="ij"), axis=-1)
        densities = np.full((len(times), *points.shape[:-1]), np.nan)
        for row, time, law in zip(densities, times, laws, strict=True):
            with suppress(NoDensity):
                row[...] = law.pdf(_off_walls(solution, time, points)).reshape(row.shape)
        if not np.isnan(densities).all():
            variables["pdf"] = ("t", *names), densities
            coords |= dict(zip(names, places, strict=True))
    # A heavy tail may leave no moments.
    with suppress(ValueError):
        variables["mean"] = ("t", "coordinate"), np.array([law.mean() for law in laws])
        variables["cov"] = ("t", "coordinate", "other"), np.array([law.cov() for law in laws])
    attrs = {"model": repr(solution.model), "method": solution.method, "error": solution.error}
    return xarray.Dataset(variables, coords, attrs)
