"""Frozen `scipy.stats` distributions as laws."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import stats

from .. import _checks, _core
from .._checks import Array
from .._densities import Table, UserDensity, scan_tail
from .._described import point
from . import _families
from ._base import Law
from ._discrete import Empirical

_NAMESAKES = {
    "norm": _families.Normal,
    "laplace": _families.Laplace,
    "cauchy": _families.Cauchy,
    "expon": _families.Exponential,
    "uniform": _families.Uniform,
}
_MOST_ATOMS = 2**22
#: Atoms are gathered until the outer half holds less than the first; those below the second go.
_OUTER_MASS, _LEAST_MASS = 1e-18, 1e-30
#: SciPy's masses and densities must sum to one within these, or they would spoil the default tol.
_ATOMS_ERROR, _TABLE_ERROR = 1e-9, 1e-10
#: An end of the support within this many interquartile ranges is the centre of the table.
_NEAR_END = 20
#: A panel with a larger error holds a singularity.
_ROUGH_PANEL = 1e-13


class FromScipy(_families.KnownToScipy):
    """A continuous distribution: in closed form if a built-in process has it, or else tabulated."""

    def __init__(self, family: Any, shapes: list[float], loc: float, scale: float) -> None:
        super().__init__(loc, scale)
        self._family, self._shapes = family, shapes

    def __repr__(self) -> str:
        return _checks.call_text(f"stats.{self._family.name}", *self._shapes, **self._parameters)

    def _standard_in_scipy(self) -> Any:
        return self._family(*self._shapes)

    def _standard(self) -> _core.Law:
        name = _builtin_name(self._family)
        if name in ("gamma", "erlang", "chi2"):
            unit = 2.0 if name == "chi2" else 1.0
            return _core.Law.family("variance_gamma", [0, 1, unit], self._shapes[0] / unit)
        if name == "norminvgauss":
            return _core.Law.family("nig", self._shapes, 1)
        return _tabulated(self._twin)


def _builtin_name(family: Any) -> str | None:
    name = str(family.name)
    return name if type(family) is type(getattr(stats, name, None)) else None


def _tabulated(frozen: Any) -> _core.Law:
    ends = [float(end) for end in frozen.support()]
    quantiles = frozen.ppf(np.linspace(0, 1, 17)[1:-1])
    median, width = float(quantiles[7]), float(quantiles[11] - quantiles[3])
    # An end of the support is where a density is rough, and the centre is where that costs least.
    center = next((end for end in ends if abs(end - median) < _NEAR_END * width), median)
    lo, hi = ends[0] - center, ends[1] - center
    density = UserDensity(lambda y: frozen.pdf(y + center), f"the pdf of {frozen.dist.name}")
    tails = [scan_tail(density, sign * width / 4, width) for sign in (-1, 1)]
    edges = np.concatenate([tails[0].edges, tails[1].edges, quantiles - center, [0]]).clip(lo, hi)

    def within_support(y: Array) -> Array:
        values = density.unchecked(y)
        return np.where(np.isinf(values), 0.0, values)

    table = Table.of(UserDensity(within_support, density.name), [edges], levy=False)
    # Where the density is infinite, the distribution function still knows the mass.
    rough = table.errors > _ROUGH_PANEL
    masses = frozen.cdf(table.hi[rough] + center) - frozen.cdf(table.lo[rough] + center)
    table.values[rough] = (masses / (table.hi - table.lo)[rough])[:, None]
    total = table.integrals(0).sum()
    if not abs(total - 1) < _TABLE_ERROR:
        raise ValueError(
            f"{density.name} integrates to 1 {total - 1:+.1e}, too inexact to use; give the law as "
            "FromCF or Empirical"
        )
    table.values[:] /= total
    law = table.law(_core.DensityKind.probability, min(tail.order for tail in tails))
    return law.plus(point(np.array([center])))


def _atoms(family: Any, shapes: list[float], loc: float, name: str) -> Law:
    if hasattr(family, "xk"):
        return Empirical(family.xk + loc, family.pk)
    frozen = family(*shapes)
    median, (lo, hi), reach = frozen.median(), frozen.support(), 16
    while reach <= _MOST_ATOMS:
        places = np.arange(max(lo, median - reach), min(hi, median + reach) + 1)
        masses = frozen.pmf(places)
        outer = masses[np.abs(places - median) > reach / 2].sum()
        if outer < _OUTER_MASS and abs(masses.sum() - 1) < _ATOMS_ERROR:
            return Empirical(places[masses > _LEAST_MASS] + loc, masses[masses > _LEAST_MASS])
        reach *= 2
    raise ValueError(
        f"{name}: {family.name} has mass on more than {_MOST_ATOMS:,} points; truncate it with "
        "Empirical, or give its characteristic function to FromCF"
    )


def _univariate(family: Any, shapes: list[float], loc: float, scale: float, name: str) -> Law:
    if math.isnan(family.support(*shapes)[0]) or not scale > 0:
        raise ValueError(f"{name}: SciPy rejects these parameters of {family.name}; check them")
    if isinstance(family, stats.rv_discrete):
        return _atoms(family, shapes, loc, name)
    known = _builtin_name(family)
    if known in _NAMESAKES:
        return _NAMESAKES[known](loc, scale)
    if known == "levy_stable":
        alpha, beta = shapes
        if family.parameterization == "S0":
            skew = 2 / math.pi * math.log(scale) if alpha == 1 else math.tan(math.pi * alpha / 2)
            loc -= beta * scale * skew
        return _families.Stable(alpha, beta, loc, scale)
    return FromScipy(family, shapes, loc, scale)


def from_scipy(frozen: Any, name: str) -> list[Law]:
    """The laws of the independent blocks of coordinates."""
    if type(frozen).__name__ == "multivariate_normal_frozen":
        return [_families.MultivariateNormal(frozen.mean, frozen.cov)]
    families = (stats.rv_continuous, stats.rv_discrete)
    if isinstance(frozen, families) and not frozen.shapes:
        frozen = frozen()
    family: Any = getattr(frozen, "dist", None)
    if not isinstance(family, families):
        raise TypeError(
            f"{name} must be a frozen univariate distribution such as stats.gamma(2), or a frozen "
            f"multivariate_normal, not {type(frozen).__name__}"
        )
    shape_names = (family.shapes or "").replace(",", " ").split()
    keys = [*shape_names, "loc", "scale"]
    given = {"loc": 0, "scale": 1, **dict(zip(keys, frozen.args, strict=False)), **frozen.kwds}
    columns = np.broadcast_arrays(*(_checks.real_array(given[key], name).ravel() for key in keys))
    rows = np.transpose(columns).tolist()
    return [_univariate(family, row[:-2], row[-2], row[-1], name) for row in rows]
