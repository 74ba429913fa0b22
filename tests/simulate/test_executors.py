"""The same numbers wherever the samples run."""

import multiprocessing
import os
import threading
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import asdict, replace

import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_equal

from censel.simulate import DESIGNS, study

DESIGN = DESIGNS["fang-B"]
COUNT = 67  # leaves a short last task


def run(design=DESIGN, executor=None):
    options = {"n": 16, "censoring": 0.65, "calibration": "bootstrap", "n_resamples": 99}
    return asdict(study(design, n_samples=COUNT, rng=1, executor=executor, **options))


@pytest.fixture(scope="module")
def serial():
    result = run()
    assert 0 < result["n_failed"] < COUNT / 2  # so that both kinds of outcome travel
    return result


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def test_threads(serial):
    with ThreadPoolExecutor(3) as pool:
        assert_equal(run(executor=pool), serial)


def test_processes(serial):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert_equal(run(executor=pool), serial)


def test_an_error_in_a_task_is_raised_and_cancels_the_rest():
    class FirstTaskOnly(ThreadPoolExecutor):
        def submit(self, *task):
            futures.append(Future() if futures else super().submit(*task))
            return futures[-1]

    def errors(rng, x):
        if threading.current_thread() is not threading.main_thread():
            raise OSError("the disk is full")
        return DESIGN.errors(rng, x)

    futures = []
    with FirstTaskOnly(1) as pool, pytest.raises(OSError, match="the disk is full"):
        run(replace(DESIGN, errors=errors), pool)
    assert {future.cancelled() for future in futures[1:]} == {True}


def test_dask(serial, client):
    assert_equal(run(executor=client.get_executor()), serial)
    with pytest.raises(TypeError, match=r"pass client.get_executor\(\)"):
        run(executor=client)


def test_dask_with_a_worker_lost_midway(serial, client, tmp_path):
    logs = {pid: tmp_path / str(pid) for pid in client.run(os.getpid).values()}
    usual, crash_note = DESIGN.errors, tmp_path / "crash"
    for log in logs.values():
        log.touch()

    def errors(rng, x):
        """Log a byte for each sample. The first worker to reach six dies inside that task."""
        if log := logs.get(os.getpid()):
            with log.open("a") as file:
                file.write(".")
            if log.stat().st_size == 6:
                with suppress(FileExistsError), crash_note.open("x") as file:
                    drawn = sum(each.stat().st_size for each in logs.values())
                    print(os.getpid(), drawn, file=file, flush=True)
                    os._exit(1)
        return usual(rng, x)

    result = run(replace(DESIGN, errors=errors), client.get_executor())
    lost, drawn = map(int, crash_note.read_text().split())
    assert 6 <= drawn < COUNT
    assert lost not in client.run(os.getpid).values()
    assert_equal(result, serial)
