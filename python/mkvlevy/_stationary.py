"""Stationary laws, and phase diagrams."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from . import _checks, _core
from ._analysis.clouds import Clouds
from ._analysis.diagram import Diagram
from ._analysis.equilibrium import (
    Equilibrium,
    equilibrium_near,
    in_order,
    parts_of,
    warn_of_misses,
)
from ._analysis.family import Family, model_at
from ._analysis.problem import ROUGH_TOLERANCE, Problem, plan_for
from ._analysis.search import MOST_LAWS, Search
from ._analysis.tracing import TYPICAL_SHARE, Tracer
from ._analysis.wells import warn_of_other_wells
from ._described import built
from ._errors import ConvergenceError, warn_accuracy
from ._model import Model, as_model
from ._progress import progress_bar
from .law._composite import as_law, in_dimension

#: Differences of the equation give a law, and a bifurcation, no better than this.
_TIGHTEST_TOL = 1e-12
#: A law that belongs in another well by more than this share is no stationary one.
_MISPLACED = 0.75
#: A span is at least this share of its ends. Below the next share, branches are held more tightly,
#: since their errors blur a pitchfork over the last power of themselves.
_NARROWEST_SPAN, _NARROW_SPAN, _BLUR_POWER = 1e-5, 0.1, 2 / 3


def _starts(guesses: object, dim: int) -> list[_core.Law]:
    if not isinstance(guesses, (list, tuple, np.ndarray, range)):
        raise TypeError(f"guesses must be a list of laws or points, not {type(guesses).__name__}")
    laws = [as_law(own.law if isinstance(own, Equilibrium) else own, "guesses") for own in guesses]
    for law in laws:
        if law.dim not in (1, dim):
            raise ValueError(f"guesses holds a law in d = {law.dim}; give ones in d = {dim}")
    return [built(in_dimension(law, dim)) for law in laws]


def stationary(
    model: Model, *, tol: float = 1e-8, guesses: Iterable[Any] = (), threads: int | None = None
) -> list[Equilibrium]:
    """Find the stationary laws of a model, both the stable and the unstable ones.

    No search can promise them all. This one relaxes from the initial law, from the points where the
    drift rests and from wider and displaced laws. It leaves each unstable law along its growing
    modes, and looks between neighbouring laws. Laws that differ by a rotation or a translation
    count once. Where the dynamics conserve a mean, or leave it open, it is the initial law's.

    Parameters
    ----------
    model : Model
        Any that `solve` takes, if it does not depend on time.
    tol : float
        A bound on the error of each mean in the model, and of the mean of any function that is
        smooth on the law's scale, relative to max(1, its size). The cdf is within ten times it.
    guesses : list of laws, equilibria or points
        Further starts, for a state that the search misses.
    threads : int, optional
        By default OpenMP's setting, within any CPU quota.

    Returns
    -------
    list of Equilibrium
        Ordered by the mean of the first coordinate.

    Warns
    -----
    AccuracyWarning
        If the tolerance was not reached.

    Raises
    ------
    ConvergenceError
        If no stationary law is found.
    """
    model, tol = as_model(model), _checks.number(tol, "tol", _TIGHTEST_TOL, 0.1)
    starts = _starts(guesses, model.dim)
    with _core.Threads(_checks.thread_count(threads)):
        clouds = Clouds(model)
        problem = Problem(model, plan_for(model, clouds, tol, "model"))
        search = Search(problem, clouds)
        found = [equilibrium_near(problem, *own) for own in search.run(starts)]
        states = in_order(problem, [state for state in found if state])
    if not states:
        raise ConvergenceError(f"no stationary law was found: {search.failure()}")
    states = [own for own in states if parts_of(own).found.shared_error < _MISPLACED] or states
    if len(found) == MOST_LAWS:
        warn_accuracy(f"stationary stops at {MOST_LAWS} states; give guesses for any that you miss")
    warn_of_other_wells(clouds, states)
    warn_of_misses("stationary", states, tol)
    return states


def _span(span: object) -> tuple[float, float]:
    ends = _checks.finite_array(span, "span", 1)
    if ends.shape != (2,):
        raise ValueError(f"span has shape {ends.shape}; give a pair (lo, hi)")
    if not np.ptp(ends) > _NARROWEST_SPAN * np.abs(ends).max():
        raise ValueError(
            f"span is {ends.tolist()}; give ends that differ by more than {_NARROWEST_SPAN:g} of "
            "their size, or use stationary"
        )
    return float(ends.min()), float(ends.max())


def continuation(
    family: Callable[[float], Model],
    span: tuple[float, float],
    *,
    tol: float = 1e-8,
    threads: int | None = None,
    progress: bool = False,
) -> Diagram:
    """Follow the stationary laws of a family of models along its parameter.

    It searches as `stationary` does at both ends of the span and near its middle. It follows each
    law round any folds, and switches onto the branches that split off. A branch that touches none
    of those is missed, and so are two opposite changes of stability within a twentieth of the span.

    Parameters
    ----------
    family : callable
        From a number to a `Model`, smoothly. It is only called within the span.
    span : (float, float)
        The ends of the parameter's range.
    tol : float
        As for `stationary`. It also bounds the errors of each bifurcation's parameter and
        frequency, relative to max(1, their size).
    threads : int, optional
        By default OpenMP's setting, within any CPU quota.
    progress : bool
        Show a progress bar.

    Returns
    -------
    Diagram

    Warns
    -----
    AccuracyWarning
        If the tolerance was not reached, or a branch cannot be continued. What was found is kept.

    Raises
    ------
    ConvergenceError
        If no stationary law is found.
    """
    function, (lo, hi) = _checks.function(family, "family"), _span(span)
    tol = _checks.number(tol, "tol", _TIGHTEST_TOL, 0.1)
    workers = _core.Threads(_checks.thread_count(threads))
    with workers, progress_bar(progress, "continuation") as report:
        typical = model_at(function, lo + TYPICAL_SHARE * (hi - lo))
        plan = plan_for(typical, Clouds(typical), tol, "the family's model")
        narrowness = min((hi - lo) / max(-lo, hi) / _NARROW_SPAN, 1)
        plan = plan._replace(rough_tolerance=ROUGH_TOLERANCE * narrowness ** (1 / _BLUR_POWER))
        models = Family(function, (lo, hi), plan, typical)
        tracer = Tracer(models, report)
        tracer.run()
        diagram = Diagram(models, tracer)
    if not diagram.branches:
        raise ConvergenceError(
            "no stationary law was found along the span that finer grids confirm"
        )
    for trouble in tracer.troubles:
        warn_accuracy(f"continuation: {trouble}")
    for own in diagram.bifurcations:
        if not own.error <= tol:
            warn_accuracy(
                f"the {own.kind} point at {own.parameter:.10g} has an error of {own.error:.1e}, "
                f"not tol = {tol:g}; loosen tol"
            )
    warn_of_misses("continuation", (s for branch in diagram.branches for s in branch.states), tol)
    return diagram
