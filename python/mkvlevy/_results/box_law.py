"""The law at one time of a solution on a box: its densities, marginals and projections."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _core
from .._compiler.frames import MET_SHARE, Placement
from .._formulas.graph import Formula
from .._formulas.local import axes_of
from .._language.expression import Expression
from .._support.checks import Array
from .._support.described import point
from ..law._base import FieldsOf, Law, Projection, mean_and_error
from ..law._elements import ElementLine, Elements, density_errors
from ..law._lines import CoreLine, Line, Tolerance
from ..law._scaled_value import ScaledValue, held_finite
from .grid_law import GridLaw, GridProjection

if TYPE_CHECKING:
    from .box import BoxEvolution, BoxSnapshot


def _support_along(direction: Array, sides: Sequence[tuple[float, float]]) -> tuple[float, float]:
    """The range of direction.x over a box."""
    used = np.flatnonzero(direction)
    ends = np.sort(np.array(sides)[used] * direction[used, None])
    return float(ends[:, 0].sum()), float(ends[:, 1].sum())


class BoxLaw(GridLaw["BoxEvolution"]):
    _evolution: BoxEvolution

    @cached_property
    def _snapshots(self) -> dict[tuple[bool, bool], BoxSnapshot]:
        return {}

    def _snapshot(self, axes: Sequence[int] = (), *, with_logarithms: bool = False) -> BoxSnapshot:
        """For reading along some axes. One with the logarithms serves where it can, as undoing
        those also undoes the shears."""
        evolution = self._evolution
        undone = () if with_logarithms else evolution.logarithms
        if (key := (evolution.lacks_density(axes), bool(undone))) not in self._snapshots:
            self._snapshots[key] = evolution.snapshot(self._time, undone, axes=axes)
        return self._snapshots[key]

    def _without_labels(self, density: _core.BoxDensity, axes: Iterable[int]) -> _core.BoxDensity:
        """With thin elements for any labels along these axes."""
        labels = (i for i in axes if self._evolution.rules.get(i))
        return reduce(_core.BoxDensity.with_thin_elements, labels, density)

    @property
    def _held(self) -> BoxSnapshot:
        return self._snapshot(with_logarithms=True)

    @cached_property
    def _singular(self) -> bool:
        """Beside a wall that holds mass, the rest still has a density."""
        return bool(self._held.point_widths.any())

    def _table(self) -> _core.Law:
        axes = range(self.dim)
        return self._without_labels(self._snapshot(axes).density, axes).law()

    def _project(self, matrix: Array) -> Law:
        if {*np.flatnonzero(matrix.any(axis=0))} <= {*self._evolution.rules}:
            return self._evolution.start.project(matrix)
        return BoxProjection(self, matrix, np.zeros(len(matrix)))

    def _local(self, part: Formula, points: Array) -> Array:
        if part.op == "density":
            return super()._local(part, points)
        places = points.copy()
        for column, i in zip(places.T, axes_of(part), strict=True):
            if i in self._evolution.logarithms:
                column[:] = np.log(column.clip(np.finfo(float).tiny))
        return self._evolution.conditional_means(part, self._time, places)

    def _joint_density(self, x: Array, tolerance: Tolerance) -> tuple[ScaledValue, float]:
        snapshot = self._snapshot(range(self.dim))
        return self.density_of(snapshot, snapshot.density, snapshot.widths, x)

    def density_of(
        self, snapshot: BoxSnapshot, density: _core.BoxDensity, widths: Array, x: Array
    ) -> tuple[ScaledValue, float]:
        """For the whole law or a marginal, whose axes have these scales."""
        unit, evolution = 1 / float(np.prod(math.sqrt(2 * math.pi) * widths)), self._evolution
        values, own = density.wrapped().density(held_finite(x)).clip(0).T
        own = np.maximum(own, snapshot.roughness * snapshot.error * unit)
        errors = density_errors(values, own, unit, max(evolution.tol, evolution.error))
        return ScaledValue(values, errors, np.zeros(len(x))), unit

    def marginal_density(self, chosen: list[int], x: Array) -> tuple[ScaledValue, float] | None:
        snapshot, order = self._snapshot(chosen), np.argsort(chosen)
        part = (
            None
            if snapshot.point_widths[chosen].any()
            else snapshot.density.marginal(sorted(chosen))
        )
        return (
            self.density_of(snapshot, part, snapshot.widths[chosen], x[:, order]) if part else None
        )

    def support_along(self, direction: Array) -> tuple[float, float]:
        return _support_along(direction, self._evolution.supports)

    def is_thin_under(self, matrix: Array) -> bool:
        """Whether matrix @ X has no density."""
        wide = self._held.density.frame[:, self._held.point_widths == 0]
        return not wide.size or bool(np.linalg.matrix_rank(matrix @ wide) < len(matrix))

    def along(self, direction: Array) -> Elements | float:
        """The law of direction.X: a place, if it is one point."""
        used = np.flatnonzero(direction).tolist()
        is_exponential = not set(used).isdisjoint(self._evolution.logarithms)
        snapshot = self._snapshot(used, with_logarithms=not is_exponential or len(used) == 1)
        weights = np.abs(direction @ snapshot.density.frame)
        if weights @ snapshot.widths <= weights @ snapshot.point_widths:
            return float(self.mean() @ direction)
        if is_exponential and len(used) == 1:
            return Elements(*snapshot.density.projected_exponential(used[0], direction[used[0]]))
        return Elements(*self._without_labels(snapshot.density, used).projected(direction))

    def line_of(self, elements: Elements, support: tuple[float, float]) -> Line:
        evolution = self._evolution
        errors = np.maximum(elements.errors, self._held.error)
        return ElementLine(
            elements._replace(errors=errors), support, evolution.error, evolution.tol
        )


class MovedLaw(Projection):
    """The law of X where walls move. The box's own law has the means of X, but the densities of the
    coordinates in which the walls rest."""

    _law: BoxLaw
    _refines_means = True

    def __init__(self, law: BoxLaw, placements: list[Placement]) -> None:
        shifts, scales, self._walls = zip(*placements, strict=True)
        super().__init__(law, np.diag(scales), np.array(shifts))

    def _expect(self, term: Expression | Callable[..., Any], tol: float) -> tuple[Array, float]:
        return mean_and_error(self._law, term, tol)

    def _local(self, part: Formula, points: Array) -> Array:
        if part.op == "density":
            return super()._local(part, points)
        axes = list(axes_of(part))
        held = (points - self._shift[axes]) / np.diag(self._matrix)[axes]
        return FieldsOf(self._law).local(part, held)

    def mean(self) -> Array:
        """Return the mean, of shape (d,)."""
        return self._law.mean()

    def cov(self) -> Array:
        """Return the covariance matrix, of shape (d, d)."""
        return self._law.cov()

    def _project(self, matrix: Array) -> Law:
        return _MovedProjection(self, matrix, np.zeros(len(matrix)))

    def line_along(self, direction: Array) -> Line | None:
        """None unless the box has elements for it."""
        used = np.flatnonzero(direction)
        # Along one axis the box's own marginal keeps the mass at a wall exact.
        if len(used) == 1:
            own, scale = self._law.along(direction), self._matrix[used[0], used[0]]
        else:
            own, scale = self._law.along(direction @ self._matrix), 1.0
        if not isinstance(own, Elements):
            return None
        shift = float(direction @ self._shift)
        own = own._replace(
            offset=shift + scale * own.offset, edges=max(scale, MET_SHARE) * own.edges
        )
        return self._law.line_of(own, _support_along(direction, self._walls))

    def __repr__(self) -> str:
        return repr(self._law)


class _MovedProjection(GridProjection):
    _law: MovedLaw

    def _make_line(self) -> Line:
        is_plain = not self._shift.any()
        return (is_plain and self._law.line_along(self._matrix[0])) or super()._make_line()


class BoxProjection(GridProjection):
    _law: BoxLaw

    @cached_property
    def _elements(self) -> Elements | float:
        return self._law.along(self._matrix[0])

    @cached_property
    def _singular(self) -> bool:
        if self.dim == 1:
            return not isinstance(self._elements, Elements)
        return self._law.is_thin_under(self._matrix)

    def _build(self) -> _core.Law:
        if self.dim > 1:
            return super()._build()
        if isinstance(self._elements, Elements):
            return self._elements.law(self._law.support_along(self._matrix[0]))
        return point(np.array([self._elements]))

    def _make_line(self) -> Line:
        if isinstance(self._elements, Elements):
            return self._law.line_of(self._elements, self._law.support_along(self._matrix[0]))
        return CoreLine(self._built)

    def _joint_density(self, x: Array, tolerance: Tolerance) -> tuple[ScaledValue, float]:
        chosen = self._matrix.argmax(axis=1).tolist()
        picks = np.array_equal(self._matrix, np.eye(self._law.dim)[chosen])
        return (picks and self._law.marginal_density(chosen, x)) or super()._joint_density(
            x, tolerance
        )
