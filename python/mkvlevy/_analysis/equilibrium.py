"""A stationary law, with its error and its stability."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from .. import _core
from .._checks import Array, ComplexArray
from .._described import without_caches
from .._errors import warn_accuracy
from .._model import Model
from ..law._base import Law
from .laws import stationary_law
from .problem import Modes, Plan, Problem
from .verification import Verified, is_solved, verified, with_slow_mode

#: This many rates are sought: first to the second number, which shows what their shapes need.
_WANTED_RATES, _FIRST_RATES = 4, 1e-5
#: The finer space holds this share of each shape to its tolerance.
_SHAPE_SHARE = 0.1
#: A rate is reported if the two spaces agree on it to this share of the pace or of itself.
_AGREED_SHARE = 1e-3
#: Differences give a rate no better than this.
_TIGHTEST_RATES = 1e-10
#: A repr shows this many coordinates.
_SHOWN = 3


def disturbance_by(modes: Modes, chosen: Iterable[int]) -> Array:
    """A change of a law that needs what these shapes need of a space."""
    shapes = modes.shapes[:, list(chosen)]
    return np.asarray(_SHAPE_SHARE * (shapes.real + shapes.imag / 2).sum(axis=1))


def _listed(values: Array, scales: Array) -> str:
    # Rounding noise about zero is shown as zero.
    texts = [f"{x:.4g}" for x in np.where(np.abs(values) < 1e-4 * scales, 0, values)[:_SHOWN]]
    return (
        texts[0] if len(values) == 1 else f"({', '.join(texts + ['...'] * (len(values) > _SHOWN))})"
    )


class Equilibrium:
    """A stationary law of a model. `stationary` and `continuation` make these."""

    def __init__(
        self, problem: Problem, found: Verified, stable: bool, *, is_critical: bool = False
    ) -> None:
        self._model, self._plan, self._found = problem.model, problem.plan, found
        self._stable, self._is_critical = stable, is_critical
        self._centers, self._widths = problem.system.whereabouts(found.fine)

    @property
    def model(self) -> Model:
        """The model that it is stationary for."""
        return self._model

    @cached_property
    def law(self) -> Law:
        """The law, which can also start a model."""
        return stationary_law(self._model, self._plan, self._found)

    @property
    def error(self) -> float:
        """An estimate of the law's error, in the terms of `tol`."""
        return float(self._found.error)

    @property
    def stable(self) -> bool:
        """Whether no small disturbance grows. At a bifurcation the critical one does not count."""
        return self._stable

    @cached_property
    def rates(self) -> ComplexArray:
        """The leading eigenvalues of the linearised equation, by falling real part.

        They include every one that grows, and as many more, up to four in all, as two resolutions
        agree on. The zeros that mass, a symmetry or a conserved mean cause are left out. They are
        computed when they are first read.
        """
        problem, (coarse, fine, *_) = Problem(self._model, self._plan), self._found
        first = problem.modes(coarse, _WANTED_RATES, _FIRST_RATES)
        wanted = max(_WANTED_RATES, first.unstable + 1)
        if not self._is_critical and not self._plan.is_affine:
            change = _core.State(
                coarse.space, disturbance_by(first, range(len(first.rates))[:wanted])
            )
            wider = problem.system.resolve(
                fine, fine.space.accuracy, False, problem.carried(change, fine.space)
            )
            fine = wider.state if is_solved(wider) else fine
        modes = problem.modes(fine, wanted, max(min(self._plan.tol, _FIRST_RATES), _TIGHTEST_RATES))
        rates = modes.rates[: wanted + 1]
        gaps = np.abs(np.subtract.outer(rates, first.rates)).min(axis=1, initial=np.inf)
        gaps = np.maximum(gaps, modes.errors[: len(rates)]) / np.maximum(np.abs(rates), modes.pace)
        kept = min(int(np.cumprod(gaps <= _AGREED_SHARE).sum()), wanted)
        if kept < max(modes.unstable, 1):
            warn_accuracy(
                "the leading rate depends on the resolution, as at the edge of a continuous "
                "spectrum under heavy tails or a bounded drift; read it as a rough value"
            )
            kept = max(modes.unstable, 1)
        if kept < len(rates) and rates[kept - 1].imag > 0:
            kept += 1
        is_real = np.array([modes.is_real(k) for k in range(len(rates[:kept]))], bool)
        rates = np.where(is_real, rates[:kept].real, rates[:kept])
        rates.flags.writeable = False
        return rates

    def __getstate__(self) -> dict[str, Any]:
        return without_caches(self)

    def __repr__(self) -> str:
        return (
            f"<Equilibrium, {'stable' if self._stable else 'unstable'}: centre "
            f"{_listed(self._centers, self._widths)}, width {_listed(self._widths, 0 * self._widths)}, "
            f"error {self.error:.1e}>"
        )


def parts_of(state: Equilibrium) -> tuple[Plan, Verified, Array, Array]:
    return state._plan, state._found, state._centers, state._widths  # noqa: SLF001


def equilibrium_near(problem: Problem, state: _core.State, modes: Modes) -> Equilibrium | None:
    found = verified(problem, state)
    if found is None:
        return None
    found, modes = with_slow_mode(problem, found, modes)
    return Equilibrium(problem, found, modes.unstable == 0)


def in_order(problem: Problem, states: Iterable[Equilibrium]) -> list[Equilibrium]:
    """Without repeats, by the mean of the first coordinate and then from the widest on."""
    kept: list[tuple[float, float, Equilibrium]] = []
    for state in sorted(states, key=lambda own: own.error):
        _, found, centers, widths = parts_of(state)
        others = [parts_of(other)[1].fine for *_, other in kept]
        if not (problem.system.distances(found.fine, others) < _same_within(state)).any():
            mean = problem.system.first_mean(found.fine)
            # Symmetric laws tie, whatever rounding has made of their means.
            kept.append((0 if abs(mean) < 1e-6 * widths[0] else mean, -widths[0], state))
    return [state for *_, state in sorted(kept, key=lambda own: own[:2])]


def _same_within(state: Equilibrium) -> float:
    return float(np.clip(100 * state.error, 1e-5, 1e-2))


def warn_of_misses(name: str, states: Iterable[Equilibrium], tol: float) -> None:
    missed = [state for state in states if not state.error <= tol]
    if not missed:
        return
    worst = max(missed, key=lambda state: state.error)
    found = parts_of(worst)[1]
    if found.limited:
        why = "the law is too rough or too wide for the limit on unknowns; add noise"
    elif found.shared_error > worst.error / 2:
        why = (
            "weak noise leaves open how the mass is shared between wells, or the state is at a "
            "bifurcation, or a formula is too rough; add noise, declare breaks"
        )
    else:
        why = "small errors are amplified, as near a bifurcation; move away from it"
    where = f" in {len(missed)} states" if len(missed) > 1 else ""
    warn_accuracy(
        f"{name} reached an error of up to {worst.error:.1e}{where}, not tol = {tol:g}: {why}, or "
        "loosen tol"
    )
