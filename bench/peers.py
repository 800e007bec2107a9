"""Other ways to solve the models, each written for one of them alone."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import lineax
import numba
import numpy as np
import pde
import pyddm
import QuantLib as ql
from numpy.typing import NDArray
from scipy import fft
from scipy.integrate import solve_ivp

Array = NDArray[np.float64]
Particles = Callable[[float, int, int], Array]


def fokker_planck(t: Array, points: int, half: float, rtol: float) -> Array:
    """beta, from the forward equation by Fourier collocation on a periodic box."""
    x = np.linspace(-half, half, points, endpoint=False)
    k = 2 * np.pi * fft.rfftfreq(points, x[1] - x[0])
    symbol = 1.5 * (1.2 / (3 + 1j * k) + 1.5 / (2.5 - 1j * k) - 1) - 0.245 * k * k
    a, b = -1 + 0.8 * np.exp(-x * x / 2), 1.2 * np.tanh(x)

    def rates(_: Any, masses: Any) -> Any:
        flux = (a @ masses * x + b @ masses) * masses
        return fft.irfft(symbol * fft.rfft(masses) - 1j * k * fft.rfft(flux), points)

    start = np.exp(-((x - 0.5) ** 2) / 0.72)
    found = solve_ivp(
        rates, (0, t[-1]), start / start.sum(), "DOP853", t, rtol=rtol, atol=rtol / 100
    )
    return np.asarray(b @ found.y)


def well_by_py_pde(cells: int, rtol: float) -> Callable[[], float]:
    """The double well's mean at T = 4, by finite differences. It is compiled once, here."""
    grid = pde.CartesianGrid([(-3, 3)], cells)
    start = pde.ScalarField.from_expression(grid, "exp(-(x - 0.5)**2 / 0.18)")
    start /= start.integral
    equation = pde.PDE(
        {"p": "0.32 * laplace(p) - d_dx((1.5 * integral(x * p) - x / 2 - x**3) * p)"},
        bc={"value": 0},
    )
    rates, x = equation.make_pde_rhs(start, backend="numba"), grid.axes_coords[0]

    def run() -> float:
        found = solve_ivp(
            lambda t, p: rates(p, t),
            (0, 4),
            start.data,
            "LSODA",
            rtol=rtol,
            atol=rtol,
            lband=1,
            uband=1,
        )
        return float(np.average(x, weights=found.y[:, -1]))

    return run


def well_by_scipy(points: int, rtol: float) -> float:
    """The same by Chebyshev collocation, with an exact Jacobian."""
    angles = np.pi * np.arange(points + 1) / points
    x, signs = (
        3.6 * np.cos(angles),
        np.r_[2, np.ones(points - 1), 2] * (-1) ** np.arange(points + 1),
    )
    slope = np.outer(signs, 1 / signs) / (x[:, None] - x + np.eye(points + 1))
    slope -= np.diag(slope.sum(axis=1))
    weights, inner = np.sin(angles)[1:-1], slice(1, -1)
    fixed = (0.32 * slope @ slope + slope * (x / 2 + x**3))[inner, inner]
    x, slope = x[inner], 1.5 * slope[inner, inner]
    start = np.exp(-((x - 0.5) ** 2) / 0.18)
    moment = weights * x / (weights @ start)

    def jacobian(_: Any, p: Any) -> Any:
        return fixed - moment @ p * slope - np.outer(slope @ p, moment)

    found = solve_ivp(
        lambda _, p: fixed @ p - moment @ p * (slope @ p),
        (0, 4),
        start,
        "LSODA",
        rtol=rtol,
        atol=rtol,
        jac=jacobian,
    )
    return float(moment @ found.y[:, -1])


def _euler(T: float, particles: int, steps: int) -> Array:
    h, beta = T / steps, np.empty(steps + 1)
    x = 0.5 + 0.6 * np.random.standard_normal(particles)
    for step in range(steps + 1):
        bump, push = 0.0, 0.0
        for i in numba.prange(particles):
            bump += np.exp(-x[i] * x[i] / 2)
            push += np.tanh(x[i])
        alpha, beta[step] = -1 + 0.8 * bump / particles, 1.2 * push / particles
        for i in numba.prange(particles):
            x[i] += (alpha * x[i] + beta[step]) * h + 0.7 * np.sqrt(h) * np.random.randn()
            if np.random.random() < 1.5 * h:
                size = np.random.exponential()
                x[i] += size / 3 if np.random.random() < 0.4 else -size / 2.5
    return beta


def _well(T: float, particles: int, steps: int) -> Array:
    h, x = T / steps, 0.5 + 0.3 * np.random.standard_normal(particles)
    for _ in range(steps):
        mean = x.mean()
        for i in numba.prange(particles):
            drift = x[i] - x[i] ** 3 + 1.5 * (mean - x[i])
            x[i] += drift * h + 0.8 * np.sqrt(h) * np.random.randn()
    return x


def _rotors(T: float, particles: int, steps: int) -> Array:
    h, x = T / steps, 0.5 + np.random.standard_normal(particles)
    sines, cosines = np.empty(particles), np.empty(particles)
    for _ in range(steps):
        sine, cosine = 0.0, 0.0
        for i in numba.prange(particles):
            sines[i], cosines[i] = np.sin(x[i]), np.cos(x[i])
            sine += sines[i]
            cosine += cosines[i]
        for i in numba.prange(particles):
            drift = 2.5 * (sine * cosines[i] - cosine * sines[i]) / particles
            x[i] += drift * h + 0.9 * np.sqrt(h) * np.random.randn()
    return x


