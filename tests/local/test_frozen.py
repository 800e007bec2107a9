"""Coordinates that never move: natural frequencies, parameters and labels."""

import pickle

import numpy as np
import pytest
from scipy import optimize, special, stats

import mkvlevy as mk
from mkvlevy import E, X, Y, law, levy
from mkvlevy.domain import Circle
from references import close, trajectory

x, v = X[0], X[1]
ORDER = np.hypot(E(np.cos(x)), E(np.sin(x)))
LABELS = law.Empirical([0.0, 1.0])


def rotors(K, D, frequencies, harmonic=1):
    return mk.Model(
        drift=[v + K * E(np.sin(harmonic * (Y[0] - x))), 0],
        sigma=[(2 * D) ** 0.5, 0],
        initial=law.Independent(law.Normal(0, 0.7), frequencies),
        domain=[Circle(), None],
    )


def first_harmonic(K, D, frequencies, weights, T, n=24):
    """By the equations of the harmonics. Cauchy's law acts as one complex frequency."""
    k, w = np.arange(1, n + 1), np.asarray(frequencies)[:, None]

    def rates(_, y):
        c = np.pad(y.reshape(-1, n), ((0, 0), (1, 1)), constant_values=((0, 0), (1, 0)))
        z = weights @ c[:, 1]
        coupling = K * k / 2 * (z * c[:, :-2] - z.conjugate() * c[:, 2:])
        return ((1j * k * w - D * k * k) * c[:, 1:-1] + coupling).ravel()

    path = trajectory(rates, np.tile(np.exp(-0.245 * k * k) + 0j, len(w)), T[-1])
    return np.array([weights @ path(t).reshape(-1, n)[:, 0] for t in T])


def gauss(kind, n):
    nodes, weights = kind(n)
    return nodes, weights / weights.sum()


SAMPLE = np.random.default_rng(0).normal(size=1500)


@pytest.mark.parametrize(
    ("given", "nodes", "weights"),
    [
        (law.Cauchy(0.3, 0.5), [0.3 + 0.5j], np.ones(1)),
        (
            law.Mixture([law.Cauchy(-1, 0.8), law.Cauchy(1, 0.8)]),
            [0.8j - 1, 0.8j + 1],
            np.ones(2) / 2,
        ),
        (law.Normal(), *gauss(special.roots_hermitenorm, 40)),
        (law.Uniform(-1, 2), *gauss(special.roots_legendre, 20)),
        (stats.beta(2.5, 2.5, -1, 2), *gauss(lambda n: special.roots_jacobi(n, 1.5, 1.5), 20)),
        (law.Empirical([-1, 0.5], [1, 3]), [-1, 0.5], np.array([0.25, 0.75])),
        (law.Empirical(SAMPLE), SAMPLE, np.full(1500, 1 / 1500)),
        (0.7, [0.7], np.ones(1)),
    ],
    ids=["cauchy", "two_cauchy", "normal", "uniform", "beta", "labels", "sample", "point"],
)
def test_rotors_with_a_spread_of_frequencies(given, nodes, weights):
    t = np.array([0.01, 0.3, 2])
    solution = pickle.loads(pickle.dumps(mk.solve(rotors(3, 0.5, given), 2, tol=1e-6)))
    want = first_harmonic(3, 0.5, nodes, weights, t, 14)
    close(solution.expect([np.cos(x), np.sin(x)], t), np.c_[want.real, want.imag], 1e-6)


def test_free_rotors_lose_their_phases_as_the_frequencies_transform_says():
    model = rotors(0, 0.1, stats.t(3))
    solution, t = mk.solve(model, 2, tol=1e-5, method="grid"), np.array([0.05, 0.5, 2])
    transform = (1 + 3**0.5 * t) * np.exp(-(3**0.5) * t)
    close(solution.expect(np.cos(x), t), np.exp(-0.245 - 0.1 * t) * transform, 1e-5)


def locked(w, pull, D):
    """The stationary mean of cos X, as a continued fraction."""
    ratio = 0
    for k in range(200, 0, -1):
        ratio = pull / 2 / (k * D - 1j * w + pull / 2 * ratio)
    return ratio.real


def test_the_stationary_states_of_lorentzian_rotors():
    states = mk.stationary(rotors(3, 0.5, law.Cauchy(0, 0.5)), tol=1e-6)
    r = optimize.brentq(lambda r: locked(0.5j, 3 * r, 0.5) - r, 0.05, 1, xtol=1e-13)
    found = sorted((float(own.law.expect(ORDER)), own.stable) for own in states)
    close([own for own, _ in found], [0, r], 1e-6)
    assert [stable for _, stable in found] == [False, True]


@pytest.mark.parametrize(
    ("given", "onset"), [(law.Cauchy(0, 0.5), 2), (law.Uniform(-1, 2), 2 / np.arctan(2))]
)
def test_the_onset_of_synchrony(given, onset):
    diagram = mk.continuation(lambda K: rotors(K, 0.5, given), (0.8 * onset, 1.2 * onset), tol=1e-6)
    close([own.parameter for own in diagram.bifurcations], [onset], 1e-5)


def test_the_width_of_the_frequencies_may_vary_as_a_factor():
    def family(width):
        drift, start = [width * v + 3 * E(np.sin(Y[0] - x)), 0], law.Independent(0.0, law.Cauchy())
        return mk.Model(drift=drift, sigma=[1, 0], initial=start, domain=[Circle(), None])

    diagram = mk.continuation(family, (0.9, 1.1), tol=1e-6)
    close([own.parameter for own in diagram.bifurcations], [1], 1e-5)


