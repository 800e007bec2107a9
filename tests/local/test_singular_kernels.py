"""Kernels that are infinite where two particles meet, against their equations for the moments."""

import numpy as np
import pytest
from scipy import special, stats

import mkvlevy as mk
from mkvlevy import E, X, Y, law
from mkvlevy.domain import Circle
from references import close, trajectory

GAP = X - Y


def dyson(s, k=1.0):
    return mk.Model(drift=E(1 / GAP) - k * X, sigma=s, initial=law.Normal())


def dyson_moments(s):
    return trajectory(
        lambda _, m: [1 + s * s - 2 * m[0], (4 + 6 * s * s) * m[0] - 4 * m[1]], [1, 3], 1
    )(1)


@pytest.mark.parametrize("s", [0.5, 0.1, 0])
def test_dysons_repulsion(s):
    close(mk.solve(dyson(s), 1, tol=1e-7).expect([X**2, X**4], 1), dyson_moments(s), 1e-7)


def test_dysons_repulsion_by_particles():
    run = mk.simulate(dyson(0.5), 1, particles=1000, steps=100, rng=0)
    close(run.expect(X**2)[0], dyson_moments(0.5)[0], 0.1)


@pytest.mark.parametrize("k", [1, 2.5])
def test_without_noise_it_reaches_the_semicircle(k):
    end, semicircle = (
        mk.solve(dyson(0, k), 20, tol=1e-4).law(20),
        stats.semicircular(0, (2 / k) ** 0.5),
    )
    close(end.cdf([0.3, 0.8]), semicircle.cdf([0.3, 0.8]), 1e-3)


def test_its_stationary_law():
    (state,) = mk.stationary(dyson(0.5), tol=1e-7)
    assert state.stable
    close(state.law.expect([X**2, X**4]), [0.625, 0.625 * 5.5 / 4], 1e-7)


def test_the_hilbert_transform_of_a_normal_law():
    solution = mk.solve(mk.Model(sigma=1), 1, method="grid")
    close(solution.expect([X * E(1 / GAP), E(1 / GAP) ** 2], 1), [0.5, np.pi / 108**0.5], 1e-7)


@pytest.mark.parametrize("power", [-0.3, -0.8])
def test_integrable_singularities(power):
    solution = mk.solve(mk.Model(sigma=1), 1, method="grid")
    moment = 2**power * special.gamma((1 + power) / 2) / np.sqrt(np.pi)
    found = solution.expect([E(abs(GAP) ** power), E(np.log(abs(GAP)))], 1)
    close(found, [moment, -np.euler_gamma / 2], 1e-8)


@pytest.mark.parametrize("power", [0.5, 1.5])
def test_a_force_like_a_power_obeys_the_virial_identity(power):
    force = E(np.sign(GAP) * abs(GAP) ** -power)
    solution = mk.solve(mk.Model(drift=force, sigma=0.7, initial=law.Normal()), 1, tol=1e-7)
    t, w = np.polynomial.legendre.leggauss(10)
    virial = w @ solution.expect(E(abs(GAP) ** (1 - power)), (1 + t) / 2) / 2
    close(solution.expect(X**2, 1), 1.49 + virial, 1e-7)


def test_dysons_repulsion_on_a_circle():
    model = mk.Model(
        drift=E(1 / np.tan(GAP / 2)), sigma=0.6, initial=law.Normal(0, 0.8), domain=Circle()
    )
    close(mk.solve(model, 1, tol=1e-7).expect(np.cos(X), 1), np.exp(-0.32 - 1.18), 1e-7)


def test_a_singularity_without_an_integral_is_refused():
    with pytest.raises(ValueError, match="not integrable"):
        mk.solve(mk.Model(drift=E(1 / abs(GAP)), sigma=1, initial=law.Normal()), 1)


def keller_segel(chi):
    drift = -chi / (2 * np.pi) * E(GAP / (GAP @ GAP))
    return mk.Model(drift=drift, sigma=2**0.5, initial=law.Normal([0, 0], [1, 0.7]))


def test_keller_segel_below_the_critical_mass():
    found = mk.solve(keller_segel(15), 0.5, tol=1e-5).expect(X @ X, 0.5)
    close(found, 1.49 + 0.5 * (4 - 15 / (2 * np.pi)), 1e-5)


def test_keller_segel_collapses_before_its_second_moment_would_vanish():
    with pytest.raises(mk.ConvergenceError, match="collapses") as caught:
        mk.solve(keller_segel(60), 0.5, tol=1e-3)
    assert 0.1 < caught.value.time < 1.49 / (60 / (2 * np.pi) - 4)


def test_a_collapse_on_a_line():
    model = mk.Model(drift=-2 * E(1 / GAP), sigma=1, initial=law.Normal())
    close(mk.solve(model, 0.2, tol=1e-6).expect(X**2, 0.2), 0.8, 1e-6)
    with pytest.raises(mk.ConvergenceError, match="collapses") as caught:
        mk.solve(model, 2, tol=1e-4)
    assert 0.2 < caught.value.time < 1
