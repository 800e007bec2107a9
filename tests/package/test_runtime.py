"""Threads, processes, interruption and sweeps."""

import multiprocessing
import os
import pickle
import signal
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import cloudpickle
import numpy as np
import pytest
import threadpoolctl
from scipy import stats

import mkvlevy as mk
from mkvlevy import _core, coef, law, levy
from references import bump_model, close, python, turning_a, turning_model

BLOWING_UP = mk.Model(b=coef.Power(k=2), initial=2.0)


def large_models():
    jumps = levy.Kou(1, 0.5, 3, 3)
    gains = np.sin(np.arange(144.0)).reshape(12, 12)
    return [
        mk.Model(-1 + coef.Gaussian(), coef.Tanh(), sigma=0.5, jumps=jumps, initial=[1, 0, 0.5]),
        mk.Model(
            -np.eye(12) + gains / 9, gains @ coef.Tanh(), sigma=0.5, jumps=jumps, initial=gains[0]
        ),
        turning_model(a=turning_a),
    ]


@pytest.mark.parametrize("model", large_models(), ids=["cubature", "network", "callable"])
def test_the_same_bits_on_any_thread_count(model):
    def outputs(threads):
        solution = mk.solve(model, 0.5, tol=1e-6, threads=threads)
        return np.append(solution.alpha(solution.t), solution.beta(solution.t)).tobytes()

    assert outputs(1) == outputs(2) == outputs(5)


def test_thread_settings_are_respected():
    if not any(pool["user_api"] == "openmp" for pool in threadpoolctl.threadpool_info()):
        pytest.skip("built without OpenMP")
    for limit in 1, 3:
        with threadpoolctl.threadpool_limits(limit, "openmp"):
            assert _core.thread_count() == limit
    code = "from mkvlevy import _core; print(_core.thread_count())"
    assert python(code, OMP_NUM_THREADS="5").stdout == "5\n"


def test_a_fit_on_one_thread_calls_a_function_on_that_thread_alone():
    callers = set()

    def pull(x):
        callers.add(threading.get_ident())
        return np.tanh(x)

    sets = [mk.data.Means(mk.X, [t], [t / 2], 0.01) for t in (0.1, 0.2, 0.3, 0.4)]
    with threadpoolctl.threadpool_limits(2, "openmp"):
        mk.fit(
            lambda c: mk.Model(drift=c + mk.E(mk.apply(pull, mk.X)), sigma=1),
            {"c": 0.5},
            sets,
            threads=1,
        )
    assert callers == {threading.get_ident()}


class Mine(Exception):
    pass


@pytest.mark.parametrize("place", ["function", "feedback", "exponent", "transform"])
def test_a_users_exception_arrives_unchanged(place):
    raised = []

    def fragile(x):
        if raised:
            raise raised[0]
        return np.exp(-np.square(x))

    model = {
        "function": lambda: bump_model(b=fragile),
        "feedback": lambda: bump_model(b=coef.Feedback(fragile)),
        "exponent": lambda: bump_model(jumps=levy.FromExponent(lambda u: fragile(u) - 1)),
        "transform": lambda: bump_model(b=coef.FromTransform(fragile)),
    }[place]()
    raised.append(Mine())
    with pytest.raises(Mine) as caught:
        mk.solve(model, 1, threads=2)
    assert caught.value is raised.pop()
    assert mk.solve(model, 1, threads=2).error <= 1e-8


def test_concurrent_calls_on_one_model():
    def work(model):
        solution = mk.solve(model, 0.5, tol=1e-6)
        return solution.beta(0.5).tobytes() + solution.law(0.5).marginal(0).pdf(0.3).tobytes()

    def models():
        samples = law.Empirical(np.random.default_rng(0).normal(size=5000))
        return turning_model(a=turning_a), bump_model(
            initial=samples, jumps=levy.CompoundPoisson(1, stats.beta(2, 3))
        )

    for shared, fresh in zip(models(), models(), strict=True):
        with ThreadPoolExecutor(4) as pool:
            assert set(pool.map(work, [shared] * 8)) == {work(fresh)}


