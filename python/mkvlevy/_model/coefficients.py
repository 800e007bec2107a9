"""The coefficients of an equation as formulas, and whether they are affine."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._compiler.affine_functionals import AffineFunctionals
from .._compiler.calculus import stratonovich_drift
from .._compiler.cubature import TooManyDimensions
from .._compiler.dynamics import Dynamics, Events, continuous_part, with_process
from .._compiler.logarithms import logarithmic_axes
from .._compiler.modulations import Modulation, modulation_of
from .._compiler.problem import AffineProblem, affine_problem
from .._compiler.translation import translated
from .._formulas.arrays import Formulas, Kept, Value, array_of, entrywise, matrix_product
from .._formulas.derivative import NotDifferentiable
from .._formulas.expansion import whole
from .._formulas.graph import LAW, STATE, Formula, ordered
from .._formulas.leaves import Linear
from .._formulas.local import local_parts
from .._formulas.means import Averager
from .._formulas.traced import is_finite
from .._language.node import Node, Setting
from .._support.checks import Array
from .._support.shapes import as_matrix, as_noise, as_vector
from ..coef._term import averaged_value
from ..levy._base import Jumps
from .common import CommonNoise, GivenPath, staircase
from .events import Extent, absorbing_walls, has_events, moving_walls, resets_of, split_jumps
from .extents import check_resets, core_extent, implied_walls, periods_of

#: The arguments that are averaged.
AVERAGED = "a", "b"

_Shaped = Callable[[Array, str, int], Array]
_SHAPES: dict[str, _Shaped] = {
    "a": as_matrix,
    "b": as_vector,
    "drift": as_vector,
    "sigma": as_noise,
    "common_sigma": as_noise,
}


class Noises(NamedTuple):
    """What an equation says of its noise, beyond its terms and its own jumps."""

    common_jumps: Jumps | None = None
    is_stratonovich: bool = False
    #: With a path, the equation is the ordinary one that it leaves.
    given: GivenPath | None = None


class _AffineDrift(NamedTuple):
    """(numbers + slopes) X + rest."""

    numbers: Array
    slopes: Kept
    rest: Kept


def _check_numbers(name: str, formulas: Formulas) -> None:
    # Within a function, as a bound or a branch, an infinite number is sound.
    for part in ordered(
        formulas.flat, lambda part: part.op in ("sum", "product", "mean", "pair", "given")
    ):
        if part.op == "sum" and not is_finite(part.data[0] + sum(part.data[1])):
            raise ValueError(
                f"{name} holds a number that is not finite; check for a division by zero"
            )


class Coefficients:
    def __init__(
        self,
        terms: dict[str, Node],
        jumps: _core.Law | Jumps,
        initial: _core.Law,
        extents: list[Extent],
        walls: list[Extent],
        constants: dict[Node, Formulas] | None = None,
        noises: Noises = Noises(),  # noqa: B008
    ) -> None:
        """`walls` is the domain as it was given, and `extents` is that at time zero. `constants`
        has other numbers for some of the terms' nodes."""
        self._dim, self._initial, self._extents = len(extents), initial, extents
        self._setting = setting = Setting(
            self._dim, initial.center, initial, periods_of(extents), absorbing_walls(walls)
        )
        for node, numbers in (constants or {}).items():
            setting.assign(node, numbers)
        values = {name: setting.value_of(node, name) for name, node in terms.items()}
        values |= {name: setting.averaged(values[name]) for name in AVERAGED}
        #: The jumps that are a Levy process.
        self.jumps, rest = split_jumps(setting, jumps) if isinstance(jumps, Jumps) else (jumps, [])
        self._processes = [term for term in rest if term.is_process]
        self.events = Events(tuple(term for term in rest if not term.is_process))
        if any(map(has_events, walls)):
            self.events = Events(
                self.events.jumps, tuple(resets_of(setting, walls)), moving_walls(setting, walls)
            )
            places = {
                own.axis: (own.jump.move[own.axis] + setting.algebra.x[own.axis]).value
                for own in self.events.resets
                if not own.jump.law
            }
            check_resets(walls, extents, {i: x for i, x in places.items() if x is not None})
        if rest or self.events.resets:
            _check_numbers(
                "jumps or reset",
                array_of(f for term in (*rest, *self.events.terms) for f in term.formulas()),
            )
        for name, value in values.items():
            _SHAPES[name](np.zeros(value.shape), name, self._dim)
            if not isinstance(value, Linear):
                _check_numbers(name, value)
        self.common = self._common_noise(values.pop("common_sigma", None), noises.common_jumps)
        setting.forget_values()
        if noises.is_stratonovich or noises.given:
            self._add_to_drift(values, self._drift_of_calculus(values["sigma"], noises))
        if noises.given:
            self._follow(noises.given, values)
        self._kept = {k: v if isinstance(v, Linear) else Kept.of(v) for k, v in values.items()}
        drift = values.get("drift")
        self._drift = None if drift is None else self._split_drift(self._vector(drift))
        #: Why the model is not affine, if it is not.
        self.not_affine = self._why_not_affine()
        #: The Fourier engine's problem, or why an affine model has none.
        self.fourier: AffineProblem | str = self.not_affine or self._affine_problem()

    def _common_noise(self, sigma: Value | None, jumps: Jumps | None) -> CommonNoise | None:
        if sigma is None and jumps is None:
            return None
        matrix = self._as_matrix(Linear(np.zeros(())) if sigma is None else sigma)
        common = CommonNoise.of(self._setting, matrix, jumps)
        _check_numbers("common_jumps", common.scale)
        return common if common.sigma.size or common.scale.size else None

    def _add_to_drift(self, values: dict[str, Value], more: Formulas) -> None:
        if (more != self._setting.algebra.zero).any():
            values["drift"] = self._vector(values["drift"]) + more if "drift" in values else more

    def _drift_of_calculus(self, sigma: Value, noises: Noises) -> Formulas:
        """The own noise is to be in Itô's sense. So is the common one, unless a path is given."""
        averager, name = self._setting.averager, "sigma"
        drift = np.full(self._dim, averager.algebra.zero)
        try:
            if noises.is_stratonovich and not isinstance(sigma, Linear):
                drift += stratonovich_drift(averager, self._as_matrix(sigma), is_common=False)
            name = "common_sigma"
            if self.common and (sign := noises.is_stratonovich - bool(noises.given)):
                drift += [own * sign for own in self.common.stratonovich_drift(averager)]
        except NotDifferentiable as error:
            remedy = "give Itô's form" if noises.is_stratonovich else "use simulate"
            raise ValueError(
                f"{name} {error}, so the step between Itô's and Stratonovich's calculus has no "
                f"formula; write it with np.maximum, np.abs or np.tanh, or {remedy}"
            ) from None
        return drift

    def _follow(self, path: GivenPath, values: dict[str, Value]) -> None:
        """Turns the equation into that of X - shift, given the path."""
        setting, common, self.common = self._setting, self.common, None
        assert common
        algebra, shift = setting.algebra, staircase(setting.algebra, path.times, path.shifts)
        is_shifted = path.shifts.any()

        def moved(formulas: Iterable[Formula]) -> list[Formula]:
            return translated(setting.averager, formulas, shift, path.start)

        for name, value in values.items():
            if not isinstance(value, Linear) or (is_shifted and value.parts):
                values[name] = array_of(moved(setting.formulas(value).flat), value.shape)
        self._processes = [
            own.with_formulas(iter(moved(own.formulas()))) for own in self._processes
        ]
        events = self.events.with_formulas(iter(moved(self.events.formulas())))
        walls = {axis: moved(ends) for axis, ends in events.walls.items()}
        self.events = events._replace(walls={i: (lo, hi) for i, (lo, hi) in walls.items()})
        if is_shifted:
            self._add_to_drift(values, self._times_a(values["a"], array_of(shift)))
        if common.sigma.size:
            sigma = array_of(moved(common.sigma.flat), common.sigma.shape)
            velocity = array_of(staircase(algebra, path.times, path.velocities))
            self._add_to_drift(values, matrix_product(algebra, sigma, velocity))

    @property
    def _values(self) -> dict[str, Value]:
        return {k: v.array if isinstance(v, Kept) else v for k, v in self._kept.items()}

    def _vector(self, value: Value) -> Formulas:
        return np.broadcast_to(self._setting.formulas(value).ravel(), self._dim)

    def _split_drift(self, drift: Formulas) -> _AffineDrift | None:
        algebra, dim = self._setting.algebra, self._dim
        slopes, rest = np.full((dim, dim), algebra.zero), np.full(dim, algebra.zero)
        entries: dict[tuple[int, int], float] = {}
        for i, formula in enumerate(drift):
            for part, factor in self._setting.averager.in_x(formula).items():
                if part is algebra.one:
                    rest[i] = whole(factor)
                elif part.op != "x":
                    return None
                elif factor[1] is algebra.one:
                    entries[i, part.data] = factor[0]
                else:
                    slopes[i, part.data] = whole(factor)
        numbers = np.zeros((dim, dim))
        for place, entry in entries.items():
            numbers[place] = entry
        return _AffineDrift(numbers, Kept.of(slopes), Kept.of(rest))

    def _why_not_affine(self) -> str:
        sigma = self._values["sigma"]
        if "drift" in self._values and self._drift is None:
            return "its drift is not affine in X"
        if not isinstance(sigma, Linear) and any(entry.uses & STATE for entry in sigma.flat):
            return "its sigma depends on X"
        if any(
            f.uses & STATE
            for term in (*self._processes, *self.events.jumps)
            for f in term.formulas()
        ):
            return "its jumps depend on X"
        return "it has a domain" if any(self._extents) else ""

    def _affine_problem(self) -> AffineProblem | str:
        names = "a", "b", "sigma"
        values = [self._values[name] for name in names]
        if self._drift:
            values += [self._drift.slopes.array, self._drift.rest.array]
        modulations = list[Modulation]()
        if self._processes or self.events.jumps:
            noise = self._dynamics_with([self._setting.algebra.zero] * self._dim, [])
            modulations = [modulation_of(term) for term in noise.events.jumps]
            values[names.index("sigma")] = noise.sigma
            values += [array_of(noise.drift), *(part for own in modulations for part in own[1:])]
        if local_parts(f for own in values if not isinstance(own, Linear) for f in own.flat):
            return "a mean holds a density or a mean with given, which needs a grid or particles"
        try:
            functionals = AffineFunctionals(self._setting.algebra, values)
        except TooManyDimensions as error:
            return str(error)

        def shaped(name: str, linear: Linear) -> Linear:
            return linear.mapped(lambda value: _SHAPES[name](np.asarray(value), name, self._dim))

        linears = iter(functionals.linears)
        alpha, beta, sigma = (shaped(name, next(linears)) for name in names)
        if self._drift:
            alpha = alpha.plus(Linear(self._drift.numbers)).plus(next(linears))
            beta = beta.plus(next(linears))
        if self._processes or self.events.jumps:
            beta = beta.plus(next(linears))
        modulated = [(own.process, next(linears), next(linears)) for own in modulations]
        return affine_problem(
            functionals, (alpha, beta, sigma), self.jumps, self._initial, modulated
        )

    def _dynamics_with(self, drift: list[Formula], domain: list[_core.Extent]) -> Dynamics:
        """The scaled processes add to that drift, to sigma and to the events."""
        averager, sigma = self._setting.averager, self._sigma_matrix()
        plain = Dynamics(averager, drift, sigma, self.jumps, domain, self.events)
        return functools.reduce(with_process, self._processes, plain)

    def _times_a(self, a: Value, x: Formulas) -> Formulas:
        if a.shape == (self._dim, self._dim):
            return matrix_product(self._setting.algebra, a, x)
        return entrywise(Formula.__mul__, self._setting.formulas(a).ravel(), x)

    def _whole_drift(self) -> Formulas:
        parts = [
            self._vector(value) for name, value in self._values.items() if name in ("b", "drift")
        ]
        return sum(parts, self._times_a(self._values["a"], np.array(self._setting.algebra.x)))

    def mean_of(self, f: object, name: str) -> Formulas:
        formulas = self._setting.formulas(averaged_value(f, name, self._setting))
        self._setting.forget_values()
        return formulas

    def with_input(self, dynamics: Dynamics, drift: Node, sigma: Node) -> Dynamics:
        """Those two, times the input of the linearised equation, are added to the model's own."""
        setting, size = self._setting, self._setting.algebra.node("input", (), None, LAW)
        values = {
            name: setting.value_of(node, name)
            for name, node in (("drift", drift), ("sigma", sigma))
        }
        setting.forget_values()
        for name, value in values.items():
            _SHAPES[name](np.zeros(value.shape), name, self._dim)
        more = entrywise(size.__mul__, self._as_matrix(values["sigma"]))
        columns = max(more.shape[1], dynamics.sigma.shape[1])
        padded = [
            np.hstack([own, np.full((self._dim, columns - own.shape[1]), setting.algebra.zero)])
            for own in (dynamics.sigma, more)
        ]
        pairs = zip(dynamics.drift, self._vector(values["drift"]), strict=True)
        return dynamics._replace(
            drift=[own + size * other for own, other in pairs], sigma=padded[0] + padded[1]
        )

    def fluxes(self) -> list[Formula]:
        """Those that the coefficients read."""
        parts = ordered(self.dynamics().formulas(), lambda part: part.uses & LAW)
        return [part for part in parts if part.op == "flux"]

    @property
    def noises(self) -> int:
        """The number of Brownian motions in W."""
        shape = self._kept["sigma"].shape
        return shape[1] if len(shape) == 2 else self._dim

    def _sigma_matrix(self) -> Formulas:
        return self._as_matrix(self._values["sigma"])

    def _as_matrix(self, value: Value) -> Formulas:
        setting, sigma = self._setting, self._setting.formulas(value)
        if sigma.ndim < 2:
            entries, sigma = self._vector(sigma), np.full((self._dim,) * 2, setting.algebra.zero)
            np.fill_diagonal(sigma, entries)
        return sigma

    def dynamics(self) -> Dynamics:
        return self._dynamics_with(list(self._whole_drift()), self.domain)

    @cached_property
    def domain(self) -> list[_core.Extent]:
        """With the walls that the formulas imply."""
        extents = list(self._extents)
        common, zero = self.common, self._setting.algebra.zero
        if common or (self.not_affine and not isinstance(self._values["sigma"], Linear)):
            sigma = np.hstack([self._sigma_matrix(), *([common.sigma] if common else [])])
            for i, (drift, row) in enumerate(zip(self._whole_drift(), sigma, strict=True)):
                if any(term.moves(i) for term in (*self._processes, *self.events.terms)) or (
                    common and (common.scale[i] != zero).any()
                ):
                    continue
                extents[i] = extents[i] or implied_walls(
                    i, drift, list(row), self.jumps, self._initial
                )
        return [core_extent(extent) for extent in extents]

    @cached_property
    def logarithms(self) -> tuple[int, ...]:
        """The coordinates whose logarithms a box should hold."""
        if self._dim == 1 or isinstance(self._values["sigma"], Linear):
            return ()
        return logarithmic_axes(self.dynamics(), self._initial)

    def affine_formulas(self) -> tuple[Averager, list[Formula]]:
        """The entries of alpha, and then those of beta."""
        setting, dim = self._setting, self._dim
        alpha: Any = setting.formulas(self._values["a"])
        alpha = alpha if alpha.shape == (dim, dim) else alpha.ravel() * np.eye(dim)
        beta: Any = self._vector(self._values["b"])
        if self._drift:
            alpha = alpha + self._drift.slopes.array + self._drift.numbers
            beta = beta + self._drift.rest.array
        for term in self._processes:
            beta = beta + continuous_part(term)[0]
        return setting.averager, [*alpha.flat, *beta]
