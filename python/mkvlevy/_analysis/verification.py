"""From a rough stationary law to one with an error estimate: two spaces, and their difference."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import _core
from .._model.model import equation_of
from .._support.checks import Array
from .problem import NO_CHANGE, Modes, StationaryProblem
from .quadrature import NEAR_DISTANCE, fixed_point_near

#: The finer space has this share of the coarser one's tolerance.
FINER_SHARE = 1 / 16
#: No space has a tighter tolerance than this.
TIGHTEST = 1e-14
#: Each further try aims this far below what the last one suggests.
MOST_TRIES, TIGHTENING_MARGIN = 4, 0.2
#: An error of this many times `tol` that two spaces share is not mended by finer ones.
_HOPELESS_TOLERANCES = 100
#: A mode is slow if its rate is below this share of the rate scale.
_BRISK_SHARE = 0.05
#: A rough law gets this many more digits for each factor of ten by which its slowest mode is slow.
_DIGITS_PER_SLOWNESS = 1.5
_MOST_ADDED_DIGITS = 4
#: A rate below this share of the rate scale amplifies rounding enough to count.
_SLOW_SHARE = 1e-3
#: The size of that rounding.
_ROUNDING = 1e-14
#: Such a rate is found to about this share of itself.
_SLOW_RATE_SHARE = 0.01
#: It is taken to be no smaller than this share of the rate scale.
_SLOW_RATES = 1e-10
#: Rough laws are the same within this many of their tolerances.
_SAME_TOLERANCES = 100
#: Up to this many times as far apart, they are compared again on finer spaces.
_AMBIGUOUS_DISTANCES = 30
#: Those spaces have this share of the tolerance.
_DECIDING_SHARE = 1e-3
#: A law stands still if it travels by less than this many tolerances in its own time.
_STILL_TOLERANCES = 300


def is_solved(outcome: _core.NewtonResult) -> bool:
    return outcome.residual < np.inf


def is_stationary(outcome: _core.NewtonResult) -> bool:
    allowed = _STILL_TOLERANCES * max(outcome.state.space.accuracy.tolerance, outcome.residual)
    return is_solved(outcome) and outcome.travel <= allowed


def same_within(problem: StationaryProblem) -> float:
    return _SAME_TOLERANCES * problem.plan.rough_tolerance


def is_among(
    problem: StationaryProblem, state: _core.StationaryState, others: list[_core.StationaryState]
) -> bool:
    """For rough laws. Two that are nearly the same are compared again on finer spaces."""
    distances, within = problem.system.distances(state, others), same_within(problem)
    if not within < distances.min(initial=np.inf) < _AMBIGUOUS_DISTANCES * within:
        return bool((distances <= within).any())
    finer = _core.Accuracy(max(_DECIDING_SHARE * problem.plan.rough_tolerance, TIGHTEST), False)
    pair = [
        problem.system.resolve(own, finer, False, NO_CHANGE)
        for own in (state, others[distances.argmin()])
    ]
    return all(map(is_solved, pair)) and problem.distance(pair[0].state, pair[1].state) <= within


class Verified(NamedTuple):
    coarse: _core.StationaryState
    fine: _core.StationaryState
    error: float
    #: The part of it that the two share.
    shared_error: float
    #: Whether a limit on the unknowns was met.
    limited: bool = False
    #: Whether its density is a quadrature, and not a solution of the forward equation.
    is_quadrature: bool = False


def two_spaces(
    problem: StationaryProblem,
    state: _core.StationaryState,
    tolerance: float,
    disturbance: Array = NO_CHANGE,
) -> tuple[_core.NewtonResult, _core.NewtonResult] | None:
    system, tolerance = problem.system, max(tolerance, TIGHTEST / FINER_SHARE)
    coarse = system.resolve(state, _core.Accuracy(tolerance, False), False, disturbance)
    if not is_solved(coarse):
        return None
    if len(disturbance):
        disturbance = problem.carried(
            _core.StationaryState(state.space, disturbance), coarse.state.space
        )
    finer = _core.Accuracy(FINER_SHARE * tolerance, True)
    fine = system.resolve(coarse.state, finer, False, disturbance)
    return (coarse, fine) if is_stationary(fine) or (fine.limited and is_solved(fine)) else None


def compared(
    problem: StationaryProblem,
    coarse: _core.StationaryState,
    fine: _core.StationaryState,
    left: float,
) -> Verified:
    """`left` is any error that both may have."""
    apart, shared = problem.system.errors(fine, problem.carried(coarse, fine.space))
    shared += left + fine.space.accuracy.tolerance
    return Verified(coarse, fine, apart + shared, shared)


def verified(problem: StationaryProblem, state: _core.StationaryState) -> Verified | None:
    """Nothing, if the law is gone on finer spaces. Raises ConvergenceError if it leaks away."""
    exact = problem.as_quadrature
    if exact and (near := fixed_point_near(exact, state)) and (found := _refined(exact, near)):
        return found._replace(is_quadrature=True)
    return _refined(problem, state)


def _refined(problem: StationaryProblem, state: _core.StationaryState) -> Verified | None:
    tol, best = problem.plan.tol, None
    tolerance = min(tol, state.space.accuracy.tolerance)
    for _ in range(MOST_TRIES):
        if (pair := two_spaces(problem, state, tolerance)) is None:
            break
        coarse, fine = pair
        found = compared(problem, coarse.state, fine.state, fine.residual)
        if fine.limited and coarse.limited:
            # Neither space has met its tolerance, so the finer is hardly the better.
            found = found._replace(error=max(4 * found.error, problem.plan.rough_tolerance))
        if best is None or found.error < best.error:
            best = found._replace(limited=fine.limited)
        is_hopeless = fine.limited or found.shared_error > _HOPELESS_TOLERANCES * tol
        if found.error <= tol or is_hopeless or FINER_SHARE * tolerance <= TIGHTEST:
            break
        state = coarse.state
        tolerance *= min(TIGHTENING_MARGIN * tol / found.error, FINER_SHARE)
    return best


class Candidate(NamedTuple):
    state: _core.StationaryState
    modes: Modes


def rough_accuracy(problem: StationaryProblem, modes: Modes | None) -> _core.Accuracy:
    """A slow mode amplifies errors, so it has the law held more tightly."""
    slowness = np.log10(_BRISK_SHARE / max(modes.slowest, _SLOW_RATES)) if modes else 0
    digits = np.clip(np.ceil(_DIGITS_PER_SLOWNESS * slowness), 0, _MOST_ADDED_DIGITS)
    return _core.Accuracy(
        max(problem.plan.rough_tolerance / 10**digits, TIGHTEST / FINER_SHARE), False
    )


def with_modes(problem: StationaryProblem, outcome: _core.NewtonResult) -> Candidate | None:
    """A stationary law that is held as tightly as its modes ask."""
    while is_stationary(outcome):
        modes = problem.rough_modes(outcome.state)
        accuracy = rough_accuracy(problem, modes)
        # One digit less than is wished for saves most second tries.
        if outcome.limited or outcome.state.space.accuracy.tolerance <= 11 * accuracy.tolerance:
            return Candidate(outcome.state, modes)
        outcome = problem.system.resolve(outcome.state, accuracy, False, NO_CHANGE)
    return None


def _with_slow_mode(
    problem: StationaryProblem, found: Verified, modes: Modes
) -> tuple[Verified, Modes]:
    """Near a bifurcation, or behind a high barrier, rough modes do not tell how ill-posed it is."""
    if modes.slowest > _SLOW_SHARE:
        return found, modes
    tolerance = np.inf
    while (wished := max(_SLOW_RATE_SHARE * modes.slowest, _SLOW_RATES)) < tolerance / 3:
        tolerance = wished
        modes = problem.modes(found.fine, modes.unstable + 1, tolerance)
    added = _ROUNDING / max(modes.slowest, _SLOW_RATES)
    return found._replace(error=found.error + added, shared_error=found.shared_error + added), modes


def with_stability(
    problem: StationaryProblem, found: Verified, rough: _core.StationaryState, modes: Modes | None
) -> tuple[Verified, bool]:
    """Returns the law with any error that a slow mode adds, and whether it is stable. The modes are
    those of the rough law from which it was found."""
    if not found.is_quadrature:
        found, modes = _with_slow_mode(problem, found, modes or problem.rough_modes(found.coarse))
        return found, modes.unstable == 0
    if not equation_of(problem.model).grid_core().has_functionals:
        return found, True
    if modes is None or problem.distance(found.fine, rough) > NEAR_DISTANCE:
        modes = problem.rough_modes(found.coarse)
    if modes.slowest > _SLOW_SHARE:
        return found, modes.unstable == 0
    # The rate of crossing a barrier may be below rounding. But the forward equation and the map
    # through the means both have an odd number of real modes that grow, or neither has.
    exact = problem.as_quadrature
    assert exact
    found, own = _with_slow_mode(exact, found, exact.rough_modes(found.fine))
    grows = (modes.rates.real > _SLOW_SHARE * modes.rate_scale).any()
    return found, not grows and own.unstable % 2 == 0
