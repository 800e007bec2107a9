"""Populations that share means and fluxes, each on a line of its own."""

import pickle

import numpy as np
import pytest
from scipy import optimize, stats

import mkvlevy as mk
from mkvlevy import E, X, law, levy
from mkvlevy.domain import Interval
from references import close, siegert_time, trajectory

x, v = X[0], X[1]
LABELS = law.Empirical([0.0, 1.0])


def populations(J, drive):
    rates = np.stack([2 * mk.flux(weight=v == 0), 2 * mk.flux(weight=v == 1)])
    inputs = np.array(drive) + np.array(J) @ rates
    return rates, mk.Model(
        drift=[np.where(v == 0, inputs[0], inputs[1]) - x, 0],
        sigma=[0.5, 0],
        initial=law.Independent(0.0, LABELS),
        domain=[Interval(hi=1, absorbing=True, reset=0), None],
    )


def rate(mu):
    return 1 / siegert_time(mu, 0.5, 0, 1)


def test_two_populations_of_neurons():
    J, drive = np.array([[0.2, -0.5], [0.6, -0.3]]), [1.0, 0.8]
    rates, model = populations(J, drive)
    want = optimize.fsolve(lambda r: [*map(rate, drive + J @ r)] - r, [0.4, 0.4], xtol=1e-12)
    close(mk.stationary(model)[0].expect(rates), want, 1e-7)


def test_like_populations_that_compete_have_an_unstable_state_between_two_winners():
    J = np.array([[0, -2.5], [-2.5, 0]])
    rates, model = populations(J, [2, 2])
    found = sorted((tuple(own.expect(rates)), own.stable) for own in mk.stationary(model, tol=1e-6))
    assert [stable for _, stable in found] == [True, False, True]
    for own, _ in found:
        close(own, [*map(rate, 2 + J @ own)], 1e-5)


def test_a_population_fires_as_it_would_alone():
    rates, model = populations(np.diag([0.3, -0.5]), [1.0, 1.5])
    wall, t = Interval(hi=1, absorbing=True, reset=0), [0.3, 1]
    alone = mk.Model(drift=1.5 - 0.5 * mk.flux() - X, sigma=0.5, domain=wall)
    found = mk.solve(model, 1, tol=1e-5).expect(rates[1], t)
    close(found, mk.solve(alone, 1).expect(mk.flux(), t), 1e-4)


@pytest.mark.parametrize("start", [0.0, law.Uniform(0, 0.5)])
def test_like_populations_that_drive_each_other_fire_as_one(start):
    def model(rate, late, dim):
        wall = Interval(hi=1, absorbing=True, reset=0, refractory=0.05)
        return mk.Model(
            drift=[1.5 + 0.3 * rate - 0.8 * late - x, 0][:dim],
            sigma=[np.sqrt(0.25 + 0.05 * rate), 0][:dim],
            initial=law.Independent(start, LABELS) if dim == 2 else start,
            domain=[wall, None][:dim],
        )

    rates = [2 * mk.flux(weight=v == k) for k in (1, 0)]
    late = np.where(v == 0, *(mk.delay(own, 0.1) for own in rates))
    both = mk.solve(model(np.where(v == 0, *rates), late, 2), 1)
    one = mk.solve(model(mk.flux(), mk.delay(mk.flux(), 0.1), 1), 1)
    both, t = pickle.loads(pickle.dumps(both)), [1e-4, 0.13, 0.6, 1]
    wanted = [mk.flux(), x, x >= 1, x < 0.3]
    close(both.expect(wanted, t), one.expect(wanted, t), 1e-7)
    close(both.law(1).marginal(0).cdf([0.2, 0.999]), one.law(1).cdf([0.2, 0.999]), 1e-7)
    close(both.law(1).pdf([0.4, 1]), one.law(1).pdf(0.4) / 2, 1e-6)


