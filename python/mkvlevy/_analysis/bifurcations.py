"""Locates the point of a branch at which a rate crosses the imaginary axis.

At that point Newton's method is singular, and a space's own asymmetry unfolds a pitchfork. So the
branch is solved at even steps on both sides, and everything is interpolated.
"""

from __future__ import annotations

from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial import polynomial

from .. import _core
from .._checks import Array
from .equilibrium import Equilibrium
from .family import Chord, Family, Point
from .problem import Modes
from .rates import disturbance_by
from .verification import MOST_TRIES, TIGHTENING_MARGIN, compared, two_spaces

Kind: TypeAlias = Literal["fold", "branch", "hopf"]

#: Rough samples lie this share of a chord to each side of the crossing, in at most this many rounds.
_ROUGH_GAP, _ROUGH_ROUNDS = 0.12, 6
#: Fine samples are this share of a chord apart, and there are at most this many.
_SPACING, _MOST_SAMPLES = 0.1, 8
#: The shares of `tol` that interpolation, the rates and the parameter of a sample may use.
_INTERPOLATION_SHARE, _RATE_SHARE, _PARAMETER_SHARE = 0.3, 0.1, 0.03
#: A rate is found to a share of the pace between these.
_RATE_TOLERANCES = 1e-11, 1e-5
#: At a fold, the parameter's slope is below this share of that at the samples.
_FLAT_SHARE = 0.05
#: Rates within this share of the pace cross together.
_TOGETHER = 2e-3


class Crossing(NamedTuple):
    kind: Kind
    #: With rough modes, of which those at `critical` are on the axis.
    point: Point
    critical: list[int]
    #: Along the chord that it was found on.
    place: float
    frequency: float
    error: float
    state: Equilibrium


class _Sample(NamedTuple):
    place: float
    parameter: float
    values: Array
    rate: complex


def _blend(samples: list[_Sample], place: float) -> _Sample:
    """By the polynomial through all of them."""
    places = np.array([sample.place for sample in samples])
    gaps = np.subtract.outer(places, places) + np.eye(len(places))
    factors = np.where(np.eye(len(places), dtype=bool), 1, (place - places) / gaps)
    _, *parts = zip(*samples, strict=True)
    return _Sample(place, *(factors.prod(axis=1) @ np.array(part) for part in parts))


def _root(samples: list[_Sample], near: float) -> float:
    places = np.array([sample.place for sample in samples]) - near
    scale = np.abs(places).max()
    fit = polynomial.polyfit(places / scale, [own.rate.real for own in samples], len(places) - 1)
    roots = polynomial.polyroots(fit)
    return near + scale * float(roots[np.abs(roots).argmin()].real) if len(roots) else np.nan


def _nearest(samples: list[_Sample], place: float, n: int) -> list[_Sample]:
    return sorted(samples, key=lambda sample: abs(sample.place - place))[:n]


