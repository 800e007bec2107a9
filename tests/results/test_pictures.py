"""What the pictures show, against what is known of their laws."""

import numpy as np
import pytest
from matplotlib import pyplot as plt
from scipy import stats

import mkvlevy as mk
from mkvlevy import E, X, Y, law
from mkvlevy.domain import Circle
from mkvlevy.law._plot import density_on_plane
from references import close


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


def test_the_densest_regions_of_a_normal_law_are_its_ellipses():
    x, y, shares = density_on_plane(law.Normal([0, 0], [1, 2]))
    close(shares, stats.chi2(2).cdf(np.add.outer(y**2 / 4, x**2)), 0.01)


def test_a_density_that_is_infinite_at_a_wall_keeps_its_mass_and_ends_there():
    first, second = stats.norm(), stats.gamma(0.3)
    both = law.Independent(first, second)
    x, y, shares = density_on_plane(both)
    a, b = first.rvs(100_000, random_state=0), second.rvs(100_000, random_state=1)
    densities = np.sort(first.pdf(a) * second.pdf(b))
    below = np.searchsorted(densities, np.outer(second.pdf(y), first.pdf(x))) / len(densities)
    close(shares, 1 - below, 0.02)
    assert both.plot().get_ylim()[0] >= 0


def test_each_population_gets_a_curve_and_the_axes_their_names():
    start = law.Independent(law.Normal(), law.Empirical([0, 1]))
    model = mk.Model(
        drift=[(X[1] == 1) - X[0] + 0.1 * E(X[0]), 0],
        sigma=[2**0.5, 0],
        initial=start,
        names=("voltage", "kind"),
    )
    solution = mk.solve(model, 1, tol=1e-5)
    ax = solution.law(1).plot()
    assert [line.get_label() for line in ax.lines] == ["kind = 0", "kind = 1"]
    x, density = ax.lines[1].get_data()
    close(density, stats.norm(2 * solution.expect(X[0] * X[1], 1)).pdf(x) / 2, 1e-4)
    assert ax.get_xlabel() == "voltage"
    assert solution.plot()[1].lines[0].get_label() == "E(voltage)"


def test_contours_leave_what_the_axes_already_hold():
    axes = plt.subplots(1, 3)[1]
    dots = axes[2].scatter([0], [0])
    mk.solve(mk.Model(drift=E(X) - X, sigma=1, dim=2), 1).plot(axes)
    assert list(axes[2].collections) == [dots] and len(axes[2].lines) == 4


def test_a_diagram_on_a_circle_shows_the_order_parameter_without_a_symmetry():
    def family(k):
        return mk.Model(drift=k * E(np.sin(Y - X)) - 0.1 * np.sin(X), sigma=1, domain=Circle())

    diagram = mk.continuation(family, (0.2, 0.6), tol=1e-5)
    ax = diagram.plot()
    assert ax.get_ylabel() == "order parameter"
    close(ax.lines[0].get_ydata().max(), diagram.at(0.6)[0].expect(np.cos(X)), 1e-4)
