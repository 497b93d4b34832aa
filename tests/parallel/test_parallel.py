"""Workers, threads and clusters never change an answer."""

import contextlib
import gc
import operator
import os
import re
import signal
import subprocess
import sys
import threading
import time
import tracemalloc
import warnings
import weakref

import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info, threadpool_limits

import parsimony as ps
from helpers import load
from parsimony.parallel import workers as workers_module
from parsimony.parallel.threads import fitting, row_threads
from parsimony.parallel.workers import Workers
from parsimony_levels import Level

GRID = {"n_components": range(1, 5), "families": ["EII", "EEE", "PROP", "CPC", "VVV"]}


def assert_same(first, second):
    pd.testing.assert_frame_equal(first, second, check_exact=True)


@pytest.fixture(scope="module")
def serial():
    return ps.compare(ps.MixtureClustering(), load("crabs")[0], **GRID).table


@pytest.fixture(autouse=True)
def _start_processes_at_once(monkeypatch):
    monkeypatch.setattr(workers_module, "SECONDS_BEFORE_PROCESSES", 0)


@pytest.fixture
def cluster():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(host="127.0.0.1", processes=True, **options) as running:
        yield running


def test_processes_give_the_same_answers(serial, crabs):
    X, y = crabs
    assert_same(ps.compare(ps.MixtureClustering(), X, **GRID, n_jobs=2).table, serial)
    labelled, pair = (
        ps.DiscriminantAnalysis(),
        [ps.DiscriminantAnalysis("PROP", n_groups=g) for g in (2, 3)],
    )
    for task in (
        lambda n: ps.compare(labelled, X, y, n_jobs=n).table,
        lambda n: pd.DataFrame(ps.MixtureClustering(5, n_jobs=n).fit(X).start_log_likelihoods_),
        lambda n: ps.error_rates(pair, X, y, loo=False, cv=[(60, 0.8)], n_jobs=n),
        lambda n: ps.grouping_stability(pair[1], X, y, n_bootstrap=8, n_jobs=n),
        lambda n: pd.DataFrame(
            ps.likelihood_ratio_test(*pair, X, y, n_bootstrap=8, n_jobs=n).replicates
        ),
        lambda n: ps.selection_study(
            ps.Population.random("CPC", 3, 2), labelled, [60], n_repeats=6, n_jobs=n
        ),
        across,
    ):
        assert_same(task(2), task(1))


def test_a_family_registered_in_a_script_reaches_the_workers(crabs):
    class Renamed(Level):
        pass

    family = Renamed("EEE")
    family.name = "mine"
    ps.register(family)
    table = ps.compare(ps.DiscriminantAnalysis(), *crabs, families=["mine", "VVV"], n_jobs=2).table
    assert table["model"][0] == "2-mine"
    together = ps.grouping_stability(
        ps.DiscriminantAnalysis("mine", n_groups=2), *crabs, n_bootstrap=4, n_jobs=2
    )
    assert together.loc["BF", "OF"] > 0.5


@pytest.mark.slow
def test_a_large_memory_mapped_fit(tmp_path):
    truth = ps.Population.random("VVV", 4, 10)
    X, y = truth.sample(1_700_000)
    np.save(tmp_path / "rows.npy", X.astype(np.float32))
    mapped = np.load(tmp_path / "rows.npy", mmap_mode="r")
    ps.MixtureClustering(4, n_init=1).fit(X[:200])
    tracemalloc.start()
    threaded = ps.MixtureClustering(4, n_init=3).fit(mapped)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < threaded.labels_.nbytes + mapped.nbytes / 3
    assert threaded.log_likelihood_ >= ps.DiscriminantAnalysis().fit(mapped, y).log_likelihood_
    assert threaded.start_log_likelihoods_.max() == threaded.log_likelihood_
    single = ps.MixtureClustering(4, n_init=3, n_jobs=1).fit(mapped)
    assert (single.covariances_ == threaded.covariances_).all()


