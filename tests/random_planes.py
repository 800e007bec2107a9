"""Seeded models in two and three dimensions whose laws are known without a box.

Run it with two seeds to get a tally for those between them.
"""

import numpy as np
from scipy import optimize, stats

import mkvlevy as mk
from mkvlevy import E, X, Y, law, levy
from random_models import Case, bounded, tally


def _start(u, rng, dim):
    center = u(-1, 1, dim)
    root = np.tril(u(-0.3, 0.3, (dim, dim)), -1) + np.diag(u(0.2, 0.7, dim))
    return [
        lambda: center,
        lambda: law.MultivariateNormal(center, root @ root.T),
        lambda: law.Normal(center, u(0.2, 0.8)),
        lambda: law.Independent(*(law.Uniform(c - 0.5, u(0.5, 1.5)) for c in center)),
        lambda: law.Empirical(0.5 * rng.normal(size=(rng.integers(2, 5), dim))),
    ][rng.integers(5 if dim == 2 else 3)]()


def _jumps(u, rng):
    sizes = law.MultivariateNormal(u(-0.3, 0.3, 2), np.diag(u(0.04, 0.1, 2)) + u(0, 0.05))
    return [
        lambda: levy.CompoundPoisson(u(0.3, 2), sizes),
        lambda: levy.Merton(u(0.3, 2), u(-0.3, 0.3), u(0.2, 0.4)),
        lambda: levy.Independent(None, levy.Kou(u(0.3, 2), u(0.2, 0.8), u(4, 7), u(4, 7))),
        lambda: u(0.3, 1, (2, 1)) @ levy.NIG(u(4, 7), u(-1, 1), u(0.3, 1)),
        lambda: levy.Independent(levy.VarianceGamma(u(0.2, 0.4), u(0.2, 0.5), u(-0.2, 0.2)), None),
    ][rng.integers(5)]()


def _affine(u, rng, end, times, dim=2):
    f, g, w = bounded(u, rng), bounded(u, rng), u(-1, 1, dim)
    slopes = u(-0.8, 0.8, (dim, dim)) - np.diag(u(0.3, 1.5, dim))
    sigma = np.tril(u(-0.3, 0.3, (dim, dim)), -1) + np.diag(u(0.3, 0.9, dim))
    if rng.random() < 0.3:
        # The noise reaches the first coordinate only through the drift.
        slopes[0, 1], sigma[0] = u(0.7, 1.5), 0
    model = mk.Model(
        drift=(slopes + u(-0.4, 0.4, (dim, dim)) * E(f(w @ X))) @ X + u(-1, 1, dim) * E(g(X[0])),
        sigma=sigma,
        jumps=_jumps(u, rng) if dim == 2 and rng.random() < 0.4 else None,
        initial=_start(u, rng, dim),
    )
    functions = [f(w @ X), g(X[0]), X[0] * X[1]]

    def reference():
        solution = mk.solve(model, end, tol=1e-11, method="fourier")
        line = solution.law(end).project(w)
        places = line.ppf([0.02, 0.3, 0.6, 0.95])
        return solution.expect(functions, times).T, places, line.cdf(places)

    return model, functions, reference, w


def _space(u, rng, end, times):
    return _affine(u, rng, end, times, 3)


def _line(u, rng):
    """The drift and the sigma of a nonlinear equation, as functions of X and Y."""
    cubic, pull, tilt, sigma, f = u(0.1, 1), u(0, 1.5), u(-0.5, 0.5), u(0.4, 0.9), bounded(u, rng)
    return [
        (lambda x, y: tilt + 0.5 * x - cubic * x**3 + pull * E(y - x), lambda x: sigma),
        (lambda x, y: -x + pull * E((y - x) * np.exp(-((y - x) ** 2))), lambda x: sigma),
        (
            lambda x, y: tilt - x + pull * np.sin(x) + E(f(x)),
            lambda x: sigma * (1 + 0.3 * np.tanh(x)),
        ),
    ][rng.integers(3)]


