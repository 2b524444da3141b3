"""What executors are sent, and how they are let go."""

import os
import pickle
import signal
import threading
import time
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

import epijump as ej
from epijump import _core
from epijump._run import block_sizes, task
from support import zoo

SWEEP = {"replicates": 20_000, "parameters": {"beta": ej.PerReplicate(np.linspace(0, 1, 20_000))}}


class Inline:
    """Runs each task at once, on a pickled copy, and keeps its size and outcome."""

    _max_workers = 2

    def __init__(self, before=lambda: None):
        self.sent, self.outcomes, self._before = [], [], before

    def submit(self, *work):
        self._before()
        self.sent.append(len(data := pickle.dumps(work)))
        function, *arguments = pickle.loads(data)
        future = Future()
        try:
            future.set_result(function(*arguments))
            self.outcomes.append(future.result())
        except ValueError as error:
            future.set_exception(error)
        return future

    def blocks(self):
        return [each.block for each in self.outcomes if isinstance(each, task.Done)]


def test_the_plan_is_sent_once_for_each_worker():
    executor = Inline()
    zoo.assert_identical(
        zoo.run("sir", [0, 1], executor=executor, **SWEEP), zoo.run("sir", [0, 1], **SWEEP)
    )
    assert min(executor.sent[:2]) > 160_000
    assert max(executor.sent[2:]) < 1000
    assert not task._plans


def test_workers_that_keep_nothing_and_share_no_files(monkeypatch):
    monkeypatch.setattr(os.path, "exists", lambda path: False)
    executor = Inline(task._plans.clear)
    spread_out = zoo.run("sir", replicates=70, executor=executor)
    zoo.assert_identical(spread_out, zoo.run("sir", replicates=70))
    assert all(reason in executor.outcomes for reason in task.Returned)


def test_blocks_keep_to_the_size_limit_with_their_logs(monkeypatch):
    monkeypatch.setattr(block_sizes, "_BLOCK_BYTES", 100_000)
    zoo.run("sir", replicates=800, events=True, executor=(executor := Inline()))
    assert 50_000 < max(each.log("events").items.nbytes for each in executor.blocks()) < 130_000


def test_slow_blocks_do_not_grow(monkeypatch):
    monkeypatch.setattr(block_sizes, "_BLOCK_SECONDS", 1e-9)
    zoo.run("sir", replicates=40, executor=(executor := Inline()))
    assert {len(each.replicates) for each in executor.blocks()} == {1}


@pytest.mark.parametrize("key", ["version", "commit"])
def test_a_worker_of_another_version_is_refused(key, monkeypatch):
    monkeypatch.setitem(_core.build, "commit", "abc1234")
    with pytest.raises(ValueError, match="a worker has epijump .*other.*but the caller"):
        zoo.run("sir", executor=Inline(lambda: monkeypatch.setitem(_core.build, key, "other")))


@pytest.mark.parametrize(
    "pool", [ThreadPoolExecutor, lambda n: ProcessPoolExecutor(n, get_context("spawn"))]
)
def test_ctrl_c_ends_the_tasks_that_have_begun(pool):
    with pool(1) as executor:
        zoo.run("sir", executor=executor)
        threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
        with pytest.raises(KeyboardInterrupt):
            ej.simulate(
                ej.models.sirs(),
                {"S": 10**7, "I": 10**5},
                [0, 1e9],
                replicates=9,
                executor=executor,
            )


def test_dask_workers_that_join_later_all_get_work_and_share_one_plan(monkeypatch):
    distributed = pytest.importorskip("dask.distributed")
    monkeypatch.setattr(block_sizes, "_BLOCK_BYTES", 100_000)
    with (
        distributed.LocalCluster(
            n_workers=0,
            threads_per_worker=1,
            processes=False,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            silence_logs=50,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        submit, sent = client.submit, []

        def watched(*work, **options):
            sent.append(len(pickle.dumps(work[0])))
            if len(sent) == 3:  # the plan and two blocks wait for the first worker
                cluster.scale(4)
                client.wait_for_workers(4)
                time.sleep(0.3)
            return submit(*work, **options)

        monkeypatch.setattr(client, "submit", watched)
        spread_out = zoo.run("sir", [0, 1], executor=client, **SWEEP)
        executed = [worker.state.executed_count for worker in cluster.workers.values()]
    zoo.assert_identical(spread_out, zoo.run("sir", [0, 1], **SWEEP))
    assert len(executed) == 4
    assert min(executed) > 3
    assert max(sent[1:]) < 1000 < 160_000 < sent[0]
