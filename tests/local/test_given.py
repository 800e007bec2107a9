"""Conditional means, against normal laws and Black's prices; and expressions at given places."""

import pickle
import warnings

import numpy as np
import pytest
from scipy import special, stats

import mkvlevy as mk
from mkvlevy import E, X, Y, law
from mkvlevy.domain import Interval
from references import close, trajectory

x, v = X[0], X[1]
START = law.MultivariateNormal([0, 0], [[1, 0.5], [0.5, 1]])
PLACES = np.array([-1.5, 0.2, 1])


def regression(k=1.0):
    return mk.Model(drift=[E(v, given=x), -k * v - x], sigma=[0.5, 1], initial=START)


def covariances(k=1.0):
    def rates(_, y):
        a, b, c = y
        return [2 * b + 0.25, b * b / a - k * b - a, 1 - 2 * k * c - 2 * b]

    return trajectory(rates, [1, 0.5, 1], 1)(1)


def test_a_normal_law_stays_normal():
    solution, (a, b, c) = pickle.loads(pickle.dumps(mk.solve(regression(), 1))), covariances()
    close(solution.law(1).cov(), [[a, b], [b, c]], 2e-8)
    close(solution.evaluate(E(v, given=x), 1, PLACES), b / a * PLACES, 1e-7)
    close(solution.evaluate(E(x, given=v), 1, None, PLACES), b / c * PLACES, 1e-7)
    close(solution.expect(E(x, given=v) ** 2, 1), b * b / c, 1e-7)


def test_models_of_a_sweep_agree_with_their_own_moments():
    for k in 0.5, 0.8, 1.3:
        a, b, c = covariances(k)
        close(mk.solve(regression(k), 1, tol=1e-6).law(1).cov(), [[a, b], [b, c]], 2e-6)


def test_particles_estimate_it():
    run, (a, b, c) = mk.simulate(regression(), 1, particles=100_000, steps=50, rng=0), covariances()
    close(run.law(1).cov(), [[a, b], [b, c]], 3e-2)
    close(run.law(1).evaluate(E(v, given=x), PLACES), b / a * PLACES, 5e-2)


def test_two_coordinates_of_three():
    cov = np.array([[1, 0.3, 0.5], [0.3, 1, -0.2], [0.5, -0.2, 1]])
    start = law.MultivariateNormal(np.zeros(3), cov)
    solution = mk.solve(mk.Model(sigma=1, initial=start), 0.5, tol=1e-5, method="grid")
    explained = cov[0, 1:] @ np.linalg.solve(cov[1:, 1:] + np.eye(2) / 2, cov[0, 1:])
    close(solution.expect(E(x, given=X[1:]) ** 2, 0.5), explained, 1e-4)


def test_the_fourier_engine_turns_to_a_grid():
    solution = mk.solve(mk.Model(sigma=1, initial=START), 1)
    assert solution.method == "fourier"
    close(solution.expect(E(v, given=x) ** 2, [0, 1]), [0.25, 0.125], 1e-7)
    close(solution.evaluate(E(v, given=x), 1, PLACES), PLACES / 4, 1e-7)
    with pytest.raises(ValueError, match="evaluate of a Solution"):
        solution.law(1).expect(E(v, given=x) ** 2)


def test_a_stationary_law():
    model = mk.Model(drift=[E(v, given=x) - x, -v - x], sigma=1)
    (state,) = mk.stationary(model, tol=1e-7)
    (a, b), (_, c) = state.law.cov()
    close([2 * b - 2 * a + 1, b * b / a - 2 * b - a, 1 - 2 * c - 2 * b], [0, 0, 0], 1e-6)


def test_what_the_condition_decides_comes_out():
    assert mk.solve(mk.Model(drift=-E(X, given=X), sigma=1), 1).method == "fourier"
    model = mk.Model(drift=[-E(x + 1, given=x), -E(v, given=X)], sigma=1)
    assert mk.solve(model, 1).method == "fourier"


