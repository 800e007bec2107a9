"""Measures the figures of docs/performance.md, and writes them and their plot there."""

from __future__ import annotations

import argparse
import itertools
import os
import platform
import re
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import fitting
import local
import mkvlevy as mk
import models
import particles
import peers
from mkvlevy import _core
from mkvlevy._model.sweeps import sweep_of
from timing import HERE, Job, best, extra_memory, ms, table


def against_peers(picture: Path) -> str:
    model, t = models.bump(), np.linspace(0, 2, 9)[1:]
    truth = peers.fokker_planck(t, 400, 20, 1e-13)

    def by_solve(tol: float) -> Any:
        return mk.solve(model, 2, tol=tol).beta(t)[:, 0]

    def by_picard(steps: int) -> Any:
        return mk.picard(model, 2, steps, 12).beta(t - 1 / steps)[:, 0]

    def by_simulate(count: int, steps: int) -> Any:
        run = mk.simulate(model, 2, particles=count, steps=steps)
        return run.beta[steps // 8 :: steps // 8, 0]

    def by_numba(count: int, steps: int) -> Any:
        return peers.numba_particles(2.0, count, steps)[steps // 8 :: steps // 8]

    clouds = [(10**3, 16), (10**4, 40), (10**5, 96), (10**6, 200)]
    grids = [(32, 5, 1e-2), (48, 6, 1e-4), (64, 8, 1e-5), (96, 10, 1e-7), (160, 14, 1e-10)]
    methods: dict[str, list[Job]] = {
        "solve": [partial(by_solve, 10.0**-k) for k in (3, 5, 8, 10)],
        "SciPy Fokker-Planck": [partial(peers.fokker_planck, t, *grid) for grid in grids],
        "picard": [partial(by_picard, 4**k) for k in range(2, 7)],
        "simulate": [partial(by_simulate, *cloud) for cloud in clouds],
        "numba particles": [partial(by_numba, *cloud) for cloud in clouds],
    }
    figure = Figure(figsize=(6.5, 4.2), layout="constrained")
    ax, rows = figure.subplots(), []
    for name, jobs in methods.items():
        errors = [np.abs(job() - truth).max() for job in jobs]
        times = best(*jobs)
        ax.loglog(times, errors, "o-", label=name)
        shown = next((i for i, error in enumerate(errors) if error < 1e-8), -1)
        rows.append((name, f"{errors[shown]:.0e}", ms(times[shown])))
    ax.set(xlabel="seconds", ylabel=r"largest error of $\beta$")
    ax.legend(frameon=False)
    figure.savefig(picture, dpi=110)
    return table(
        "The bump model: each method's first run under 1e-8, or its best",
        "method | error | time",
        rows,
    )


def solves() -> str:
    cases: list[tuple[str, Callable[..., mk.Model], float, bool]] = [
        ("the paper's Kou example", models.cosine, 1, True),
        ("the bump model", models.bump, 2, True),
        ("the same to T = 100", models.bump, 100, True),
        ("turning flow, d = 2", partial(models.turning, 2), 2, True),
        ("turning flow, d = 3", partial(models.turning, 3), 1, True),
        ("network, d = 30", partial(models.network, 30), 2, False),
        ("network, d = 100", partial(models.network, 100), 2, False),
        ("network, d = 300", partial(models.network, 300), 2, False),
    ]
    rows = []
    for name, make, horizon, has_callables in cases:
        jobs = [partial(mk.solve, make(), horizon, threads=n) for n in (2, 1)]
        two, one = best(*jobs, budget=3)
        cost = ""
        if has_callables:
            fast, slow = best(jobs[0], partial(mk.solve, make(callables=True), horizon, threads=2))
            cost = f"{slow / fast:.1f}x"
        rows.append((name, ms(two), f"{one / two:.2f}x", cost))
    return table(
        "solve at tol = 1e-8", "model | time | gain from two threads | cost as callables", rows
    )


def corners() -> str:
    cases = {
        "a callable under Cauchy jumps": models.heavy_callable(),
        "a callable in the plane, without sigma": models.plane_callable(),
        "`Step` with stable jumps under a turning flow": models.turning_step(),
    }
    times = best(*(partial(mk.solve, model, 2) for model in cases.values()), budget=3)
    return table(
        "Harder affine models, to T = 2 at tol = 1e-8",
        "model | time",
        zip(cases, map(ms, times), strict=True),
    )


def well_against_peers() -> str:
    truth = peers.well_by_scipy(160, 1e-13)

    def by_solve(tol: float) -> Any:
        return mk.solve(models.double_well(), 4, tol=tol).expect(mk.X, 4)

    jobs: dict[str, Job] = {
        "solve, tol = 1e-4": partial(by_solve, 1e-4),
        "solve, tol = 1e-8": partial(by_solve, 1e-8),
        "SciPy, 80 Chebyshev points": partial(peers.well_by_scipy, 80, 1e-9),
        "py-pde, 256 cells": peers.well_by_py_pde(256, 1e-6),
        "py-pde, 4096 cells": peers.well_by_py_pde(4096, 1e-9),
        "numba, a million particles and 400 steps": lambda: peers.numba_well(
            4.0, 10**6, 400
        ).mean(),
    }
    errors = [f"{abs(job() - truth):.0e}" for job in jobs.values()]
    return table(
        "The double well's mean at T = 4, with building the model",
        "method | error | time",
        zip(jobs, errors, map(ms, best(*jobs.values(), budget=5)), strict=True),
    )


def heston_against_quantlib() -> str:
    strikes, rows = np.array([0.8, 1, 1.2]), []

    def by_solve(parameters: tuple[float, ...]) -> Any:
        solution = mk.solve(models.heston(*parameters), 1, tol=1e-5)
        return solution.expect(np.maximum(strikes - np.exp(mk.X[0]), 0), 1)

    cases = {"holds": (0.04, 1.5, 0.04, 0.3, -0.7), "fails": (0.09, 1, 0.06, 0.72, -0.8)}
    for name, parameters in cases.items():
        truth = peers.heston_puts(parameters, strikes, exact=True)
        jobs: dict[str, Job] = {
            "solve, tol = 1e-5": partial(by_solve, parameters),
            "QuantLib": partial(peers.heston_puts, parameters, strikes),
        }
        for (method, job), time in zip(jobs.items(), best(*jobs.values(), budget=3), strict=True):
            rows.append((name, method, f"{np.abs(job() - truth).max():.0e}", ms(time)))
    return table(
        "Three puts in Heston's model, with building the model",
        "Feller's condition | method | error | time",
        rows,
    )


def decision_against_pyddm() -> str:
    t = np.array([0.25, 0.5, 0.75, 1])

    def by_solve() -> Any:
        return mk.solve(models.decision(), 1.2, tol=1e-6).expect(mk.flux("hi"), t)

    jobs: dict[str, Job] = {
        "solve, tol = 1e-6": by_solve,
        "PyDDM, its default steps of 0.005": peers.decision_by_pyddm(t, 0.005),
        "PyDDM, steps of 0.0005": peers.decision_by_pyddm(t, 0.0005),
    }
    errors = [f"{np.abs(job() - peers.decision_by_images(t)).max():.0e}" for job in jobs.values()]
    return table(
        "The density of a decision's time, with building the model",
        "method | error | time",
        zip(jobs, errors, map(ms, best(*jobs.values(), budget=4)), strict=True),
    )


def network() -> str:
    calls = {
        "its rate at 201 times up to 0.2 s, tol = 1e-6": (
            "mk.solve(models.brunel(), 0.2, tol=1e-6)"
            ".expect(mk.flux(), [k / 1e3 for k in range(201)])"
        ),
        "its stationary state and the rates": "mk.stationary(models.brunel(), tol=1e-6)[0].rates",
        "simulate, 100,000 particles and 2,000 steps": (
            "mk.simulate(models.brunel(), 0.2, particles=100_000, steps=2000)"
        ),
    }
    times = best(*(partial(eval, call, globals()) for call in calls.values()), budget=12)
    rows = [
        (name, ms(time), f"{time / times[0]:.2f}", f"{extra_memory(call):.0f} MiB")
        for (name, call), time in zip(calls.items(), times, strict=True)
    ]
    return table("Brunel's network", "call | time | in solves | memory", rows)


def grids() -> str:
    cases: list[tuple[str, Callable[[], mk.Model], float]] = [
        ("the double well with jumps, from a point", models.jumping_well, 4),
        ("a double well from a million samples", models.sampled_well, 1),
        ("Kuramoto's model", models.kuramoto, 5),
        ("two correlated stocks, d = 2", models.stocks, 1),
        ("Duffing's oscillator without noise, d = 2", models.noiseless_duffing, 5),
        ("a kinetic double well, d = 2", models.kinetic_well, 3),
        ("FitzHugh-Nagumo neurons, d = 2", models.neurons, 6),
        ("a swarm with a kernel and jumps, d = 2", models.swarm, 2),
        ("firing rates, d = 3", models.firing_rates, 1.5),
    ]
    rows = []
    for name, make, horizon in cases:
        jobs = [partial(mk.solve, make(), horizon, tol=1e-6, threads=n) for n in (2, 1)]
        two, one = best(*jobs, budget=6)
        memory = extra_memory(f"mk.solve(models.{make.__name__}(), {horizon}, tol=1e-6)")
        rows.append((name, ms(two), f"{one / two:.2f}x", f"{memory:.0f} MiB"))
    return table(
        "Nonlinear models on the grid, at tol = 1e-6",
        "model | time | gain from two threads | memory",
        rows,
    )


def equilibria() -> str:
    rows = []
    for name, family, tol in (
        ("the double well, tol = 1e-8", models.dawson, 1e-8),
        ("with inertia, d = 2, tol = 1e-6", models.kinetic_dawson, 1e-6),
    ):
        solve, *others = best(
            partial(mk.solve, family(0.7), 4, tol=tol),
            partial(mk.stationary, family(0.7), tol=tol),
            partial(mk.continuation, family, (0.5, 1.3), tol=tol),
            budget=8,
        )
        rows.append((name, ms(solve), *(f"{ms(own)}, {own / solve:.1f} solves" for own in others)))
    return table(
        "Stationary laws", "model | a solve to T = 4 | its three states | its phase diagram", rows
    )


def growth() -> str:
    rows = []
    cases: dict[str, Callable[[], mk.Model]] = {
        "the bump model": models.bump,
        "a kinetic model on its limit cycle": models.oscillating,
        "a flow that turns and never contracts": models.rotating,
        "a = 0": models.drifting,
        "on the grid, a double well that settles": models.jumping_well,
        "on the grid, a forced double well": models.forced_well,
    }
    for name, make in cases.items():
        times = best(*(partial(mk.solve, make(), horizon) for horizon in (10, 100, 1000)), budget=5)
        ratios = (f"{long / short:.1f}x" for short, long in itertools.pairwise(times))
        memory = extra_memory(f"mk.solve(models.{make.__name__}(), 1000)")
        rows.append((name, ms(times[0]), *ratios, f"{memory:.0f} MiB"))
    return table(
        "Longer horizons, with jumps",
        "model | T = 10 | 10 to 100 | 100 to 1000 | memory at 1000",
        rows,
    )


def others() -> str:
    model, state, long = models.bump(), mk.solve(models.bump(), 2), mk.solve(models.bump(), 100)
    path = partial(long.expect, np.tanh(mk.X), np.linspace(0, 100, 20_000))
    one, two = best(
        *(partial(mk.solve_many, [model] * 400, 2, threads=n) for n in (1, 2)), budget=4
    )
    solve, build, few, many = best(
        partial(mk.solve, model, 2),
        models.bump,
        *(partial(mk.picard, model, 2, n) for n in (256, 2560)),
        budget=3,
    )
    plain, loaded = best(
        *(
            partial(subprocess.run, [sys.executable, "-c", f"import {name}"])
            for name in ("numpy", "mkvlevy")
        ),
        budget=3,
    )
    sigmas = iter(np.linspace(0.5, 1, 10**6))

    def swept() -> None:
        mk.solve(models.dawson(next(sigmas)), 0.1, tol=1e-4)

    def afresh() -> None:
        sweep_of.cache_clear()
        swept()

    # These cannot take turns, as the second forgets what the first has learnt.
    (reused,), (lowered,) = best(swept), best(afresh)
    rows = [
        ("`expect` of tanh X at 20,000 times up to T = 100", ms(*best(path))),
        ("`solve_many` of 400 models, gain from two threads", f"{one / two:.2f}x"),
        (
            "a short solve of a new double well, in a sweep and alone",
            f"{ms(reused)}, {ms(lowered)}",
        ),
        ("building the bump model", f"{build / solve:.2f} solves"),
        (
            "`picard` of it with 2,560 steps",
            f"{many / solve:.0f} solves, {many / few:.1f}x 256 steps",
        ),
        (
            "`law(t).pdf` at 10,000 points",
            ms(*best(lambda: state.law(2).pdf(np.linspace(-5, 5, 10**4)))),
        ),
        (
            "memory, turning flow in d = 3",
            f"{extra_memory('mk.solve(models.turning(3), 1)'):.0f} MiB",
        ),
        (
            "the same as callables",
            f"{extra_memory('mk.solve(models.turning(3, True), 1)'):.0f} MiB",
        ),
        (
            "memory, network in d = 300",
            f"{extra_memory('mk.solve(models.network(300), 2)'):.0f} MiB",
        ),
        ("`import mkvlevy` against `import numpy`", f"{loaded / plain:.2f}x"),
    ]
    return table("Other figures", "quantity | measured", rows)


def hardware() -> str:
    name = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return (
        f"Measured on {os.cpu_count()} cores of {name[1] if name else platform.machine()} "
        f"({_core.instruction_sets()[0]}), with Python {platform.python_version()} on Linux."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--docs", type=Path, default=HERE.parent / "docs", help="the manual's folder"
    )
    docs = parser.parse_args().docs
    parts = [
        hardware(),
        against_peers(docs / "images" / "error-time.png"),
        solves(),
        corners(),
        well_against_peers(),
        heston_against_quantlib(),
        decision_against_pyddm(),
        network(),
        fitting.likelihoods(),
        fitting.decision_fit(),
        grids(),
        equilibria(),
        growth(),
        particles.against_peers(),
        particles.replicas(),
        particles.kernels(),
        particles.common_noise(),
        local.against_quantlib(),
        local.frozen_coordinates(),
        others(),
    ]
    page = docs / "performance.md"
    before, _, after = page.read_text().split("<!-- measured -->")
    page.write_text(
        "\n\n".join([before + "<!-- measured -->", *parts, "<!-- measured -->" + after])
    )


if __name__ == "__main__":
    main()
