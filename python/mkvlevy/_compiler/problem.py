"""Lowers the coefficients of an equation to the core's `Problem`.

The engines read one type of problem, but each wants the coefficients in its own normal form: affine
in the functionals for the Fourier engine, with the diffusion matrix for a grid, and with sigma
itself for particles.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from .. import _core
from .._formulas.arrays import Formulas
from .._formulas.breaks import NARROW_WIDTH
from .._formulas.graph import STATE, TIME, Formula
from .._formulas.leaves import Linear
from .._formulas.means import Averager
from .._formulas.time_breaks import TimeBreaks
from .._support.described import point
from .affine_functionals import AffineFunctionals
from .box_functionals import BoxFunctionals
from .calculus import milstein_term
from .dynamics import Dynamics, Events, JumpTerm
from .frames import Frame
from .frozen import frozen_axes
from .functionals import Functionals
from .landings import GridEvent, breaks_after_jumps, core_landing, grid_events, small_jumps
from .line_functionals import LineFunctionals
from .logarithms import levelled_means, logarithmic_domain, logarithmic_dynamics, logarithmic_start
from .particle_functionals import ParticleFunctionals
from .walls import diffusion_orders


class AffineProblem(NamedTuple):
    core: _core.Problem
    functionals: AffineFunctionals
    #: Whether it has no delays, and only Levy jumps.
    is_plain: bool


class GridProblem(NamedTuple):
    core: _core.Problem
    functionals: LineFunctionals | BoxFunctionals
    time_breaks: TimeBreaks
    #: The jumps that the grid takes as a Levy process.
    jumps: _core.Law
    #: The watched means, as formulas of the scalars.
    watched: list[Formula]
    frame: Frame


class ParticleProblem(NamedTuple):
    core: _core.Problem
    functionals: ParticleFunctionals
    #: The program of the formulas that are recorded at each step.
    recorded: _core.Program
    #: The columns of sigma that hold any noise.
    noises: list[int]
    milstein: _core.Program | None


def affine_problem(
    functionals: AffineFunctionals,
    coefficients: Iterable[Linear],
    jumps: _core.Law,
    initial: _core.Law,
    modulated: Sequence[tuple[_core.Law, Linear, Linear]] = (),
) -> AffineProblem:
    """The coefficients are alpha, beta and sigma. `modulated` has processes, rates and scales."""
    core = _core.Problem.affine(
        [functionals.affine(linear) for linear in coefficients],
        jumps,
        initial,
        functionals.terms.core,
        functionals.feedback,
        [
            (law, functionals.affine(rate), functionals.affine(scale))
            for law, rate, scale in modulated
        ],
    )
    return AffineProblem(core, functionals, not modulated and not functionals.has_delays)


def grid_functionals(
    averager: Averager,
    formulas: Iterable[Formula],
    domain: Sequence[_core.Extent],
    widest_bump: float = NARROW_WIDTH,
    logarithms: Sequence[int] = (),
    frame: Frame | None = None,
    frozen: Sequence[int] = (),
) -> LineFunctionals | BoxFunctionals:
    """On a line, the integrals are cut about each bump that is narrower than `widest_bump`."""
    if len(domain) == 1:
        return LineFunctionals(averager, formulas, domain[0], widest_bump, frame)
    return BoxFunctionals(averager, formulas, domain, logarithms, frame, frozen)


def grid_problem(
    dynamics: Dynamics,
    initial: _core.Law,
    watched: Sequence[Formula],
    logarithms: Sequence[int] = (),
    *,
    on_lines: bool = False,
) -> GridProblem:
    """The means in `watched` are held to the tolerance too. The coordinates in `logarithms` are
    replaced by their logarithms, and their own means are held as well. With `on_lines` it is for
    populations that have a line each."""
    frame = Frame.of(dynamics, on_lines=on_lines)
    held = frame.dynamics(logarithmic_dynamics(dynamics, logarithms))
    averager, drift, sigma, jumps, domain, _ = held
    algebra, dim = averager.algebra, len(drift)
    events = grid_events(held, frame, on_box=dim > 1 and not on_lines)
    given = [*drift, *sigma.flat, *(f for event in events for f in event.formulas()), *watched]
    given += levelled_means(averager, initial, logarithms)
    functionals = grid_functionals(
        averager,
        given,
        logarithmic_domain(dynamics.domain, logarithms),
        logarithms=logarithms,
        frame=frame,
        frozen=frozen_axes(dynamics) if dim > 1 else (),
    )
    formulas = iter(functionals.formulas)
    drift = [next(formulas) for _ in drift]
    rows = [[next(formulas) for _ in row] for row in sigma]
    events = [event.with_formulas(formulas) for event in events]
    diffusion = [
        algebra.sum(0.0, ((0.5, a * b) for a, b in zip(rows[i], rows[j], strict=True)))
        for i in range(dim)
        for j in range(i + 1)
    ]
    # Small jumps of finite variation leave too little diffusion to count as a noise.
    noises = list(diffusion)
    for i in range(dim if events else 0):
        for velocity, spreading, is_noise in small_jumps(events, i):
            drift[i] += velocity
            diffusion[i * (i + 3) // 2] += spreading
            noises[i * (i + 3) // 2] += spreading if is_noise else 0.0
    orders = [
        diffusion_orders(functionals, noises[i * (i + 3) // 2], i, domain) for i in range(dim)
    ]
    ends = [end for end in (domain[0].lo, domain[0].hi) if math.isfinite(end)]
    images = breaks_after_jumps(events, ends, jumps) if dim == 1 else []
    coordinates, anchor = functionals.coordinate_traits(drift, rows, noises, orders, events, images)
    every = [
        *drift,
        *diffusion,
        *functionals.integrands,
        *(f for own in events for f in own.formulas()),
    ]
    reads_time = any(formula.uses & TIME for formula in every)
    generator: list[_core.GeneratorTerm] = [
        _core.Drift(functionals.of_state(drift)),
        _core.Diffusion(functionals.of_state(diffusion)),
        _core.LevyJumps(jumps),
        *(_grid_term(event, functionals) for event in events),
    ]
    waits = [event.reset.refractory for event in events if event.reset]
    time_breaks = TimeBreaks([*every, *functionals.delays], waits)
    traits = _core.CoefficientTraits(
        reads_time, coordinates, anchor, None, time_breaks.may_hide_pulse
    )
    start = logarithmic_start(initial, logarithms)
    core = _core.Problem(generator, domain, start, functionals.core, traits)
    return GridProblem(
        core, functionals, time_breaks, jumps, [next(formulas) for _ in watched], frame
    )


def _grid_term(event: GridEvent, functionals: Functionals) -> _core.GeneratorTerm:
    if event.process:
        return _core.RatedJumps(functionals.of_state([event.rate]), event.process)
    maps = [functionals.of_state([own.place, own.scale]) for own in event.landings]
    landing = core_landing(event, maps, functionals.algebra.x)
    if event.reset:
        return _core.Reset(event.reset.axis, event.reset.upper, event.reset.refractory, landing)
    return _core.StateJumps(functionals.of_state([event.rate]), landing)


def _particle_landing(term: JumpTerm, functionals: Functionals) -> _core.Landing:
    axes = [
        _core.AxisLanding(i, functionals.of_state([x + term.move[i], *term.scale[i]]), None, False)
        for i, x in enumerate(functionals.algebra.x)
        if term.moves(i)
    ]
    return _core.Landing(axes, term.law or point(np.zeros(0)))


def _particle_terms(events: Events, functionals: Functionals) -> Iterator[_core.GeneratorTerm]:
    for term in events.jumps:
        landing = _particle_landing(term, functionals)
        yield (
            _core.ScaledJumps(landing)
            if term.is_process
            else _core.StateJumps(functionals.of_state([term.rate]), landing)
        )
    for axis, upper, refractory, term in events.resets:
        yield _core.Reset(axis, upper, refractory, _particle_landing(term, functionals))


def _entries(matrix: Formulas) -> dict[tuple[int, int], Formula]:
    places = np.argwhere(matrix != matrix.flat[0].algebra.zero).tolist() if matrix.size else []
    return {(i, j): matrix[i, j] for i, j in places}


def particle_problem(
    dynamics: Dynamics,
    initial: _core.Law,
    recorded: Sequence[Formula],
    common: tuple[Formulas, Formulas] | None = None,
    milstein: Literal["none", "common", "all"] = "none",
    *,
    is_stacked: bool = False,
) -> ParticleProblem:
    """`common` has the matrices that multiply dW0 and dJ0. `milstein` says for which Brownian
    noises the step has Milstein's term."""
    averager, drift, sigma, jumps, domain, events = dynamics
    algebra, entries = averager.algebra, _entries(sigma)
    common_sigma, scale = common or (sigma[:, :0], sigma[:, :0])
    shared = _entries(common_sigma), _entries(scale)
    # Columns that hold no noise draw none.
    columns = {j: k for k, j in enumerate(sorted({j for _, j in entries}))}
    every = [*(sigma[:, j] for j in columns), *common_sigma.T] if milstein != "none" else []
    increments = [algebra.node("slot", (), ("increment", k), STATE) for k in range(len(every))]
    corrected = [(own, increments[k], k >= len(columns)) for k, own in enumerate(every)]
    corrected = corrected[len(columns) if milstein == "common" else 0 :]
    term = milstein_term(averager, corrected, ignores_steps=milstein == "all") if corrected else []
    term = term if any(own is not algebra.zero for own in term) else []
    groups = [drift, entries.values(), *(own.values() for own in shared), term, recorded]
    given = [*(f for group in groups for f in group), *events.formulas()]
    functionals = ParticleFunctionals(
        averager, given, domain, is_stacked=is_stacked, are_coefficients=True
    )
    formulas = iter(functionals.formulas)
    drift, noises, *of_common, term, recorded = ([next(formulas) for _ in own] for own in groups)
    generator: list[_core.GeneratorTerm] = [
        _core.Drift(functionals.of_state(drift)),
        _core.BrownianNoise(functionals.of_state(noises), [(i, columns[j]) for i, j in entries]),
        _core.LevyJumps(jumps),
        *_particle_terms(events.with_formulas(formulas), functionals),
    ]
    if common:
        of_sigma, of_scale = map(functionals.of_state, of_common)
        generator.append(_core.CommonNoise(of_sigma, of_scale, list(shared[0]), list(shared[1])))
    coordinates = []
    for axis in range(0 if all(extent.is_line for extent in domain) else len(drift)):
        own = [f for f, (i, _) in zip(noises, entries, strict=True) if i == axis]
        variance = algebra.sum(0.0, ((1.0, entry * entry) for entry in own))
        orders = diffusion_orders(functionals, variance, axis, domain)
        coordinates.append(
            _core.CoordinateTraits([], [], True, bool(own), orders, False, False, None)
        )
    walls = None
    if events.walls:
        ends = (events.walls.get(i, (own.lo, own.hi)) for i, own in enumerate(domain))
        walls = functionals.of_time(algebra.lift(end) for pair in ends for end in pair)
    traits = _core.CoefficientTraits(False, coordinates, None, walls, False)
    core = _core.Problem(generator, domain, initial, functionals.core, traits)
    correction = functionals.of_increments(term, increments) if term else None
    return ParticleProblem(
        core, functionals, functionals.of_scalars(recorded), list(columns), correction
    )