def relaxing(frozen, start=0.0):
    """dx = (v - x) dt + dW / 2."""
    return mk.Model(drift=[v - x, 0], sigma=[0.5, 0], initial=law.Independent(start, frozen))


def test_what_a_rule_cannot_give_takes_the_whole_density():
    model = relaxing(law.Uniform(-1, 2), law.Normal(0, 0.5))
    end = mk.solve(model, 1, tol=1e-6, method="grid").law(1)
    gain, deviation = -np.expm1(-1), np.sqrt((1 + np.exp(-2)) / 8)
    close(end.expect(x * (v > 0.2)), gain * 0.24, 1e-6)
    close(end.pdf([0.3, 0.4]), stats.norm(0.4 * gain, deviation).pdf(0.3) / 2, 1e-5)
    close(end.marginal(1).cdf(0.5), 0.75, 1e-12)
    close(end.expect(x * np.sin(12 * v)), gain * (np.sin(12) / 144 - np.cos(12) / 12), 1e-6)
    close(end.evaluate(E(x, given=v), None, 0.4), 0.4 * gain, 1e-5)


def test_so_does_a_stationary_law():
    model = mk.Model(
        drift=[v - x - E(x) ** 2 * x**3, 0],
        sigma=[1, 0],
        initial=law.Independent(0.0, law.Uniform(-1, 2)),
    )
    (state,) = mk.stationary(model, tol=1e-6)
    close(state.law.pdf([0.3, 0.4]), stats.norm(0.4, 0.5**0.5).pdf(0.3) / 2, 1e-5)


def test_labels_keep_their_own_starts():
    start = law.Mixture(
        [law.Independent(law.Normal(2, 0.5), 0.0), law.Independent(-1.0, 1.0)], [1, 3]
    )
    model = mk.Model(drift=[-(1 + v) * x, 0], sigma=[1, 0], initial=start)
    solution = mk.solve(model, 1, tol=1e-6)
    means, end = np.array([2 * np.exp(-1), -np.exp(-2)]), solution.law(1)
    close(solution.evaluate(E(x, given=v), 1, None, [0, 1]), means, 1e-6)
    second = stats.norm(means[1], np.sqrt(-np.expm1(-4) / 4))
    close(end.pdf([0.2, 1]), 0.75 * second.pdf(0.2), 1e-5)
    close(end.expect((x < 0.2) * (v == 1)), 0.75 * second.cdf(0.2), 1e-5)
    again = mk.solve(mk.Model(drift=[-(1 + v) * x, 0], sigma=[1, 0], initial=end), 1, tol=1e-4)
    close(again.expect(x, 1), np.exp(-2) / 2 - 0.75 * np.exp(-4), 1e-4)


def test_frozen_coordinates_do_not_count_towards_three():
    half = law.Empirical([0.5, 1.0])
    model = mk.Model(
        drift=[X[3] + X[4] - (X[1] + X[2]) * x, 0, 0, 0, 0],
        sigma=[0.5, 0, 0, 0, 0],
        initial=law.Independent(
            law.Normal(0, 0.5), half, half, law.Normal(1, 0.3), law.Uniform(-1, 2)
        ),
    )
    k = np.array([1, 1.5, 1.5, 2])
    gain = -np.expm1(-k) / k
    second = gain**2 * (1.09 + 1 / 3) + np.exp(-2 * k) / 4 - np.expm1(-2 * k) / (8 * k)
    close(mk.solve(model, 1, tol=1e-6).expect([x, x * x], 1), [gain.mean(), second.mean()], 1e-6)
    (state,) = mk.stationary(model, tol=1e-4)
    close(state.law.expect(x), np.mean(1 / k), 1e-4)


def test_kernels_and_jumps_beside_labels():
    """Each population keeps its mean under an odd kernel among its own members."""
    gap = Y[0] - x
    model = mk.Model(
        drift=[v + E(np.tanh(gap) * (Y[1] == v)) + E(np.tanh(gap)), 0],
        sigma=[0.7, 0],
        jumps=np.array([[1], [0]]) @ levy.Merton(1, 0.2, 0.3),
        initial=law.Independent(law.Normal(), LABELS),
    )
    close(mk.solve(model, 0.3, tol=1e-4).expect(x, 0.3), 0.21, 1e-4)


def test_a_derivative_by_the_width_of_the_frozen_law():
    def family(width):
        return rotors(0, 0.1, law.Cauchy(0, width))

    found = mk.sensitivity(family, {"width": 0.5}, np.cos(x), 1, tol=1e-5)["width"]
    close(found, -np.exp(-0.845), 1e-4)


def test_an_affine_joint_density_with_an_edge_warns():
    start = law.Independent(0.0, law.Uniform(-1, 2))
    model = mk.Model(drift=[v - x - np.tanh(E(x)), 0], sigma=[1, 0], initial=start)
    end = mk.solve(model, 1, tol=1e-6).law(1)
    given = stats.norm(-0.4 * np.expm1(-1), np.sqrt(-np.expm1(-2) / 2))
    with pytest.warns(mk.AccuracyWarning):
        close(end.pdf([0.3, 0.4]), given.pdf(0.3) / 2, 1e-2)


def test_jumps_of_another_coordinate_leave_a_frozen_one_its_rule():
    model = mk.Model(
        drift=[v - x, 0],
        sigma=[0.5, 0],
        jumps=levy.Independent(mk.Jump(1 + v**2, size=0.5), None),
        initial=law.Independent(law.Normal(), law.Uniform(-1, 2)),
    )
    solution = mk.solve(model, 1, tol=1e-5)
    close(solution.expect(x, 1), -np.expm1(-1) * 2 / 3, 1e-5)
    assert solution.stats.nodes < 5000
