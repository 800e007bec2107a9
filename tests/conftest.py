import os

# Before the libraries load. Parallel test workers share the cores, so idle threads must not spin.
os.environ.update(MPLBACKEND="Agg", OMP_WAIT_POLICY="passive", OPENBLAS_NUM_THREADS="1")

import pytest
from hypothesis import settings

from mkvlevy import _core

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--draw", action="store_true", help="redraw the manual's pictures")
    parser.addoption("--laws", type=int, default=24, help="random laws in test_law_properties.py")


def pytest_generate_tests(metafunc):
    if "law_seed" in metafunc.fixturenames:
        metafunc.parametrize("law_seed", range(metafunc.config.getoption("laws")))


@pytest.fixture(params=_core.instruction_sets())
def instruction_set(request):
    _core.use_instruction_set(request.param)
    yield request.param
    _core.use_instruction_set(_core.instruction_sets()[0])
