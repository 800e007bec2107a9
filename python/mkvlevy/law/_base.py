"""What every law can do. By default it all comes from the characteristic function."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from .. import _core
from .._compiler.expectation import Expectation, Means, core_means
from .._compiler.rewriting import with_plain_means
from .._compiler.terms import Terms
from .._formulas.algebra import Algebra
from .._formulas.arrays import Value, array_of
from .._formulas.graph import Formula
from .._formulas.leaves import Linear
from .._formulas.local import axes_of, local_parts
from .._language.composed import as_expression, images_of
from .._language.expression import Expression, node_of
from .._language.node import Setting
from .._support import checks
from .._support.checks import Array, ComplexArray
from .._support.described import Described, built, point
from .._support.errors import NoDensity
from ..coef import Power
from ..coef._term import averaged_value
from . import _curves
from ._curves import ACCURACY
from ._lines import AffineLine, CoreLine, Line, Tolerance
from ._pointwise import NeedsGrid, evaluated, values_at_points, with_local_functions
from ._quantiles import quantiles
from ._scaled_value import ScaledValue, held_finite

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike

#: Points evaluated at once, which bounds the scratch memory and the wait for Ctrl-C.
_BATCH = 2**20
#: What a joint density aims at: well below ACCURACY, for a few more nodes than that would take.
_JOINT_TOLERANCE = 1e-11
#: Levels drawn for inversion stay this far from 0 and 1, where quantiles are inexact.
_LEVEL_GAP = 1e-10
#: A worse conditioned map would cost a density more than four digits.
_WORST_CONDITION = 1e4
_Values = TypeVar("_Values", Array, ComplexArray)


def _in_batches(function: Callable[[Array], _Values], points: Array) -> _Values:
    if len(points) <= _BATCH:
        return function(points)
    return np.concatenate([function(points[i : i + _BATCH]) for i in range(0, len(points), _BATCH)])


def _levels(value: ArrayLike, name: str) -> Array:
    levels = checks.real_array(value, name)
    if ((levels < 0) | (levels > 1)).any():
        raise ValueError(f"{name} must hold probabilities, between 0 and 1")
    return levels


class InheritedError(NamedTuple):
    """The error that a law has from the solutions behind it."""

    #: The same law from their coarser marches.
    perturbed: Law
    #: A bound on the error that the two share.
    shared: float


class Law(Described):
    """A probability distribution on R^d, with the methods of SciPy's frozen distributions.

    Points have a last axis of length d, except for d = 1, where any array is taken element by
    element. A quantity that does not exist raises ValueError.
    """

    #: Whether `expect` may follow a tail further than the law's table does, as on the grid.
    _refines_means = False
    #: Those of the coordinates, if it is the law of a model that has them.
    _names: tuple[str, ...] | None = None

    def cf(self, u: ArrayLike) -> ComplexArray:
        """Evaluate the characteristic function, E exp(i u.X).

        Parameters
        ----------
        u : array_like
            Frequencies.
        """
        rows, shape = checks.finite_points(u, "u", self.dim)
        return _in_batches(self._cf, rows).reshape(shape)[()]

    def pdf(self, x: ArrayLike) -> Array:
        """Evaluate the density. Beyond three dimensions, take a `marginal` first.

        Parameters
        ----------
        x : array_like
            Points.
        """

        def values(rows: Array) -> Array:
            estimate, unit = self._density(rows, _curves.PLAIN)
            return _curves.density_values(estimate, unit)

        rows, shape = checks.points(x, "x", self.dim)
        return _in_batches(values, rows).reshape(shape)[()]

    def logpdf(self, x: ArrayLike) -> Array:
        """Evaluate the logarithm of the density, also where the density underflows.

        Parameters
        ----------
        x : array_like
            Points.
        """

        def values(rows: Array) -> Array:
            return _curves.logarithms("logpdf", self._density(rows, _curves.LOGARITHMIC)[0])

        rows, shape = checks.points(x, "x", self.dim)
        return _in_batches(values, rows).reshape(shape)[()]

    def cdf(self, x: ArrayLike) -> Array:
        """Evaluate P(X <= x), for d = 1.

        Parameters
        ----------
        x : array_like
            Points.
        """
        return self._along("cdf", lambda line, at: _curves.probabilities(line, "cdf", at), x)

    def logcdf(self, x: ArrayLike) -> Array:
        """Evaluate log P(X <= x), for d = 1.

        Parameters
        ----------
        x : array_like
            Points.
        """
        return self._along("logcdf", lambda line, at: _curves.log_probabilities(line, "cdf", at), x)

    def sf(self, x: ArrayLike) -> Array:
        """Evaluate P(X > x), for d = 1.

        Parameters
        ----------
        x : array_like
            Points.
        """
        return self._along("sf", lambda line, at: _curves.probabilities(line, "sf", at), x)

    def logsf(self, x: ArrayLike) -> Array:
        """Evaluate log P(X > x), for d = 1.

        Parameters
        ----------
        x : array_like
            Points.
        """
        return self._along("logsf", lambda line, at: _curves.log_probabilities(line, "sf", at), x)

    def ppf(self, q: ArrayLike) -> Array:
        """Evaluate the quantile function, the least x with cdf(x) >= q, for d = 1.

        Parameters
        ----------
        q : array_like
            Probabilities. 0 and 1 give the ends of the support.
        """
        return self._along("ppf", lambda line, p: quantiles(line, p, False), _levels(q, "q"))

    def isf(self, q: ArrayLike) -> Array:
        """Evaluate the least x with sf(x) <= q, for d = 1.

        Parameters
        ----------
        q : array_like
            Probabilities.
        """
        return self._along("isf", lambda line, p: quantiles(line, p, True), _levels(q, "q"))

    def median(self) -> Array:
        """Return the median, for d = 1."""
        return self._along("median", lambda line, p: quantiles(line, p, False), 0.5)

    def interval(self, confidence: ArrayLike) -> tuple[Array, Array]:
        """Return the ends of the interval with equal tails, for d = 1.

        Parameters
        ----------
        confidence : array_like
            The probability within it.
        """
        tail = (1 - _levels(confidence, "confidence")) / 2
        self._on_line("interval")
        return self.ppf(tail), self.isf(tail)

    def support(self) -> tuple[float, float]:
        """Return the ends of the least interval that holds the law, for d = 1."""
        return self._on_line("support").support

    def mean(self) -> Array:
        """Return the mean, of shape (d,)."""
        return self._built.mean()

    def cov(self) -> Array:
        """Return the covariance matrix, of shape (d, d)."""
        return self._built.cov()

    def var(self) -> Array:
        """Return the variances, of shape (d,)."""
        return np.maximum(np.diag(self.cov()), 0)

    def std(self) -> Array:
        """Return the standard deviations, of shape (d,)."""
        return np.sqrt(self.var())

    def moment(self, order: int) -> Array:
        """Return E X^order: a number for d = 1, and otherwise one for each coordinate.

        Parameters
        ----------
        order : int
            From 0 to 16.
        """
        return self.expect(Power(k=checks.integer(order, "order", 0, _core.MAX_ORDER)))

    def expect(self, term: Expression | Callable[..., Any], *, tol: float = ACCURACY) -> Array:
        """Take the mean of a function of X.

        Parameters
        ----------
        term : expression, coef.Term or callable
            The function. Declare a callable's kinks with ``coef.Function(f, breaks=...)``.
        tol : float
            Warn if the error may exceed this times the larger of one and the result.

        Returns
        -------
        ndarray or float
            The mean, with the shape of the function's value.
        """
        tol = checks.number(tol, "tol", 1e-13, 1)
        value, error = self._expect(term, tol)
        _curves.check_mean(value, error, tol)
        return value[()]

    def evaluate(self, f: Any, *x: ArrayLike | None) -> Array:
        """Evaluate an expression at given places, with its means and densities from this law.

        Parameters
        ----------
        f : expression
        *x : array_like or None
            The places of each coordinate in turn, which broadcast. One that `f` does not read may
            be None, or left out at the end.

        Returns
        -------
        ndarray or float
            Of the places' shape and then that of `f`.
        """
        setting = self._setting()
        formulas = setting.formulas(setting.value_of(node_of(f, "f"), "f"))
        plain = array_of(with_plain_means(setting.averager, formulas.flat), formulas.shape)
        return evaluated(FieldsOf(self), plain, x)

    def rvs(
        self, size: int | tuple[int, ...] | None = (), rng: Any = None, *, random_state: Any = None
    ) -> Array:
        """Draw independent samples.

        Parameters
        ----------
        size : int or tuple of int
            How many.
        rng : int, numpy.random.Generator or RandomState, optional
            The seed.
        random_state : optional
            SciPy's name for `rng`.

        Returns
        -------
        ndarray
            Of shape ``size + (d,)``, or ``size`` for d = 1.
        """
        if rng is not None and random_state is not None:
            raise TypeError("rng and random_state are two names for the seed; give only one")
        most = checks.MAX_VALUES // self.dim
        lengths = () if size is None else size if isinstance(size, (tuple, list)) else (size,)
        shape = tuple(checks.integer(n, "size", 0, most) for n in lengths)
        n = checks.integer(math.prod(shape), "size", 0, most)
        key = checks.random_key(random_state if rng is None else rng)
        if self.dim == 1 and self._built.calls_back():
            levels = np.random.default_rng(key).random(n).clip(_LEVEL_GAP, 1 - _LEVEL_GAP)
            self.cdf(self._line.center + self._line.scale)  # It warns if the inversion is rough.
            rows = quantiles(self._line, levels, False, warn=False)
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
        wanted = checks.finite_array(i, "i", 1).ravel()
        rows = [checks.integer(k, "i", -self.dim, self.dim - 1) for k in wanted]
        return self.project(np.eye(self.dim)[rows])

    def project(self, w: ArrayLike) -> Law:
        """Return the law of w.X.

        Parameters
        ----------
        w : array_like
            A vector of length d, or a k x d matrix for a law in k dimensions.
        """
        matrix = checks.finite_array(w, "w")
        matrix = matrix * np.eye(self.dim) if matrix.ndim == 0 else np.atleast_2d(matrix)
        if matrix.shape[1] != self.dim:
            raise ValueError(
                f"w has shape {np.shape(w)}; its last axis must have length {self.dim}"
            )
        return self if np.array_equal(matrix, np.eye(self.dim)) else self._project(matrix)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the density: a curve for d = 1, contours for d = 2, and the marginals beyond.

        The contours enclose the densest regions that hold given shares of the mass. If one of two
        coordinates is a label, each population gets a curve. A law with atoms shows its
        distribution function instead.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from ._plot import plot_law

        return plot_law(self, self._names, ax)

    def _on_line(self, name: str) -> Line:
        if self.dim != 1:
            raise ValueError(f"{name} needs d = 1, not {self.dim}; take marginal(i) or project(w)")
        return self._line

    def _along(self, name: str, function: Callable[[Line, Array], Array], x: ArrayLike) -> Array:
        points, line = checks.real_array(x, "x"), self._on_line(name)
        return _in_batches(lambda at: function(line, at), points.ravel()).reshape(points.shape)[()]

    @cached_property
    def _line(self) -> Line:
        return self._make_line()

    @cached_property
    def _singular(self) -> bool:
        return self._built.is_singular()

    @cached_property
    def _joint(self) -> _core.JointDensity:
        return _core.JointDensity(self._built, _JOINT_TOLERANCE)

    def _density(self, x: Array, tolerance: Tolerance) -> tuple[ScaledValue, float]:
        """The density at rows, and the size that its absolute error is relative to."""
        if self._singular:
            where = "single points" if self.dim == 1 else "a point, a line or a plane"
            remedy = "use cdf or expect" if self.dim == 1 else "take a marginal or a projection"
            raise NoDensity(
                f"this law has no density: it puts mass on {where}; {remedy}, or add noise"
            )
        if self.dim == 1:
            return _curves.density_on_line(self._line, x[:, 0], tolerance), 1 / self._line.scale
        return self._joint_density(x, tolerance)

    # What a law may know better than its characteristic function does.

    def _make_line(self) -> Line:
        return CoreLine(self._built)

    def _joint_density(self, x: Array, tolerance: Tolerance) -> tuple[ScaledValue, float]:
        if self._built.is_normal:
            return _normal_density(x, self._built.center, self.cov())
        if self.dim > 3:
            raise ValueError(f"pdf needs d <= 3, not {self.dim}; take marginal([i, j]) first")
        values, unit = self._joint.at(x), self._joint.unit
        return ScaledValue(
            values, np.full(len(x), self._joint.error * unit), np.zeros(len(x))
        ), unit

    def _cf(self, u: Array) -> ComplexArray:
        values, error = self._built.cf(u)
        _curves.check_absolute("cf", ScaledValue(np.zeros(1), np.array([error]), np.zeros(1)))
        return values

    def _expect(self, term: Expression | Callable[..., Any], tol: float) -> tuple[Array, float]:
        setting = Setting(self.dim, self._built.center)
        return expectation_under(self, setting, averaged_value(term, "term", setting)).under(
            self._means, tol
        )

    def _setting(self) -> Setting:
        """For an expression that is evaluated under it."""
        return Setting(self.dim, self._built.center)

    def _local(self, part: Formula, points: Array) -> Array:
        """A density or a conditional mean, at rows of its own coordinates."""
        if part.op == "given":
            raise NeedsGrid(
                "a mean with given needs a law that a grid or particles hold; use the expect or "
                "the evaluate of a Solution, or solve with method='grid'"
            )
        axes = axes_of(part)
        return self.marginal(axes).pdf(points if len(axes) > 1 else points[:, 0])

    def _means(
        self, terms: Terms, tolerance: float, thorough: bool, time: float
    ) -> tuple[Array, Array]:
        return core_means(self._built)(terms, tolerance, thorough, time)

    def _project(self, matrix: Array) -> Law:
        return Projection(self, matrix, np.zeros(len(matrix)))

    def _inherited_error(self) -> InheritedError | None:
        return None


class FieldsOf(NamedTuple):
    """What `_pointwise` needs of a law."""

    law: Law

    def means(self, formulas: list[Formula]) -> Array:
        return np.ravel(self.law.expect(as_expression(formulas)))

    def local(self, part: Formula, points: Array) -> Array:
        return self.law._local(part, points)  # noqa: SLF001


def expectation_under(law: Law, setting: Setting, value: Value) -> Expectation:
    """For a value that is free of X, and may hold the law's own density."""
    if not isinstance(value, Linear):
        for part in local_parts(value.flat):
            # A law refuses what it does not have here, and not from within the core.
            FieldsOf(law).local(part, setting.center[None, axes_of(part)])
        value = with_local_functions(setting.averager, value, FieldsOf(law).local)
    return Expectation(setting.algebra, value)


