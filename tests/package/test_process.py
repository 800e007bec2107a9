"""The process survives, and what users' functions return is never misread."""

import gc
import multiprocessing
import os
import pickle
import sys
import weakref
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import mkvlevy as mk
from mkvlevy import coef, law, levy
from references import close, python

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits")


@pytest.mark.parametrize("b", ["coef.Tanh()", "lambda x: x / (1 + x * x)"])
def test_exit_while_a_daemon_thread_solves(b):
    done = python(f"""
import threading, mkvlevy as mk
from mkvlevy import coef
model, started = mk.Model(-1, {b}, sigma=1, initial=1), threading.Event()
def loop():
    while True:
        mk.solve(model, 1)
        started.set()
threading.Thread(target=loop, daemon=True).start()
started.wait()
""")
    assert (done.returncode, done.stderr) == (0, "")


@linux_only
def test_more_threads_than_can_be_made():
    done = python("""
import resource, mkvlevy as mk
resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
run = mk.simulate(mk.Model(-1, sigma=1), 1, particles=3_000_000, steps=2, threads=300, rng=0)
print(round(run.x.var(), 2))
""")
    assert (done.returncode, done.stdout) == (0, "0.43\n")


def test_the_default_thread_count_heeds_the_limit():
    code = "from mkvlevy import _core; print(_core.default_threads())"
    assert python(code, OMP_NUM_THREADS="8", OMP_THREAD_LIMIT="3").stdout == "3\n"


@linux_only
def test_a_sweep_is_not_pinned_to_one_core():
    code = """
import os
cores, seen = os.sched_getaffinity(0), set()
import numpy as np, mkvlevy as mk
def b(x):
    seen.update(os.sched_getaffinity(0))
    return np.tanh(x)
mk.solve_many([mk.Model(-1, b, sigma=1, initial=1.0)] * 4, 1)
print(seen == cores)
"""
    assert python(code, OMP_PROC_BIND="true").stdout == "True\n"


def test_a_progress_bar_changes_no_global_state():
    done = python("""
import multiprocessing, threading, mkvlevy as mk
mk.solve(mk.Model(-1, sigma=1), 1, progress=True)
multiprocessing.set_start_method("spawn")
print(threading.active_count())
""")
    assert (done.returncode, done.stdout) == (0, "1\n")


def test_a_workers_exception_arrives_as_itself():
    class Refusal(Exception):
        def __init__(self, code, why):
            super().__init__(f"{code}: {why}")
            self.code = code

    parent = os.getpid()

    def b(x):
        if os.getpid() != parent:
            raise Refusal(7, "why")
        return np.tanh(x)

    models = [mk.Model(-1, b, sigma=1), mk.Model(-1, sigma=1)]
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        pytest.raises(mk.SolveManyError) as caught,
    ):
        mk.solve_many(models, 1, executor=pool)
    assert isinstance(caught.value.errors[0], Refusal) and caught.value.errors[0].code == 7
    assert caught.value.solutions[1] is not None


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_every_pickle_protocol(protocol):
    solution = mk.solve(mk.Model(-1, coef.Tanh(), sigma=1, initial=1), 1)
    assert pickle.loads(pickle.dumps(solution, protocol)).beta(1) == solution.beta(1)


@pytest.mark.parametrize(
    "parts",
    [
        lambda fit: {"b": fit.tanh},
        lambda fit: {"b": coef.Feedback(fit.second, coef.Tanh())},
        lambda fit: {"initial": law.FromCF(fit.bell)},
        lambda fit: {"jumps": levy.CompoundPoisson(1, law.FromCF(fit.bell))},
    ],
)
def test_a_cycle_through_a_callable_is_collected(parts):
    class Fit:
        def __init__(self):
            self.law = mk.solve(mk.Model(-1, sigma=1, **parts(self)), 1).law(1)
            self.law.cdf(0.3)

        def tanh(self, x):
            return np.tanh(x)

        def second(self, t, mean):
            return mean

        def bell(self, u):
            return np.exp(-(u[:, 0] ** 2))

    alive = weakref.ref(Fit())
    gc.collect()
    assert alive() is None


@pytest.mark.parametrize("kind", [coef.Tanh, coef.Cos, coef.Gaussian, coef.Power])
def test_terms_can_be_subclassed(kind):
    class Mine(kind):
        pass

    assert law.Normal(1, 1).expect(2 * Mine()) == law.Normal(1, 1).expect(2 * kind())


def test_vectorize_that_starts_on_an_integer():
    hinge = np.vectorize(lambda x: max(x, 0))
    close(law.Normal().expect(hinge), (2 * np.pi) ** -0.5, 1e-9)
    with pytest.raises(TypeError, match="otypes"):
        law.Normal().expect(lambda x: hinge(x))


def test_masked_values_are_refused():
    masked = np.ma.array([1.0, 2.0], mask=[False, True])
    for call in (
        lambda: law.Normal().expect(np.ma.sqrt),
        lambda: law.Empirical(masked),
        lambda: mk.Model(initial=masked),
        lambda: law.Normal().cdf(masked),
    ):
        with pytest.raises(ValueError, match=r"masked|missing"):
            call()
