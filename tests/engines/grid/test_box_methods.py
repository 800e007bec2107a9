"""The box's choices of a basis: logarithms, late elements, independent modes and moving nodes."""

import pickle

import numpy as np
import pytest
from scipy import integrate, special, stats

import mkvlevy as mk
import random_diffusions
import random_models
from mkvlevy import E, X, Y, law, levy
from mkvlevy.domain import Circle, Interval
from references import close

x, v = X[0], X[1]


def solved(end, tol=1e-6, **arguments):
    return mk.solve(mk.Model(**arguments), end, tol=tol, method="grid")


@pytest.mark.parametrize("seed", range(16))
def test_random_diffusions_with_exact_answers(seed):
    outcome = random_models.outcome(random_diffusions.case(seed))
    assert outcome.verdict == "right", outcome
    assert outcome.miss <= outcome.estimate


@pytest.fixture(scope="module")
def stocks():
    sigma = [[0.2 * x, 0], [0.15 * v, 0.3 * 0.75**0.5 * v]]
    return solved(1, drift=0.05 * X, sigma=sigma, initial=[100, 50])


FIRST = stats.lognorm(0.2, scale=100 * np.exp(0.03))


def test_a_law_in_logarithms_is_read_in_the_models_own_coordinates(stocks):
    end, places = stocks.law(1), np.array([70, 100, 140])
    assert stocks.stats.nodes < 3000
    close(end.marginal(0).cdf(places), FIRST.cdf(places), 1e-5)
    close(end.marginal(0).ppf(0.3), FIRST.ppf(0.3), 1e-5)
    close(end.cov()[0, 1] / (5000 * np.exp(0.1) * np.expm1(0.03)), 1, 1e-6)
    logarithms = stats.multivariate_normal(
        np.log([100, 50]) + np.array([0.03, 0.005]), [[0.04, 0.03], [0.03, 0.09]]
    )
    close(5400 * end.pdf([90, 60]), logarithms.pdf(np.log([90, 60])), 1e-5)


def test_payoffs_of_a_law_in_logarithms(stocks):
    call = 100 * np.exp(0.05) * special.ndtr(0.35) - 100 * special.ndtr(0.15)
    close(stocks.expect(np.maximum(x - 100, 0), 1) / call, 1, 1e-6)
    close(stocks.expect((x - E(x)) ** 2, [0, 1]) / FIRST.var(), [0, 1], 1e-6)
    close(stocks.expect(x**4, 1) / FIRST.moment(4), 1, 1e-6)


def test_a_kernel_is_read_from_a_law_in_logarithms(stocks):
    close(stocks.expect(E(np.exp(-(np.log(Y[0] / x) ** 2))), 1), 1.16**-0.5, 1e-6)


def test_a_law_in_logarithms_restarts_and_pickles(stocks):
    later = solved(0.5, 1e-4, drift=0.05 * X, sigma=0.2 * X, initial=stocks.law(1))
    close(later.expect(X, 0.5) / [100, 50], [np.exp(0.075)] * 2, 1e-4)
    close(pickle.loads(pickle.dumps(stocks)).expect(x * v, 1) / 5000, np.exp(0.13), 1e-6)


def test_two_stocks_that_share_one_noise():
    end = solved(1, 1e-5, sigma=[[0.3 * x], [0.2 * v]], initial=[1, 1]).law(1)
    close(end.expect(x * v), np.exp(0.06), 1e-5)
    close(end.marginal(1).cdf(1), special.ndtr(0.1), 1e-4)
    close(end.project([0, -2]).cdf(-2), special.ndtr(-0.1), 1e-4)


def test_a_wide_lognormal_law_keeps_its_moments():
    solution = solved(4, drift=[0.1 * x, -v], sigma=[0.5 * x, 1], initial=[1, 0])
    close(solution.expect([x, x**2], 4) / np.exp([0.4, 1.8]), [1, 1], 1e-6)


def test_a_mean_that_is_too_steep_for_logarithms_is_solved_without_them():
    solution = solved(1, 1e-4, drift=[0, E(x) - v], sigma=[2 * x, 1], initial=[1, 0])
    close(solution.expect(v, 1), -np.expm1(-1), 1e-4)


def test_a_drift_that_crosses_zero_is_not_put_in_logarithms():
    solution = solved(2, 1e-4, drift=[-1, -v], sigma=[0.2 * x, 1], initial=[1, 0])
    close(solution.expect(x, 2), -1, 1e-4)


def test_means_in_a_model_in_logarithms():
    solution = solved(1, drift=[x * (1 - E(x)), E(x) - v], sigma=[0.3 * x, 0.5], initial=[0.5, 0])
    close(solution.expect(x, [0.5, 1]), special.expit([0.5, 1]), 1e-6)


def test_an_asian_option():
    end = solved(1, drift=[0.05 * x, x], sigma=[0.2 * x, 0], initial=[1, 0]).law(1)
    second = 2 / 0.09 * (np.expm1(0.14) / 0.14 - np.expm1(0.05) / 0.05)
    close(end.expect([v, v**2]), [np.expm1(0.05) / 0.05, second], 1e-6)


def test_a_conserved_sum_stays_a_point():
    a, b = np.sqrt(0.1 * x), np.sqrt(0.1 * v)
    drift = [0.1 * (v - x), 0.1 * (x - v)]
    end = solved(1, 1e-4, drift=drift, sigma=[[-a, b], [a, -b]], initial=[100, 100]).law(1)
    close(end.var(), [-50 * np.expm1(-0.4)] * 2, 1e-4)
    close(end.project([1, 1]).cdf([199.99, 200.01]), [0, 1], 0)


