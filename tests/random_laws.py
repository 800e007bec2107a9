"""Seeded linear models on the line, with their transforms and cumulants written out by hand."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

import mkvlevy as mk
from mkvlevy import coef, law, levy


class Part(NamedTuple):
    """`transform` is E e^{zY} for a start, and its logarithm over unit time for jumps."""

    given: object
    transform: object
    mean: float
    variance: float
    #: The transform is finite for |z| below this.
    strip: float = np.inf


def _gamma(shape, scale):
    frozen = stats.gamma(shape, scale=scale)
    return Part(frozen, lambda z: (1 - scale * z) ** -shape, *frozen.stats(), 1 / scale)


def _atoms(given, places, masses):
    mean = masses @ places
    variance = masses @ (places - mean) ** 2
    return Part(given, lambda z: np.exp(z[..., None] * places) @ masses, mean, variance)


def _box(z, lo, width):
    return np.exp(z * lo) * np.expm1(z * width + 1e-300) / (z * width + 1e-300)


def random_distribution(rng):
    m, s, p = rng.normal(), 10 ** rng.uniform(-1, 0.3), rng.uniform(0.1, 0.9)
    places, counts = rng.normal(size=3).round(1), np.arange(5.0)
    choices = [
        Part(m, lambda z: np.exp(m * z), m, 0),
        Part(law.Normal(m, s), lambda z: np.exp(m * z + (s * z) ** 2 / 2), m, s * s),
        Part(law.Laplace(m, s), lambda z: np.exp(m * z) / (1 - (s * z) ** 2), m, 2 * s * s, 1 / s),
        Part(law.Uniform(m, s), lambda z: _box(z, m, s), m + s / 2, s * s / 12),
        Part(stats.triang(0.5, m, 2 * s), lambda z: _box(z, m / 2, s) ** 2, m + s, s * s / 6),
        _gamma(10 ** rng.uniform(-0.5, 0.7), s),
        _atoms(law.Empirical(places), places, np.full(3, 1 / 3)),
        _atoms(stats.binom(4, p), counts, stats.binom(4, p).pmf(counts)),
        Part(
            law.Mixture([m, law.Uniform(m, s)], [p, 1 - p]),
            lambda z: p * np.exp(m * z) + (1 - p) * _box(z, m, s),
            m + (1 - p) * s / 2,
            (1 - p) * s * s * (1 / 3 - (1 - p) / 4),
        ),
    ]
    return choices[rng.integers(len(choices))]


def random_jumps(rng):
    rate, p, up, down = 10 ** rng.uniform(-1, 0.7), rng.choice([0.3, 1.0]), *rng.uniform(2, 6, 2)
    size, y, nu = random_distribution(rng), rng.choice([0.4, 1.4]), rng.uniform(0.1, 0.5)
    scale, tempered, skew = rng.choice([0.0, 0.3]), rate * special.gamma(-y), up / 3
    root = np.sqrt(up * up - skew * skew)
    compound = Part(
        levy.CompoundPoisson(rate, size.given),
        lambda z: rate * (size.transform(z) - 1),
        rate * size.mean,
        rate * (size.variance + size.mean**2),
        size.strip,
    )
    choices = [
        Part(None, lambda z: 0 * z, 0, 0),
        compound,
        compound,
        Part(
            levy.Kou(rate, p, up, down),
            lambda z: rate * (p * z / (up - z) - (1 - p) * z / (down + z)),
            rate * (p / up - (1 - p) / down),
            2 * rate * (p / up**2 + (1 - p) / down**2),
            min(up, down),
        ),
        Part(
            levy.VarianceGamma(scale, nu, 0.4),
            lambda z: -np.log(1 - 0.4 * nu * z - nu * (scale * z) ** 2 / 2) / nu,
            0.4,
            scale**2 + 0.16 * nu,
            3,
        ),
        Part(
            levy.NIG(up, skew, rate),
            lambda z: rate * (root - np.sqrt(up * up - (skew + z) ** 2)),
            rate * skew / root,
            rate * up * up / root**3,
            up - skew,
        ),
        Part(
            levy.CGMY(rate, down, up, y),
            lambda z: tempered * ((up - z) ** y - up**y + (down + z) ** y - down**y),
            tempered * y * (down ** (y - 1) - up ** (y - 1)),
            tempered * y * (y - 1) * (down ** (y - 2) + up ** (y - 2)),
            min(up, down),
        ),
    ]
    return choices[rng.integers(len(choices))]


class RandomLaw:
    """The law at T of dX = (a X + b) dt + sigma dW + dJ: short, long or stiff."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.start, self.jumps = random_distribution(rng), random_jumps(rng)
        courses = [(0, 1), (0, 0.02), (-1, 1), (0.4, 2), (-1, 300), (-500, 2), (-0.02, 40)]
        a, T = courses[rng.integers(len(courses))] * rng.uniform(0.7, 1.3, 2)
        self.sigma, b = rng.choice([0, 0.05, 0.5]), rng.normal()
        # A mean that is always one makes the solver march, and keep a history.
        drift = b * coef.Cos(0.0) if rng.random() < 0.5 else b
        self.model = mk.Model(
            a, drift, sigma=self.sigma, jumps=self.jumps.given, initial=self.start.given
        )
        self.T, self.law = T, mk.solve(self.model, T, tol=1e-11).law(T)

        nodes, weights = np.polynomial.legendre.leggauss(24)
        step = (min(T, -45 / a) if a < 0 else T) / 100
        self._loadings = np.exp(a * step * (np.arange(100)[:, None] + (nodes + 1) / 2)).ravel()
        self._weights, self._flow = np.tile(weights * step / 2, 100), np.exp(a * T)
        first, second = self._weights @ self._loadings, self._weights @ self._loadings**2
        self._shift, self._diffusion = b * first, self.sigma**2 * second
        self.mean = self._flow * self.start.mean + (b + self.jumps.mean) * first
        self.variance = (
            self._flow**2 * self.start.variance + self._diffusion + self.jumps.variance * second
        )
        self.strip = min(self.start.strip, self.jumps.strip) / max(self._flow, 1)

    def __repr__(self):
        return f"{self.model} at T = {self.T}"

    def transform(self, z):
        z = np.asarray(z, complex)
        jumps = self.jumps.transform(z[..., None] * self._loadings) @ self._weights
        normal = z * self._shift + self._diffusion * z * z / 2
        return self.start.transform(np.asarray(self._flow * z)) * np.exp(normal + jumps)
