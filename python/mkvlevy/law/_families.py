"""Named distributions. SciPy gives their densities, with full relative accuracy in the tails."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks, _core
from .._checks import Array
from .._described import point
from ..coef._signals import Expectation
from ._base import Law, chosen_coordinate

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


class LocationScale(Law):
    """loc + scale Y, for independent copies Y of a standard law."""

    def __init__(self, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0) -> None:
        given_loc = _checks.finite_array(loc, "loc", 1)
        given_scale = _checks.finite_array(scale, "scale", 1)
        _checks.positive(given_scale.min(), "scale")
        dim = max(given_loc.size, given_scale.size)
        if {given_loc.size, given_scale.size} - {1, dim}:
            sizes = f"{given_loc.size} and {given_scale.size}"
            raise ValueError(f"loc and scale have lengths {sizes}; give them the same length")
        super().__init__(dim, loc=given_loc, scale=given_scale)
        self._loc, self._scale = given_loc + np.zeros(dim), given_scale + np.zeros(dim)

    def _standard(self) -> _core.Law:
        raise NotImplementedError

    def _build(self) -> _core.Law:
        copies = _core.Law.independent([self._standard()] * self.dim)
        return copies.mapped(np.diag(self._scale)).plus(point(self._loc))


class KnownToScipy(LocationScale):
    _scipy_name: str

    def _standard_in_scipy(self) -> Any:
        from scipy import stats

        return getattr(stats, self._scipy_name)

    @cached_property
    def _twin(self) -> Any:
        return self._standard_in_scipy()

    def _standardised(self, name: str, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(getattr(self._twin, name)((x - self._loc) / self._scale))

    def _pdf(self, x: Array) -> Array:
        return np.asarray((self._standardised("pdf", x) / self._scale).prod(axis=1))

    def _cdf(self, x: Array) -> Array:
        return self._standardised("cdf", x)

    def _sf(self, x: Array) -> Array:
        return self._standardised("sf", x)

    def _ppf(self, q: Array) -> Array:
        return np.asarray(self._loc + self._scale * self._twin.ppf(q))

    def _expect(self, expectation: Expectation, tol: float) -> tuple[Array, float]:
        value, error = super()._expect(expectation, tol)
        if error <= tol or self.dim > 1:
            return value, error
        # A rough function of a rough law is hard in frequency and easy over the quantiles.
        panels = _core.integrate(
            lambda q: expectation.at(self._ppf(q)[:, None]).reshape(len(q), -1)
        )
        return (panels[0].reshape(value.shape), panels[1]) if panels[1] < error else (value, error)

    def _project(self, matrix: Array) -> Law:
        i = chosen_coordinate(matrix)
        return super()._project(matrix) if i is None else type(self)(self._loc[i], self._scale[i])


class Normal(KnownToScipy):
    """The normal law, with cf(u) = exp(i u loc - (scale u)^2 / 2).

    Parameters
    ----------
    loc, scale : float or vector
        The mean and the standard deviation. Vectors give independent coordinates.
    """

    _scipy_name = "norm"

    def _standard(self) -> _core.Law:
        return _core.Law.normal(np.zeros(1), np.ones((1, 1)))


class Laplace(KnownToScipy):
    """The Laplace law, with cf(u) = exp(i u loc) / (1 + (scale u)^2).

    Parameters
    ----------
    loc, scale : float or vector
        The centre, and the mean distance from it. Vectors give independent coordinates.
    """

    _scipy_name = "laplace"

    def _standard(self) -> _core.Law:
        return _core.Law.family("laplace", [], 1)


class Cauchy(KnownToScipy):
    """The Cauchy law, with cf(u) = exp(i u loc - scale |u|).

    Parameters
    ----------
    loc, scale : float or vector
        The median, and half the interquartile range. Vectors give independent coordinates.
    """

    _scipy_name = "cauchy"

    def _standard(self) -> _core.Law:
        return _core.Law.family("cauchy", [], 1)


class Exponential(KnownToScipy):
    """The exponential law, with cf(u) = exp(i u loc) / (1 - i scale u).

    Parameters
    ----------
    loc, scale : float or vector
        The lower end, and the mean distance from it. Vectors give independent coordinates.
    """

    _scipy_name = "expon"

    def _standard(self) -> _core.Law:
        return _core.Law.family("exponential", [], 1)


class Uniform(KnownToScipy):
    """The uniform law on [loc, loc + scale].

    Parameters
    ----------
    loc, scale : float or vector
        The lower end and the length. Vectors give independent coordinates.
    """

    _scipy_name = "uniform"

    def _standard(self) -> _core.Law:
        half, kind = np.array([0.5]), _core.DensityKind.probability
        return _core.Law.tabulated(kind, -half, half, np.ones((1, 16)), math.inf).plus(point(half))


def stable_parameters(alpha: float, beta: float) -> tuple[float, float]:
    return _checks.number(alpha, "alpha", 0.1, 2), _checks.number(beta, "beta", -1, 1)


def stable_law(alpha: float, beta: float, scale: float) -> _core.Law:
    if alpha == 2:
        return _core.Law.normal(np.zeros(1), np.full((1, 1), 2 * scale**2))
    # At alpha = 1 the S1 form scales by time: stretching a skewed law would also shift it.
    if alpha == 1:
        return _core.Law.family("stable", [alpha, beta], scale)
    return _core.Law.family("stable", [alpha, beta], 1).mapped(np.full((1, 1), scale))


class Stable(LocationScale):
    """The stable law, as `scipy.stats.levy_stable` in its default S1 form.

    log cf(u) = i u loc - |scale u|^alpha (1 - i beta sign(u) k), where k = tan(pi alpha / 2), or
    -2 log|u| / pi for alpha = 1.

    Parameters
    ----------
    alpha : float
        The index, between 0.1 and 2.
    beta : float
        The skewness, between -1 and 1.
    loc, scale : float or vector
        Vectors give independent coordinates.
    """

    def __init__(
        self, alpha: float, beta: float = 0.0, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0
    ) -> None:
        super().__init__(loc, scale)
        self._shape = stable_parameters(alpha, beta)
        self._parameters = {"alpha": self._shape[0], "beta": self._shape[1], **self._parameters}

    def _build(self) -> _core.Law:
        parts = [stable_law(*self._shape, scale) for scale in self._scale]
        return _core.Law.independent(parts).plus(point(self._loc))


class MultivariateNormal(Law):
    """The normal law with correlated coordinates.

    Parameters
    ----------
    mean : vector
    cov : matrix
        Symmetric and positive semi-definite. A number or a vector gives a diagonal matrix.
    """

    def __init__(self, mean: ArrayLike, cov: ArrayLike = 1.0) -> None:
        given = _checks.finite_array(mean, "mean", 1)
        dim = given.size if given.ndim else len(np.atleast_1d(_checks.finite_array(cov, "cov")))
        super().__init__(dim)
        self._mean, self._cov = given + np.zeros(dim), _checks.covariance(cov, "cov", dim)
        self._parameters = {"mean": self._mean, "cov": self._cov}

    def _build(self) -> _core.Law:
        return _core.Law.normal(self._mean, self._cov)

    def _pdf(self, x: Array) -> Array:
        try:
            root = np.linalg.cholesky(self._cov)
        except np.linalg.LinAlgError:
            raise ValueError("this law has no density: cov is singular; take a marginal") from None
        y = np.linalg.solve(root, (x.clip(-1e90, 1e90) - self._mean).T)
        log_volume = np.log(math.sqrt(2 * math.pi) * np.diag(root)).sum()
        return np.asarray(np.exp(-0.5 * (y * y).sum(axis=0) - log_volume))
