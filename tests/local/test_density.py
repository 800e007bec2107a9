"""Densities in the coefficients and in means, against Hopf and Cole, Barenblatt and Gibbs."""

import pickle

import numpy as np
import pytest
from scipy import optimize, special, stats

import mkvlevy as mk
from mkvlevy import E, X, law, levy
from mkvlevy.domain import Circle, Interval
from references import close, integral

x, v = X[0], X[1]
ENTROPY = -np.log(mk.density(X))


def burgers_cdf(places, c, s, t=1.0, deviation=0.8):
    """For the drift c p, by the transform of Hopf and Cole."""
    z, w = np.polynomial.hermite_e.hermegauss(150)
    start = special.ndtr((np.asarray(places)[:, None] + s * np.sqrt(t) * z) / deviation)
    return -np.log(np.exp(-2 * c / s**2 * start) @ w / w.sum()) * s * s / (2 * c)


def burgers(c=3.0, s=0.7):
    return mk.Model(drift=c * mk.density(X), sigma=s, initial=law.Normal(0, 0.8))


@pytest.mark.parametrize("method", ["fourier", "grid"])
def test_entropy_of_a_normal_law(method):
    solution = mk.solve(mk.Model(-1, sigma=0.8, initial=law.Normal(1, 0.3)), 1, method=method)
    t = np.array([0, 0.3, 1])
    variances = 0.09 * np.exp(-2 * t) - 0.32 * np.expm1(-2 * t)
    close(solution.expect(ENTROPY, t), np.log(2 * np.pi * np.e * variances) / 2, 1e-7)


@pytest.mark.parametrize("method", ["fourier", "grid"])
def test_mutual_information(method):
    start = law.MultivariateNormal([0, 1], [[1, 0.8], [0.8, 1]])
    solution = mk.solve(mk.Model(sigma=0.5, initial=start), 1, tol=1e-7, method=method)
    f = np.log(mk.density(X) / (mk.density(x) * mk.density(v)))
    close(solution.expect(f, 1), -np.log(1 - 0.64**2) / 2, 1e-6)


@pytest.mark.parametrize(
    ("own", "entropy"),
    [(law.Cauchy(1, 2), np.log(8 * np.pi)), (law.Uniform(0, 3), np.log(3)), (law.Exponential(), 1)],
)
def test_entropy_of_any_law(own, entropy):
    close(own.expect(ENTROPY), entropy, 1e-8)


def test_the_density_of_a_multiple_has_its_jacobian():
    close(law.Normal().evaluate(mk.density(2 * X + 1), 0.3), stats.norm(1, 2).pdf(1.6), 1e-12)


@pytest.mark.parametrize(("c", "s"), [(3, 0.7), (-2, 0.3)])
def test_burgers_equation(c, s):
    places = [-1.5, -0.5, 0.5, 1.5]
    solution = pickle.loads(pickle.dumps(mk.solve(burgers(c, s), 1)))
    close(solution.law(1).cdf(places), burgers_cdf(places, c, s), 1e-7)


def test_burgers_equation_from_a_point():
    end = mk.solve(mk.Model(drift=mk.density(X), sigma=1), 1).law(1)
    places = np.array([-0.5, 0.5, 1.5])
    close(end.cdf(places), -np.log(1 + np.expm1(-2) * special.ndtr(places)) / 2, 1e-7)


def test_a_porous_medium_from_a_point():
    model = mk.Model(sigma=np.sqrt(2 * mk.density(X)), initial=2)
    close(mk.solve(model, 1, tol=1e-4).law(1).var(), 9 ** (2 / 3) / 5, 1e-4)


def test_burgers_equation_in_one_coordinate_of_two():
    model = mk.Model(drift=[v - x, 3 * mk.density(v)], sigma=0.7, initial=law.Normal([0, 0], 0.8))
    places = [-0.5, 0.5, 1.5]
    end = mk.solve(model, 1, tol=1e-6).law(1)
    close(end.marginal(1).cdf(places), burgers_cdf(places, 3, 0.7), 1e-5)


def test_burgers_equation_by_particles():
    places = np.array([-0.5, 0.5, 1.5])
    run = mk.simulate(burgers(), 1, particles=100_000, steps=50, rng=1)
    close(run.law(1).cdf(places), burgers_cdf(places, 3, 0.7), 1e-2)


def test_particles_to_a_tolerance_count_the_bias_of_the_kernel():
    solution = mk.solve(burgers(), 1, tol=5e-2, method="particles", rng=1)
    exact = mk.solve(burgers(), 1).expect([X, X**2], 1)
    close((solution.expect([X, X**2], 1) - exact) / np.maximum(exact, 1), 0, solution.error)


def test_common_noise_only_shifts_burgers_equation():
    model = mk.Model(
        drift=3 * mk.density(X), sigma=0.7, common_sigma=0.5, initial=law.Normal(0, 0.8)
    )
    solution = mk.solve(model, 1, common=mk.NoisePath([0, 0.4, 1], [0, -1, 0.6]))
    places = np.array([-0.5, 0.5, 1.5])
    close(solution.law(1).cdf(places + 0.3), burgers_cdf(places, 3, 0.7), 1e-7)
    close(solution.expect(ENTROPY, 1), mk.solve(burgers(), 1).expect(ENTROPY, 1), 1e-7)


