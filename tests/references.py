"""Solvers that share nothing with the library, and models that several tests use."""

import itertools
import os
import subprocess
import sys

import numpy as np
from scipy import fft, special
from scipy.integrate import quad, solve_ivp

import mkvlevy as mk
from mkvlevy import coef, law, levy

FRACTIONS = np.array([1e-4, 0.01, 0.13, 0.37, 0.62, 0.88, 1.0])


def close(got, want, tol):
    np.testing.assert_allclose(got, want, rtol=0, atol=tol)


def relatively_close(got, want, tol):
    np.testing.assert_allclose(got, want, rtol=tol, atol=0)


def law_at(T=1.0, **parts):
    return mk.solve(mk.Model(**parts), T).law(T)


def grid_law(T, tol=1e-6, **parts):
    return mk.solve(mk.Model(**parts), T, tol=tol, method="grid").law(T)


def python(code, **environment):
    return subprocess.run(
        [sys.executable, "-c", code],
        capture_output=True,
        text=True,
        timeout=100,
        env=os.environ | environment,
    )


def path_error(solution, t, alpha, beta):
    """The quantity that tol bounds."""
    pairs = (solution.alpha(t), np.array(alpha)), (solution.beta(t), np.array(beta))
    return max(
        np.abs(got - want.reshape(got.shape)).max() / max(1, np.abs(want).max())
        for got, want in pairs
    )


def check_solve(model, T, reference, tol=1e-9, slack=2e-12, **options):
    solution = mk.solve(model, T, tol=tol, **options)
    assert path_error(solution, *reference) <= solution.error + slack
    assert solution.error <= tol
    return solution


def ode(rates, start, T, method="DOP853"):
    """rates(t, y) gives (dy/dt, alpha, beta)."""
    t = T * FRACTIONS
    states = solve_ivp(
        lambda s, y: rates(s, y)[0], (0, T), start, method, t, rtol=1e-13, atol=1e-15
    ).y.T
    _, alpha, beta = zip(*map(rates, t, states), strict=True)
    return t, alpha, beta


def trajectory(rates, start, T):
    """The solution of an ordinary differential equation, as a function of the time."""
    return solve_ivp(rates, (0, T), start, "DOP853", dense_output=True, rtol=1e-13, atol=1e-15).sol


def normal_ode(coefficients, theta, mean, cov, T, method="DOP853"):
    """Without jumps a normal law stays normal. coefficients(t, mean, cov) gives alpha and beta."""
    d = np.size(mean)

    def rates(t, y):
        m, c = y[:d], y[d:].reshape(d, d)
        alpha, beta = coefficients(t, m, c)
        alpha, beta = np.reshape(alpha, (d, d)), np.reshape(beta, d)
        return np.append(alpha @ m + beta, alpha @ c + c @ alpha.T + theta), alpha, beta

    return ode(rates, np.append(mean, cov), T, method)


def normal_mean(f, mean, variance):
    """For f analytic near the real line."""
    deviation = np.sqrt(max(np.squeeze(variance), 0))
    z = np.linspace(-9, 9, 2 * int(30 + 60 * deviation) + 1)
    weights = np.exp(-z * z / 2)
    return f(np.squeeze(mean) + deviation * z) @ weights / weights.sum()


def bump_mean(mean, cov):
    wide = np.eye(len(mean)) + cov
    return np.exp(-mean @ np.linalg.solve(wide, mean) / 2) / np.sqrt(np.linalg.det(wide))


def integral(f, *edges):
    pieces = itertools.pairwise(edges)
    return sum(quad(f, lo, hi, epsabs=1e-13, epsrel=1e-12, limit=500)[0] for lo, hi in pieces)


def passage_density(t, a, mu):
    """That of the time at which a Brownian motion with drift mu first reaches a > 0."""
    t = np.maximum(t, 1e-100)
    return a * np.exp(-((a - mu * t) ** 2) / (2 * t)) / np.sqrt(2 * np.pi * t**3)


def passage_cdf(t, a, mu):
    root = np.sqrt(np.maximum(t, 1e-100))
    reflected = 2 * a * mu + special.log_ndtr(-mu * root - a / root)
    return special.ndtr(mu * root - a / root) + np.exp(reflected)


