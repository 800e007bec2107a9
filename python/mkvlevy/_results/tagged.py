"""The equation of one particle among all the others, which is called a tagged particle.

Once the law is known, each mean, flux and delay is a function of the time, and each kernel's mean
is one of the time and the place. That leaves an ordinary SDE, whose transitions a likelihood needs.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from .. import _core
from .._compiler.dynamics import Dynamics
from .._compiler.frames import at_times
from .._compiler.rewriting import with_plain_means
from .._formulas.graph import (
    EVENTS,
    FIELDS,
    LAW,
    LOCAL,
    Formula,
    is_open,
    ordered,
    rewritten,
    substituted,
)
from .._formulas.leaves import Opaque
from .._formulas.local import axes_of, place_of
from .._formulas.time_breaks import TimeBreaks
from .._model.model import Model, equation_of, with_dynamics
from .._support.checks import Array
from .._support.silence import ignoring
from ..law._base import FieldsOf
from ..law._pointwise import values_at_points
from .events import EventReader, at_instant
from .solution import Evolution

#: A mean is tabulated at this many nodes in each window of its solution, which has eight or nine.
_TIME_NODES = 10
#: The first window is halved this often, as a rough start is no polynomial there.
_FIRST_HALVINGS = 3
#: A kernel's mean is tabulated at this many places in a panel. A panel is halved until its last
#: coefficients are below this many of the solution's errors, or this often.
_PLACE_NODES, _MISFIT_ERRORS, _MOST_HALVINGS = 16, 10, 16
#: A kernel is not followed beyond this place.
_FAR_AWAY = 1e50
#: No solution has a smaller error than this.
_LEAST_ERROR = 1e-13


class Background(NamedTuple):
    """The law of the other particles. A stationary one has the mesh [0]."""

    source: Evolution
    mesh: Array
    error: float


class _TimeTable:
    def __init__(self, background: Background) -> None:
        mesh, self.error = background.mesh, max(background.error, _LEAST_ERROR)
        self._reader = EventReader(background.source, is_stationary=len(mesh) == 1)
        self.edges, self.terms = np.arange(2.0), 1 if len(mesh) == 1 else _TIME_NODES
        nodes, self._times = legendre.leggauss(self.terms)[0], mesh
        if len(mesh) > 1:
            self.edges = np.union1d(mesh, mesh[1] * 0.5 ** np.arange(_FIRST_HALVINGS + 1))
            halves = np.diff(self.edges)[:, None] / 2
            self._times = (self.edges[:-1, None] + halves * (1 + nodes)).ravel()
        self._analysis = np.linalg.inv(legendre.legvander(nodes, self.terms - 1))

    def series(self, formulas: list[Formula]) -> Array:
        """Legendre coefficients, by the window, the formula and the degree."""
        values = self._reader.values(formulas, self._times).reshape(-1, self.terms, len(formulas))
        return np.asarray(self._analysis @ values).swapaxes(1, 2)


class _Field:
    """The mean over Y of a kernel on a line. Panels of places are tabulated as they are needed."""

    def __init__(self, kernel: Formula, table: _TimeTable) -> None:
        self._kernel, self._table = kernel, table
        #: The rising panels so far; and coefficients by the window, the panel and two degrees.
        self._lo, self._hi = np.zeros(0), np.zeros(0)
        self._series = np.zeros((len(table.edges) - 1, 0, _PLACE_NODES, table.terms))
        self._halved: set[tuple[float, float]] = set()

    def _tabulated(self, lo: float, hi: float, halvings: int) -> Array | None:
        algebra, nodes = self._kernel.algebra, chebyshev.chebpts1(_PLACE_NODES)
        (x,), (y,) = algebra.x, algebra.y
        kernels = [
            substituted([self._kernel], {x: algebra.lift(place), y: x})[0]
            for place in (lo + (hi - lo) * (1 + nodes) / 2).tolist()
        ]
        series = self._table.series([algebra.node("mean", (own,)) for own in kernels])
        series = np.linalg.inv(chebyshev.chebvander(nodes, _PLACE_NODES - 1)) @ series
        allowed = _MISFIT_ERRORS * self._table.error * max(1, np.abs(series).max())
        return (
            series
            if halvings == _MOST_HALVINGS or np.abs(series[:, -2:]).max() <= allowed
            else None
        )

    def _add_panel(self, x: float) -> None:
        """The first panels double in width away from zero."""
        far = math.copysign(2.0 ** math.frexp(max(abs(x), 0.5))[1], x + 0.0)
        lo, hi = sorted([far / 2 if abs(far) > 1 else 0.0, far])
        if x == hi:
            lo, hi = x, x / 2 if x < -1 else 0.0
        for halvings in itertools.count():
            if (lo, hi) not in self._halved and (
                series := self._tabulated(lo, hi, halvings)
            ) is not None:
                k = int(np.searchsorted(self._lo, lo))
                self._lo, self._hi = np.insert(self._lo, k, lo), np.insert(self._hi, k, hi)
                self._series = np.insert(self._series, k, series, axis=1)
                return
            self._halved.add((lo, hi))
            lo, hi = (lo, (lo + hi) / 2) if x < (lo + hi) / 2 else ((lo + hi) / 2, hi)

    def __call__(self, points: Array) -> Array:
        """For rows of a time and a place."""
        from scipy import special

        times, x = points[:, 0], np.nan_to_num(points[:, 1]).clip(-_FAR_AWAY, _FAR_AWAY)
        while True:
            panels = np.searchsorted(self._lo, x, side="right") - 1
            if not (is_new := x >= np.append(self._hi, -np.inf)[panels]).any():
                break
            self._add_panel(float(x[is_new.argmax()]))
        lo, hi, values = self._lo[panels], self._hi[panels], np.empty((len(x), 1))
        angles = np.arccos((2 * (x - lo) / (hi - lo) - 1).clip(-1, 1))
        waves, edges = np.cos(np.outer(angles, np.arange(_PLACE_NODES))), self._table.edges
        for time in np.unique(times):
            k, rows = np.searchsorted(edges[1:-1], time, side="right"), times == time
            share = min(max(2 * (time - edges[k]) / (edges[k + 1] - edges[k]) - 1, -1), 1)
            now = self._series[k] @ special.eval_legendre(np.arange(self._series.shape[3]), share)
            values[rows, 0] = (now[panels[rows]] * waves[rows]).sum(axis=1)
        return values


class _LocalField:
    """A density or a conditional mean, for rows of a time and a place."""

    def __init__(self, part: Formula, background: Background) -> None:
        self._part, self._background = part, background

    def __call__(self, points: Array) -> Array:
        source, mesh, _ = self._background
        values = np.empty((len(points), 1))
        for time in np.unique(points[:, 0]).tolist():
            rows, now = points[:, 0] == time, min(max(time, 0.0), float(mesh[-1]))
            (part,) = at_instant(source, [self._part], now, is_stationary=len(mesh) == 1)
            places = np.zeros((rows.sum(), part.algebra.dim))
            places[:, axes_of(self._part)] = np.nan_to_num(points[rows, 1:])
            # One particle may go where the others' density has no digits.
            with ignoring():
                values[rows] = values_at_points(FieldsOf(source.law(now)), [part], places)
        return values.clip(np.finfo(float).tiny) if self._part.op == "density" else values


def _is_coefficient(part: Formula) -> bool:
    return is_open(part) and part.op not in EVENTS


def _with_known_law(dynamics: Dynamics, background: Background) -> Dynamics:
    algebra, table = dynamics.averager.algebra, _TimeTable(background)
    formulas = with_plain_means(dynamics.averager, dynamics.formulas())
    parts = [
        part
        for part in ordered(formulas, _is_coefficient)
        if part.uses & LAW and not _is_coefficient(part)
    ]
    known: dict[Formula, Formula] = {}
    waits = [own.refractory for own in dynamics.events.resets]
    breaks = TimeBreaks(formulas, waits).until(float(background.mesh[-1]))
    for part in (part for part in parts if part.op == "pair"):
        if algebra.dim > 1:
            raise ValueError(
                "the model holds a kernel of two particles that does not separate, so for d > 1 "
                "one particle cannot be followed among the others; give the data as Snapshots"
            )
        field = Opaque.sampled(_Field(part.args[0], table), 2, 1, has_mean=False)
        time = algebra.t if len(background.mesh) > 1 else algebra.zero
        (known[part],) = algebra.call(field, [time, algebra.x[0]])
    for part in (part for part in parts if part.op in LOCAL):
        place = [algebra.t if len(background.mesh) > 1 else algebra.zero, *place_of(part)]
        field = Opaque.sampled(_LocalField(part, background), len(place), 1, has_mean=False)
        (known[part],) = algebra.call(field, place)
    scalars = [part for part in parts if part.op not in FIELDS]
    for part, series in zip(
        scalars, table.series(scalars).swapaxes(0, 1) if scalars else (), strict=True
    ):
        level = float(series[-1, 0])
        change = np.abs(series[:, 0] - level) + np.abs(series[:, 1:]).sum(axis=1)
        if change.max() <= table.error * max(1, abs(level)):
            known[part] = algebra.lift(level)
            continue
        function = _core.Function.series(table.edges.tolist(), list(series[:, None]), breaks)
        (known[part],) = algebra.call(
            Opaque(function, breaks=tuple(breaks), has_mean=False), [algebra.t]
        )
    return dynamics.with_formulas(iter(rewritten(formulas, known.get, _is_coefficient)))


def _started_at(dynamics: Dynamics, start: float) -> Dynamics:
    algebra, domain = dynamics.averager.algebra, list(dynamics.domain)
    later = {algebra.t: algebra.t + start}
    walls = {}
    for axis, ends in dynamics.events.walls.items():
        lo, hi = substituted(ends, later)
        walls[axis], first = (lo, hi), at_times([lo, hi], np.zeros(1))[0]
        domain[axis] = _core.Extent(first[0], first[1], False, *domain[axis].absorbing)
    moved = dynamics.with_formulas(iter(substituted(dynamics.formulas(), later)))
    return moved._replace(domain=domain, events=moved.events._replace(walls=walls))


def reads_law(model: Model) -> bool:
    """Whether the coefficients that a grid takes do."""
    equation = equation_of(model)
    return equation.grid_core(equation.logarithms if equation.is_reused else ()).has_functionals


def tagged_model(
    model: Model, background: Background | None, *, start: float = 0, resets: bool = True
) -> Model:
    """A model for the grid, whose time 0 is `start`. Only one that reads its law needs the
    background. Without `resets`, a particle stays at the first absorbing wall that it reaches."""
    is_linear = background is None or not reads_law(model)
    if is_linear and not start and (resets or not equation_of(model).has_resets):
        return model

    def changed(dynamics: Dynamics) -> Dynamics:
        if background and not is_linear:
            dynamics = _with_known_law(dynamics, background)
        if not resets:
            dynamics = dynamics._replace(events=dynamics.events._replace(resets=()))
        return _started_at(dynamics, start) if start else dynamics

    return with_dynamics(model, changed)