def threaded_solve(_=None):
    return mk.solve(large_models()[0], 0.3, tol=1e-6, threads=2).beta(0.3).tolist()


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_solve_after_fork_does_not_hang():
    want, results = threaded_solve(), multiprocessing.get_context("fork").Queue()
    child = multiprocessing.get_context("fork").Process(
        target=lambda: results.put(threaded_solve()), daemon=True
    )
    child.start()
    assert results.get(timeout=60) == want == threaded_solve()


LONG_CALLS = {
    "solve": lambda: mk.solve(turning_model(), 1e4, max_step=0.1),
    "picard": lambda: mk.picard(turning_model(), 1, 10**6),
    "grid": lambda: mk.solve(mk.Model(drift=np.cos(9 * mk.t) - mk.X**3, sigma=1), 1e4),
    "simulate": lambda: mk.simulate(turning_model(), 1, particles=10**6, steps=10**6),
    "solve_many": lambda: mk.solve_many([turning_model()] * 50, 1e4, max_step=0.1),
    "cf": lambda: law.Empirical(np.eye(5).repeat(10**5, 0)).cf(np.ones((10**6, 5))),
}


@pytest.mark.parametrize("name", LONG_CALLS)
def test_ctrl_c_stops_a_call_that_would_take_minutes(name):
    timer = threading.Timer(0.4, os.kill, (os.getpid(), signal.SIGINT))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            LONG_CALLS[name]()
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)
    assert mk.solve(bump_model(), 1).error <= 1e-8


def test_models_solutions_and_laws_pickle():
    plain = bump_model(initial=law.Mixture([stats.t(4), mk.solve(bump_model(), 1).law(1)]))
    for model, module in (plain, pickle), (bump_model(b=lambda x: np.sin(x)), cloudpickle):
        solution = mk.solve(model, 1, tol=1e-6)
        state = solution.law(1)
        density = state.pdf(0.2)
        copies = pickle.loads(module.dumps((model, solution, state)))
        assert (
            mk.solve(copies[0], 1, tol=1e-6).beta(0.4) == copies[1].beta(0.4) == solution.beta(0.4)
        )
        assert copies[2].pdf(0.2) == density
    assert pickle.loads(pickle.dumps(mk.ConvergenceError("stopped", 0.5))).time == 0.5


def check_sweep(executor):
    models = [bump_model(sigma=s) for s in (0.5, 1, 2)] + [bump_model(b=lambda x: np.sin(x))]
    want = [mk.solve(model, 1).beta(1) for model in models]
    close([s.beta(1) for s in mk.solve_many(iter(models), 1, executor=executor)], want, 0)
    with pytest.raises(mk.SolveManyError, match="model 1: ConvergenceError") as caught:
        mk.solve_many([models[0], BLOWING_UP, models[2]], 1, executor=executor)
    first, failed, last = caught.value.solutions
    assert failed is None and list(caught.value.errors) == [1]
    close([first.beta(1), last.beta(1)], want[:3:2], 0)


def test_a_sweep_on_local_threads():
    check_sweep(None)
    assert mk.solve_many([], 1) == []


def test_a_sweep_on_processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        check_sweep(pool)


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_a_sweep_on_a_dask_cluster():
    from dask.distributed import Client, LocalCluster

    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        check_sweep(client.get_executor())


def test_progress_bars(capsys):
    mk.solve(bump_model(), 1, progress=True)
    mk.solve(bump_model(), 1, method="grid", progress=True)
    mk.picard(bump_model(), 1, 4, progress=True)
    mk.simulate(bump_model(), 1, particles=10, steps=4, progress=True)
    mk.solve_many([bump_model()], 1, progress=True)
    shown = capsys.readouterr().err
    assert all(f"{name}: 100%" in shown for name in ("solve", "picard", "simulate", "solve_many"))


def test_importing_loads_nothing_heavy():
    late = {"scipy", "matplotlib", "tqdm", "mkvlevy._analysis"}
    code = f"import sys, mkvlevy; print({late} & set(sys.modules))"
    assert python(code).stdout == "set()\n"


def test_solves_on_several_threads_leave_the_warning_filters_alone():
    def work(shape):
        return mk.solve(mk.Model(drift=-mk.X, sigma=1, initial=stats.gamma(shape)), 1).expect(
            mk.X, 1
        )

    shapes, before = np.linspace(2, 5, 12), list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        close(list(pool.map(work, shapes)), shapes / np.e, 1e-8)
    assert warnings.filters == before
