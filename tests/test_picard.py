import numpy as np
import pytest

import mkvlevy as mk
from mkvlevy import benchmarks, coef, law
from references import bump_model, close, turning_model, turning_reference


@pytest.mark.parametrize("name", benchmarks.examples())
def test_the_papers_examples_converge_at_first_order(name):
    example, steps = benchmarks.examples()[name], [16, 64, 256]
    errors = []
    for n in steps:
        solution = mk.picard(example.model, example.T, n)
        errors.append(np.abs(solution.beta(solution.t[:-1]) - example.beta(solution.t[1:])).max())
        assert errors[-1] < solution.error
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(-1, abs=0.12)


@pytest.mark.parametrize("a", [0.0, 1e-9, -2.0])
def test_benchmarks_hold_for_other_parameters(a):
    for example in benchmarks.kou(a, 0.3, 2.0, 0.6, 2.0, 3.0, T=2), benchmarks.cauchy(3, a, 0.2):
        t = np.linspace(0, example.T, 9)
        solution = mk.solve(example.model, example.T, tol=1e-11)
        close(solution.beta(t), example.beta(t), 1e-11)
        close(solution.shift(t), example.shift(t), 1e-11)


def test_the_scheme_is_the_papers_to_rounding():
    steps, h, a, beta = 8, 0.25, np.full(8, 0.3), np.full(8, -0.2)
    for _ in range(3):
        m, v = 0.5, 0.36
        for i in range(steps):
            m = np.exp(a[i] * h) * m + np.expm1(a[i] * h) / a[i] * beta[i]
            v = np.exp(2 * a[i] * h) * v + 0.49 * np.expm1(2 * a[i] * h) / (2 * a[i])
            a[i] = -1 + 0.8 * np.exp(-m * m / (2 + 2 * v)) / np.sqrt(1 + v)
            beta[i] = np.sin(m) * np.exp(-v / 2)
    solution = mk.picard(bump_model(b=coef.Sin(), jumps=None), 2, steps, start=(0.3, -0.2))
    close(solution.alpha(solution.t).ravel(), [*a, a[-1]], 1e-14)
    close(solution.beta(solution.t).ravel(), [*beta, beta[-1]], 1e-14)
    assert solution.stats.sweeps == len(solution.stats.residuals) == 3


def test_the_default_start_is_the_mean_under_the_initial_law():
    model = mk.Model(-coef.Step(), coef.Cos(), sigma=1.0, initial=law.Normal(0.0, 2.0))
    given = mk.picard(model, 1, 4, 1, start=(-0.5, np.exp(-2)))
    close(mk.picard(model, 1, 4, 1).beta(given.t), given.beta(given.t), 1e-12)


def test_first_order_convergence_with_matrices_that_do_not_commute():
    _, alpha, beta = turning_reference(1.0)
    errors = []
    for steps in 16, 32, 64:
        solution = mk.picard(turning_model(), 1, steps, 8)
        errors.append(
            np.abs(solution.alpha(1) - alpha[-1]).max() + np.abs(solution.beta(1) - beta[-1]).max()
        )
    close(np.log2(np.divide(errors[:-1], errors[1:])), 1, 0.1)


@pytest.mark.parametrize(
    "term",
    [
        coef.Step(),
        coef.Arctan(),
        coef.Power(k=2) / 5,
        coef.Ridge(np.abs, breaks=[0]),
        coef.Function(lambda x: np.tanh(x)),
        coef.FromTransform(lambda u: np.pi * np.exp(-np.abs(u))),
        coef.Damped(lambda u: np.pi * np.exp(-np.abs(u))),
        coef.Feedback(lambda t, m: np.sin(t + m), coef.Power()),
    ],
    ids=repr,
)
def test_every_term_converges_to_what_solve_gives(term):
    model = bump_model(b=term)
    close(mk.picard(model, 0.5, 32).beta(0.5), mk.solve(model, 0.5).beta(0.5), 3e-3)