def local_stochastic(spot, xi=0.3, rho=-0.7):
    """A flat local volatility of 0.3. The first coordinate is the spot, or its logarithm."""
    leverage, root = 0.3 / np.sqrt(E(v, given=x)), np.sqrt(v)
    own = leverage * root * (x if spot else 1)
    return leverage, mk.Model(
        drift=[0 if spot else -(leverage**2) * v / 2, 0.06 - v],
        sigma=[[own, 0], [rho * xi * root, np.sqrt(1 - rho**2) * xi * root]],
        initial=[float(spot), 0.09],
        domain=[None, Interval(0)],
    )


@pytest.mark.parametrize("spot", [False, True])
def test_local_stochastic_volatility_has_blacks_prices(spot):
    (leverage, model), T, strikes = local_stochastic(spot), 0.25, np.array([0.85, 1, 1.15])
    d = np.log(strikes) / 0.15 + 0.075
    puts, prices = (
        np.maximum(strikes - (x if spot else np.exp(x)), 0),
        stats.norm.cdf([d, d - 0.15]),
    )
    solution = mk.solve(model, T, tol=1e-4)
    close(solution.expect(puts, T), strikes * prices[0] - prices[1], 1e-5)
    run = mk.simulate(model, T, particles=50_000, steps=20, rng=0)
    close(run.expect(puts)[0], strikes * prices[0] - prices[1], 2e-3)
    places = strikes if spot else np.log(strikes)
    close(solution.evaluate(leverage, T, places), run.law(T).evaluate(leverage, places), 3e-2)


@pytest.mark.parametrize("tol", [1e-1, 1e-3])
def test_local_stochastic_volatility_at_a_loose_tolerance_where_fellers_condition_fails(tol):
    solution = mk.solve(local_stochastic(False, xi=0.72, rho=-0.8)[1], 1, tol=tol)
    close(solution.expect([x, x * x], 1), [-0.045, 0.09 + 0.045**2], tol)


def test_nobody_near_the_condition():
    solution = mk.solve(regression(), 1, tol=1e-5)
    with pytest.warns(mk.AccuracyWarning, match="next to no mass"):
        close(solution.evaluate(E(v + 2, given=x), 1, 50), 2, 1e-4)


def test_a_bar_is_questioned():
    with pytest.warns(UserWarning, match="given"):
        E(v | x)
    with pytest.warns(UserWarning, match="given"):
        E((v > 0) | np.exp(x))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        close(
            law.Empirical([[1, 1], [1, -1], [-1, -1]]).expect(E((v > 0) | (x > 0) * (v < 0))),
            2 / 3,
            1e-12,
        )


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: E(v, given=x + v), "given must be X or different coordinates"),
        (lambda: E(Y[1], given=x), "cannot hold Y"),
    ],
)
def test_bad_conditions(make, words):
    with pytest.raises(ValueError, match=words):
        mk.Model(drift=[make(), 0], sigma=1)


@pytest.mark.parametrize("method", ["fourier", "grid"])
def test_evaluate_gives_fields_of_any_kind(method):
    solution = mk.solve(mk.Model(drift=1, sigma=1), 1, method=method)
    t = np.array([0.25, 1])[:, None]
    z = (PLACES - t) / np.sqrt(t)
    found = solution.evaluate([mk.t * X - E(X), E(Y < X), mk.density(X)], t[:, 0], PLACES)
    want = [t * PLACES - t, special.ndtr(z), stats.norm.pdf(z) / np.sqrt(t)]
    close(found, np.stack(want, axis=-1), 1e-7)


def test_evaluate_reads_fluxes_and_fields_within_kernels():
    solution = mk.solve(mk.Model(sigma=1, domain=Interval(hi=1, absorbing=True)), 1)
    close(solution.evaluate(X * mk.flux(), 1, 2.0), 2 * stats.norm.pdf(1), 1e-7)
    close(law.Normal().evaluate(E(E(Y < X) > Y), PLACES), special.ndtr(special.ndtr(PLACES)), 1e-7)


def test_evaluate_broadcasts_and_names_what_is_missing():
    assert START.evaluate(X * E(x * v), PLACES[:, None], np.zeros(4)).shape == (3, 4, 2)
    with pytest.raises(TypeError, match=r"f reads X\[1\]"):
        START.evaluate(x * v, PLACES)
    with pytest.raises(ValueError, match="broadcast"):
        START.evaluate(x * v, PLACES, [1, 2])
    with pytest.raises(ValueError, match="not a number at x"):
        START.evaluate(np.sqrt(x), PLACES)
