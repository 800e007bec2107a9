"""Derivatives of means by parameters.

The meshes and steps of one solve are replayed at nearby parameters. So the mean is a smooth
function of them, down to rounding, and a difference quotient with a tiny step gives its derivative.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _core
from .._analysis.equilibrium import moved_to
from .._engines.request import Request
from .._engines.run import run
from .._model.model import Model
from .._solvers.outcome import finished
from .._solvers.solve import solve
from .._support import checks
from .._support.checks import Array
from .._support.errors import AccuracyWarning, warn_accuracy
from .._support.silence import ignoring
from .._support.workers import mapped
from .family import INVALID, check_keywords, checked_params, model_of
from .likelihood import TERM_TOLERANCES, checked_tol
from .settled import TIGHTEST_TOL, settled_state

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

#: The solve has this share of the tolerance, as a derivative is less accurate than its mean.
_SOLVE_SHARE = 0.1
#: It is tighter still for a parameter below _SMALL_PARAMETER. One that is zero becomes _MOVED_ZERO.
_SMALL_PARAMETER, _MOVED_ZERO = 0.1, 0.01
#: A replay whose error is this many times the first one's no longer fits its model.
_MISFIT = 10
#: A solve that was tightened below this does not warn until it misses this.
_LEAST_WARNED = 1e-10
#: A forward difference has a step of the tolerance times the parameter, but at least this share.
_LEAST_STEP = 1e-7
#: Where that is not accurate, extrapolated differences try these shares of the parameter in turn.
_WIDE_STEPS = 1e-3, 3e-5, 1e-6, 1e-2
#: Those need no replay to be smooth, if each solve has this share of the tolerance.
_FRESH_SHARE = 1e-5
#: The rounding error of a mean, as a share of its size.
_ROUNDING = 1e-15
#: Offsets in steps; then the weights of the first derivative, and those of each sign of its error.
#: The first is central and of order four, and the others are one-sided and of order three.
_STENCILS = (
    (
        (-2, -1, 0, 1, 2),
        (1 / 12, -2 / 3, 0, 2 / 3, -1 / 12),
        (1 / 12, -1 / 6, 0, 1 / 6, -1 / 12),
        (1 / 4, -1, 3 / 2, -1, 1 / 4),
    ),
    ((0, 1, 2, 3), (-11 / 6, 3, -3 / 2, 1 / 3), (-1 / 3, 1, -1, 1 / 3)),
    ((0, -1, -2, -3), (11 / 6, -3, 3 / 2, -1 / 3), (1 / 3, -1, 1, -1 / 3)),
)

#: The means at some points, which are rows.
_Means = Callable[[Array], Array]


def _replaying(
    model: Model, f: Any, times: Array, tol: float
) -> tuple[Array, Callable[[Model], Array]]:
    """The means of a model, and what gives those of another on the same meshes and steps."""
    request = Request.checked(times.max() or 1, tol, None, "auto")
    first = run(model, request)
    again = request._replace(logarithms=first.logarithms)

    schedule = (
        first.schedule.without_coarse()
        if isinstance(first.schedule, _core.LineSchedule)
        else first.schedule
    )

    def replayed(other: Model) -> Array:
        result = None
        # The other model may take another engine, as when a parameter leaves zero.
        with suppress(TypeError, *INVALID):
            result = run(other, again, schedule=schedule)
        if result is None or result.error > _MISFIT * max(tol, first.error):
            result = run(other, request)
        with ignoring(AccuracyWarning):
            return finished(other, result, request).expect(f, times)

    loosest = request._replace(tol=max(tol, _LEAST_WARNED))
    return finished(model, first, loosest, "sensitivity").expect(f, times), replayed


def _replaying_near(
    model_at: Callable[[Array], Model], center: Array, f: Any, times: Array, tol: float
) -> tuple[Array, Callable[[Model], Array]]:
    """A mesh only holds the effect of a parameter as far as that effect is above its tolerance. So
    a small parameter tightens the solve, and one that is zero is moved for it."""
    model, moved = model_at(center), np.where(center, center, _MOVED_ZERO)
    share = _SOLVE_SHARE * min(np.abs(moved).min() / _SMALL_PARAMETER, 1)
    tighter = max(share * tol, TIGHTEST_TOL)
    for sign in (1, -1) if not center.all() else ():
        with suppress(*INVALID), ignoring(AccuracyWarning):
            other = model_at(np.where(center, center, sign * moved))
            nearby = _replaying(other, f, times, tighter)[1]
            return nearby(model), nearby
    return _replaying(model, f, times, tighter)


def _following(model: Model, f: Any, tol: float) -> tuple[Array, Callable[[Model], Array]]:
    """The same for the stationary law."""
    state = settled_state(model, tol)

    def followed(other: Model) -> Array:
        try:
            near = moved_to(state, other)
        except (TypeError, *INVALID):
            near = None
        return np.asarray((near or settled_state(other, tol)).expect(f))[None]

    return np.asarray(state.expect(f))[None], followed


def _excess(slopes: Array, errors: Array, tol: float) -> float:
    return float((np.abs(errors) / np.maximum(np.abs(slopes), 1)).max() / tol)


def _forward(means: _Means, center: Array, first: Array, sizes: Array, tol: float) -> Array | None:
    """One more solve, with all parameters moved back at once, shows both the curvature and any
    noise. Returns None if those are too large."""
    steps = max(tol, _LEAST_STEP) * sizes
    try:
        changes = means(center + np.vstack([np.diag(steps), -steps])) - first
    except INVALID:
        return None
    slopes, bend = (changes[:-1].T / steps).T, np.abs(changes.sum(axis=0))
    bend += _ROUNDING * np.abs(first)
    pairs = zip(slopes, steps, strict=True)
    return (
        slopes
        if all(_excess(own, bend / step, tol) <= TERM_TOLERANCES / 2 for own, step in pairs)
        else None
    )


def _extrapolated(means: _Means, center: Array, step: Array, tol: float) -> tuple[Array, float]:
    """The derivative along one axis, and its error over the tolerance."""

    def by(stencil: tuple[tuple[float, ...], ...]) -> tuple[Array, float]:
        offsets, weights, *error_weights = stencil
        values = means(center + np.outer(offsets, step)).T / step.sum()
        slopes = (values @ weights).T
        errors = np.abs(values @ np.transpose(error_weights)).sum(axis=-1)
        return slopes, _excess(slopes, (errors + _ROUNDING * np.abs(values).max(axis=-1)).T, tol)

    for stencil in _STENCILS[:-1]:
        with suppress(*INVALID):
            return by(stencil)
    return by(_STENCILS[-1])


def _derivatives(
    model_at: Callable[[Array], Model], params: dict[str, float], f: Any, times: Array, tol: float
) -> Array:
    """By the parameter and the time, for times that are all finite or for one that is not."""
    center = np.array(list(params.values()))
    sizes, fresh_tol = np.where(center, np.abs(center), 1), max(_FRESH_SHARE * tol, TIGHTEST_TOL)
    is_stationary = times[0] == np.inf
    first, nearby = (
        _following(model_at(center), f, fresh_tol)
        if is_stationary
        else _replaying_near(model_at, center, f, times, tol)
    )

    def solved(other: Model) -> Array:
        with ignoring(AccuracyWarning):
            return solve(other, times.max() or 1, tol=fresh_tol).expect(f, times)

    def at_points(find: Callable[[Model], Array]) -> _Means:
        return lambda points: np.array(mapped(find, map(model_at, points), len(points)))

    replayed, fresh = at_points(nearby), at_points(solved)
    if (slopes := _forward(replayed, center, first, sizes, tol)) is not None:
        return slopes
    rows = []
    for name, axis in zip(params, np.diag(sizes), strict=True):
        # A small parameter need not have a small scale.
        tries = [(replayed, share * axis) for share in _WIDE_STEPS]
        tries += [(replayed, _WIDE_STEPS[0] * np.sign(axis))] * bool(axis.sum() < _WIDE_STEPS[-1])
        tries += [] if is_stationary else [(fresh, _WIDE_STEPS[0] * axis)]
        best = None
        for means, step in tries:
            found = _extrapolated(means, center, step, tol)
            best = found if best is None or found[1] < best[1] else best
            if best[1] <= TERM_TOLERANCES:
                break
        assert best
        if not best[1] <= TERM_TOLERANCES:
            warn_accuracy(
                f"the derivative by {name} may be off by {best[1] * tol:.1e}: the mean is not "
                "smooth in it, as at a kink or a bifurcation; move away from there, or loosen tol"
            )
        rows.append(best[0])
    return np.array(rows)


def sensitivity(
    family: Callable[..., Model],
    params: Mapping[str, float],
    f: Any,
    t: ArrayLike,
    *,
    tol: float = 1e-6,
) -> dict[str, Array]:
    """Find the derivatives of a mean by the parameters of a family of models.

    Parameters
    ----------
    family : callable
        From keywords to a `Model`, smoothly.
    params : dict
        The value of each parameter. Any may be one of the drift, the noise, the jumps, the walls or
        the initial law.
    f : expression, coef.Term or callable
        As for `Solution.expect`.
    t : array_like
        Times. At ``np.inf`` the mean is that of the one stable stationary law.
    tol : float
        Each derivative is within ten times this of max(1, its size), or there is a warning.

    Returns
    -------
    dict
        For each parameter, an array of shape ``np.shape(t)`` and then that of `f`.
    """
    family, values = checks.function(family, "family"), checked_params(params, "params")
    check_keywords(family, values, "params")
    given, tol = checks.real_array(t, "t"), checked_tol(tol)
    if not given.size or given.min() < 0:
        raise ValueError("t must hold at least one time, and none below 0")

    def model_at(point: Array) -> Model:
        return model_of(family, dict(zip(values, point.tolist(), strict=True)))

    times, places = np.unique(given.ravel(), return_inverse=True)
    parts = [own for own in (times[times < np.inf], times[times == np.inf]) if len(own)]
    slopes = np.concatenate([_derivatives(model_at, values, f, own, tol) for own in parts], axis=1)
    return {
        name: own[places].reshape(given.shape + own.shape[1:])[()]
        for name, own in zip(values, slopes, strict=True)
    }
