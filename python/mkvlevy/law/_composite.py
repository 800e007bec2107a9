"""Laws made of other laws."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _core
from .._checks import Array
from .._described import listed, point
from ..coef._signals import Expectation
from ._base import Law, chosen_coordinate
from ._convert import as_law
from ._discrete import Empirical, normalised

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


class Independent(Law):
    """Independent blocks of coordinates.

    Parameters
    ----------
    *laws : Law, frozen SciPy distribution, number or vector
        The blocks, in order.
    """

    def __init__(self, *laws: Any) -> None:
        self._laws = [as_law(part, "laws") for part in listed(laws, "laws")]
        self._starts = np.cumsum([0, *(part.dim for part in self._laws)])
        super().__init__(int(self._starts[-1]), *self._laws)

    def _build(self) -> _core.Law:
        return _core.Law.independent([part._built for part in self._laws])

    def _inherited_error(self) -> float:
        return sum(part._inherited_error() for part in self._laws)

    def _pdf(self, x: Array) -> Array:
        blocks = np.split(x, self._starts[1:-1], axis=1)
        factors = [part._pdf(block) for part, block in zip(self._laws, blocks, strict=True)]
        return np.asarray(np.prod(factors, axis=0))

    def _project(self, matrix: Array) -> Law:
        i = chosen_coordinate(matrix)
        if i is None:
            return super()._project(matrix)
        block = int(np.searchsorted(self._starts, i, side="right")) - 1
        return self._laws[block].marginal(i - self._starts[block])


def in_dimension(law: Law, dim: int) -> Law:
    """A one-dimensional law stands for independent copies."""
    return law if law.dim == dim else Independent(*[law] * dim)


class Mixture(Law):
    """One of several laws, chosen at random.

    Parameters
    ----------
    laws : sequence of Law, frozen SciPy distribution, number or vector
        The components.
    weights : vector, optional
        Their probabilities, scaled to sum to one; equal by default.
    """

    def __init__(self, laws: Sequence[Any], weights: ArrayLike | None = None) -> None:
        if not isinstance(laws, (list, tuple, np.ndarray)):
            raise TypeError(f"laws must be a list of laws, not {type(laws).__name__}")
        parts = [as_law(part, "laws") for part in listed((list(laws),), "laws")]
        dim = max(part.dim for part in parts)
        if {part.dim for part in parts} - {1, dim}:
            raise ValueError("laws have different dimensions; give them all the same")
        masses = normalised(weights, len(parts), "laws")
        super().__init__(dim, parts, weights=masses)
        self._laws = [in_dimension(part, dim) for part, m in zip(parts, masses, strict=True) if m]
        self._weights = masses[masses > 0]

    def _build(self) -> _core.Law:
        discrete = [part for part in self._laws if isinstance(part, Empirical)]
        if len(discrete) == len(self._laws):
            masses = [w * part._weights for w, part in zip(self._weights, discrete, strict=True)]
            places = np.concatenate([part._points for part in discrete])
            return Empirical(places, np.concatenate(masses))._built
        middle = self._weights @ np.array([part._built.center for part in self._laws])
        centred = [part._built.plus(point(-middle)) for part in self._laws]
        return _core.Law.mixture(centred, self._weights).plus(point(middle))

    def _inherited_error(self) -> float:
        return max(part._inherited_error() for part in self._laws)

    def _average(self, of: Callable[[Law], Array]) -> Array:
        return np.tensordot(self._weights, np.array([of(part) for part in self._laws]), 1)

    def _pdf(self, x: Array) -> Array:
        return self._average(lambda part: part._pdf(x))

    def _cdf(self, x: Array) -> Array:
        return self._average(lambda part: part._cdf(x)).clip(0, 1)

    def _sf(self, x: Array) -> Array:
        return self._average(lambda part: part._sf(x)).clip(0, 1)

    def _expect(self, expectation: Expectation, tol: float) -> tuple[Array, float]:
        values, errors = zip(*(part._expect(expectation, tol) for part in self._laws), strict=True)
        return np.tensordot(self._weights, np.array(values), 1), float(self._weights @ errors)

    def _project(self, matrix: Array) -> Law:
        return Mixture([part.project(matrix) for part in self._laws], self._weights)
