"""Log densities of an affine model. From one time to the next, X becomes flow X plus an increment
that does not depend on X, so one law serves all transitions between two times."""

from __future__ import annotations

import math

import numpy as np

from .. import _core
from .._model.model import Model, compiled
from .._results.fourier import FourierEvolution
from .._results.solution import Solution, evolution_of
from .._results.transitions import Queries, groups_of
from .._solvers.solve import solve
from .._support.checks import Array
from .._support.described import built
from ..law._base import Law, density_of
from ..law._lines import CoreLine, Curve, Tolerance
from ..law._scaled_value import LogValues
from .settled import TIGHTEST_TOL

#: The means are found to this share of the tolerance, as a far tail magnifies their error.
_MEANS_SHARE = 1e-4
#: Steps of a path that agree to this many digits are equal but for rounding.
_STEP_DIGITS = 11
#: A value is on an atom if it is within this share of the law's scale or of its own size. The mass
#: there must be this many times what the density gives.
_ON_ATOM, _ATOM_CONTRAST = 1e-9, 1e3


class _Increment(Law):
    def __init__(self, law: _core.Law) -> None:
        super().__init__(len(law.center))
        self._law = law

    def _build(self) -> _core.Law:
        return self._law


def log_densities(law: Law, x: Array, tol: float) -> LogValues:
    """At rows. On a line, a value on an atom counts by its mass."""
    aim = Tolerance(tol, -np.inf)
    if not built(law).is_singular() or law.dim > 1:
        return LogValues.of(density_of(law, x, aim)[0])
    if built(law).is_point:
        is_on = np.isclose(x[:, 0], built(law).center[0], _ON_ATOM, 0)
        return LogValues(np.where(is_on, 0, -np.inf), np.zeros(len(x)))
    line, x = CoreLine(built(law)), x[:, 0]
    gap = _ON_ATOM * np.maximum(np.abs(x), line.scale)
    found = LogValues.of(line.read("pdf", x, aim))
    for side in 1, -1:
        curve: Curve = "cdf" if side > 0 else "sf"
        rows = np.flatnonzero(side * (x - line.center) <= 0)
        outer, inner = (line.read(curve, x[rows] + k * side * gap[rows], aim) for k in (1, -1))
        with np.errstate(all="ignore"):
            share = -np.expm1(inner.log() - outer.log())
            masses = outer.log() + np.log(share)
            errors = (outer.relative_error() + (1 - share) * inner.relative_error()) / share
            is_atom = (errors < 1) & (share > _ATOM_CONTRAST * _ON_ATOM)
        found.logs[rows[is_atom]], found.errors[rows[is_atom]] = masses[is_atom], errors[is_atom]
    return found


def _normal_logs(residuals: Array, covariances: Array) -> Array:
    """With a covariance for each row."""
    try:
        roots = np.linalg.cholesky(covariances)
    except np.linalg.LinAlgError:
        raise ValueError(
            "the model leaves a coordinate, or a combination of them, without noise, so its paths "
            "have no density; add sigma or jumps"
        ) from None
    y = np.linalg.solve(roots, residuals[..., None])[..., 0]
    sizes = math.sqrt(2 * math.pi) * np.diagonal(roots, axis1=1, axis2=2)
    return np.asarray(-0.5 * (y * y).sum(axis=1) - np.log(sizes).sum(axis=1))


class AffineDensities:
    def __init__(self, model: Model, horizon: float, tol: float) -> None:
        self._model, self._problem, self._horizon = model, compiled(model), horizon
        self._tol, self._means_tol = tol, max(_MEANS_SHARE * tol, TIGHTEST_TOL)
        self._solution: Solution | None = None

    def _solved(self) -> Solution:
        self._solution = self._solution or solve(self._model, self._horizon, tol=self._means_tol)
        return self._solution

    def _with_error(self, found: LogValues) -> LogValues:
        error = self._solution.error if self._solution else 0
        return found._replace(
            errors=found.errors + error * (1 + np.abs(np.nan_to_num(found.logs, neginf=0)))
        )

    def _between(self, start: float, end: float) -> tuple[Array, _core.Law]:
        if self._problem.has_functionals:
            evolution = evolution_of(self._solved())
            assert isinstance(evolution, FourierEvolution)
            return _core.transition_between(self._problem, evolution.path, start, end)
        no_means = _core.Path([0.0, end - start], [np.zeros((0, 1))], False, False)
        return _core.transition_between(self._problem, no_means, 0.0, end - start)

    def snapshots(self, times: Array, x: Array) -> LogValues:
        found = LogValues.unknown(len(times))
        for rows in groups_of(times):
            found.improve(
                rows, log_densities(self._solved().law(times[rows[0]]), x[rows], self._tol)
            )
        return self._with_error(found)

    def transitions(self, queries: Queries) -> LogValues:
        starts, sources, ends, places, _ = queries
        steps = np.log(ends - starts).round(_STEP_DIGITS)
        groups = groups_of(np.c_[starts, ends] if self._problem.has_functionals else steps)
        flows, laws = zip(*(self._between(starts[k[0]], ends[k[0]]) for k in groups), strict=True)
        labels = np.empty(len(ends), int)
        labels[np.concatenate(groups)] = np.repeat(np.arange(len(groups)), [*map(len, groups)])
        increments = places - np.einsum("nij,nj->ni", np.array(flows)[labels], sources)
        if all(law.is_normal for law in laws):
            centers, covariances = (
                np.array([law.center for law in laws]),
                np.array([law.gauss for law in laws]),
            )
            logs = _normal_logs(increments - centers[labels], covariances[labels])
            return self._with_error(LogValues(logs, np.zeros(len(logs))))
        found = LogValues.unknown(len(ends))
        for rows, law in zip(groups, laws, strict=True):
            found.improve(rows, log_densities(_Increment(law), increments[rows], self._tol))
        return self._with_error(found)

    def filtered(self, times: Array, x: Array) -> LogValues | None:
        """One term for each row of a path after the first, by the filter of Kalman (1960). Some
        coordinates are NaN. Returns None unless the law is normal."""
        dim, logs = x.shape[1], np.zeros(len(times))
        mean, cov = x[0], np.zeros((dim, dim))
        if is_hidden := np.isnan(mean).any():
            first = built(self._solved().law(times[0]))
            if not first.is_normal:
                return None
            mean, cov = first.center, first.gauss
        for k in range(not is_hidden, len(times)):
            if k:
                flow, law = self._between(times[k - 1], times[k])
                if not law.is_normal:
                    return None
                mean, cov = flow @ mean + law.center, flow @ cov @ flow.T + law.gauss
            seen = ~np.isnan(x[k])
            residual, spread = (x[k] - mean)[seen], cov[np.ix_(seen, seen)]
            if k:
                logs[k] = _normal_logs(residual[None], spread[None])[0]
            gain = np.linalg.lstsq(spread, cov[seen], rcond=None)[0].T
            mean, cov = np.where(seen, x[k], mean + gain @ residual), cov - gain @ cov[seen]
        return self._with_error(LogValues(logs[1:], np.zeros(len(logs) - 1)))
