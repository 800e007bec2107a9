"""Chooses the steps, the size and the number of particle systems that meet a tolerance."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .. import _core
from .._compiler.particle_functionals import ParticleFunctionals
from .._formulas.graph import LAW, STATE, Formula, ordered
from .._formulas.time_breaks import TimeBreaks
from .._model.model import Model, equation_of
from .._model.noise_path import Knots
from .._support.checks import Array
from .._support.described import built
from .._support.errors import ConvergenceError
from .._support.progress import Report
from .ensemble import FINEST, RUNS, Batch, Ending, Ensemble, Estimate
from .log import debug_logger
from .particles import lowered, with_times
from .request import Request

#: The first try has this many intervals, systems and particles in each. With so many systems, three
#: estimated standard errors are missed once in 260 times.
_FIRST_INTERVALS, _LEAST_SYSTEMS, _FIRST_PARTICLES = 8, 64, 256
#: A system has this many particles over the tolerance, so that a mean like the variance, which the
#: model may not hold, has no bias to speak of either. Kernels make large systems dear, and get
#: none.
_PARTICLES_PER_TOL = 8
#: A rare jump is drawn about this many times, or more.
_SEEN_JUMPS = 30
#: The error is read at this many times.
_CHECKED_TIMES = 8
#: The two biases may take these shares of the tolerance: a larger one costs more in noise than its
#: removal does. The noise aims at what they leave of _AIMED_SHARE.
_STEP_SHARE, _SIZE_SHARE, _AIMED_SHARE = 0.35, 0.15, 0.85
#: The noise aims at no less than this, which guards against rounding.
_LEAST_SHARE = 0.01
#: A bias is real if it is this many standard errors from zero.
_SIGNIFICANT = 2
#: A law's cdf comes from the finest run alone, and may be off by this many tolerances.
CDF_TOLERANCES = 10
#: One try multiplies the steps by at most this, and the systems by at least that.
_MOST_GROWTH, _LEAST_GROWTH = 4, 1.2
#: Steps too long for a stiff mean blow up. Up to this many intervals, that is taken to be the
#: cause.
_STABLE_INTERVALS = 2048
#: While the step's bias is above this, the spread of the systems says little of the cost.
_GROSS_BIAS = 0.3
#: Nanoseconds in one step, roughly: for a coordinate's noise, and for a part of a formula.
_NOISE_COST, _PART_COST = 2.0, 0.3
#: A kernel with cells or a mesh costs a particle about this many pairs.
_MESH_IN_PAIRS = 500
#: A tolerance that takes more seconds than this on one core is out of reach.
_MOST_SECONDS = 600
#: The numbers of one batch stay in a core's cache, those of one system in the last cache unless
#: its bias needs more, and those of all endings within memory.
_BATCH_VALUES, _SYSTEM_VALUES, _KEPT_VALUES = 2**15, 2**18, 2**22


class ParticleResult(NamedTuple):
    ensemble: Ensemble
    error: float
    #: How each batch ended, unless that takes too much memory.
    endings: list[list[Ending]] | None
    tries: int


def _test_means(ensemble: Ensemble) -> list[Formula]:
    """The model's own means, the first two moments where they have a standard error, and two
    bounded functions of each coordinate on the scale of the law."""
    equation, problem = (
        equation_of(ensemble.model),
        lowered(ensemble.model, "auto", is_stacked=True),
    )
    dynamics = equation.coefficients.dynamics()
    averager, apply = dynamics.averager, dynamics.averager.algebra.apply
    run = ensemble.run_of(0, ensemble.batches[0], ensemble.mesh)._replace(systems=1)
    x, last = np.empty((run.particles, ensemble.model.dim)), [len(run.mesh) - 1]
    _core.simulate(problem.core, problem.recorded, run.core(problem), last, x, 1, None)
    laws = [built(ensemble.model.initial), dynamics.jumps]
    tail = min(own.tail_index for own in (*laws, *(t.law for t in dynamics.events.terms)) if own)
    functions, quartiles = [], np.quantile(x, [0.25, 0.5, 0.75], axis=0).T.tolist()
    for own, extent, (lo, middle, hi) in zip(
        averager.algebra.x, dynamics.domain, quartiles, strict=True
    ):
        if extent.periodic:
            angle = own * (2 * math.pi / (extent.hi - extent.lo))
            functions += [apply("cos", angle), apply("sin", angle)]
            continue
        z = (own - middle) / max(hi - lo, 1e-3 * abs(middle), 0 if hi > lo else 1)
        functions += [1 / (1 + z * z), z / (1 + z * z), *(own**k for k in (1, 2) if tail > 2 * k)]
    parts = ordered(dynamics.formulas(), lambda part: part.uses & LAW)
    means = [
        part
        for part in parts
        if part.op in ("mean", "leaf")
        and not any(own.op in ("delay", "elapsed", "flux") for own in ordered([part], bool))
        and not part.uses & STATE
    ]
    return [*means, *map(averager.over_x, functions)]


def _least_rows(model: Model, request: Request) -> float:
    """The particles that it takes to see each kind of Levy jump that matters. The spread of the
    systems says nothing of a jump that none of them has made."""
    rows = 0.0
    for source in equation_of(model).coefficients.dynamics().jumps.sources:
        if 0 < (expected := source.jump_rate * request.horizon) < 1 and source.tail_index > 2:
            second = np.diag(source.cov()).max() * request.horizon
            rows = max(rows, _SEEN_JUMPS / expected if second > request.tol else 0)
    return rows


def _mesh(model: Model, request: Request, common: Knots | None, intervals: int) -> Array:
    dynamics = equation_of(model).coefficients.dynamics()
    walls = [end for ends in dynamics.events.walls.values() for end in ends]
    breaks = TimeBreaks([*dynamics.formulas(), *walls]).until(request.horizon)
    times = np.concatenate([breaks, common.t if common else []])
    edges = with_times(np.array([0, request.horizon]), times)[0]
    # Each stretch between those is cut evenly, and more finely with each further interval.
    least = math.ceil(request.horizon / (RUNS[FINEST][0] * request.max_step))
    shares = np.diff(edges) / request.horizon * max(_FIRST_INTERVALS, least)
    cuts = np.ceil(shares * (1 - 1e-9)).astype(int) * (intervals // _FIRST_INTERVALS)
    return np.interp(np.arange(cuts.sum() + 1), np.append(0, cuts.cumsum()), edges)


def _seconds(model: Model, steps: float, particles: int, systems: float) -> float:
    functionals = lowered(model, "auto", is_stacked=True).functionals
    pairs = particles if functionals.takes_every_pair else min(particles, _MESH_IN_PAIRS)
    parts = functionals.particle_work + pairs * functionals.pair_work
    each = RUNS[FINEST][0] * len(RUNS) * _NOISE_COST * model.dim
    each += sum(steps for steps, _ in RUNS) * _PART_COST * parts
    return 1e-9 * each * steps * particles * systems


class _Needs(NamedTuple):
    """What an estimate's error is, and the factors by which the runs must grow."""

    error: float
    steps: float
    particles: float
    rows: float
    is_gross: bool

    @classmethod
    def of(cls, samples: Array, tol: float, size_order: float, *, extrapolated: bool) -> _Needs:
        own = Estimate.of(samples, size_order, extrapolated=extrapolated)
        units = tol * np.maximum(1, np.abs(own.values).max(axis=0))

        def real(bias: Array, noise: Array) -> float:
            return float(((bias - _SIGNIFICANT * noise) / units).max(initial=0))

        plain = Estimate.of(samples, size_order, extrapolated=False) if extrapolated else own
        of_law = real(plain.step, plain.step_noise) / CDF_TOLERANCES
        step, size = real(own.step, own.step_noise), real(own.size, own.size_noise)
        noise = float(((own.sampling + own.step_noise + own.size_noise) / units).max())
        left = _AIMED_SHARE - min(step, _STEP_SHARE)
        # Larger systems lower the noise too. Where that leaves room, their bias may take it.
        root = (noise + math.sqrt(noise**2 + 4 * size * left)) / (2 * left)
        size_share = max(_SIZE_SHARE / size_order, size / root**2 if size and noise else 0)
        left -= min(size, size_share)
        return cls(
            tol * max(float((own.errors / units).max()), of_law),
            max((step / _STEP_SHARE) ** (1 / own.order), of_law / _AIMED_SHARE),
            (size / size_share) ** (1 / size_order),
            (noise / max(left, _LEAST_SHARE)) ** 2,
            tol * step > _GROSS_BIAS,
        )

    @property
    def cost(self) -> float:
        return max(self.steps, 1) * max(self.rows, 1)