def test_a_cluster_that_speeds_up_is_not_slowed_with_the_empty_corners():
    """The two clusters fly apart as exp(t), from either side of an unstable point."""
    start = law.Mixture([law.Normal([-1, 0], 0.1), law.Normal([1, 0], 0.1)])
    solution = solved(1, drift=[x, -v], sigma=0.2, initial=start)
    close(solution.expect(x**2, 1) / (1.01 * np.e**2 + 0.02 * np.expm1(2)), 1, 1e-6)


def test_a_narrow_law_does_not_pass_a_wall_between_two_steps():
    """The path is a parabola, which Runge and Kutta's method would take in one step."""
    solution = solved(
        2,
        1e-3,
        drift=[v, -1],
        sigma=[0.02, 0.02],
        initial=[0, 1],
        domain=[Interval(hi=0.35, absorbing=True), None],
    )
    close(solution.expect(x >= 0.35, 2), 1, 1e-3)


def test_jumps_of_a_log_price_beside_its_variance():
    """Bates's model, in which the jumps multiply the transform."""
    parts = {
        "drift": [-v / 2, 2 * (0.09 - v)],
        "sigma": np.sqrt(v) * np.array([[0.8, -0.6], [0, 0.3]]),
        "initial": [law.Normal(0, 0.2), law.Uniform(0.05, 0.05)],
        "domain": [None, Interval(0)],
    }
    parts["initial"] = law.Independent(*parts["initial"])
    jumps = levy.Merton(1, -0.1, 0.1)
    plain, jumping = (
        solved(0.5, 1e-4, jumps=own, **parts).expect([np.cos(2 * x), np.sin(2 * x)], 0.5) @ [1, 1j]
        for own in (None, [[1], [0]] @ jumps)
    )
    close(abs(jumping - plain * np.exp(0.5 * jumps.exponent(2))), 0, 1e-4)


@pytest.fixture(scope="module")
def sheared():
    """x is carried by a frozen v, so that x_t = x_0 + t sin v."""
    return solved(2, drift=[np.sin(v), 0], initial=law.Normal([0, 0.5], 0.5))


def test_without_noise_the_density_is_found_when_it_is_read(sheared):
    start = stats.norm(0.5, 0.5)
    wanted = start.expect(lambda s: special.ndtr(2 * (0.3 - 2 * np.sin(s))))
    close(sheared.law(2).marginal(0).cdf(0.3), wanted, 1e-5)
    close(sheared.expect(x < 0.3, 2), wanted, 1e-5)
    close(sheared.law(1).pdf([0.2, 1]), stats.norm(np.sin(1), 0.5).pdf(0.2) * start.pdf(1), 1e-5)


def test_without_noise_a_kernel_is_read_and_the_solution_pickles(sheared):
    close(sheared.expect(E(np.exp(-((Y[1] - v) ** 2))), 2), 0.5**0.5, 1e-6)
    mean = np.sin(0.5) * np.exp(-0.125)
    close(pickle.loads(pickle.dumps(sheared)).expect(x, [0.7, 2]), [0.7 * mean, 2 * mean], 1e-6)


def test_without_noise_a_fast_wave_gets_the_nodes_that_it_needs(sheared):
    wanted = stats.norm(0.5, 0.5).expect(lambda s: np.cos(8 * np.sin(s)), limit=200) * np.exp(-2)
    close(sheared.expect(np.cos(4 * x), 2), wanted, 1e-6)
    close(sheared.expect(np.cos(60 * v), 2), 0, 1e-6)


def test_without_noise_rotors_wind_round_their_circle():
    start = law.Independent(law.Dirac(1), law.Normal(2, 0.5))
    solution = solved(5, drift=[v, 0], initial=start, domain=[Circle(), None])
    close(solution.expect(np.cos(x), [1, 5]), np.cos([3, 11]) * np.exp([-0.125, -3.125]), 1e-6)


def test_split_steps_stay_long_once_a_law_between_two_walls_has_settled():
    solution = solved(
        20,
        1e-4,
        drift=[0.5 * (v - x), 0.3 * (0.04 - v)],
        sigma=[0.1 * np.sqrt(x), 0.08 * np.sqrt(v)],
        initial=[0.02, 0.02],
        domain=[Interval(0), Interval(0)],
    )
    means = 0.04 + np.array([0.03 * np.exp(-10) - 0.05 * np.exp(-6), -0.02 * np.exp(-6)])
    close(solution.law(20).mean(), means, 1e-6)
    # A mode that grows would cut the steps, and take over 80 windows.
    assert len(solution.t) < 65


def test_without_noise_a_sample_gives_any_mean():
    sample = np.random.default_rng(0).normal(size=(50, 3))
    path = integrate.solve_ivp(
        lambda _, z: np.sin(np.roll(z.reshape(50, 3), 1, axis=1)).ravel(),
        (0, 2),
        sample.ravel(),
        rtol=1e-12,
        atol=1e-13,
    ).y[:, -1]
    solution = solved(2, 1e-8, drift=np.sin(np.stack([X[2], x, v])), initial=law.Empirical(sample))
    close(
        solution.expect([abs(x), x > 0], 2), [abs(path[::3]).mean(), (path[::3] > 0).mean()], 1e-8
    )


def test_without_noise_a_blow_up_is_an_error():
    with pytest.raises(mk.ConvergenceError):
        solved(2, drift=[x**2, -v], initial=law.Normal([1, 0], 0.1))