def line_of(law: Law) -> Line:
    return law._line  # noqa: SLF001


def density_of(law: Law, x: Array, tolerance: Tolerance) -> tuple[ScaledValue, float]:
    return law._density(x, tolerance)  # noqa: SLF001


def mean_and_error(law: Law, f: Expression | Callable[..., Any], tol: float) -> tuple[Array, float]:
    return law._expect(f, tol)  # noqa: SLF001


def refines_means(law: Law) -> bool:
    return law._refines_means  # noqa: SLF001


def means_of(law: Law) -> Means:
    return law._means  # noqa: SLF001


def inherited_error_of(law: Law) -> InheritedError | None:
    return law._inherited_error()  # noqa: SLF001


def _normal_density(x: Array, mean: Array, cov: Array) -> tuple[ScaledValue, float]:
    root = np.linalg.cholesky(cov)
    y = np.linalg.solve(root, (held_finite(x) - mean).T)
    logs = -0.5 * (y * y).sum(axis=0) - np.log(math.sqrt(2 * math.pi) * np.diag(root)).sum()
    return ScaledValue.of_formula(np.exp(logs), logs), 0.0


class Projection(Law):
    """The law of matrix @ X + shift."""

    def __init__(
        self, law: Law, matrix: Array, shift: Array, origin: tuple[Law, Array] | None = None
    ) -> None:
        """`origin` is the law and the matrix that the user gave, if they have been composed."""
        shown = origin or (law, matrix)
        super().__init__(len(matrix), shown[0], w=shown[1])
        self._law, self._matrix, self._shift, self._origin = law, matrix, shift, origin

    def _build(self) -> _core.Law:
        return built(self._law).mapped(self._matrix).plus(point(self._shift))

    def _make_line(self) -> Line:
        used = np.flatnonzero(self._matrix)
        # The core allows for the rounding that a map leaves in the places of atoms.
        if len(used) != 1 or self._singular:
            return super()._make_line()
        part = self._law.marginal(used[0])
        if isinstance(part, Projection) and self._law.dim > 1:
            return super()._make_line()
        return AffineLine(line_of(part), float(self._matrix[0, used[0]]), float(self._shift[0]))

    def _joint_density(self, x: Array, tolerance: Tolerance) -> tuple[ScaledValue, float]:
        matrix = self._matrix
        rows = np.abs(matrix).max(axis=1, keepdims=True)
        if self.dim != self._law.dim or np.linalg.cond(matrix / rows) > _WORST_CONDITION:
            return super()._joint_density(x, tolerance)
        before: Any = np.linalg.solve(matrix, (held_finite(x) - self._shift).T).T
        estimate, unit = density_of(self._law, before, tolerance)
        factor = 1 / abs(float(np.linalg.det(matrix)))
        return estimate.scaled(factor), unit * factor

    def _local(self, part: Formula, points: Array) -> Array:
        rows = self._matrix[list(axes_of(part))]
        if part.op == "density" or (np.count_nonzero(rows, axis=1) != 1).any():
            return super()._local(part, points)
        (before,) = images_of([part], Algebra(self._law.dim), self._matrix, self._shift)
        places = (points - self._shift[list(axes_of(part))]) @ np.linalg.pinv(rows).T
        return values_at_points(FieldsOf(self._law), [before], places)[:, 0]

    def _project(self, matrix: Array) -> Law:
        return Projection(self._law, matrix @ self._matrix, matrix @ self._shift, (self, matrix))

    def _inherited_error(self) -> InheritedError | None:
        law, matrix = self._origin or (self._law, self._matrix)
        inherited = inherited_error_of(law)
        if inherited is None:
            return None
        shift = np.zeros(self.dim) if self._origin else self._shift
        return InheritedError(Projection(inherited.perturbed, matrix, shift), inherited.shared)


def chosen_coordinate(matrix: Array) -> int | None:
    """The coordinate that a projection picks out, if that is all it does."""
    used = np.flatnonzero(matrix)
    return int(used[0]) if len(matrix) == 1 and len(used) == 1 and matrix.sum() == 1 else None