def test_a_comparison_on_a_sample_is_finished_on_all_rows():
    X, _ = ps.Population.random("EEE", 3, 2, n_groups=2).sample(20_000)
    result = ps.compare(
        ps.MixtureClustering(), X, n_components=[2, 3, 4], families=["EEE", "PROP", "VVV"]
    )
    assert tuple(result.table.iloc[0][["model", "n_components"]]) == ("2-EEE", 3)
    for index, row in result.table.iterrows():
        assert result.estimator(index).score_samples(X).sum() == pytest.approx(
            row["log_likelihood"]
        )


def across(n_jobs):
    sets = {name: ps.datasets.load(name) for name in ("iris", "crabs")}
    study = ps.compare_across(ps.DiscriminantAnalysis(), sets, families="EEE", n_jobs=n_jobs)
    return study.table.drop(columns="seconds")


def test_a_dask_cluster_gives_the_same_table(cluster, serial, crabs):
    alone = across(1)
    with Client(cluster), joblib.parallel_config("dask"):
        assert_same(across(None), alone)
        assert_same(ps.compare(ps.MixtureClustering(), crabs[0], **GRID).table, serial)
    assert cluster.scheduler.n_tasks > 10


def test_each_dask_worker_gets_the_data_once_and_lets_it_go(cluster, tmp_path):
    def arrive():
        data = np.arange(1000)
        with (tmp_path / f"{os.getpid()}.log").open("a") as log:
            log.write("arrived ")
        vars(sys).setdefault("parsimony_test_copies", []).append(weakref.ref(data))
        return data

    class Data:
        def __reduce__(self):
            return arrive, ()

    def n_alive():
        gc.collect()
        return sum(copy() is not None for copy in sys.parsimony_test_copies)

    with Client(cluster) as client, joblib.parallel_config("dask"):
        with Workers(None, Data()) as workers:
            for _ in range(3):
                assert list(workers.map(operator.getitem, range(40))) == list(range(40))
                client.amm.run_once()  # Dask now drops the copies that it thinks are spare.
            assert list(client.run(n_alive).values()) == [1, 1]
        assert list(client.run(n_alive).values()) == [0, 0]
        for pid in client.run(os.getpid).values():
            assert (tmp_path / f"{pid}.log").read_text() == "arrived "


@pytest.mark.slow
def test_the_data_outlives_every_dask_worker(cluster):
    with (
        Client(cluster) as client,
        joblib.parallel_config("dask"),
        Workers(None, np.arange(1000)) as workers,
    ):
        client.restart_workers(list(client.nthreads()))
        client.wait_for_workers(2)
        assert list(workers.map(operator.getitem, range(8))) == list(range(8))
    assert cluster.scheduler.n_tasks > 0


@pytest.mark.slow
def test_a_killed_worker_costs_nothing_but_time(cluster, serial, crabs, tmp_path):
    parent, marker = os.getpid(), tmp_path / "killed"

    class Fatal(Level):
        def m_step(self, scatter, *arguments, **options):
            if len(scatter) == 3 and os.getpid() != parent:
                with contextlib.suppress(FileExistsError):
                    marker.mkdir()  # Only the first worker to get here succeeds.
                    os.kill(os.getpid(), signal.SIGKILL)
            return super().m_step(scatter, *arguments, **options)

    grid = GRID | {"families": [Fatal("EII"), *GRID["families"][1:]]}
    with Client(cluster), joblib.parallel_config("dask"):
        assert_same(ps.compare(ps.MixtureClustering(), crabs[0], **grid).table, serial)
    assert marker.exists()


@pytest.mark.slow
def test_the_scheduler_flag(cluster, run):
    command = ("discriminate", "crabs", "--label", "label", "--json")
    assert run(*command, "--scheduler", cluster.scheduler_address).records == run(*command).records
    assert cluster.scheduler.n_tasks > 0