def test_populations_far_apart_and_of_unlike_widths_have_their_own_meshes():
    """Each is normal, and is pulled by the other's variance. The label comes first."""
    label, y = X[0], X[1]
    member = np.stack([label == 0, label == 1]) / np.array([0.25, 0.75])
    means = E(member * y)
    variances = E(member * (y - means) ** 2)
    sigma, first = np.array([1e-3, 2]), np.array([-40.0, 7])
    model = mk.Model(
        drift=[0, np.where(label == 0, variances[1], -y * (1 + variances[0]))],
        sigma=[0, np.where(label == 0, *sigma)],
        initial=law.Mixture([law.Independent(float(k), first[k]) for k in (0, 1)], [1, 3]),
    )

    def rates(_, z):
        pull = 1 + z[2]
        return [z[3], -z[1] * pull, sigma[0] ** 2, sigma[1] ** 2 - 2 * z[3] * pull]

    solution, want = mk.solve(model, 1), trajectory(rates, [*first, 0, 0], 1)(1)
    assert solution.stats.nodes < 1000
    close(solution.expect([means, variances], 1).ravel(), want, 1e-7)
    thin = stats.norm(want[0], want[2] ** 0.5)
    close(solution.law(1).marginal(1).cdf(thin.ppf(0.3)), 0.25 * 0.3, 1e-6)
    close(solution.expect(np.exp(y) * (label == 1), 1), 0.75 * np.exp(want[1] + want[3] / 2), 1e-6)


def test_jumps_at_each_population_s_own_rate():
    model = mk.Model(
        drift=[-x + np.tanh(E(x * v)), 0],
        sigma=[0.5, 0],
        jumps=np.array([[1], [0]]) @ levy.Merton(1, 0.2, 0.3)
        + levy.Independent(mk.Jump(1 + v, size=0.5), None),
        initial=law.Independent(law.Normal(), LABELS),
    )
    path = trajectory(lambda _, m: -m + np.tanh(m[1] / 2) + 0.2 + np.array([0.5, 1]), [0, 0], 1)
    close(mk.solve(model, 1, tol=1e-6).expect([x * (1 - v), x * v], 1), path(1) / 2, 1e-6)


def test_the_flux_of_the_first_instants():
    """Jumps take two fifths of the start across the wall."""

    def flux(dim):
        start, wall = law.Uniform(0, 0.5), Interval(hi=1, absorbing=True, reset=0)
        model = mk.Model(
            drift=[1, 0][:dim],
            sigma=[0.5, 0][:dim],
            jumps=np.eye(dim)[:, :1] @ levy.CompoundPoisson(2, 0.7),
            initial=law.Independent(start, LABELS) if dim == 2 else start,
            domain=[wall, None][:dim],
        )
        return mk.solve(model, 0.2, tol=1e-5).expect(mk.flux(), [0, 3e-5, 0.2])

    found = flux(2)
    close(found[0], 0.8, 1e-4)
    close(found, flux(1), 1e-4)


def test_an_unstable_symmetry_shows_in_the_error():
    own = [2 * E(x * (v == k)) for k in (0, 1)]
    model = mk.Model(
        drift=[-x + 6 * np.tanh(own[0] - own[1]) * np.where(v == 0, 1, -1), 0],
        sigma=[1, 0],
        initial=law.Independent(law.Normal(), LABELS),
    )
    with pytest.warns(mk.AccuracyWarning):
        mk.solve(model, 4, tol=1e-6)


def test_a_derivative_by_the_coupling_of_populations():
    def family(k):
        drift = [-x + k * 2 * E(x * (v == 0)) * (v == 1), 0]
        return mk.Model(drift=drift, sigma=[1, 0], initial=law.Independent(1.0, LABELS))

    close(mk.sensitivity(family, {"k": 0.5}, 2 * x * v, 1)["k"], np.exp(-1), 1e-5)


@pytest.mark.parametrize("start", [0.5, law.Uniform(0, 1)])
def test_a_population_without_noise_beside_one_with_it(start):
    initial = law.Independent(start, LABELS)
    model = mk.Model(drift=[1 - x + E(x * (v == 1)), 0], sigma=[v, 0], initial=initial)
    close(mk.solve(model, 1, tol=1e-6).expect(x * (v == 0), 1), 1 - 0.75 * np.exp(-0.5), 1e-6)
