"""What can be done with a solution from the grid."""

import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from matplotlib import pyplot as plt
from scipy import special, stats

import mkvlevy as mk
from mkvlevy import E, X, Y, law, levy
from mkvlevy.domain import Circle, Interval
from references import close

#: X = sinh Z, for dZ = (E Z - 2 Z) dt + dW from 1.
Z = np.arcsinh(X)
MODEL = mk.Model(
    drift=np.sqrt(1 + X**2) * (E(Z) - 2 * Z) + X / 2, sigma=np.sqrt(1 + X**2), initial=np.sinh(1)
)


def exact(t):
    mean, deviation = np.exp(-t), np.sqrt(-np.expm1(-4 * t) / 4)
    return stats.johnsonsu(-mean / deviation, 1 / deviation)


@pytest.fixture(scope="module")
def solution():
    return mk.solve(MODEL, 2, tol=1e-10)


def test_the_law_has_every_method(solution):
    own, true = solution.law(1), exact(1)
    x, q = np.array([-1, 0.2, 3]), [0.001, 0.4, 0.99]
    for name in "pdf", "cdf", "sf", "logpdf", "logcdf", "logsf":
        close(getattr(own, name)(x), getattr(true, name)(x), 1e-7)
    close(own.ppf(q), true.ppf(q), 1e-7)
    close(
        [own.mean()[0], own.var()[0], own.moment(4)],
        [true.mean(), true.var(), true.moment(4)],
        1e-8,
    )
    close(own.cf(1.5), true.expect(lambda x: np.exp(1.5j * x), complex_func=True), 1e-8)
    close(own.expect(lambda x: abs(x[:, 0])), true.expect(abs, points=[0], lb=-50, ub=50), 1e-8)
    close(own.project(-2).cdf(-2 * x), true.sf(x), 1e-9)
    assert stats.kstest(own.rvs(20_000, rng=0), true.cdf).pvalue > 0.01
    assert own.support() == (-np.inf, np.inf)


def test_times_from_the_very_start(solution):
    t = np.array([0, 1e-12, 1e-6, 1e-3, 0.7, 2])
    close(solution.expect([Z, mk.t * Z], t), np.exp(-t)[:, None] * np.c_[t**0, t], 1e-10)
    x = exact(1e-8).ppf([0.1, 0.7])
    close(solution.law(1e-8).cdf(x), [0.1, 0.7], 1e-9)


def test_a_tail_that_the_solve_did_not_follow(solution):
    z, weights = special.roots_hermitenorm(80)
    powers = np.sinh(np.exp(-2) + np.sqrt(-np.expm1(-8) / 4) * z) ** 8
    close(solution.expect(X**8, 2) / np.average(powers, weights=weights), 1, 1e-8)


def test_a_far_tail_keeps_its_digits(solution):
    close(solution.law(1).logsf(1e4), exact(1).logsf(1e4), 1e-7)


def test_a_moment_that_does_not_exist_is_not_a_number():
    end = mk.solve(mk.Model(drift=-np.tanh(X), jumps=levy.Stable(1.5), initial=0), 1, tol=1e-5).law(
        1
    )
    with pytest.raises((ValueError, mk.AccuracyWarning), match="exist"):
        end.var()


def test_a_law_starts_either_engine(solution):
    again = mk.Model(drift=MODEL.drift, sigma=MODEL.sigma, initial=solution.law(1))
    close(mk.solve(again, 1).expect(X, 1), exact(2).mean(), 1e-8)
    affine = mk.solve(mk.Model(drift=E(X**2) - X, sigma=0.1, initial=solution.law(1)), 1e-9)
    assert affine.method == "fourier"
    close(affine.beta(0), [exact(1).moment(2)], 1e-8)


def test_a_rough_start_passes_its_error_on():
    rough = mk.solve(MODEL, 1, tol=1e-3).law(1)
    with pytest.warns(mk.AccuracyWarning, match="solution behind it"):
        mk.solve(mk.Model(drift=-(X**3), sigma=1, initial=rough), 0.1, tol=1e-11)


def test_affine_parts_exist_for_affine_models_alone(solution):
    for name in "alpha", "beta", "flow", "shift", "diffusion_cov":
        with pytest.raises(ValueError, match=r"affine.*expect"):
            getattr(solution, name)(1)
    with pytest.raises(ValueError, match="affine for method='fourier'"):
        mk.solve(MODEL, 1, method="fourier")
    affine = mk.solve(mk.Model(drift=E(X) - 2 * X, sigma=1, initial=1), 1, method="grid")
    close(affine.alpha([0, 1]), np.full((2, 1, 1), -2), 0)
    close(affine.beta([0, 1]), [[1], [np.exp(-1)]], 1e-8)
    close(affine.flow(1), [[np.exp(-2)]], 1e-8)


def test_pickles(solution):
    close(pickle.loads(pickle.dumps(solution)).expect(X, 1.3), solution.expect(X, 1.3), 0)
    close(pickle.loads(pickle.dumps(solution.law(1))).pdf(0.3), solution.law(1).pdf(0.3), 0)


def test_many_models_on_threads_and_processes(solution):
    models = [MODEL, mk.Model(drift=-X, sigma=1)]
    with ProcessPoolExecutor(1) as pool:
        for executor in None, pool:
            first, second = mk.solve_many(models, 2, tol=1e-10, executor=executor)
            assert (first.method, second.method) == ("grid", "fourier")
            close(first.expect(X, 2), solution.expect(X, 2), 0)


def test_a_long_history_is_thinned_and_marched_again():
    model = mk.Model(drift=np.cos(mk.t) - X, sigma=1, initial=law.Normal(0.5, 0.5**0.5))
    solution = mk.solve(model, 3000, method="grid")
    assert solution.stats.windows * solution.stats.nodes * 72 > 30 * 2**20
    t = np.linspace(1, 3000, 41)
    for own in solution, pickle.loads(pickle.dumps(solution)):
        close(own.expect(X, t), (np.cos(t) + np.sin(t)) / 2, 1e-8)


def test_a_start_is_wrapped_round_a_circle():
    solution = mk.solve(mk.Model(sigma=1, initial=law.Cauchy(0, 1), domain=Circle(0, 2 * np.pi)), 1)
    close(solution.law(0).cdf([1, 4]), stats.wrapcauchy.cdf([1, 4], np.exp(-1)), 1e-7)


@pytest.mark.parametrize(
    "model",
    [
        MODEL,
        mk.Model(drift=E(Y < X), sigma=0.5),
        mk.Model(drift=E(np.sin(Y - X)), sigma=0.5, domain=Circle()),
        mk.Model(drift=-E(X <= 0), sigma=1, initial=1, domain=Interval(0, absorbing=True)),
        mk.Model(drift=-(X**3), initial=1),
    ],
    ids=["means", "kernel", "circle", "wall", "point"],
)
def test_plots(model):
    solution = mk.solve(model, 1, tol=1e-5)
    for ax in (*solution.plot(), solution.law(1).plot()):
        assert ax.get_xlabel() and ax.has_data()
    plt.close("all")


def test_the_picture_shows_the_density_and_the_means(solution):
    density, means = solution.plot(plt.subplots(1, 2)[1])
    t, values = means.lines[0].get_data()
    assert means.lines[0].get_label() == repr(E(Z))
    close(values, np.exp(-t), 1e-9)
    x = density.collections[0].get_coordinates()[:, 0, 1]
    last = density.collections[0].get_array().reshape(len(x), -1)[:, -1]
    close(last, exact(2).pdf(x), 0.01)
    plt.close("all")
