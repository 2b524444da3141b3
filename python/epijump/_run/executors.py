"""Counts workers, and hands tasks to a concurrent.futures executor or to a Dask cluster."""

import collections
import contextlib
import functools
import math
import time
from typing import Any

from epijump._plan.plan import Plan
from epijump._run.task import Call, run_task
from epijump._support.checks import shown, whole_number
from epijump._support.machine import usable_cores

_POLL_SECONDS = 0.05
_RECOUNT_SECONDS = 0.25
_MOST_THREADS = 4096


def thread_count(threads: int | None, replicates: int) -> int:
    if threads is None:
        return usable_cores() if replicates > 1 else 1
    return whole_number("threads", threads, 1, _MOST_THREADS)


def check_executor(executor: object) -> None:
    if not callable(getattr(executor, "submit", None)):
        raise TypeError(
            f"executor must be a concurrent.futures executor or a dask.distributed Client, "
            f"not {shown(executor)}"
        )


def is_dask_client(executor: object) -> bool:
    return hasattr(executor, "nthreads")


def _threads_by_worker(executor: Any) -> dict[str, int]:
    """Only Dask names its workers. Those of any other executor are counted together."""
    client = getattr(executor, "_client", executor)  # as in Client.get_executor()
    if is_dask_client(client):
        return dict(client.nthreads())
    return {"": int(getattr(executor, "_max_workers", None) or usable_cores())}


def _at_once(threads: dict[str, int]) -> int:
    return max(sum(threads.values()), 1)


def worker_count(executor: Any) -> int:
    return _at_once(_threads_by_worker(executor))


def wait_briefly(future: Any) -> None:
    """Returns in time for the caller to show progress and to see to other tasks."""
    with contextlib.suppress(TimeoutError):
        future.exception(_POLL_SECONDS)


class Pool:
    """The first tasks carry the plan. A worker that missed it returns its task unrun."""

    def __init__(self, executor: Any, plan: Plan) -> None:
        self._executor, self._plan = executor, plan
        self._threads: dict[str, int] = {}
        self._counted_at = -math.inf
        self._submitted = 0

    def workers(self) -> int:
        """How many tasks can run at once. On a cluster that changes as workers come and go."""
        if time.monotonic() - self._counted_at > _RECOUNT_SECONDS:
            self._threads, self._counted_at = _threads_by_worker(self._executor), time.monotonic()
        return _at_once(self._threads)

    def submit(self, call: Call, replicates: range, again: bool) -> Any:
        self._submitted += 1
        plan = self._plan if again or self._submitted <= self.workers() else None
        return self._executor.submit(run_task, call, replicates, plan)


def _itself(plan: Plan) -> Plan:
    return plan


class Cluster(Pool):
    """The plan is the result of a task of its own, which workers fetch from each other.

    Unlike scattered data, that needs no worker yet and outlives the loss of any.
    """

    def __init__(self, executor: Any, plan: Plan) -> None:
        super().__init__(executor, plan)
        # Inside a partial, Dask neither searches the plan for tasks nor hashes it.
        self._shared = executor.submit(functools.partial(_itself, plan), pure=False)
        self._placed: list[tuple[str, Any]] = []

    def submit(self, call: Call, replicates: range, again: bool) -> Any:
        # Left to itself, Dask sends a task only to workers that already have the plan.
        self._placed = [each for each in self._placed if not each[1].done()]
        busy = collections.Counter(address for address, _ in self._placed)
        idlest = min(self._threads, key=lambda each: busy[each] / self._threads[each], default="")
        place = {"workers": [idlest], "allow_other_workers": True} if idlest else {}
        task = functools.partial(run_task, call, replicates)
        future = self._executor.submit(task, self._shared, pure=False, **place)
        self._placed.append((idlest, future))
        return future


def pool_for(executor: Any, plan: Plan) -> Pool:
    return (Cluster if is_dask_client(executor) else Pool)(executor, plan)
