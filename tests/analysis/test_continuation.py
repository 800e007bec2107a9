"""Bifurcations against published critical values and quadrature."""

import functools
import pickle
import re
import signal

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import mkvlevy as mk
from mkvlevy import E, Model, X, Y, coef, law, levy
from mkvlevy.domain import Circle, Interval
from references import gibbs_mean

x, v = X[0], X[1]
DAWSON = 8**0.5 * special.gamma(0.75) / special.gamma(0.25)


def well(sigma):
    return Model(drift=E(X) - X**3, sigma=sigma)


@functools.cache
def dawson():
    return mk.continuation(well, (0.5, 1.3))


def sech2(scale):
    return integrate.quad(
        lambda z: stats.norm.pdf(z) / np.cosh(scale * z) ** 2, -9, 9, epsabs=1e-14
    )[0]


def check(diagram, *points, tol=1e-8):
    """Each point is a kind, a parameter and any frequency."""
    assert [own.kind for own in diagram.bifurcations] == [point[0] for point in points]
    for own, (_, parameter, *frequency) in zip(diagram.bifurcations, points, strict=True):
        assert abs(own.parameter - parameter) <= own.error * max(abs(parameter), 1)
        assert abs(own.frequency - sum(frequency)) <= own.error <= tol
    assert all(state.error <= tol for branch in diagram.branches for state in branch.states)


def test_dawsons_pitchfork():
    diagram = dawson()
    check(diagram, ("branch", DAWSON))
    assert len(diagram.branches) == 3
    for branch in diagram.branches:
        for sigma, state in zip(branch.parameters, branch.states, strict=True):
            mean = state.law.mean()[0]
            assert abs(gibbs_mean(mean, sigma) - mean) < 1e-8
            assert state.stable == (abs(mean) > 1e-3 or sigma >= diagram.bifurcations[0].parameter)
    assert abs(diagram.bifurcations[0].state.rates[0]) < 1e-7


@pytest.mark.parametrize(
    ("sigma", "count"), [(0.5, 3), (0.7, 3), (0.9555, 3), (0.957, 1), (1.3, 1)]
)
def test_the_states_at_any_parameter(sigma, count):
    means = np.array([state.law.mean()[0] for state in dawson().at(sigma)])
    m = optimize.brentq(lambda m: gibbs_mean(m, sigma) - m, 1e-3, 2, xtol=1e-14) if count > 1 else 0
    np.testing.assert_allclose(means, [-m, 0, m][:count], atol=1e-8)


def test_the_state_at_the_bifurcation_itself():
    (point,) = dawson().bifurcations
    assert dawson().at(point.parameter) == [point.state]


@pytest.mark.parametrize(
    ("span", "tol"),
    [((0.95, 0.96), 1e-8), ((3, 0.1), 1e-4), ((0.8, 1.1), 1e-10), ((0.6, 0.957), 1e-8)],
)
def test_any_span_and_tolerance(span, tol):
    diagram = mk.continuation(well, span, tol=tol)
    check(diagram, ("branch", DAWSON), tol=tol)
    assert len(diagram.branches) == 3


def test_hysteresis_is_one_branch_round_two_folds():
    def slope(y):
        return (gibbs_mean(y + 1e-5, 0.7) - gibbs_mean(y - 1e-5, 0.7)) / 2e-5 - 1

    y = optimize.brentq(slope, 0, 2)
    h = gibbs_mean(y, 0.7) - y
    diagram = mk.continuation(lambda tilt: Model(drift=E(X) - X**3 + tilt, sigma=0.7), (-0.6, 0.6))
    check(diagram, ("fold", -h), ("fold", h))
    assert len(diagram.branches) == 1
    assert [state.stable for state in diagram.at(h - 1e-4)] == [True, False, True]
    assert abs(diagram.bifurcations[0].state.law.mean()[0] - gibbs_mean(y, 0.7)) < 1e-7


def rotors(kernel, **noise):
    return lambda k: Model(drift=k * E(kernel), **(noise or {"sigma": 1}), domain=Circle())


