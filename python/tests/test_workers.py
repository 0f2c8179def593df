"""Calls in other processes, checkpoints and the progress line."""

import concurrent.futures
import multiprocessing
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
import riskmin

KINDS = {
    "smooth": (lambda x, rng: np.sum((x - rng.normal([3, 5])) ** 2), {}),
    "jumps": (lambda x, rng: np.sum(x + 20 * (rng.normal([3, 5]) > x)), {}),
    "gradient": (lambda x, rng: ((off := x - rng.normal([3, 5])) @ off, 2 * off), {"jac": True}),
    "limited": (
        lambda x, rng: (x @ x, [rng.normal(6) - x.sum()]),
        {"mean_at_most": [0], "integrality": [1, 0]},
    ),
    "rows": (lambda x, row: np.sum((x - row) ** 2), {"samples": np.arange(40.0).reshape(20, 2)}),
}


def run(kind, **options):
    fun, own = KINDS[kind]
    result = riskmin.minimize(fun, [1, 1], max_calls=300, **own, **options)
    return result.x.tolist(), result.fun, result.nfev


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", KINDS)
def test_any_workers_give_the_same_bits(kind):
    alone = run(kind)
    with concurrent.futures.ThreadPoolExecutor(3) as threads:
        for workers in (2, 5, map, threads):
            assert run(kind, workers=workers) == alone


def test_a_pool_takes_a_function_that_can_be_pickled():
    def solve(workers):
        rows = np.arange(40.0).reshape(20, 2)
        limits = {"bounds": [(0, 2)] * 2, "max_calls": 100}
        return riskmin.minimize(np.dot, [1, 1], samples=rows, workers=workers, **limits).x.tolist()

    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert solve(pool) == solve(pool.map) == solve(1)


def test_a_dask_cluster_gives_the_same_bits():
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **local) as cluster, Client(cluster) as client:
        assert run("limited", workers=client) == run("limited")


def test_calls_run_in_that_many_other_processes(tmp_path):
    def fun(x, rng):
        (tmp_path / str(os.getpid())).touch()
        return rng.normal()

    riskmin.estimate(fun, [0], workers=3, max_calls=300)
    pids = {int(path.name) for path in tmp_path.iterdir()}
    assert len(pids) == 3 and os.getpid() not in pids
    assert not any(os.path.exists(f"/proc/{pid}") for pid in pids)


def test_an_exception_comes_back_with_its_traceback():
    def broken_model(x, rng):
        return {}["agents"]

    with pytest.raises(KeyError, match="agents") as raised:
        riskmin.minimize(broken_model, [1], workers=2)
    assert "in broken_model" in str(raised.value.__cause__)


def test_a_worker_that_dies_costs_only_its_call():
    def fun(x, rng, fail):
        return fail() if rng.random() < 0.1 else (x[0] - rng.normal(3)) ** 2

    def solve(fail, workers):
        return riskmin.minimize(fun, [1], args=(fail,), max_calls=300, workers=workers)

    with pytest.warns(UserWarning, match="a worker died"):
        died = solve(lambda: os.kill(os.getpid(), signal.SIGKILL), 2)
    failed = solve(lambda: np.nan, 1)
    assert died.success and died.failed_calls > 0
    assert (died.x, died.failed_calls) == (failed.x, failed.failed_calls)


@pytest.mark.parametrize("workers", [0, -2, 1.5, "4"])
def test_other_workers_are_refused(workers):
    with pytest.raises((TypeError, ValueError), match="workers must be"):
        run("smooth", workers=workers)


SLOW = """
import os, sys, time, riskmin
last, workers = map(int, sys.argv[1:])
parent = os.getpid()
def fun(x, rng):
    time.sleep(0.003)
    with open("log", "a") as log:
        log.write(".")
    if os.path.getsize("log") >= last:
        os.kill(parent, 9)
    return x @ x, [rng.normal(6) - x.sum()]
resume = "run" if os.path.exists("run") else None
result = riskmin.minimize(fun, [1, 1], mean_at_most=[0], max_calls=200, seed=7, workers=workers,
                          checkpoint="run", resume=resume)
print(result.x.tolist(), result.nfev)
"""


@pytest.mark.parametrize("workers", [1, 3])
def test_a_killed_run_loses_only_the_calls_in_flight(workers, tmp_path):
    def solve(last):
        command = [sys.executable, "-c", SLOW, str(last), str(workers)]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)

    assert solve(77).returncode == -signal.SIGKILL
    resumed = solve(1000).stdout
    assert (tmp_path / "log").stat().st_size <= int(resumed.split()[-1]) + 2 * workers
    (tmp_path / "run").unlink()
    assert solve(1000).stdout == resumed


def test_a_checkpoint_keeps_the_seed_and_the_limits(tmp_path):
    fun, limits = KINDS["limited"]
    path = tmp_path / "run"
    whole = riskmin.minimize(fun, [1, 1], max_calls=500, seed=5, **limits)
    riskmin.minimize(
        fun, [1, 1], max_calls=500, seed=5, max_iterations=4, checkpoint=path, **limits
    )
    resumed = riskmin.minimize(fun, [1, 1], max_calls=500, resume=path)
    assert (resumed.x.tolist(), resumed.means) == (whole.x.tolist(), whole.means)


def test_progress_shows_only_where_it_is_wanted(capsys):
    run("smooth")
    assert capsys.readouterr().err == ""
    _, _, calls = run("smooth", progress=True)
    assert f"{calls} of 300 calls  value" in capsys.readouterr().err
