"""Means from many independent systems of particles, with the parts of their error.

Particles of one system are not independent, so the standard error comes from the spread between
systems. Each is run four times on the same noise: with one, two and four steps in each interval of
a mesh, and cut into four smaller systems. The differences between those have little noise, and show
the biases of the step and of the system's size. Richardson's extrapolation then removes the first
order of the former, as in Talay and Tubaro (1990), unless it adds more noise than it saves.

A system may have an antithetic twin, whose Brownian motions have the opposite sign. The two then
count as one sample.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product
from threading import Event
from typing import NamedTuple

import numpy as np

from .. import _core
from .._compiler.particle_functionals import ParticleFunctionals
from .._model.model import Model
from .._model.noise_path import CommonIncrements, Knots
from .._support.checks import Array
from .._support.progress import Report
from .._support.workers import mapped
from .particles import ParticleRun, lowered, with_times

#: Each run's steps in an interval of the mesh, and the parts into which it cuts a system.
RUNS = (1, 1), (2, 1), (4, 1), (1, 4)
FINEST = 2
#: A standard error counts this many times.
_STANDARD_ERRORS = 3
#: The weights of the runs in a value, and in the bias that its step leaves: for the finest run by
#: itself, and for the extrapolation. For the usual orders these overstate the bias by a half and by
#: two times itself.
_PLAIN = np.array([[0, 0, 1, 0], [0, -1.5, 1.5, 0]])
_EXTRAPOLATED = np.array([[0, -1, 2, 0], [1, -3, 2, 0]])
#: This difference shows the bias of the size, which counts twice.
_SIZE_DIFFERENCE = np.array([-2, 0, 0, 2])

#: The particles at the horizon, and the arrivals of the last step.
Ending = tuple[Array, tuple[float, list[Array]]]


class Batch(NamedTuple):
    """Systems that are run together, on their own key."""

    systems: int
    key: int


class Estimate(NamedTuple):
    """Each part has a row for each time, and a column for each output."""

    values: Array
    #: Three standard errors, and the two biases.
    sampling: Array
    step: Array
    size: Array
    #: The standard errors of the biases.
    step_noise: Array
    size_noise: Array
    #: The order in the step of its bias.
    order: int

    @property
    def errors(self) -> Array:
        return self.sampling + self.step + self.size

    @classmethod
    def of(cls, samples: Array, size_order: float, *, extrapolated: bool) -> Estimate:
        """The samples have the axes (run, system, time, output). The bias of the size falls like
        the number of particles to minus `size_order`."""
        of_size = _SIZE_DIFFERENCE / (RUNS[-1][1] ** size_order - 1)
        weights = np.vstack([_EXTRAPOLATED if extrapolated else _PLAIN, of_size])
        twins = samples.reshape(-1, len(RUNS), *samples.shape[1:]).mean(0)
        combined = np.tensordot(weights, twins, 1)
        means, noises = combined.mean(1), combined.std(1, ddof=1) / np.sqrt(samples.shape[1])
        step, size = np.abs(means[1:])
        return cls(
            means[0],
            _STANDARD_ERRORS * noises[0],
            step,
            size,
            noises[1],
            noises[2],
            1 + extrapolated,
        )


class Ensemble(NamedTuple):
    """All that it takes to run the same systems again."""

    model: Model
    common: Knots | None
    mesh: Array
    particles: int
    batches: Sequence[Batch]
    threads: int
    #: Two if each system has its antithetic twin, and otherwise one.
    copies: int

    @property
    def systems(self) -> int:
        return sum(batch.systems for batch in self.batches)

    def mesh_of(self, run: int, times: Array) -> tuple[Array, list[int]]:
        """That of one of the runs, and the index in it of each time."""
        (coarse, rows), steps = with_times(self.mesh, times), RUNS[run % len(RUNS)][0]
        places = np.arange(steps * (len(coarse) - 1) + 1) / steps
        return np.interp(places, np.arange(len(coarse)), coarse), [steps * row for row in rows]

    def run_of(self, run: int, batch: Batch, mesh: Array) -> ParticleRun:
        """Those of the twins follow the others."""
        steps, parts = RUNS[run % len(RUNS)]
        common = self.common and CommonIncrements.of([self.common], mesh)
        layout = self.particles // parts, batch.systems * parts
        return ParticleRun(
            mesh,
            *layout,
            batch.key,
            substeps=RUNS[FINEST][0] // steps,
            common=common,
            is_antithetic=run >= len(RUNS),
        )

    def runs(
        self, functionals: ParticleFunctionals, times: Array, report: Report | None = None
    ) -> Iterator[tuple[Array, list[Ending]]]:
        """For each batch: the formulas at some rising times, with the axes (run, system, time,
        output); and how each run stood at the last of them."""
        problem = lowered(self.model, "auto", is_stacked=True)
        watched = functionals.core, functionals.of_scalars(functionals.formulas)
        nothing = problem.functionals.of_scalars([])
        abandoned, each = Event(), self.copies * len(RUNS)

        def check(_: float) -> None:
            if abandoned.is_set():
                raise KeyboardInterrupt

        def watch(task: tuple[Batch, int]) -> tuple[Array, Ending]:
            (batch, run), (mesh, rows) = task, self.mesh_of(task[1], times)
            steps, places = np.unique(rows, return_inverse=True)
            core = self.run_of(run, batch, mesh[: max(rows[-1], 1) + 1]).core(problem)
            values, x, arrivals = _core.watch(
                problem.core, nothing, core, steps.tolist(), *watched, 0, check
            )
            return by_system(np.array(values)[places], batch), (x, arrivals)

        # Whole runs side by side use the threads better than the short loops of one run do.
        at_once = self.threads or _core.default_threads()
        for first in range(0, len(self.batches), at_once):
            tasks = list(product(self.batches[first : first + at_once], range(each)))
            with _core.Threads(self.threads):
                found = mapped(watch, tasks, len(tasks), abandoned.set)
            for k in range(0, len(found), each):
                samples, endings = zip(*found[k : k + each], strict=True)
                yield np.array(samples), list(endings)
            if report:
                report(min((first + at_once) / len(self.batches), 1))


def by_system(values: Array, batch: Batch) -> Array:
    """From the axes (time, output, system), where a system may have been cut into parts."""
    return np.asarray(
        values.reshape(*values.shape[:2], batch.systems, -1).mean(3).transpose(2, 0, 1)
    )