class _Locator:
    """For the rate of one rank, whose sign differs at the two ends of a chord."""

    def __init__(self, family: Family, first: Point, second: Point, rank: int) -> None:
        self._family, self._ends, self._rank = family, (first, second), rank
        self._chord = Chord(family, first, second, second.state.space)
        self._rough: list[_Sample] = []
        self._modes: dict[float, Modes] = {}

    def _add_rough(self, place: float) -> bool:
        chord, point = self._chord, self._chord.at(place)
        if 0 < place < 1:
            guess = _blend(_nearest(self._rough, place, 3), place)
            start = Point(guess.parameter, _core.State(chord.space, guess.values))
            found = chord.solved(start, self._family.plan.rough_tolerance * self._family.unit)
            if found is None:
                return False
            point = found
        modes = self._ends[place == 1].modes if place in (0, 1) else None
        if modes is None or len(modes.rates) <= self._rank:
            problem = self._family.problem(point.parameter)
            modes = problem.rough_modes(point.state, self._rank + 1)
        if len(modes.rates) <= self._rank:
            return False
        if len(modes.shapes) == len(point.state.values) and 0 < place < 1:
            self._modes[place] = modes
        rate = modes.rates[self._rank]
        self._rough.append(
            _Sample(place, point.parameter, point.state.values, complex(rate.real, abs(rate.imag)))
        )
        return True

    def _bracket(self) -> tuple[_Sample, _Sample]:
        samples = sorted(self._rough, key=lambda sample: sample.place)
        changes = np.flatnonzero(np.diff([sample.rate.real > 0 for sample in samples]))
        k = changes[0] if len(changes) else 0
        return samples[k], samples[k + 1]

    def _rough_place(self) -> float | None:
        if not self._add_rough(0) or not self._add_rough(1):
            return None
        for _ in range(_ROUGH_ROUNDS):
            lo, hi = self._bracket()
            place = _root([lo, hi], lo.place)
            if self._modes and hi.place - lo.place <= 2.01 * _ROUGH_GAP:
                better = _root(_nearest(self._rough, place, 4), place)
                return better if lo.place < better < hi.place else place
            wanted = [place - _ROUGH_GAP, place + _ROUGH_GAP]
            if not all(self._add_rough(own) for own in wanted if lo.place < own < hi.place):
                return None
        return None

    def _sample(
        self, chord: Chord, guess: _Sample, span: Array, slope: float
    ) -> tuple[_Sample, Array, float] | None:
        """With the mode's shape, and the error of its rate."""
        family, tol = self._family, self._family.plan.tol
        allowed = tol * max(abs(guess.parameter), 1)
        start = Point(guess.parameter, _core.State(chord.space, guess.values))
        if (
            point := chord.solved(start, np.sqrt(_PARAMETER_SHARE * allowed * family.unit) * 1e-2)
        ) is None:
            return None
        # The law at the crossing must be right too, and at a fold it alone moves.
        leeway = min(allowed / (abs(chord.rise) + 1e-300), tol / chord.length)
        pace = next(iter(self._modes.values())).pace
        share = float(np.clip(_RATE_SHARE * leeway * slope / pace, *_RATE_TOLERANCES))
        modes, k = family.problem(point.parameter).mode_near(point.state, guess.rate, span, share)
        if k < 0:
            return None
        rate = complex(modes.rates[k].real, abs(modes.rates[k].imag))
        return (
            _Sample(guess.place, point.parameter, point.state.values, rate),
            modes.span(k),
            modes.errors[k],
        )

    def _refined(
        self, place: float, spacing: float, tolerance: float
    ) -> tuple[Crossing, float] | None:
        """And how far the crossing is from `place`, in spacings."""
        family, rank, rough_space = self._family, self._rank, self._chord.space
        modes = self._modes[min(self._modes, key=lambda own: abs(own - place))]
        rough = _nearest(self._rough, place, 4)
        slope = abs(
            (_blend(rough, place + spacing).rate - _blend(rough, place - spacing).rate).real
        ) / (2 * spacing)
        places = [place + (k // 2 + 0.5) * (-1) ** k * spacing for k in range(2 * _MOST_SAMPLES)]
        places = [own for own in places if family.lo <= _blend(rough, own).parameter <= family.hi]
        side = _blend(rough, places[min(2, len(places) - 1)])
        problem = family.problem(side.parameter)
        pair = two_spaces(
            problem, _core.State(rough_space, side.values), tolerance, disturbance_by(modes, [rank])
        )
        if pair is None:
            return None

        runs: list[list[_Sample]] = []
        rate_error, change = 0.0, np.inf
        for outcome, most in zip(pair, (2, _MOST_SAMPLES), strict=True):
            space = outcome.state.space
            chord = Chord(family, *self._ends, space)
            chord.holds_parameter = self._chord.holds_parameter
            guides = [
                own._replace(values=problem.carried(_core.State(rough_space, own.values), space))
                for own in rough
            ]
            span, samples = problem.system.carried(modes.span(rank), rough_space, space), []
            runs.append(samples)
            for own in places[:most]:
                guess = _blend(guides, own)
                if samples:
                    # The last sample shows what the rough ones have wrong.
                    last = _nearest(samples, own, 1)[0]
                    was = _blend(guides, last.place)
                    guess = _Sample(
                        own,
                        *(a + b - c for a, b, c in zip(guess[1:], last[1:], was[1:], strict=True)),
                    )
                    if chord.holds_parameter:
                        guess = guess._replace(parameter=chord.at(own).parameter)
                if (found := self._sample(chord, guess, span, slope)) is None:
                    return None
                samples.append(found[0])
                span, rate_error = found[1], max(rate_error, found[2]) if most > 2 else 0
                if len(samples) > 3:
                    now, before = (
                        _blend(own, _root(own, place)) for own in (samples, samples[:-1])
                    )
                    change = max(
                        abs(now.parameter - before.parameter) / max(abs(now.parameter), 1),
                        abs(now.place - before.place) * chord.length,
                    )
                    if change <= _INTERPOLATION_SHARE * family.plan.tol:
                        break
        coarse, fine = runs
        if len(fine) < 4 or not abs((root := _root(fine, place)) - place) < 1:
            return None
        return self._crossing(
            coarse, fine, pair, root, change + rate_error / slope * self._chord.length
        ), abs(root - place) / spacing

    def _crossing(
        self,
        coarse: list[_Sample],
        fine: list[_Sample],
        pair: tuple[_core.Outcome, _core.Outcome],
        place: float,
        left: float,
    ) -> Crossing:
        family, at = self._family, _blend(fine, place)
        parameter = family.clipped(at.parameter)
        problem, spaces = family.problem(parameter), [outcome.state.space for outcome in pair]

        # The coarser space has two samples, so it is compared with the same two of the finer.
        own, other = (_blend(run[:2], _root(run[:2], place)) for run in (fine, coarse))
        state = _core.State(spaces[1], at.values)
        rival = other.values + problem.carried(
            _core.State(spaces[1], at.values - own.values), spaces[0]
        )
        found = compared(problem, _core.State(spaces[0], rival), state, left)
        apart = abs(own.parameter - other.parameter) / max(abs(parameter), 1)
        apart = max(apart, abs(own.rate.imag - other.rate.imag) / max(at.rate.imag, 1))
        if self._chord.holds_parameter:
            left *= abs(self._chord.rise) / self._chord.length / max(abs(parameter), 1)

        modes = problem.rough_modes(state, self._rank + 1)
        gaps = np.abs(modes.rates.real + 1j * np.abs(modes.rates.imag) - at.rate)
        critical = np.flatnonzero(gaps <= gaps.min() + _TOGETHER * modes.pace).tolist()
        slopes = [
            abs(_blend(fine, x + 1e-3).parameter - _blend(fine, x - 1e-3).parameter)
            for x in (place, fine[0].place)
        ]
        kind: Kind = "fold" if slopes[0] < _FLAT_SHARE * slopes[1] else "branch"
        if not modes.is_real(critical[0]):
            kind = "hopf"
        stable = not (np.delete(modes.rates, critical).real > 0).any()
        return Crossing(
            kind,
            Point(parameter, state, modes),
            critical,
            place,
            at.rate.imag if kind == "hopf" else 0.0,
            apart + left + found.shared_error - left * (not self._chord.holds_parameter),
            Equilibrium(problem, found._replace(limited=pair[1].limited), stable, is_critical=True),
        )

    def located(self) -> Crossing | None:
        if (place := self._rough_place()) is None:
            return None
        plan, best = self._family.plan, None
        spacing, tolerance = _SPACING, min(plan.tol, plan.rough_tolerance)
        for _ in range(MOST_TRIES):
            if (found := self._refined(place, spacing, tolerance)) is None:
                spacing /= 3
                continue
            crossing, offset = found
            error = max(crossing.error, crossing.state.error)
            if best is None or error < best[0]:
                best = error, crossing
            if error <= plan.tol:
                break
            place = crossing.place
            if offset < 0.25:
                tolerance *= max(TIGHTENING_MARGIN * plan.tol / error, 1e-3)
                spacing /= 2
        return best and best[1]


def crossings_between(family: Family, first: Point, second: Point) -> tuple[list[Crossing], bool]:
    """Those of two points in a row, in order; and whether all were located."""
    assert first.modes and second.modes
    rank, last = sorted((first.modes.unstable, second.modes.unstable))
    found: list[Crossing] = []
    is_whole = True
    while rank < last:
        crossing = _Locator(family, first, second, rank).located()
        is_whole &= crossing is not None
        rank += max(len(crossing.critical), 1) if crossing else 1
        found += [crossing] if crossing else []
    return sorted(found, key=lambda own: own.place), is_whole