KOU_ONSET = (
    1
    / integrate.quad(
        lambda u: u / np.sinh(np.pi * u / 2) * np.exp(-u * u / 16) / (1 + u * u / 9),
        0,
        40,
        epsabs=1e-14,
    )[0]
)
CHAIN = np.eye(20, k=1) + np.eye(20, k=-1)
KNOWN = {
    "Kuramoto": (rotors(np.sin(Y - X)), (0, 3), 2, [("branch", 1)]),
    "Levy rotors": (
        rotors(np.sin(Y - X), jumps=levy.Stable(1.5, scale=0.7)),
        (0.8, 1.6),
        2,
        [("branch", 2 * 0.7**1.5)],
    ),
    "Sakaguchi": (
        rotors(np.sin(Y - X - 0.3)),
        (0.2, 3),
        1,
        [("hopf", 1 / np.cos(0.3), np.tan(0.3) / 2)],
    ),
    "Maier-Saupe": (rotors(np.sin(2 * (Y - X))), (0.2, 6), 2, [("branch", 2)]),
    "moving walls": (
        lambda w: Model(drift=E(X), sigma=1, domain=Interval(-w, w)),
        (0.5, 2),
        3,
        [("branch", 1.5**0.5)],
    ),
    "transcritical": (
        lambda r: Model(drift=r * E(X) - E(X) ** 2 - (X - E(X)) ** 3, sigma=0.3),
        (-1, 1),
        3,
        [("branch", 0)],
    ),
    "a closed loop": (
        lambda r: Model(drift=1 - r * r - E(X) ** 2 + E(X) - X, sigma=0.3),
        (-2, 2),
        1,
        [("fold", -1), ("fold", 1)],
    ),
    "affine jumps": (
        lambda g: Model(-1, g * coef.Tanh(), sigma=0.5, jumps=levy.Kou(2, 0.5, 3, 3)),
        (0.5, 3),
        3,
        [("branch", KOU_ONSET)],
    ),
    "the jumps' rate": (
        lambda r: Model(
            drift=(1 - E(X**2)) * X + 1.5 * (E(X) - X), sigma=1.5, jumps=levy.Kou(r, 0.5, 3, 3)
        ),
        (3, 4),
        3,
        [("branch", 3.375)],
    ),
    "affine Hopf": (
        lambda k: Model(drift=[v, -x - v + k * E(np.tanh(v))], sigma=[0, 0.6]),
        (0.5, 2),
        1,
        [("hopf", 1 / sech2(0.18**0.5), 1)],
    ),
    "a chain": (
        lambda g: Model(-1, g * CHAIN @ coef.Tanh(), sigma=0.5),
        (0.3, 0.6),
        5,
        [("branch", 0.5 / np.cos(k * np.pi / 21) / sech2(0.125**0.5)) for k in (1, 2)],
    ),
}


@pytest.mark.parametrize(("family", "span", "branches", "points"), KNOWN.values(), ids=KNOWN)
def test_known_bifurcations(family, span, branches, points):
    def within(p):
        assert span[0] <= p <= span[1]
        return family(p)

    diagram = mk.continuation(within, span)
    check(diagram, *points)
    assert len(diagram.branches) == branches


def test_a_hopf_point_of_the_mean_and_the_variance():
    """m' = (c - 1) m and c' = s - 2 (1 + m) c + 3 c^2 have trace 0 at c = 1, m = 2."""
    m, c = E(X), E((X - E(X)) ** 2)

    def family(s):
        return Model(
            drift=(c - 1) * m + (1.5 * c - 1 - m) * (X - m), sigma=s**0.5, initial=law.Normal(2, 1)
        )

    points = [own for own in mk.continuation(family, (2.5, 3.5)).bifurcations if own.kind == "hopf"]
    np.testing.assert_allclose(
        [(own.parameter, own.frequency) for own in points], [(3, 2)], rtol=1e-8
    )


def test_bounded_confidence_clusters_abruptly():
    def family(sigma):
        return Model(drift=E((Y - X) * (abs(Y - X) < 0.2)), sigma=sigma, domain=Circle(0, 1))

    k = 2 * np.pi
    diagram = mk.continuation(family, (0.08, 0.12))
    onset, fold = diagram.bifurcations
    assert (onset.kind, fold.kind) == ("branch", "fold")
    assert (
        abs(onset.parameter - 2 * ((np.sin(0.2 * k) - 0.2 * k * np.cos(0.2 * k)) / k**3) ** 0.5)
        < 1e-8
    )
    between = diagram.at((onset.parameter + fold.parameter) / 2)
    assert sorted(state.stable for state in between) == [False, True, True]


def test_a_kinetic_pitchfork():
    diagram = mk.continuation(
        lambda s: Model(drift=[v, E(x) - x**3 - v], sigma=[0, s]), (0.9, 1.1), tol=1e-6
    )
    check(diagram, ("branch", DAWSON), tol=1e-6)
    assert len(diagram.branches) == 3


def test_a_diagram_in_the_plane_has_the_same_bits_on_any_thread_count():
    def table(threads):
        diagram = mk.continuation(
            lambda s: Model(drift=[v, E(x) - x**3 - v], sigma=[0, s]),
            (1.2, 1.3),
            tol=1e-5,
            threads=threads,
        )
        return [(own.error, own.law.expect(x**2)) for own in diagram.branches[0].states]

    assert table(1) == table(3)


