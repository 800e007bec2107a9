"""The law at one time of a solution on a grid, and its projections."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, Generic, TypeVar, cast

import numpy as np

from .. import _core
from .._compiler.rewriting import with_plain_means
from .._formulas.arrays import Formulas, array_of
from .._language.composed import Composed
from .._language.expression import Expression, X
from .._language.node import Setting
from .._model.model import equation_of
from .._support.checks import Array
from ..coef._term import averaged_value
from ..law._base import (
    InheritedError,
    Law,
    Projection,
    mean_and_error,
)
from .grid import GridEvolution

_Evolution = TypeVar("_Evolution", bound=GridEvolution[Any, Any])


class LawWithOwnMeans(Law):
    """Its moments come from its own `expect`, and not from a table of the law."""

    def mean(self) -> Array:
        """Return the mean, of shape (d,)."""
        return self.expect(X).reshape(self.dim)

    def cov(self) -> Array:
        """Return the covariance matrix, of shape (d, d)."""
        centred = X * np.ones(self.dim) - self.mean()
        return self.expect(centred[:, None] * centred).reshape(self.dim, self.dim)


class GridLaw(LawWithOwnMeans, Generic[_Evolution]):
    """The law at one time of a solution."""

    _refines_means = True

    def __init__(self, evolution: _Evolution, time: float) -> None:
        super().__init__(evolution.model.dim)
        self._evolution, self._time, self._names = evolution, time, evolution.model.names

    @cached_property
    def _cached_error(self) -> InheritedError | None:
        return self._evolution.inherited_error(self._time)

    def _inherited_error(self) -> InheritedError | None:
        return self._cached_error

    def _expect(self, term: Expression | Callable[..., Any], tol: float) -> tuple[Array, float]:
        values, error = self._evolution.means(
            term, "term", np.array([self._time]), tol, timed=False
        )
        return np.asarray(values[0]), error

    def _setting(self) -> Setting:
        return equation_of(self._evolution.model).new_setting(timed=False)

    def _project(self, matrix: Array) -> Law:
        return GridProjection(self, matrix, np.zeros(len(matrix)))

    def _build(self) -> _core.Law:
        whole = cast(_Evolution, self._evolution.with_whole_tails(self._time))
        return (self if whole is self._evolution else type(self)(whole, self._time))._table()  # noqa: SLF001

    def _table(self) -> _core.Law:
        """The law as its mesh holds it."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"<{self._evolution.name_at(self._time)} in d = {self.dim}>"


class GridProjection(LawWithOwnMeans, Projection):
    """Its means are taken on the grid, which follows a tail as far as each function needs."""

    _refines_means = True

    def _expect(self, term: Expression | Callable[..., Any], tol: float) -> tuple[Array, float]:
        def read(setting: Setting) -> Formulas:
            formulas = setting.formulas(averaged_value(term, "term", setting))
            return array_of(with_plain_means(setting.averager, formulas.flat), formulas.shape)

        return mean_and_error(self._law, Expression(Composed(read, self._matrix, self._shift)), tol)

    def _project(self, matrix: Array) -> Law:
        return type(self)(self._law, matrix @ self._matrix, matrix @ self._shift, (self, matrix))
