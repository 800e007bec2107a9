"""The models that the comparison times."""

from __future__ import annotations

from typing import Any

import numpy as np

import mkvlevy as mk
from mkvlevy import E, X, Y, coef, law, levy

KOU = levy.Kou(rate=1.5, p=0.4, up=3.0, down=2.5)


def cosine(callables: bool = False) -> mk.Model:
    """The paper's example with Kou jumps."""
    model = mk.benchmarks.kou().model
    b = (lambda x: np.cos(x)) if callables else model.b
    return mk.Model(model.a, b, sigma=model.sigma, jumps=model.jumps, initial=model.initial)


def bump(callables: bool = False) -> mk.Model:
    """A bump in a and a tanh in b, with Kou jumps."""
    terms: dict[str, Any] = {"a": -1 + 0.8 * coef.Gaussian(), "b": 1.2 * coef.Tanh()}
    if callables:
        terms = {"a": lambda x: -1 + 0.8 * np.exp(-x * x / 2), "b": lambda x: 1.2 * np.tanh(x)}
    return mk.Model(**terms, sigma=0.7, jumps=KOU, initial=law.Normal(0.5, 0.6))


def turning(dim: int, callables: bool = False) -> mk.Model:
    """A bump in a matrix a whose values do not commute, with normal jumps."""
    base = -0.7 * np.eye(dim) + 0.8 * (np.eye(dim, k=1) - np.eye(dim, k=-1))
    shear = np.tril(np.ones((dim, dim))) * np.linspace(1, -0.7, dim)
    center, w = np.linspace(0.5, 0, dim), np.linspace(1, -0.5, dim)
    terms: dict[str, Any] = {"a": base + shear * coef.Gaussian(center), "b": w[::-1] * coef.Tanh(w)}
    if callables:
        terms = {
            "a": lambda x: base + shear * np.exp(-((x - center) ** 2).sum(1) / 2)[:, None, None],
            "b": lambda x: w[::-1] * np.tanh(x @ w)[:, None],
        }
    jumps = levy.Merton(1.0, np.linspace(0.3, -0.2, dim), 0.4)
    return mk.Model(**terms, sigma=0.7, jumps=jumps, initial=law.Normal(2 * center, 0.6))


def network(dim: int) -> mk.Model:
    """Coupled firing-rate units, each with its own jumps."""
    gains = 1.5 * np.random.default_rng(0).normal(size=(dim, dim)) / np.sqrt(2 * dim)
    a = -np.eye(dim) + 0.4 * np.eye(dim, k=1)
    return mk.Model(a, gains @ coef.Tanh(), sigma=0.4, jumps=KOU, initial=np.cos(np.arange(dim)))


def oscillating() -> mk.Model:
    """A kinetic model on its limit cycle."""
    b = np.array([0, 2.5]) * coef.Tanh([0, 1])
    jumps = levy.Independent(None, levy.Merton(0.5, 0, 0.3))
    return mk.Model([[0, 1], [-1, -1]], b, sigma=[0, 0.4], jumps=jumps, initial=[1, 0])


def rotating() -> mk.Model:
    """A flow that turns and never contracts."""
    b = np.array([0, -0.5]) * coef.Tanh([0, 1])
    return mk.Model([[0, 1], [-1, 0]], b, sigma=0.2, jumps=levy.Merton(0.5, 0, 0.2), initial=[2, 0])


def drifting() -> mk.Model:
    """No mean reversion at all."""
    return mk.Model(0, -coef.Tanh(), sigma=0.7, jumps=KOU, initial=law.Normal(0.5, 0.6))


def heavy_callable() -> mk.Model:
    """A Python function under Cauchy's tails."""
    return mk.Model(-1, lambda x: x / np.sqrt(1 + x * x), jumps=levy.Stable(1.0), initial=0.5)


def plane_callable() -> mk.Model:
    """A Python function of one direction in the plane, without a normal part."""
    a = [[-0.5, 1], [-1, -0.5]]
    return mk.Model(a, lambda x: np.tanh(x @ [1, -0.5]), jumps=KOU, initial=law.Laplace())