@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
@pytest.mark.parametrize("jobs", ["1", pytest.param("2", marks=pytest.mark.slow)])
def test_ctrl_c_prints_the_finished_rows(jobs, tmp_path):
    script = tmp_path / "slow.py"
    script.write_text(
        "import pathlib, signal, time\n"
        "import parsimony as ps\n"
        "from parsimony.cli import main\n"
        "from parsimony_levels import Level\n"
        "class Slow(Level):\n"
        "    def m_step(self, scatter, *arguments, **options):\n"
        "        if len(scatter) == 3:\n"
        "            pathlib.Path('stuck').touch()\n"
        "            time.sleep(600)\n"
        "        return super().m_step(scatter, *arguments, **options)\n"
        "from parsimony.parallel import workers\n"
        "workers.SECONDS_BEFORE_PROCESSES = 0\n"
        "ps.register(Slow('EEE'), replace=True)\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "main()\n"
    )
    command = [sys.executable, script, "cluster", "iris", "--jobs", jobs]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=tmp_path, start_new_session=True, **pipes) as process:
        for _ in range(2400):
            if (tmp_path / "stuck").exists() or process.poll() is not None:
                break
            time.sleep(0.05)
        os.killpg(process.pid, signal.SIGINT)
        out, err = process.communicate(timeout=120)
    assert process.returncode == 130
    finished = int(re.search(r"(\d+) models were finished", err)[1])
    assert f"{finished} models (" in out
    assert "Traceback" not in err
    assert "Best: " in out


@pytest.mark.parametrize("backend", ["threading", "multiprocessing"])
def test_other_back_ends_give_the_same_table_and_leave_the_filters(backend, serial, crabs):
    filters, pair = (
        list(warnings.filters),
        [ps.DiscriminantAnalysis("EEE", n_groups=g) for g in (1, 2)],
    )
    with joblib.parallel_config(backend, n_jobs=2):
        assert_same(ps.compare(ps.MixtureClustering(), crabs[0], **GRID).table, serial)
        test = ps.likelihood_ratio_test(*pair, *crabs, n_bootstrap=20)
    assert (
        test.replicates == ps.likelihood_ratio_test(*pair, *crabs, n_bootstrap=20).replicates
    ).all()
    assert warnings.filters == filters


@pytest.mark.lowest
def test_a_cluster_of_one_thread_gets_tasks():
    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with (
        Client(host="127.0.0.1", **options),
        joblib.parallel_config("dask"),
        Workers(None, 0) as workers,
    ):
        assert os.getpid() not in set(workers.map(lambda *_: os.getpid(), range(4)))


def test_each_process_gets_the_data_once(tmp_path):
    def arrive():
        with (tmp_path / str(os.getpid())).open("a") as log:
            log.write("arrived ")
        return np.arange(50)

    class Data:
        def __reduce__(self):
            return arrive, ()

    with Workers(2, Data()) as workers:
        for _ in range(3):
            assert list(workers.map(operator.getitem, range(50))) == list(range(50))
    assert {log.read_text() for log in tmp_path.iterdir()} == {"arrived "}


def test_short_work_starts_no_process(monkeypatch):
    monkeypatch.setattr(workers_module, "SECONDS_BEFORE_PROCESSES", 3600)
    with Workers(2, 0) as workers:
        assert set(workers.map(lambda *_: os.getpid(), range(9))) == {os.getpid()}


@pytest.mark.lowest
def test_overlapping_fits_in_threads_restore_blas():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    has_begun, may_end = threading.Event(), threading.Event()

    def second():
        with fitting():
            has_begun.set()
            may_end.wait(60)

    with threadpool_limits(2, user_api="blas"):
        other = threading.Thread(target=second)
        with fitting():
            other.start()
            has_begun.wait(60)
            during = threads()
        may_end.set()
        other.join()
        assert during == {1}
        assert threads() == {2}


@pytest.mark.lowest
def test_row_threads_follow_threadpool_limits():
    with threadpool_limits(1):
        assert row_threads(None) == 1
    with threadpool_limits(2), fitting():
        assert row_threads(None) == min(2, joblib.cpu_count())


@pytest.mark.slow
def test_a_task_on_a_cluster_of_one_thread_does_not_wait_for_itself(serial):
    def task(X, grid):
        with joblib.parallel_config("dask"):
            return ps.compare(ps.MixtureClustering(), X, **grid).table

    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with Client(host="127.0.0.1", **options) as client:
        assert_same(client.submit(task, load("crabs")[0], GRID).result(timeout=120), serial)
