"""The law at one time of a solution on a line."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _core
from .._checks import Array
from .._language.expression import Expression, X
from ..law._base import Doubt, Law
from ..law._elements import ElementLine, Elements
from ..law._lines import Line

if TYPE_CHECKING:
    from .evolution import GridEvolution


class GridLaw(Law):
    def __init__(self, evolution: GridEvolution, time: float) -> None:
        super().__init__(1)
        self._evolution, self._time = evolution, time

    @cached_property
    def _elements(self) -> Elements:
        return self._evolution.elements(self._time)

    @cached_property
    def _singular(self) -> bool:
        """Beside a wall that holds mass, the rest still has a density."""
        return False

    def _build(self) -> _core.Law:
        return self._elements.law(self._evolution.support)

    def _make_line(self) -> Line:
        evolution = self._evolution
        return ElementLine(self._elements, evolution.support, evolution.error, evolution.tol)

    @cached_property
    def _rival(self) -> Doubt | None:
        return self._evolution.doubt(self._time)

    def _doubt(self) -> Doubt | None:
        return self._rival

    def _expect(self, term: Expression | Callable[..., Any], tol: float) -> tuple[Array, float]:
        values, error = self._evolution.means(
            term, "term", np.array([self._time]), tol, timed=False
        )
        return np.asarray(values[0]), error

    def mean(self) -> Array:
        """Return the mean, of shape (d,)."""
        return self.expect(X).reshape(1)

    def cov(self) -> Array:
        """Return the covariance matrix, of shape (d, d)."""
        return self.expect((X - float(self.mean()[0])) ** 2).reshape(1, 1)

    def __repr__(self) -> str:
        return f"<law of X at t = {self._time:g} in d = 1>"