def _on_all_threads(loop: Particles) -> Particles:
    compiled: Particles = numba.njit(parallel=True, fastmath=True)(loop)
    return compiled


#: Euler's scheme. The first gives beta on the mesh, and the others the final particles.
numba_particles, numba_well, numba_rotors = map(_on_all_threads, (_euler, _well, _rotors))


def _by_diffrax(drift: Callable[[Any], Any], sigma: float, spread: float) -> Particles:
    def run(T: float, particles: int, steps: int) -> Any:
        first, second = jax.random.split(jax.random.key(0))
        start = 0.5 + spread * jax.random.normal(first, (particles,))
        terms = diffrax.MultiTerm(
            diffrax.ODETerm(lambda t, x, args: drift(x)),
            diffrax.ControlTerm(
                lambda t, x, args: lineax.DiagonalLinearOperator(jnp.full_like(x, sigma)),
                diffrax.UnsafeBrownianPath((particles,), second),
            ),
        )
        forward = diffrax.ForwardMode()
        return diffrax.diffeqsolve(
            terms, diffrax.Euler(), 0, T, T / steps, start, adjoint=forward
        ).ys

    jax.config.update("jax_enable_x64", True)
    compiled = jax.jit(run, static_argnums=(0, 1, 2))
    return lambda *size: np.asarray(compiled(*size))[0]


def _pull(x: Any) -> Any:
    sines, cosines = jnp.sin(x), jnp.cos(x)
    return 2.5 * (sines.mean() * cosines - cosines.mean() * sines)


#: They give the final particles, and are compiled for each size.
diffrax_well = _by_diffrax(lambda x: x - x**3 + 1.5 * (x.mean() - x), 0.8, 0.3)
diffrax_rotors = _by_diffrax(_pull, 0.9, 1)


_TODAY = ql.Date(1, 1, 2025)


def _heston(parameters: tuple[float, ...]) -> Any:
    ql.Settings.instance().evaluationDate = _TODAY
    rates = ql.YieldTermStructureHandle(ql.FlatForward(_TODAY, 0.0, ql.Actual365Fixed()))
    spot = ql.QuoteHandle(ql.SimpleQuote(1))
    return ql.HestonModel(ql.HestonProcess(rates, rates, spot, *parameters))


def _puts(engine: Any, strikes: Array) -> Array:
    """For one year, on a stock at 1."""
    prices = []
    for strike in strikes:
        put = ql.VanillaOption(
            ql.PlainVanillaPayoff(ql.Option.Put, strike), ql.EuropeanExercise(_TODAY + 365)
        )
        put.setPricingEngine(engine)
        prices.append(put.NPV())
    return np.array(prices)


def heston_puts(parameters: tuple[float, ...], strikes: Array, *, exact: bool = False) -> Array:
    """By QuantLib's finite differences, or by its formula."""
    model = _heston(parameters)
    if exact:
        return _puts(ql.AnalyticHestonEngine(model, 1e-12, 100_000), strikes)
    return _puts(ql.FdHestonVanillaEngine(model, 100, 200, 100), strikes)


def local_stochastic_puts(
    volatility: float, parameters: tuple[float, ...], strikes: Array
) -> Array:
    """QuantLib calibrates the leverage to a flat local volatility, and then prices with it."""
    model, surface = (
        _heston(parameters),
        ql.LocalConstantVol(_TODAY, volatility, ql.Actual365Fixed()),
    )
    points_and_steps = 201, 201, 1000, 100, 3.0, 0, 2
    thresholds = 0.1, 1e-4, 10000, 1e-5, 1e-5, 2.5e-6, 1.0, 0.1, 0.9, 1e-5
    settings = ql.HestonSLVFokkerPlanckFdmParams(
        *points_and_steps,
        *thresholds,
        ql.FdmHestonGreensFct.Gaussian,
        ql.FdmSquareRootFwdOp.Log,
        ql.FdmSchemeDesc.ModifiedCraigSneyd(),
    )
    leverage = ql.HestonSLVFDMModel(surface, model, _TODAY + 365, settings).leverageFunction()
    scheme = ql.FdmSchemeDesc.Hundsdorfer()
    return _puts(ql.FdHestonVanillaEngine(model, 100, 200, 100, 0, scheme, leverage), strikes)


def decision_by_pyddm(t: Array, step: float) -> Callable[[], Array]:
    """The density of choosing the upper bound. Building the model is left out."""
    model = pyddm.gddm(
        drift=0.7, noise=1, bound=lambda t: 1.6 - t, mixture_coef=0, dx=step, dt=step, T_dur=1.2
    )
    return lambda: model.solve().pdf("correct")[np.rint(t / step).astype(int)]


def decision_by_images(t: Array) -> Array:
    n = np.arange(-31, 34, 4)[:, None]
    images = (1.6 * n * np.exp(0.8 * n * n * (1 - 1.6 / t))).sum(axis=0)
    return np.asarray(images * np.exp(1.2 * (1.6 - t) - 0.245 * t) / np.sqrt(2 * np.pi * t**3))
