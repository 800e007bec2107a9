"""What every law can do. By default it all comes from the characteristic function."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from .. import _checks, _core
from .._checks import Array, ComplexArray
from .._described import Described, built
from .._errors import warn_accuracy
from ..coef._signals import Expectation
from ..coef._term import Term, as_node

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike

#: Densities and probabilities that may be off by more than this come with a warning.
ACCURACY = 1e-8
#: Points evaluated at once, which bounds the scratch memory and the wait for Ctrl-C.
_BATCH = 2**20
#: What a joint density aims at: well below ACCURACY, and a few more nodes than that would take.
_JOINT_TOLERANCE = 1e-11
#: Levels drawn for inversion stay this far from 0 and 1, where quantiles are inexact.
_LEVEL_GAP = 1e-10
_Values = TypeVar("_Values", Array, ComplexArray)


def _in_batches(function: Callable[[Array], _Values], points: Array) -> _Values:
    if len(points) <= _BATCH:
        return function(points)
    return np.concatenate([function(points[i : i + _BATCH]) for i in range(0, len(points), _BATCH)])


class Law(Described):
    """A probability distribution on R^d.

    Points have a last axis of length d, except for d = 1, where any array is taken element by
    element. A quantity that does not exist raises ValueError.
    """

    def cf(self, u: ArrayLike) -> ComplexArray:
        """Evaluate the characteristic function, E exp(i u.X).

        Parameters
        ----------
        u : array_like
            Frequencies.
        """
        rows, shape = _checks.finite_points(u, "u", self.dim)
        return _in_batches(self._cf, rows).reshape(shape)[()]

    def pdf(self, x: ArrayLike) -> Array:
        """Evaluate the density. Beyond three dimensions, take a `marginal` first.

        Parameters
        ----------
        x : array_like
            Points.
        """
        rows, shape = _checks.points(x, "x", self.dim)
        return _in_batches(self._pdf, rows).reshape(shape)[()]

    def cdf(self, x: ArrayLike) -> Array:
        """Evaluate P(X <= x), for d = 1.

        Parameters
        ----------
        x : array_like
            Points.
        """
        return self._on_line("cdf", self._cdf, _checks.real_array(x, "x"))

    def sf(self, x: ArrayLike) -> Array:
        """Evaluate P(X > x), for d = 1.

        Parameters
        ----------
        x : array_like
            Points.
        """
        return self._on_line("sf", self._sf, _checks.real_array(x, "x"))

    def ppf(self, q: ArrayLike) -> Array:
        """Evaluate the quantile function, the inverse of `cdf`, for d = 1.

        Parameters
        ----------
        q : array_like
            Probabilities.
        """
        levels = _checks.real_array(q, "q")
        if ((levels < 0) | (levels > 1)).any():
            raise ValueError("q must hold probabilities, between 0 and 1")
        return self._on_line("ppf", self._ppf, levels)

    def mean(self) -> Array:
        """Return the mean, of shape (d,)."""
        return self._built.mean()

    def cov(self) -> Array:
        """Return the covariance matrix, of shape (d, d)."""
        return self._built.cov()

    def expect(self, term: Term | Callable[..., Any], *, tol: float = ACCURACY) -> Array:
        """Take the mean of a function of X.

        Parameters
        ----------
        term : coef.Term or callable
            The function. Declare its kinks with ``coef.Function(f, breaks=...)``.
        tol : float
            Warn if the error may exceed this times the larger of one and the result.

        Returns
        -------
        ndarray or float
            The mean, with the shape of the function's value.
        """
        tol = _checks.number(tol, "tol", 1e-13, 1)
        expectation = Expectation(as_node(term, "term"), self.dim, self._built.center)
        value, error = self._expect(expectation, tol)
        if not error <= tol * max(1, np.abs(value).max()):
            warn_accuracy(
                f"expect may be off by {error:.1e}: the mean may not exist, or the function or the "
                "law is too rough; declare breaks, use a ridge term or loosen tol"
            )
        return value[()]

    def rvs(self, size: int | tuple[int, ...] = (), rng: Any = None) -> Array:
        """Draw independent samples.

        Parameters
        ----------
        size : int or tuple of int
            How many.
        rng : int or numpy.random.Generator, optional
            The seed.

        Returns
        -------
        ndarray
            Of shape ``size + (d,)``, or ``size`` for d = 1.
        """
        most = _checks.MAX_VALUES // self.dim
        lengths = size if isinstance(size, (tuple, list)) else (size,)
        shape = tuple(_checks.integer(n, "size", 0, most) for n in lengths)
        n = _checks.integer(math.prod(shape), "size", 0, most)
        key = _checks.random_key(rng)
        if self.dim == 1 and self._built.calls_back():
            rows = self._ppf(np.random.default_rng(key).random(n).clip(_LEVEL_GAP, 1 - _LEVEL_GAP))
        else:
            rows = self._built.sample(key, n)
        return rows.reshape(shape if self.dim == 1 else (*shape, self.dim))[()]

    def marginal(self, i: int | ArrayLike) -> Law:
        """Return the law of one coordinate, or of several.

        Parameters
        ----------
        i : int or sequence of int
            The coordinates, counted from zero.
        """
        wanted = _checks.finite_array(i, "i", 1).ravel()
        rows = [_checks.integer(k, "i", -self.dim, self.dim - 1) for k in wanted]
        return self.project(np.eye(self.dim)[rows])

    def project(self, w: ArrayLike) -> Law:
        """Return the law of w.X.

        Parameters
        ----------
        w : array_like
            A vector of length d, or a k x d matrix for a law in k dimensions.
        """
        matrix = _checks.finite_array(w, "w")
        matrix = matrix * np.eye(self.dim) if matrix.ndim == 0 else np.atleast_2d(matrix)
        if matrix.shape[1] != self.dim:
            raise ValueError(
                f"w has shape {np.shape(w)}; its last axis must have length {self.dim}"
            )
        return self if np.array_equal(matrix, np.eye(self.dim)) else self._project(matrix)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the density: a curve for d = 1, contours for d = 2, and the marginals beyond.

        A law with atoms shows its distribution function instead.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from .._plot import plot_law

        return plot_law(self, ax)

    def _on_line(self, name: str, function: Callable[[Array], Array], x: Array) -> Array:
        if self.dim != 1:
            raise ValueError(f"{name} needs d = 1, not {self.dim}; take marginal(i) or project(w)")
        return _in_batches(function, x.ravel()).reshape(x.shape)[()]

    @cached_property
    def _density(self) -> _core.LineDensity | _core.JointDensity:
        if self.dim > 3:
            raise ValueError(f"pdf needs d <= 3, not {self.dim}; take marginal([i, j]) first")
        if self.dim == 1:
            return _core.LineDensity(self._built)
        return _core.JointDensity(self._built, _JOINT_TOLERANCE)

    @cached_property
    def _distribution(self) -> _core.LineDistribution:
        return _core.LineDistribution(self._built)

    def _inherited_error(self) -> float:
        """The error that the characteristic function itself may have."""
        return 0.0

    def _check_inversion(self, name: str, error: float) -> None:
        error += self._inherited_error()
        if not error <= ACCURACY:
            warn_accuracy(
                f"{name} may be off by {error:.1e}: the characteristic function decays too slowly "
                "or oscillates too much to invert; use expect with a smooth function, or add noise"
            )

    def _cf(self, u: Array) -> ComplexArray:
        return self._built.cf(u)

    def _pdf(self, x: Array) -> Array:
        self._check_inversion("pdf", self._density.error)
        return self._density.at(x)

    def _sf(self, x: Array) -> Array:
        self._check_inversion("the distribution function", self._distribution.error)
        return self._distribution.survival(x - self._built.center[0])

    def _cdf(self, x: Array) -> Array:
        return 1 - self._sf(x)

    def _ppf(self, q: Array) -> Array:
        from ._quantiles import invert_cdf

        width = math.sqrt(self._built.spread()[0, 0])
        return invert_cdf(self._cdf, q, float(self._built.center[0]), width)

    def _expect(self, expectation: Expectation, tol: float) -> tuple[Array, float]:
        value, error = expectation.under(self._built, tol)
        return value, error + self._inherited_error()

    def _project(self, matrix: Array) -> Law:
        return Projection(self, matrix)


def inherited_error(law: Law) -> float:
    return law._inherited_error()  # noqa: SLF001


def mean_under(law: Law, expectation: Expectation, tol: float) -> tuple[Array, float]:
    """A mean and its absolute error, without a warning."""
    return law._expect(expectation, tol)  # noqa: SLF001


class Projection(Law):
    """The law of matrix @ X."""

    def __init__(self, law: Law, matrix: Array) -> None:
        super().__init__(len(matrix), law, w=matrix)
        self._law, self._matrix = law, matrix

    def _build(self) -> _core.Law:
        return built(self._law).mapped(self._matrix)

    def _cf(self, u: Array) -> ComplexArray:
        return self._law.cf(u @ self._matrix).ravel()

    def _inherited_error(self) -> float:
        return inherited_error(self._law)


def chosen_coordinate(matrix: Array) -> int | None:
    """The coordinate that a projection picks out, if that is all it does."""
    used = np.flatnonzero(matrix)
    return int(used[0]) if len(matrix) == 1 and len(used) == 1 and matrix.sum() == 1 else None
