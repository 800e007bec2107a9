"""A solution in two or three dimensions: the masses of nodes on boxes that follow the law."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import _core
from .._checks import Array
from .._described import point
from .._extents import core_extent
from .._formulas.graph import Formula
from .._formulas.means import Averager
from .._language.expression import X
from .._model import equation_of
from .._plans.box_form import BoxLevels
from ..law._base import Law, Projection
from ..law._elements import CDF_TOLERANCES, ElementLine, Elements, density_errors
from ..law._lines import Aim, CoreLine, Line
from ..law._reading import Reading, held_finite
from .evolution import GridEvolution, GridLaw, covariance


class Picture(NamedTuple):
    still: _core.BoxStill
    #: Along the axes: the law's scales, and the width that stands for none where it is that thin.
    widths: Array
    blurs: Array
    #: That of its cdfs; and how many times that its density errs by, on the law's scale.
    error: float
    roughness: float


class BoxEvolution(GridEvolution[_core.BoxHistory, BoxLevels]):
    def _own_levels(self) -> BoxLevels:
        return equation_of(self.model).on_box.levels

    def _levels(self, averager: Averager, formulas: Iterable[Formula]) -> BoxLevels:
        return BoxLevels(averager, formulas, [*map(core_extent, equation_of(self.model).extents)])

    def observe(self, levels: BoxLevels, times: Array) -> tuple[Array, float, float]:
        model = equation_of(self.model).on_box.core
        return _core.box_observe(model, self._history, levels.core, levels.planes, times)

    def first_law(self) -> float:
        """A rough start keeps its smooth means at once, but its cdfs only after a while."""
        times, errors = self._history.checks
        if not self._history.has_rough_start:
            return 0.0
        rough = np.flatnonzero(errors > CDF_TOLERANCES * max(self.tol, self.error))
        return float(times[rough[-1] + 1 if len(rough) and rough[-1] + 1 < len(times) else 0])

    def law_within(self, time: float) -> BoxLaw:
        return BoxLaw(self, time)

    def picture(self, time: float) -> Picture:
        return Picture(*_core.box_picture(equation_of(self.model).on_box.core, self._history, time))


class BoxLaw(GridLaw[BoxEvolution]):
    @cached_property
    def _picture(self) -> Picture:
        return self._evolution.picture(self._time)

    @cached_property
    def _singular(self) -> bool:
        """Beside a wall that holds mass, the rest still has a density."""
        return bool(self._picture.blurs.any())

    def _build(self) -> _core.Law:
        return self._picture.still.law()

    def _project(self, matrix: Array) -> Law:
        return BoxProjection(self, matrix, np.zeros(len(matrix)))

    def _joint_density(self, x: Array, aim: Aim) -> tuple[Reading, float]:
        return self.density_of(self._picture.still, self._picture.widths, x)

    def density_of(self, still: _core.BoxStill, widths: Array, x: Array) -> tuple[Reading, float]:
        """For the whole law or a marginal, whose axes have these scales."""
        unit, evolution = 1 / float(np.prod(math.sqrt(2 * math.pi) * widths)), self._evolution
        values, own = still.wrapped().density(held_finite(x)).clip(0).T
        own = np.maximum(own, self._picture.roughness * self._picture.error * unit)
        errors = density_errors(values, own, unit, max(evolution.tol, evolution.error))
        return Reading(values, errors, np.zeros(len(x))), unit

    def marginal_density(self, chosen: list[int], x: Array) -> tuple[Reading, float] | None:
        picture, order = self._picture, np.argsort(chosen)
        part = None if picture.blurs[chosen].any() else picture.still.marginal(sorted(chosen))
        return self.density_of(part, picture.widths[chosen], x[:, order]) if part else None

    def support_along(self, direction: Array) -> tuple[float, float]:
        used = np.flatnonzero(direction)
        ends = np.sort(np.array(self._evolution.supports)[used] * direction[used, None])
        return float(ends[:, 0].sum()), float(ends[:, 1].sum())

    def is_thin_under(self, matrix: Array) -> bool:
        """Whether matrix @ X has no density."""
        wide = self._picture.still.frame[:, self._picture.blurs == 0]
        return not wide.size or bool(np.linalg.matrix_rank(matrix @ wide) < len(matrix))

    def along(self, direction: Array) -> Elements | float:
        """The law of direction.X: a place, if it is one point."""
        picture = self._picture
        weights = np.abs(direction @ picture.still.frame)
        if weights @ picture.widths <= weights @ picture.blurs:
            return float(self.mean() @ direction)
        return Elements(*picture.still.projected(direction))

    def line_of(self, elements: Elements, support: tuple[float, float]) -> Line:
        evolution = self._evolution
        errors = np.maximum(elements.errors, self._picture.error)
        return ElementLine(
            elements._replace(errors=errors), support, evolution.error, evolution.tol
        )


class BoxProjection(Projection):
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

    def _joint_density(self, x: Array, aim: Aim) -> tuple[Reading, float]:
        chosen = self._matrix.argmax(axis=1).tolist()
        picks = np.array_equal(self._matrix, np.eye(self._law.dim)[chosen])
        return (picks and self._law.marginal_density(chosen, x)) or super()._joint_density(x, aim)

    def _project(self, matrix: Array) -> Law:
        return BoxProjection(self._law, matrix @ self._matrix, matrix @ self._shift, (self, matrix))

    def mean(self) -> Array:
        """Return the mean, of shape (d,)."""
        return self._law.expect(X @ self._matrix.T).reshape(self.dim)

    def cov(self) -> Array:
        """Return the covariance matrix, of shape (d, d)."""
        return covariance(self._law, X @ self._matrix.T - self.mean(), self.dim)
