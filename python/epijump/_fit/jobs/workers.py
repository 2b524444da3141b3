"""Runs the filters, starts or chains of a fit on threads or on an executor."""

from __future__ import annotations

import concurrent.futures
import contextlib
import functools
import os
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from epijump._run.executors import (
    check_executor,
    check_version,
    held_lifeline,
    is_dask_client,
    thread_count,
    version,
    wait_briefly,
    worker_count,
)
from epijump._run.progress import Progress

Item = TypeVar("Item")
Made = TypeVar("Made")

_LOOK_SECONDS, _LOOK_SECONDS_A_TASK = 0.04, 2e-5


def seed_for(seed: int, *path: int) -> int:
    """An independent seed for each path of whole numbers, such as (purpose, chain, iteration)."""
    return int(np.random.SeedSequence(seed, spawn_key=path).generate_state(1, np.uint64)[0])


class Effort(NamedTuple):
    """What a task may use.

    It calls `report` often with the share that is done, which raises if the work is cancelled.
    """

    threads: int = 1
    report: Callable[[float], None] = lambda done: None

    def part(self, index: int, count: int) -> Effort:
        """For one of `count` equal steps of the task. It reports those before as done."""
        self.report(index / count)
        return Effort(self.threads, lambda done: self.report((index + done) / count))


ALONE = Effort()


class Resources(NamedTuple):
    """The arguments of a public call that say where its work is done."""

    threads: int | None = None
    executor: Any = None
    progress: bool | None = None


class _CancelledError(Exception):
    pass


def _run_remotely(
    task: Callable[[Effort], Made], callers: tuple[str, str], threads: int, lifeline: str | None
) -> Made:
    check_version(callers)
    watched = lifeline is not None and os.path.exists(lifeline)  # else this is another machine

    def report(_: float) -> None:
        if watched and not os.path.exists(str(lifeline)):
            raise _CancelledError

    return task(Effort(threads, report))


class Workers(contextlib.AbstractContextManager["Workers"]):
    """The progress bar counts up to `total` of the `unit`."""

    def __init__(self, resources: Resources, total: int, unit: str) -> None:
        threads, executor, progress = resources
        if executor is not None:
            check_executor(executor)
        self.threads = thread_count(1 if threads is None and executor is not None else threads, 2)
        self._executor, self._bar = executor, Progress(total, progress, unit)
        self.done = 0.0  # units; set it to count those of an earlier call

    def __exit__(self, *details: Any) -> None:
        self._bar.__exit__(*details)

    def expect(self, total: int) -> None:
        """For work whose length is not known at first."""
        self._bar.expect(total)

    def width(self) -> int:
        """How many tasks can run at once."""
        return self.threads if self._executor is None else worker_count(self._executor)

    def map(
        self, function: Callable[[Item, Effort], Made], items: Sequence[Item], worth: float = 1.0
    ) -> list[Made]:
        """Each item is `worth` so many units. For an executor, all must be fit to be pickled."""
        tasks = [functools.partial(function, item) for item in items]
        if self._executor is not None:
            return self._remotely(tasks, worth)
        # Those left over from even shares take several threads each.
        even = len(tasks) - len(tasks) % self.threads
        return self._here(tasks[:even], worth) + self._here(tasks[even:], worth)

    def _here(self, tasks: Sequence[Callable[[Effort], Made]], worth: float) -> list[Made]:
        workers = min(self.threads, len(tasks))
        if workers <= 1:
            made = []
            for task in tasks:
                made.append(
                    task(Effort(self.threads, lambda done: self._bar(self.done + worth * done)))
                )
                self.done += worth
            return made
        shares, cancelled = [0.0] * len(tasks), threading.Event()

        def report(index: int, done: float) -> None:
            shares[index] = done
            if cancelled.is_set():
                raise _CancelledError

        efforts = (
            Effort(self.threads // workers, functools.partial(report, index))
            for index in range(len(tasks))
        )
        with concurrent.futures.ThreadPoolExecutor(workers) as pool:
            try:
                futures = [
                    pool.submit(task, effort) for task, effort in zip(tasks, efforts, strict=True)
                ]
                return self._gathered(futures, shares, worth)
            finally:
                cancelled.set()
                pool.shutdown(wait=False, cancel_futures=True)

    def _remotely(self, tasks: Sequence[Callable[[Effort], Made]], worth: float) -> list[Made]:
        on_dask = {"pure": False} if is_dask_client(self._executor) else {}
        with held_lifeline() as lifeline:
            # Inside a partial, Dask neither searches the arguments for tasks nor hashes them.
            calls = (
                functools.partial(_run_remotely, task, version(), self.threads, lifeline)
                for task in tasks
            )
            futures = [self._executor.submit(call, **on_dask) for call in calls]
            try:
                return self._gathered(futures, [0.0] * len(tasks), worth)
            finally:
                for future in futures:
                    future.cancel()

    def _gathered(self, futures: Sequence[Any], shares: list[float], worth: float) -> list[Any]:
        looked = time.monotonic()
        for awaited in futures:
            while not awaited.done():
                wait_briefly(awaited)
                # All are looked at only now and then, since there may be very many.
                if time.monotonic() - looked < _LOOK_SECONDS + _LOOK_SECONDS_A_TASK * len(futures):
                    continue
                for index, future in enumerate(futures):
                    if future.done():
                        shares[index] = 1
                        future.result()  # which raises what the task did
                self._bar(self.done + worth * sum(shares))
                looked = time.monotonic()
            awaited.result()
        self.done += worth * len(futures)
        self._bar(self.done)
        return [future.result() for future in futures]