def siegert_time(mu, sigma, reset, threshold):
    """The mean time from reset to threshold of dV = (mu - V) dt + sigma dW."""
    ends = (reset - mu) / sigma, (threshold - mu) / sigma
    return np.sqrt(np.pi) * integral(lambda u: special.erfcx(-u), *ends)


def kou_exponent(u, rate=1.5, p=0.4, up=3.0, down=2.5):
    return rate * (p * up / (up - 1j * u) + (1 - p) * down / (down + 1j * u) - 1)


def forward_equation(a, b, exponent, density, half, n, d, T):
    """The Fokker-Planck equation by Fourier collocation. Functions take points of shape (n, d)."""
    axis = np.linspace(-half, half, n, endpoint=False)
    x = np.stack(np.meshgrid(*[axis] * d, indexing="ij"), axis=-1).reshape(-1, d)
    modes = 2 * np.pi * fft.fftfreq(n, 2 * half / n)
    k = np.stack(np.meshgrid(*[modes] * d, indexing="ij"), axis=-1)
    symbol = exponent(-k.reshape(-1, d)).reshape(k.shape[:-1])
    a_values, b_values = a(x).reshape(len(x), -1), b(x).reshape(len(x), -1)

    def rates(t, masses):
        alpha, beta = (masses @ a_values).reshape(d, d), masses @ b_values
        flux = ((x @ alpha.T + beta) * masses[:, None]).reshape(k.shape)
        change = symbol * fft.fftn(masses.reshape(symbol.shape))
        change -= 1j * (k * fft.fftn(flux, axes=range(d))).sum(-1)
        return fft.ifftn(change).real.ravel(), alpha, beta

    return ode(rates, density(x).ravel() * (2 * half / n) ** d, T)


def bump_model(**changes):
    parts = {
        "a": -1 + 0.8 * coef.Gaussian(),
        "b": 1.2 * coef.Tanh(),
        "sigma": 0.7,
        "jumps": levy.Kou(rate=1.5, p=0.4, up=3.0, down=2.5),
        "initial": law.Normal(loc=0.5, scale=0.6),
    }
    return mk.Model(**parts | changes)


TURN = np.array([[-0.7, 0.9], [-1.1, -0.6]])
SHEAR = np.array([[0.8, 0.0], [1.0, -0.6]])


def turning_model(**changes):
    """Two dimensions, with jumps and with matrices alpha_t that do not commute."""
    parts = {
        "a": TURN + SHEAR * coef.Gaussian(center=[0.4, 0.0]),
        "b": np.array([0.7, 0.5]) * coef.Tanh([1.0, -0.5]),
        "sigma": [[0.7, 0.0], [0.2, 0.7]],
        "jumps": levy.Merton(0.8, [0.2, -0.1], 0.3),
        "initial": law.Normal([0.8, 0.4], 0.7),
    }
    return mk.Model(**parts | changes)


def turning_a(x):
    return TURN + SHEAR * np.exp(-((x - [0.4, 0]) ** 2).sum(1) / 2)[:, None, None]


def turning_b(x):
    return np.array([0.7, 0.5]) * np.tanh(x @ [1.0, -0.5])[:, None]


def turning_reference(T):
    def exponent(u):
        jump = np.exp(1j * u @ [0.2, -0.1] - 0.045 * (u * u).sum(1))
        return 0.8 * (jump - 1) - ((u @ [[0.7, 0.0], [0.2, 0.7]]) ** 2).sum(1) / 2

    def density(x):
        return np.exp(-((x - [0.8, 0.4]) ** 2).sum(1) / 0.98) / (0.98 * np.pi)

    return forward_equation(turning_a, turning_b, exponent, density, 8.5, 90, 2, T)


def gibbs_mean(field, sigma):
    """That of the stationary law of dX = (field - X^3) dt + sigma dW."""
    x = np.linspace(-7, 7, 5601)
    energy = x**4 / 4 - field * x
    return np.average(x, weights=np.exp(-2 * (energy - energy.min()) / sigma**2))
