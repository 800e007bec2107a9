"""Guesses at the stationary laws of a model whose coefficients read a flux.

Such a law may be unstable with no stable one beyond it, as an avalanche lies there. So the flux
that the coefficients read is held at rising values, and compared with the flux that then results.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .. import _core
from .._model.model import equation_of, with_held_flux
from .problem import NO_CHANGE, StationaryProblem
from .verification import is_solved

#: The held flux rises by this factor, this many times at most.
_RISE, _MOST_RISES = 2.0, 14
#: It starts from at least this share of the law's rate scale.
_FIRST_SHARE = 0.02
#: The scan ends once the resulting flux is below this share of the held one, and falls behind.
_HOPELESS_SHARE = 0.3
#: A flux that has doubled goes on in a straight line if its slope grows by less than this factor.
_STRAIGHT = 1.2
#: Where the two come within this share and part again, two laws may lie close together.
_NEAR_SHARE = 0.25
_BISECTIONS = 2


class _Trial(NamedTuple):
    held: float
    #: The resulting flux over the held one, less one.
    excess: float
    state: _core.StationaryState


class _Scan:
    def __init__(self, problem: StationaryProblem, index: int) -> None:
        self._problem = StationaryProblem(with_held_flux(problem.model, index), problem.plan)
        grid = equation_of(self._problem.model).grid_in(())
        self._output = grid.functionals.scalars.index(grid.watched[0])
        self._input = np.eye(len(self._problem.system.channels))[grid.functionals.input_channel]

    def trial(self, held: float, near: _core.StationaryState) -> _Trial | None:
        system = self._problem.system
        system.set_inputs(held * self._input)
        outcome = system.resolve(near, self._problem.rough, True, NO_CHANGE)
        if not is_solved(outcome) and not is_solved(outcome := system.relax(near, np.inf)):
            return None
        return _Trial(held, system.outputs(outcome.state)[self._output] / held - 1, outcome.state)

    def rising(self, start: _core.StationaryState, first: float) -> list[_Trial]:
        trials: list[_Trial] = []
        for k in range(_MOST_RISES):
            if (
                trial := self.trial(first * _RISE**k, trials[-1].state if trials else start)
            ) is None:
                break
            trials.append(trial)
            if k and trial.excess < _HOPELESS_SHARE - 1 and _falls_for_good(trials):
                break
        return trials

    def between(self, first: _Trial, second: _Trial) -> _core.StationaryState:
        for _ in range(_BISECTIONS):
            share = first.excess / (first.excess - second.excess)
            middle = self.trial(first.held * math.pow(second.held / first.held, share), first.state)
            if middle is None:
                break
            first, second = (
                (middle, second) if middle.excess * first.excess > 0 else (first, middle)
            )
        return min(first, second, key=lambda own: abs(own.excess)).state


def _falls_for_good(trials: list[_Trial]) -> bool:
    """Whether the resulting flux has stopped rising faster with each trial."""
    held, fluxes = np.array([(own.held, own.held * (1 + own.excess)) for own in trials]).T
    slopes = np.diff(fluxes[-3:]) / np.diff(held[-3:])
    has_doubled = len(slopes) == 2 and fluxes[-1] > _RISE * fluxes[0]
    if has_doubled and slopes[1] < min(_STRAIGHT * slopes[0], _HOPELESS_SHARE):
        return True
    fluxes = fluxes[-3:]
    return bool(fluxes[-1] <= fluxes[-2]) or (
        len(fluxes) == 3
        and fluxes[2] * fluxes[0] < fluxes[1] ** 2
        and fluxes[2] < _RISE * fluxes[1]
    )


def flux_guesses(
    problem: StationaryProblem, start: _core.StationaryState
) -> Iterator[_core.StationaryState]:
    for index in range(len(equation_of(problem.model).coefficients.fluxes())):
        scan = _Scan(problem, index)
        trials = scan.rising(start, _FIRST_SHARE * problem.system.rate_scale(start))
        for first, second in itertools.pairwise(trials):
            if first.excess * second.excess <= 0 and first.excess != second.excess:
                yield scan.between(first, second)
        for before, own, after in zip(trials, trials[1:], trials[2:], strict=False):
            is_one_sided = min(before.excess * own.excess, after.excess * own.excess) > 0
            nearest = min(abs(before.excess), abs(after.excess), _NEAR_SHARE)
            if is_one_sided and abs(own.excess) < nearest:
                yield from (before.state, own.state, after.state)
