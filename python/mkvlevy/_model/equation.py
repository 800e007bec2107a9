"""A model once it has been read: the problem that each engine takes."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Literal, TypeVar, cast

import numpy as np

from .. import _core
from .._compiler.dynamics import Dynamics
from .._compiler.frames import Frame
from .._compiler.frozen import frozen_axes
from .._compiler.logarithms import logarithmic_start
from .._compiler.problem import (
    AffineProblem,
    GridProblem,
    ParticleProblem,
    grid_problem,
    particle_problem,
)
from .._compiler.translation import response_to_shifts
from .._formulas.algebra import Algebra
from .._formulas.arrays import Formulas
from .._formulas.graph import TIME, Formula
from .._language.node import Node, Setting
from .._support.checks import Array
from .._support.described import built, description_of, point
from ..domain import Interval
from ..law._base import Law
from ..levy._base import Jumps, built_in, is_levy
from .coefficients import Coefficients, Noises
from .common import CommonNoise
from .events import Extent, absorbing_walls, at_start, has_events
from .extents import check_no_start_on_reset, check_start, periods_of
from .jump_kernels import jump_kernel
from .sweeps import Form, Lowered, Reused, Sweep, form_of, sweep_of

#: That response takes a derivative of the whole drift for each axis, which up to here is cheap.
_MOST_SHIFTED_DIM = 16
#: A box has at most this many axes with the frozen ones, as each multiplies its work.
MOST_AXES = 8

_Setup = TypeVar("_Setup", bound="_core.LineSetup | _core.BoxSetup | _core.PopulationSetup")


class Equation:
    def __init__(
        self,
        terms: dict[str, Node],
        jumps: Jumps | None,
        initial: Law,
        extents: list[Extent],
        noises: Noises,
    ) -> None:
        """The extents are as they were given."""
        self._terms, self._dim, self.walls = terms, len(extents), extents
        start = noises.given.start if noises.given else 0.0
        #: With any moving walls where they are at time zero.
        self.extents = [at_start(own, self._dim, start) for own in extents]
        self._noises = noises
        check_start(initial, self.extents)
        self._described_jumps, self._start, self._initial = jumps, initial, built(initial)
        self._given_jumps: _core.Law | Jumps = point(np.zeros(self._dim))
        if jumps is not None:
            self._given_jumps = built_in(jumps, self._dim) if is_levy(jumps) else jumps
        #: The means that a grid holds to its tolerance too, and any change of the dynamics.
        self._watched: list[Formula] = []
        self._changed: Dynamics | None = None
        self._grids: dict[tuple[tuple[int, ...], bool], GridProblem] = {}
        self._setups: dict[tuple[tuple[int, ...], bool], _core.LineSetup | _core.BoxSetup] = {}
        self._populations: dict[tuple[int, ...], _core.PopulationSetup | None] = {}
        self._particles: dict[tuple[str, bool], ParticleProblem] = {}

        self._reused: Reused | None = None
        self._checked_until = 0.0
        is_plain = is_levy(jumps) and not any(map(has_events, extents))
        is_plain = is_plain and not any(noises) and "common_sigma" not in terms
        form = form_of(terms) if is_plain and self._dim <= _core.MAX_GRID_DIM else None
        if sweep := form and self._sweep_of(form, initial):
            assert form
            self._reused = sweep.reused(form, self.jumps, self._initial, self._lowered_with)
        #: Why the model is not affine, if it is not.
        self.not_affine = self._findings.not_affine
        #: The Fourier engine's problem, or why an affine model has none.
        self.fourier: AffineProblem | str = self.not_affine or self.coefficients.fourier
        if sweep and form and self.not_affine:
            sweep.last_numbers = form.numbers

    @property
    def jumps(self) -> _core.Law:
        """Those that are a Levy process."""
        given = self._given_jumps
        return self.coefficients.jumps if isinstance(given, Jumps) else given

    def _sweep_of(self, form: Form, initial: Law) -> Sweep | None:
        try:
            laws = description_of((initial, self._described_jumps)) if form.reads_laws else None
        except TypeError:
            return None
        return sweep_of((form.key, laws, *self.extents))

    def _lowered_with(self, constants: dict[Node, Formulas]) -> Lowered | None:
        own = Coefficients(
            self._terms, self.jumps, self._initial, self.extents, self.walls, constants
        )
        if not own.not_affine:
            return None
        problem = grid_problem(own.dynamics(), self._initial, [], own.logarithms)
        if problem.time_breaks.may_break:
            return None
        # It is remembered without the laws, which may be large.
        nothing = point(np.zeros(self._dim))
        problem = problem._replace(
            core=problem.core.with_numbers([], nothing, nothing), jumps=nothing
        )
        return Lowered(
            own.not_affine, own.domain, own.logarithms, frozen_axes(own.dynamics()), problem
        )

    @cached_property
    def coefficients(self) -> Coefficients:
        """A model that reuses another's lowering makes them only if something else reads them."""
        own = Coefficients(
            self._terms,
            self._given_jumps,
            self._initial,
            self.extents,
            self.walls,
            None,
            self._noises,
        )
        # If two threads get here at once, both must use the one that stays.
        return cast(Coefficients, vars(self).setdefault("coefficients", own))

    @property
    def is_reused(self) -> bool:
        """Whether it has the lowering of an earlier model, which then has no events."""
        return self._reused is not None

    @property
    def common(self) -> CommonNoise | None:
        return None if self._reused else self.coefficients.common

    @cached_property
    def response_to_common_noise(self) -> Array | None:
        """A matrix A, if the common noise only shifts the law, by dS = A S dt + sigma0 dW0 +
        dJ0."""
        common = self.common
        assert common
        if self._dim > _MOST_SHIFTED_DIM or any(own.uses for own in common.sigma.flat):
            return None
        if any(own.uses & ~TIME for own in common.scale.flat):
            return None
        dynamics = self.coefficients.dynamics()
        moved = (np.hstack([common.sigma, common.scale]) != dynamics.averager.algebra.zero).any(1)
        return response_to_shifts(dynamics, np.flatnonzero(moved).tolist())

    @property
    def has_resets(self) -> bool:
        return any(isinstance(own, Interval) and own.reset is not None for own in self.walls)

    @property
    def _findings(self) -> Lowered | Coefficients:
        return self._reused.original if self._reused else self.coefficients

    @property
    def domain(self) -> list[_core.Extent]:
        """With the walls that the formulas imply."""
        return (self._changed or self._findings).domain

    @property
    def logarithms(self) -> tuple[int, ...]:
        """The coordinates whose logarithms a box should hold."""
        return self._findings.logarithms

    @cached_property
    def frozen(self) -> tuple[int, ...]:
        """The coordinates that never move."""
        if self._reused:
            return self._reused.original.frozen
        return frozen_axes(self._changed or self.coefficients.dynamics()) if self._dim > 1 else ()

    @property
    def density_axes(self) -> set[int]:
        """The coordinates of the densities that the coefficients read."""
        problem = self._reused.original.problem if self._reused else self.grid_in(self.logarithms)
        return problem.functionals.density_axes

    @property
    def fits_grid(self) -> bool:
        if self._dim <= _core.MAX_GRID_DIM:
            return True
        return self._dim <= MOST_AXES and self._dim - len(self.frozen) <= _core.MAX_GRID_DIM

    def new_setting(self, *, timed: bool, with_events: bool = False) -> Setting:
        """For an expression that is read along a solution."""
        initial, periods = self._initial, periods_of(self.extents)
        walls = absorbing_walls(self.walls) if with_events else None
        return Setting(self._dim, initial.center, initial if timed else None, periods, walls)

    def vary(self, watched: Iterable[Formula], dynamics: Dynamics | None = None) -> None:
        """Before the grid's problem is made: have it hold these means to the tolerance too, and
        take these dynamics in place of the model's own."""
        self._watched, self._changed, self._reused = list(watched), dynamics, None
        vars(self).pop("frozen", None)

    @cached_property
    def frame(self) -> Frame | None:
        """The grid's change of variable, if it has one."""
        return self.grid_in(()).frame or None if any(map(has_events, self.walls)) else None

    def placements(self, axis: int, times: Array) -> Array:
        """As those of a `Frame`."""
        frame = self.frame or Frame(Algebra(self._dim), self.domain, {}, {})
        return frame.placements(axis, times)

    def walls_at(self, axis: int, time: float) -> tuple[float, float]:
        return (
            self.frame.at(axis, time)[2]
            if self.frame
            else (self.domain[axis].lo, self.domain[axis].hi)
        )

    @cached_property
    def has_plain_dynamics(self) -> bool:
        """For an affine model: whether it has no delays, and only Levy jumps."""
        return not isinstance(self.fourier, str) and self.fourier.is_plain

    def grid_in(self, logarithms: tuple[int, ...], *, on_lines: bool = False) -> GridProblem:
        """The grid's problem, with some coordinates replaced by their logarithms."""
        if (key := (logarithms, on_lines)) not in self._grids:
            dynamics = self._changed or self.coefficients.dynamics()
            problem = grid_problem(
                dynamics, self._initial, self._watched, logarithms, on_lines=on_lines
            )
            # Two threads must use the problem that stays, as the core only borrows its programs.
            self._grids.setdefault(key, problem)
        return self._grids[key]

    def _reused_core(self, logarithms: tuple[int, ...]) -> _core.Problem | None:
        return self._reused.core if self._reused and logarithms == self.logarithms else None

    def grid_core(self, logarithms: tuple[int, ...] = ()) -> _core.Problem:
        """That problem as the core has it, which may need no lowering."""
        return self._reused_core(logarithms) or self.grid_in(logarithms).core

    def _jump_kernel(self) -> _core.JumpKernel:
        if is_levy(self._described_jumps) and not self.frame:
            return jump_kernel(self._described_jumps, self.jumps, self.domain[0])
        return _core.JumpKernel(self.grid_in(()).jumps, self.domain[0])

    def _check_walls(self, horizon: float) -> None:
        if horizon > self._checked_until:
            check_no_start_on_reset(self._start, self.walls, self.extents)
            self.grid_in(()).frame.check(horizon, self.coefficients.events.resets)
            self._checked_until = horizon

    def _with_break_times(
        self, setup: _Setup, horizon: float, logarithms: tuple[int, ...]
    ) -> _Setup:
        if self._reused_core(logarithms):
            return setup
        times = self.grid_in(logarithms).time_breaks.until(horizon)
        return cast(_Setup, setup.with_break_times(times)) if times else setup

    def grid_setup(
        self,
        horizon: float,
        logarithms: tuple[int, ...] = (),
        initial: _core.Law | None = None,
        *,
        whole: bool = False,
    ) -> _core.LineSetup | _core.BoxSetup:
        """That problem, with the tables that all its solves share and the times at which it breaks.
        `initial` takes the place of the model's own. With `whole` a box has the density along every
        frozen coordinate but the labels."""
        if (key := (logarithms, whole and bool(self.frozen))) not in self._setups:
            core = self.grid_core(logarithms)
            self._setups[key] = (
                _core.LineSetup(core, self._jump_kernel())
                if self._dim == 1
                else _core.BoxSetup(core, key[1])
            )
        if horizon > 0 and any(map(has_events, self.walls)):
            self._check_walls(horizon)
        setup = self._with_break_times(self._setups[key], horizon, logarithms)
        return setup.with_initial(logarithmic_start(initial, logarithms)) if initial else setup

    def _lowered_for_lines(
        self, logarithms: tuple[int, ...], initial: _core.Law | None
    ) -> _core.PopulationSetup | None:
        core = self.grid_core(logarithms)
        # Only events are lowered in another way than for a box, which may take what a line cannot.
        if not self._reused and self.coefficients.events.terms:
            try:
                core = self.grid_in(logarithms, on_lines=True).core
            except ValueError:
                return None
        return _core.PopulationSetup.of(core.with_initial(initial) if initial else core)

    def population_setup(
        self, horizon: float, logarithms: tuple[int, ...], initial: _core.Law | None
    ) -> _core.PopulationSetup | None:
        """As `grid_setup`, if all coordinates but one are labels, and their populations can have a
        line each."""
        moving = [own for i, own in enumerate(self.domain) if i not in self.frozen]
        if not self.frozen or len(moving) != 1 or moving[0].periodic:
            return None
        if initial:
            setup = self._lowered_for_lines(logarithms, logarithmic_start(initial, logarithms))
        else:
            if logarithms not in self._populations:
                self._populations[logarithms] = self._lowered_for_lines(logarithms, None)
            setup = self._populations[logarithms]
        return setup and self._with_break_times(setup, horizon, logarithms)

    def particles(
        self, milstein: Literal["none", "common", "all"], *, is_stacked: bool
    ) -> ParticleProblem:
        """For an affine model it records the entries of alpha, and then those of beta."""
        if (key := (milstein, is_stacked)) not in self._particles:
            recorded = [] if self.not_affine else self.coefficients.affine_formulas()[1]
            dynamics, common = self.coefficients.dynamics(), self.common and self.common[:2]
            problem = particle_problem(
                dynamics, self._initial, recorded, common, milstein, is_stacked=is_stacked
            )
            # As for the grid, two threads must use the one problem that stays.
            self._particles.setdefault(key, problem)
        return self._particles[key]
