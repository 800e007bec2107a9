"""Random models that cross every kind of part, put back into Dynkin's formula."""

import pytest

from random_crossings import Crossing


@pytest.mark.parametrize("seed", range(16))
def test_on_a_line(seed):
    assert Crossing(seed, 1).residual(1e-6) <= 1e-5


@pytest.mark.parametrize("seed", [0, 3, 4, 5])
def test_in_the_plane(seed):
    assert Crossing(seed, 2).residual(1e-4) <= 1e-3


@pytest.mark.parametrize("seed", [4, 5, 7, 12, 14, 23, 25, 26])
def test_a_diffusion_in_the_plane(seed):
    assert Crossing(seed, 2, jumps=False).residual(1e-4) <= 1e-3


@pytest.mark.parametrize("seed", range(16))
def test_stationary(seed):
    assert Crossing(seed, 1, stationary=True).residual(1e-6) <= 1e-5


@pytest.mark.parametrize("seed", [*range(6), 60])
def test_events_on_a_line(seed):
    assert Crossing(seed, 1, events=True).residual(1e-6) <= 1e-5


@pytest.mark.parametrize("seed", [11, 28, 35, 38])
def test_events_in_the_plane(seed):
    assert Crossing(seed, 2, jumps=False, events=True).residual(1e-4) <= 1e-3


@pytest.mark.parametrize("seed", range(16))
def test_stationary_events(seed):
    assert Crossing(seed, 1, stationary=True, events=True).residual(1e-6) <= 1e-5


@pytest.mark.parametrize("seed", [0, 1, 2, *range(5, 12), 101, 104, 106, 110])
def test_common_noise_on_a_line(seed):
    assert Crossing(seed, 1, events=seed > 100, common=True).residual(1e-6) <= 1e-5


@pytest.mark.parametrize("seed", range(3))
def test_common_noise_in_the_plane(seed):
    assert Crossing(seed, 2, jumps=False, common=True).residual(1e-4) <= 1e-3


@pytest.mark.parametrize("seed", [1, 2, 9, 10, 13, 15])
def test_local_terms_on_a_line(seed):
    assert Crossing(seed, 1, events=seed == 1, local=True).residual(1e-6) <= 1e-5


@pytest.mark.parametrize("seed", [0, 2, 4, 8])
def test_stationary_local_terms(seed):
    assert Crossing(seed, 1, stationary=True, local=True).residual(1e-6) <= 1e-5


@pytest.mark.parametrize("seed", [5, 6, 8])
def test_local_terms_in_the_plane(seed):
    assert Crossing(seed, 2, jumps=False, local=True).residual(1e-4) <= 1e-3


@pytest.mark.parametrize("seed", range(10))
def test_a_frozen_coordinate(seed):
    assert Crossing(seed, 2, jumps=False, frozen=True).residual(1e-4) <= 1e-3