def turning_step() -> mk.Model:
    """A step, and stable jumps under a flow that turns."""
    a, jumps = [[-0.5, 1], [-1, -0.5]], levy.Stable(1.5, scale=0.3)
    return mk.Model(a, coef.Step([1, -0.5]), sigma=0.3, jumps=jumps, initial=[1, 0])


def double_well() -> mk.Model:
    """Dawson's model."""
    return mk.Model(drift=X - X**3 + 1.5 * (E(X) - X), sigma=0.8, initial=law.Normal(0.5, 0.3))


def jumping_well() -> mk.Model:
    """The same with jumps."""
    return mk.Model(drift=double_well().drift, sigma=0.8, jumps=KOU, initial=0.5)


def forced_well() -> mk.Model:
    """The same under a force that never lets it settle."""
    return mk.Model(drift=double_well().drift + np.cos(mk.t), sigma=0.8, jumps=KOU, initial=0.5)


def dawson(sigma: float) -> mk.Model:
    """The double well whose critical noise is known."""
    return mk.Model(drift=E(X) - X**3, sigma=sigma, initial=law.Normal(0.5, 0.6))


def kinetic_dawson(sigma: float) -> mk.Model:
    """The same with inertia."""
    x, v = X[0], X[1]
    start = law.Normal([0.5, 0], 0.35)
    return mk.Model(drift=[v, E(x) - x**3 - v], sigma=[0, sigma], initial=start)


def kuramoto() -> mk.Model:
    """Noisy rotors above their critical coupling."""
    drift, start = 2.5 * E(np.sin(Y - X)), law.Normal(0.5, 1)
    return mk.Model(drift=drift, sigma=0.9, initial=start, domain=mk.domain.Circle())


def kinetic_well() -> mk.Model:
    """The double well with inertia, and noise in the velocity alone."""
    x, v = X[0], X[1]
    drift = [v, x - x**3 + 0.8 * (E(x) - x) - v]
    return mk.Model(drift=drift, sigma=[0, 0.8], initial=law.Normal([0.5, 0], 0.35))


def neurons() -> mk.Model:
    """FitzHugh and Nagumo's, with an electrical coupling."""
    v, w = X[0], X[1]
    drift = [v - v**3 / 3 - w + 0.5 + 1.5 * (E(v) - v), 0.3 * (v + 0.7 - 0.8 * w)]
    return mk.Model(drift=drift, sigma=[0.6, 0.15], initial=law.Normal([0, 0.3], 0.3))


def swarm() -> mk.Model:
    """A Gaussian attraction in the plane, with jumps."""
    gap = Y - X
    return mk.Model(
        drift=3 * E(gap * np.exp(-(gap @ gap) / 1.28)) - X,
        sigma=0.6,
        jumps=levy.Merton(1, 0.1, 0.3),
        initial=law.Normal([0.8, -0.3], 0.6),
    )


def firing_rates() -> mk.Model:
    """Three populations in a ring."""
    rates = [np.tanh(X[i] / 2) for i in range(3)]
    drift = [1.2 * rates[i - 2] - 0.8 * E(rates[i - 1]) - X[i] for i in range(3)]
    return mk.Model(drift=drift, sigma=0.9, initial=law.Normal([0.8, 0, -0.4], 0.7))


def heston(start: float, pull: float, level: float, spread: float, rho: float) -> mk.Model:
    """The logarithm of a price, and its variance."""
    v = X[1]
    return mk.Model(
        drift=[-v / 2, pull * (level - v)],
        sigma=np.sqrt(v) * np.array([[1, 0], [rho * spread, np.sqrt(1 - rho**2) * spread]]),
        initial=[0, start],
        domain=[None, mk.domain.Interval(0)],
    )


def local_stochastic(
    volatility: float, start: float, pull: float, level: float, spread: float, rho: float
) -> mk.Model:
    """Heston's model, with the leverage that gives it a flat local volatility."""
    v = X[1]
    own, root = volatility * np.sqrt(v / E(v, given=X[0])), spread * np.sqrt(v)
    return mk.Model(
        drift=[-(own**2) / 2, pull * (level - v)],
        sigma=[[own, 0], [rho * root, np.sqrt(1 - rho**2) * root]],
        initial=[0, start],
        domain=[None, mk.domain.Interval(0)],
    )