def _power_of_two(factor: float) -> int:
    return 1 << math.ceil(math.log2(min(max(factor, 1), _MOST_GROWTH)))


class _Search:
    def __init__(
        self, model: Model, request: Request, common: Knots | None, key: int, threads: int
    ) -> None:
        self._model, self._request, self._common, self._threads = model, request, common, threads
        self._random = np.random.default_rng(key)
        self._intervals, self._particles = _FIRST_INTERVALS, _FIRST_PARTICLES
        least = math.ceil(_least_rows(model, request) / _FIRST_PARTICLES)
        self._systems, self._tries = max(_LEAST_SYSTEMS, least), 0
        self._copies = 2 if lowered(model, "auto", is_stacked=True).noises else 1
        self._tests: ParticleFunctionals | None = None
        self._forget()

    def _forget(self) -> None:
        self._batches, self._samples = list[Batch](), list[Array]()
        self._endings: list[list[Ending]] | None = []

    def _ensemble(self, batches: list[Batch]) -> Ensemble:
        mesh = _mesh(self._model, self._request, self._common, self._intervals)
        size = self._particles, batches
        return Ensemble(self._model, self._common, mesh, *size, self._threads, self._copies)

    def _add_systems(self, report: Report | None) -> None:
        values = self._particles * self._model.dim
        missing = self._systems - sum(batch.systems for batch in self._batches)
        sizes = np.diff([*range(0, missing, max(_BATCH_VALUES // values, 1)), missing]).tolist()
        keys = self._random.integers(2**64, size=len(sizes), dtype=np.uint64).tolist()
        more = self._ensemble([*map(Batch, sizes, keys)])
        if self._tests is None:
            dynamics = equation_of(self._model).coefficients.dynamics()
            self._tests = ParticleFunctionals(
                dynamics.averager, _test_means(more), dynamics.domain, is_stacked=True
            )
        rows = np.unique(np.linspace(0, len(more.mesh) - 1, _CHECKED_TIMES + 1).astype(int))[1:]
        if self._copies * self._systems * values > _KEPT_VALUES:
            self._endings = None
        for samples, endings in more.runs(self._tests, more.mesh[rows], report):
            self._samples.append(samples)
            if self._endings is not None:
                self._endings.append(endings)
        self._batches += more.batches

    def _needs(self, samples: Array) -> list[_Needs]:
        """Those of the finest run by itself, and of the extrapolation."""
        order = lowered(self._model, "auto", is_stacked=True).functionals.size_order
        tol = self._request.tol
        return [_Needs.of(samples, tol, order, extrapolated=own) for own in (False, True)]

    def _require_reach(self, steps: float, particles: int, systems: float) -> None:
        systems *= self._copies
        if (seconds := _seconds(self._model, steps, particles, systems)) > _MOST_SECONDS:
            tol = self._request.tol
            within = tol * 2 * math.sqrt(seconds / _MOST_SECONDS)
            raise ValueError(
                f"tol = {tol:g} is out of reach for method='particles': it takes about "
                f"{particles * systems:.1e} particles and {RUNS[FINEST][0] * steps:,.0f} steps, or "
                f"{seconds:.1e} s on one core, and the limit is {_MOST_SECONDS} s. The cost falls "
                f"with the square of tol; try tol = {min(within, 0.1):.0e}, or simulate"
            )

    def _grow(self, needs: _Needs, steps: int) -> None:
        """The step is settled first, on few particles."""
        model, parts = self._model, RUNS[-1][1]
        growth = max(needs.rows, 1 if max(needs.steps, needs.particles) > 1 else _LEAST_GROWTH)
        rows, size = growth * self._systems * self._particles, self._particles * needs.particles
        if not lowered(model, "auto", is_stacked=True).functionals.pair_work:
            # Large systems then cost no more than many, if little is lost by starting again.
            is_free = growth > _MOST_GROWTH or needs.particles > 1
            wished = max(_PARTICLES_PER_TOL / self._request.tol, is_free * rows / _LEAST_SYSTEMS)
            size = max(size, min(wished, _SYSTEM_VALUES / model.dim))
        particles = max(self._particles, parts * math.ceil(size / parts))
        systems = max(rows / particles, _LEAST_SYSTEMS)
        more_steps = _power_of_two(needs.steps)
        if needs.is_gross:
            self._require_reach(steps * more_steps, self._particles, self._systems)
        else:
            self._require_reach(steps * more_steps, particles, systems)
        if more_steps > 1 or particles > self._particles:
            self._forget()
        self._intervals *= more_steps
        if more_steps == 1:
            self._particles, self._systems = particles, math.ceil(systems)

    def _drop_twins(self) -> None:
        self._copies, self._samples = 1, [own[: len(RUNS)] for own in self._samples]
        self._endings = self._endings and [own[: len(RUNS)] for own in self._endings]

    def run(self, report: Report | None) -> ParticleResult:
        tol = self._request.tol
        self._require_reach(len(self._ensemble([]).mesh) - 1, self._particles, self._systems)
        while True:
            self._tries += 1
            try:
                self._add_systems(report if self._systems > _LEAST_SYSTEMS else None)
            except ConvergenceError:
                if self._intervals >= _STABLE_INTERVALS:
                    raise
                self._intervals *= _MOST_GROWTH
                self._forget()
                continue
            samples, ensemble = np.concatenate(self._samples, axis=1), self._ensemble(self._batches)
            both = self._needs(samples)
            error, steps = min(own.error for own in both), len(ensemble.mesh) - 1
            if logger := debug_logger():
                logger.debug(
                    "%d systems of %d particles, in %d steps, have an error of %.2g",
                    *(self._systems, self._particles, RUNS[FINEST][0] * steps, error),
                )
            if error <= tol:
                return ParticleResult(ensemble, error, self._endings, self._tries)
            needs = min(both, key=lambda own: own.cost)
            if self._copies > 1:
                # Twins help a mean that is odd in the noise, and double the cost of an even one.
                alone = self._needs(samples[: len(RUNS)])
                if (single := min(alone, key=lambda own: own.cost)).cost < 2 * needs.cost:
                    self._drop_twins()
                    needs = single
            self._grow(needs, steps)


def run_to_tolerance(
    model: Model,
    request: Request,
    common: Knots | None,
    key: int,
    threads: int,
    report: Report | None,
) -> ParticleResult:
    return _Search(model, request, common, key, threads).run(report)