def test_two_natural_frequencies_start_to_oscillate():
    """Bonilla, Neu and Spigler: K = 4 D, with frequency sqrt(w^2 - D^2)."""
    start = law.Independent(0, law.Empirical([-1, 1]))

    def family(k):
        return Model(
            drift=[v + k * E(np.sin(Y[0] - x)), 0],
            sigma=[1, 0],
            domain=[Circle(), None],
            initial=start,
        )

    check(mk.continuation(family, (1.5, 2.5), tol=1e-6), ("hopf", 2, 0.75**0.5), tol=1e-6)


def test_a_branch_that_ends_warns_and_is_kept():
    with pytest.warns(mk.AccuracyWarning, match="cannot be continued") as caught:
        diagram = mk.continuation(lambda a: Model(a, sigma=1), (-1, 0.5))
    assert abs(float(re.search(r"beyond (\S+),", str(caught[0].message))[1])) < 1e-2
    assert abs(diagram.at(-0.25)[0].law.var()[0] - 2) < 1e-8


@pytest.mark.parametrize("kind", [KeyError, ValueError, mk.ConvergenceError])
@pytest.mark.parametrize("calls", [0, 2, 10, 40, 60])
def test_an_exception_of_the_family_arrives_unchanged(kind, calls):
    error, seen = kind("mine"), []

    def family(sigma):
        if len(seen) == calls:
            raise error
        seen.append(sigma)
        return well(sigma)

    with pytest.raises(kind) as caught:
        mk.continuation(family, (0.5, 1.3))
    assert caught.value is error


def test_a_signal_stops_it():
    def interrupt(*_):
        raise KeyboardInterrupt

    before = signal.signal(signal.SIGALRM, interrupt)
    signal.setitimer(signal.ITIMER_REAL, 0.3)
    try:
        with pytest.raises(KeyboardInterrupt):
            mk.continuation(
                lambda s: Model(drift=E(X) - X**3, sigma=s, dim=3), (0.5, 1.3), threads=1
            )
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)


def test_a_diagram_of_a_lambda_pickles_and_shows_progress(capsys):
    diagram = mk.continuation(
        lambda s: Model(drift=E(X) - X**3, sigma=s), (0.9, 1.0), progress=True
    )
    assert "100%" in capsys.readouterr().err
    copy = pickle.loads(pickle.dumps(diagram))
    assert repr(copy) == "<Diagram on [0.9, 1]: 3 branches; branch at 0.955978>"
    assert repr(copy.bifurcations[0]).startswith("<Bifurcation: branch at 0.95597")
    assert repr(copy.branches[0]).startswith("<Branch from 0.9 to 1:")
    assert [repr(state) for state in copy.at(0.92)] == [repr(state) for state in diagram.at(0.92)]


def test_the_picture_is_solid_where_stable_and_marks_the_point():
    plt = pytest.importorskip("matplotlib.pyplot")
    ax = dawson().plot(X)
    (dashed,) = [line.get_xydata() for line in ax.lines if line.get_linestyle() == "--"]
    np.testing.assert_allclose(dashed[[0, -1]], [[0.5, 0], [DAWSON, 0]], atol=1e-7)
    for line in (line for line in ax.lines if line.get_linestyle() == "-"):
        assert max(abs(gibbs_mean(m, s) - m) for s, m in line.get_xydata()[::7]) < 1e-4
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [
        "stable",
        "unstable",
        "branch point",
    ]
    assert [text.get_text() for text in ax.texts] == ["0.956"]
    assert mk.continuation(rotors(np.sin(Y - X)), (0.5, 2)).plot().get_ylabel() == "order parameter"
    with pytest.raises(ValueError, match="scalar"):
        dawson().plot([X, X**2])
    plt.close("all")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: mk.continuation(well(1), (0, 1)), "family"),
        (lambda: mk.continuation(lambda p: p, (0, 1)), "family must return"),
        (lambda: mk.continuation(well, (1, 1)), "span"),
        (lambda: mk.continuation(well, (1, 2, 3)), "span"),
        (lambda: mk.continuation(well, (1, np.inf)), "span"),
        (lambda: mk.continuation(well, (1, 2), tol=1), "tol"),
        (lambda: mk.continuation(lambda p: Model(drift=p * mk.t - X, sigma=1), (1, 2)), "time"),
        (lambda: mk.continuation(lambda p: Model(-1, sigma=1, dim=int(p)), (1, 2)), "dimension"),
        (
            lambda: mk.continuation(
                lambda p: Model(drift=[v - x**3, 0], sigma=[1, 0], initial=law.Normal([0, 0], p)),
                (1, 2),
            ),
            "never moves",
        ),
        (lambda: dawson().at(2), "p must be between"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises((ValueError, TypeError), match=words):
        call()


def test_a_family_without_stationary_laws():
    with pytest.raises(mk.ConvergenceError, match="no stationary law"):
        mk.continuation(lambda a: Model(a, sigma=1), (1, 2))