def _product(u, rng, end, times):
    """Two equations on a line: turned, or each in its own domain."""
    is_turned = rng.random() < 0.6
    angle = u(0, np.pi) * is_turned
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    lines, center, scale = [_line(u, rng), _line(u, rng)], u(-0.5, 0.5, 2), u(0.2, 0.6, 2)
    domains = [None, None]
    if not is_turned:
        domains[0] = mk.domain.Interval(u(-1.5, -0.7), u(0.7, 2), absorbing=rng.random() < 0.3)
        if rng.random() < 0.5:
            pull, sigma = u(0, 3), u(0.5, 1)
            domains[1] = mk.domain.Circle()
            lines[1] = lambda x, y: 0.4 + pull * E(np.sin(y - x)), lambda x: sigma
    from_point = not is_turned or rng.random() < 0.4
    own, other = (X @ turn, Y @ turn) if is_turned else (X, Y)
    noises = [line[1](own[i]) for i, line in enumerate(lines)]
    model = mk.Model(
        drift=turn @ np.stack([line[0](own[i], other[i]) for i, line in enumerate(lines)]),
        sigma=[[turn[i, j] * noises[j] for j in (0, 1)] for i in (0, 1)],
        initial=turn @ center if from_point else law.Normal(center, scale).project(turn),
        domain=domains,
    )
    functions = [np.tanh(own[0]), np.cos(own[1]), own[0] * np.sin(own[1])]

    def reference():
        first, second = (
            mk.solve(
                mk.Model(
                    drift=drift(X, Y),
                    sigma=sigma(X),
                    initial=center[i] if from_point else law.Normal(center[i], scale[i]),
                    domain=domains[i],
                ),
                end,
                tol=1e-10,
            )
            for i, (drift, sigma) in enumerate(lines)
        )
        means = [
            first.expect(np.tanh(X), times),
            second.expect(np.cos(X), times),
            first.expect(X, times) * second.expect(np.sin(X), times),
        ]
        places = np.array([-0.6, 0.1, 0.5])
        return np.array(means), places, first.law(end).cdf(places)

    return model, functions, reference, turn[:, 0]


def _kinetic(u, rng, end, times):
    """It settles to exp(-(V(x) + pull (x - m)^2 / 2 + v^2 / 2) / temperature), with mean m."""
    quartic, tilt, pull, friction, sigma = u(0.1, 1), u(-1, 1), u(0, 1), u(1.5, 2.5), u(0.6, 1.2)
    temperature, x = sigma**2 / (2 * friction), np.linspace(-5, 5, 2001)

    def weights(mean):
        energy = x**2 / 2 + quartic * x**4 / 4 + tilt * x + pull * (x - mean) ** 2 / 2
        return np.exp(-energy / temperature) / np.exp(-energy / temperature).sum()

    def reference():
        mean = optimize.brentq(lambda m: weights(m) @ x - m, -1.5, 1.5, xtol=1e-15)
        places = np.array([-0.5, 0.1, 0.55])
        means = [[mean], [weights(mean) @ x**2 + temperature], [0]]
        return np.array(means), places, stats.norm.cdf(places / np.sqrt(temperature))

    force = -X[0] - quartic * X[0] ** 3 - tilt + pull * E(Y[0] - X[0])
    model = mk.Model(
        drift=[X[1], force - friction * X[1]], sigma=[0, sigma], initial=_start(u, rng, 2)
    )
    return model, [X[0], X @ X, X[0] * X[1]], reference, np.array([0, 1])


def case(seed):
    rng = np.random.default_rng(seed)
    kind = [_affine, _product, _kinetic, _affine, _product, _affine, _product, _space][seed % 8]
    end = rng.uniform(50, 60) if kind is _kinetic else np.exp(rng.uniform(-1.5, 1.2))
    shares = [1.0] if kind is _kinetic else [rng.uniform(0, 0.02), rng.uniform(0.02, 1), 1]
    times = end * np.array(shares)
    model, observables, reference, direction = kind(rng.uniform, rng, end, times)
    tol = 10.0 ** -rng.integers(3, 7 if kind is _space else 9)
    return Case(model, end, tol, times, observables, reference, direction)


if __name__ == "__main__":
    tally(case)