def spread_rotors(frequencies: law.Law | None) -> mk.Model:
    """Kuramoto's model. Without a law, all rotors have one natural frequency."""
    start, circle = law.Normal(0, 0.7), mk.domain.Circle()
    if frequencies is None:
        return mk.Model(drift=1 + 2 * E(np.sin(Y - X)), sigma=1, initial=start, domain=circle)
    return mk.Model(
        drift=[X[1] + 2 * E(np.sin(Y[0] - X[0])), 0],
        sigma=[1, 0],
        initial=law.Independent(start, frequencies),
        domain=[circle, None],
    )


def populations(n: int) -> mk.Model:
    """Integrate-and-fire neurons, whose populations drive each other by their rates."""
    wall = mk.domain.Interval(hi=1, absorbing=True, reset=0)
    if n == 1:
        return mk.Model(drift=1.1 - 0.3 * mk.flux() - X, sigma=0.5, domain=wall)
    members = [X[1] == k for k in range(n)]
    rates = np.stack([n * mk.flux(weight=own) for own in members])
    coupling = np.random.default_rng(0).normal(0, 0.5, (n, n)) / n
    return mk.Model(
        drift=[np.stack(members) @ (np.linspace(0.8, 1.4, n) + coupling @ rates) - X[0], 0],
        sigma=[0.5, 0],
        initial=law.Independent(0.0, law.Empirical(np.arange(n))),
        domain=[wall, None],
    )


def stocks() -> mk.Model:
    """Two geometric Brownian motions with a correlation of one half."""
    root = np.array([[0.2, 0], [0.15, 0.15 * np.sqrt(3)]])
    return mk.Model(drift=0.05 * X, sigma=X[:, None] * root, initial=[100, 100])


def noiseless_duffing() -> mk.Model:
    x, v = X[0], X[1]
    return mk.Model(drift=[v, -x - x**3 - 0.2 * v], initial=law.Normal([1, 0], 0.2))


def sampled_well() -> mk.Model:
    """A double well from a million samples."""
    start = law.Empirical(np.random.default_rng(0).normal(size=10**6))
    return mk.Model(drift=X - X**3 + E(X), sigma=0.7, initial=start)


def decision() -> mk.Model:
    """Evidence between two bounds that close in."""
    bounds = mk.domain.Interval(mk.t - 1.6, 1.6 - mk.t, absorbing=True)
    return mk.Model(drift=0.7, sigma=1, domain=bounds)


def brunel() -> mk.Model:
    """Brunel's network, in seconds and millivolts."""
    rate = mk.delay(mk.flux(), 0.0015)
    return mk.Model(
        drift=(40 - 0.5 * rate - X) / 0.02,
        sigma=np.sqrt((4 + 1.45 * rate) / 0.02),
        initial=law.Uniform(10, 5),
        domain=mk.domain.Interval(hi=20, absorbing=True, reset=10, refractory=0.002),
    )


def vicsek(radius: float) -> mk.Model:
    """Particles on a torus that turn towards their neighbours' heading."""
    near = (Y[0] - X[0]) ** 2 + (Y[1] - X[1]) ** 2 < radius**2
    turn = 4 * E(near * np.sin(Y[2] - X[2])) / E(near)
    return mk.Model(
        drift=[np.cos(X[2]), np.sin(X[2]), turn],
        sigma=[0, 0, 1],
        initial=law.Independent(law.Uniform(0, 10), law.Uniform(0, 10), law.Normal(0, 1)),
        domain=[mk.domain.Circle(0, 10), mk.domain.Circle(0, 10), mk.domain.Circle()],
    )


def attraction(dim: int) -> mk.Model:
    """A smooth kernel that neither separates nor vanishes."""
    gap = (Y - X) * np.ones(dim)
    return mk.Model(drift=E(gap / (1 + gap @ gap)), sigma=0.5, initial=law.Normal(0, 1), dim=dim)
