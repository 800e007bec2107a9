"""A model once it has been read: as formulas, and in the form that each engine takes."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from . import _core
from ._checks import Array
from ._extents import Extent, core_extent
from ._formulas.arrays import Formulas, Kept, Value, entrywise, matrix_product
from ._formulas.expansion import whole
from ._formulas.graph import STATE, Formula, ordered
from ._formulas.leaves import Linear
from ._formulas.means import Averager
from ._language.node import Setting
from ._plans.box_form import BoxForm
from ._plans.cubature import TooManyDimensions
from ._plans.line_form import LineForm
from ._plans.signals import Signals
from ._plans.stages import Stages
from ._shapes import as_matrix, as_noise, as_vector
from .coef._term import averaged_value

_Shaped = Callable[[Array, str, int], Array]
_SHAPES: dict[str, _Shaped] = {
    "a": as_matrix,
    "b": as_vector,
    "drift": as_vector,
    "sigma": as_noise,
}


class _AffineDrift(NamedTuple):
    """(numbers + slopes) X + rest."""

    numbers: Array
    slopes: Kept
    rest: Kept


class AffineForm(NamedTuple):
    core: _core.Model
    signals: Signals


class ParticleForm(NamedTuple):
    core: _core.ParticleModel
    stages: Stages


def _check_numbers(name: str, formulas: Formulas) -> None:
    # Within a function, as a bound or a branch, an infinite number is sound.
    for part in ordered(formulas.flat, lambda part: part.op in ("sum", "product", "mean", "pair")):
        if part.op == "sum" and not math.isfinite(part.data[0] + sum(part.data[1])):
            raise ValueError(
                f"{name} holds a number that is not finite; check for a division by zero"
            )


class Equation:
    def __init__(
        self,
        setting: Setting,
        values: dict[str, Value],
        jumps: _core.Law,
        initial: _core.Law,
        extents: list[Extent],
    ) -> None:
        self._setting, self._dim = setting, setting.dim
        self._kept = {k: v if isinstance(v, Linear) else Kept.of(v) for k, v in values.items()}
        self.jumps, self._initial, self.extents = jumps, initial, extents
        self._watched = Kept.of(np.empty(0, object))
        for name, value in values.items():
            _SHAPES[name](np.zeros(value.shape), name, self._dim)
            if not isinstance(value, Linear):
                _check_numbers(name, value)
        drift = values.get("drift")
        self._drift = None if drift is None else self._split_drift(self._vector(drift))
        #: Why the model is not affine, if it is not.
        self.not_affine = self._why_not_affine()
        #: The Fourier engine's form, or why an affine model has none.
        self.fourier: AffineForm | str = self.not_affine or self._affine_form()

    @property
    def _values(self) -> dict[str, Value]:
        return {k: v.array if isinstance(v, Kept) else v for k, v in self._kept.items()}

    def _vector(self, value: Value) -> Formulas:
        return np.broadcast_to(self._setting.formulas(value).ravel(), self._dim)

    def _split_drift(self, drift: Formulas) -> _AffineDrift | None:
        algebra, dim = self._setting.algebra, self._dim
        slopes, rest = np.full((dim, dim), algebra.zero), np.full(dim, algebra.zero)
        numbers = np.zeros((dim, dim))
        for i, formula in enumerate(drift):
            for part, factor in self._setting.averager.in_x(formula).items():
                if part is algebra.one:
                    rest[i] = whole(factor)
                elif part.op != "x":
                    return None
                elif factor[1] is algebra.one:
                    numbers[i, part.data] = factor[0]
                else:
                    slopes[i, part.data] = whole(factor)
        return _AffineDrift(numbers, Kept.of(slopes), Kept.of(rest))

    def _why_not_affine(self) -> str:
        sigma = self._values["sigma"]
        if "drift" in self._values and self._drift is None:
            return "its drift is not affine in X"
        if not isinstance(sigma, Linear) and any(entry.uses & STATE for entry in sigma.flat):
            return "its sigma depends on X"
        return "it has a domain" if any(self.extents) else ""

    def _affine_form(self) -> AffineForm | str:
        names = "a", "b", "sigma"
        values = [self._values[name] for name in names]
        if self._drift:
            values += [self._drift.slopes.array, self._drift.rest.array]
        try:
            signals = Signals(self._setting.algebra, values)
        except TooManyDimensions as error:
            return str(error)

        def shaped(name: str, linear: Linear) -> Linear:
            return linear.mapped(lambda value: _SHAPES[name](np.asarray(value), name, self._dim))

        alpha, beta, sigma = map(shaped, names, signals.linears)
        if self._drift:
            alpha = alpha.plus(Linear(self._drift.numbers)).plus(signals.linears[3])
            beta = beta.plus(signals.linears[4])
        coefficients = [signals.affine(linear) for linear in (alpha, beta, sigma)]
        core = _core.Model(
            coefficients, self.jumps, self._initial, signals.terms.core, signals.feedback
        )
        return AffineForm(core, signals)

    def _whole_drift(self) -> Formulas:
        setting, a = self._setting, self._values["a"]
        x = np.array(setting.algebra.x)
        parts = [
            self._vector(value) for name, value in self._values.items() if name in ("b", "drift")
        ]
        if a.shape == (self._dim, self._dim):
            return sum(parts, matrix_product(setting.algebra, a, x))
        return sum(parts, entrywise(Formula.__mul__, setting.formulas(a).ravel(), x))

    def new_setting(self, *, timed: bool) -> Setting:
        """For an expression that is read along a solution."""
        initial = self._initial
        return Setting(self._dim, initial.center, initial if timed else None, self._setting.periods)

    def watch(self, f: object, name: str) -> None:
        """Before the grid's form is made: have it hold the mean of f to the tolerance too."""
        self._watched = Kept.of(self._setting.formulas(averaged_value(f, name, self._setting)))
        self._setting.forget_values()

    @cached_property
    def on_line(self) -> LineForm:
        setting, extent = self._setting, core_extent(self.extents[0])
        sigma = setting.formulas(self._values["sigma"])
        return LineForm(
            setting.averager,
            self._whole_drift()[0],
            list(sigma.flat),
            list(self._watched.array.flat),
            extent,
            self._grid_jumps,
        )

    @cached_property
    def _grid_jumps(self) -> _core.GridJumps:
        return _core.GridJumps(self.jumps, core_extent(self.extents[0]))

    def borrow_grid_jumps(self, other: Equation) -> None:
        """Their tables take long to make, and along a family they mostly stay the same."""
        if self._dim > 1 or self.extents != other.extents:
            return
        u = np.logspace(-9, 9, 41)[:, None]
        if np.array_equal(self.jumps.exponent(u), other.jumps.exponent(u)):
            self._grid_jumps = other._grid_jumps

    def coefficients(self) -> tuple[Averager, list[Formula], Formulas]:
        """The whole drift, and sigma as a matrix."""
        setting, sigma = self._setting, self._setting.formulas(self._values["sigma"])
        if sigma.ndim < 2:
            entries, sigma = self._vector(sigma), np.full((self._dim,) * 2, setting.algebra.zero)
            np.fill_diagonal(sigma, entries)
        return setting.averager, list(self._whole_drift()), sigma

    @cached_property
    def on_box(self) -> BoxForm:
        return self.on_box_from(self._initial)

    def on_box_from(self, start: _core.Law) -> BoxForm:
        """The start has a say in which axes get elements."""
        watched, domain = list(self._watched.array.flat), list(map(core_extent, self.extents))
        return BoxForm(*self.coefficients(), watched, domain, self.jumps, start)

    @cached_property
    def grid_start(self) -> _core.GridStart:
        return self.start_on_grid(self._initial)

    def start_on_grid(self, law: _core.Law) -> _core.GridStart:
        return _core.GridStart(law, core_extent(self.extents[0]))

    def affine_formulas(self) -> tuple[Averager, list[Formula]]:
        """The entries of alpha, and then those of beta."""
        return self._setting.averager, self._alpha_and_beta()

    def _alpha_and_beta(self) -> list[Formula]:
        setting, dim = self._setting, self._dim
        alpha: Any = setting.formulas(self._values["a"])
        alpha = alpha if alpha.shape == (dim, dim) else alpha.ravel() * np.eye(dim)
        beta: Any = self._vector(self._values["b"])
        if self._drift:
            alpha = alpha + self._drift.slopes.array + self._drift.numbers
            beta = beta + self._drift.rest.array
        return [*alpha.flat, *beta]

    @cached_property
    def particles(self) -> ParticleForm:
        """For an affine model it records the entries of alpha, and then those of beta."""
        setting, dim = self._setting, self._dim
        sigma = setting.formulas(self._values["sigma"])
        if sigma.ndim == 2:
            entries = {
                (i, j): sigma[i, j] for i, j in np.argwhere(sigma != setting.algebra.zero).tolist()
            }
        else:
            entries = {(i, i): f for i, f in enumerate(self._vector(sigma)) if f.value != 0}
        # Columns that hold no noise draw none.
        columns = {j: k for k, j in enumerate(sorted({j for _, j in entries}))}
        recorded = [] if self.not_affine else self._alpha_and_beta()
        stages = Stages(setting.averager, [*self._whole_drift(), *entries.values(), *recorded])
        formulas, end = stages.formulas, dim + len(entries)
        programs = [
            stages.at_particles(formulas[:dim]),
            stages.at_particles(formulas[dim:end]),
            stages.of_known(formulas[end:]).core,
        ]
        domain, places = list(map(core_extent, self.extents)), [(i, columns[j]) for i, j in entries]
        return ParticleForm(
            _core.ParticleModel(self._initial, self.jumps, domain, stages.core, programs, places),
            stages,
        )
