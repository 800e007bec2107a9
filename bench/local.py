"""Local-stochastic volatility against QuantLib, and the cost of frozen coordinates."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr

import mkvlevy as mk
import models
import peers
from mkvlevy import X, law
from timing import Job, best, ms, table

#: The start, the rate of reversion, the level, the noise and the correlation of the variance.
VARIANCE = (0.09, 1, 0.06, 0.72, -0.8)
VOLATILITY, STRIKES = 0.3, np.array([0.8, 1, 1.2])


def against_quantlib() -> str:
    def by_solve(tol: float) -> Any:
        solution = mk.solve(models.local_stochastic(VOLATILITY, *VARIANCE), 1, tol=tol)
        return solution.expect(np.maximum(STRIKES - np.exp(X[0]), 0), 1)

    d = np.log(STRIKES) / VOLATILITY + VOLATILITY / 2
    truth = STRIKES * ndtr(d) - ndtr(d - VOLATILITY)
    jobs: dict[str, Job] = {
        "solve, tol = 1e-3": partial(by_solve, 1e-3),
        "solve, tol = 1e-5": partial(by_solve, 1e-5),
        "QuantLib": partial(peers.local_stochastic_puts, VOLATILITY, VARIANCE, STRIKES),
    }
    times = best(*jobs.values(), budget=3)
    return table(
        "Three puts under local-stochastic volatility, where Feller's condition fails",
        "method | error | time",
        [
            (name, f"{np.abs(job() - truth).max():.0e}", ms(time))
            for (name, job), time in zip(jobs.items(), times, strict=True)
        ],
    )


def frozen_coordinates() -> str:
    cases: list[tuple[str, Callable[[Any], mk.Model], Any, Any]] = [
        ("rotors with normal frequencies", models.spread_rotors, law.Normal(), None),
        ("rotors with Lorentzian frequencies", models.spread_rotors, law.Cauchy(0, 0.5), None),
        ("eight populations of neurons", models.populations, 8, 1),
    ]
    rows = []
    for name, family, *arguments in cases:
        jobs = [partial(mk.solve, family(own), 3, tol=1e-6) for own in arguments]
        many, one = best(*jobs, budget=3)
        rows.append((name, ms(many), f"{many / one:.0f}"))
    return table(
        "Frozen coordinates, to T = 3 at tol = 1e-6",
        "model | time | in solves with one frequency or population",
        rows,
    )