@pytest.mark.parametrize(
    ("m", "T", "tol"), [(1.5, 1, 1e-6), (2, 1, 1e-6), (2, 2, 1e-6), (3, 1, 1e-4)]
)
def test_a_porous_medium_keeps_barenblatts_shape(m, T, tol):
    start = stats.beta(m / (m - 1), m / (m - 1), -1, 2)
    age = (m - 1) / (2 * m * (m + 1)) / start.pdf(0) ** (m - 1)
    width, places = (1 + T / age) ** (1 / (m + 1)), np.array([0.5, 0.97, 1.03])
    model = mk.Model(sigma=np.sqrt(2 * mk.density(X) ** (m - 1)), initial=start)
    end = mk.solve(model, T, tol=tol).law(T)
    close(end.var(), start.var() * width**2, tol)
    close(end.cdf(width * places), start.cdf(places), 10 * tol)


def crowded_density(places, c, dim=1):
    def p(r, level):
        return special.lambertw(2 * c * np.exp(level - r * r / 2)).real / (2 * c)

    def excess(level):
        return integral(lambda r: 2 * (np.pi * r) ** (dim - 1) * p(r, level), 0, 3, 12) - 1

    return p(np.asarray(places), optimize.brentq(excess, -3, 30, xtol=1e-13))


def crowding(c, dim=1):
    return mk.Model(drift=-X, sigma=np.sqrt(2 + 2 * c * mk.density(X)), dim=dim)


def test_crowding_has_its_stationary_law():
    (state,) = mk.stationary(crowding(2), tol=1e-7)
    assert state.stable
    close(state.law.pdf([0, 2]), crowded_density([0, 2], 2), 1e-6)
    # The mean decays at its own rate, whatever the noise.
    close(state.rates[0], -1, 1e-4)


def test_crowding_in_the_plane():
    (state,) = mk.stationary(crowding(5, 2), tol=1e-6)
    close(state.law.pdf([[0, 0], [1.2, 1.6]]), crowded_density([0, 2], 5, 2), 1e-5)


def test_crowding_delays_synchrony():
    def rotors(c):
        sigma = np.sqrt(1 + c * mk.density(X))
        return mk.Model(drift=2 * E(np.sin(mk.Y - X)), sigma=sigma, domain=Circle())

    (point,) = mk.continuation(rotors, (2, 4), tol=1e-7).bifurcations
    close(point.parameter, np.pi, 1e-5)


def test_a_rate_may_read_the_density():
    jumps = mk.Jump(4 * mk.density(X), size=0.5)
    solution = mk.solve(mk.Model(sigma=0.5, jumps=jumps, initial=law.Normal()), 1, tol=1e-7)
    t, w = np.polynomial.legendre.leggauss(12)
    close(solution.expect(X, 1), w @ solution.expect(mk.density(X), (1 + t) / 2), 1e-7)


def test_an_affine_model_may_hold_a_mean_of_the_density():
    model = mk.Model(drift=-np.sqrt(np.pi) * E(mk.density(X)) * X, initial=law.Normal(0, 2))
    close(mk.solve(model, 1, tol=1e-7).law(1).std(), 1.5, 1e-6)


def test_a_moving_wall_scales_the_density():
    walls = Interval(0, 1 + mk.t)
    model = mk.Model(drift=X / (1 + mk.t), sigma=1, initial=law.Uniform(), domain=walls)
    close(mk.solve(model, 1).expect(ENTROPY, 1), np.log(2), 1e-7)


def test_a_box_in_logarithms_gives_the_density_of_the_price():
    solution = mk.solve(mk.Model(sigma=[0.3 * x, 0.2 * v], initial=[1, 2]), 1, tol=1e-7)
    entropy = stats.lognorm(0.3, scale=np.exp(-0.045)).entropy()
    close(solution.expect(-np.log(mk.density(x)), 1), entropy, 1e-6)


@pytest.mark.parametrize(
    ("domain", "start", "want"),
    [
        (None, law.Normal(), 1 / (2 * np.sqrt(2 * np.pi))),
        (Interval(0, 2), law.Uniform(0, 2), 0.5),
        (Circle(), law.Uniform(-np.pi, 2 * np.pi), 1 / (2 * np.pi)),
    ],
)
def test_the_kernel_estimate_respects_the_domain(domain, start, want):
    model = mk.Model(sigma=1, initial=start, domain=domain)
    run = mk.simulate(model, 1, particles=100_000, steps=2, rng=0)
    close(run.expect(mk.density(X)) / want, 1, 1e-2)


def test_the_kernel_estimate_takes_heavy_tails_and_replicas():
    model = mk.Model(jumps=levy.Stable(1))
    run = mk.simulate(model, 1, particles=30_000, steps=1, replicas=2, rng=0)
    close(run.expect(mk.density(X)) * 2 * np.pi, [[1], [1]], 3e-2)


def test_one_particle_moves_among_the_others():
    solution, places = mk.solve(burgers(), 1), np.array([-1, 0.5, 2])
    found = mk.loglikelihood(burgers(), mk.data.Snapshots(1, places), tol=1e-5)
    close(found, np.log(solution.law(1).pdf(places)).sum(), 1e-4)


@pytest.mark.parametrize("z", [X**2, x + v, [x, x], 1.0, mk.t])
def test_only_coordinates_have_a_density(z):
    with pytest.raises(ValueError, match="z must be X or different coordinates"):
        mk.Model(drift=[mk.density(z), 0], sigma=1)


def test_a_point_has_no_entropy():
    with pytest.raises(ValueError, match="density"):
        mk.solve(mk.Model(sigma=1), 1).expect(ENTROPY, 0)


def test_a_start_on_a_reflecting_wall_is_half_of_a_mirrored_one():
    def solved(**parts):
        return mk.solve(mk.Model(sigma=1, **parts), 1, tol=1e-6)

    half = solved(drift=-mk.density(X) * np.tanh(X), domain=mk.domain.Interval(0))
    whole = solved(drift=-2 * mk.density(X) * np.tanh(X))
    close(half.expect(X**2, 1), whole.expect(X**2, 1), 2e-6)
