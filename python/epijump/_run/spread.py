"""Cuts a run into blocks of replicates, for this process or for an executor."""

import collections
import contextlib
import dataclasses
import os
import tempfile
import time
from collections.abc import Generator, Iterator
from typing import Any

from epijump._plan.plan import Plan
from epijump._run.block import Block
from epijump._run.block_sizes import next_size, worker_share
from epijump._run.execute import run_replicates
from epijump._run.executors import pool_for, wait_briefly
from epijump._run.progress import Progress
from epijump._run.task import Call, Done, Returned, forget, version


def local_blocks(
    plan: Plan, replicates: range, threads: int, progress: Progress
) -> Generator[Block, None, None]:
    size = threads
    while replicates:
        started = time.monotonic()
        progress.finished_before = replicates.start
        block = run_replicates(plan, replicates[:size], threads, progress)
        replicates = replicates[size:]
        size = next_size(plan, block, time.monotonic() - started, threads)
        yield block
        del block


@dataclasses.dataclass
class _Task:
    replicates: range
    future: Any
    block: Block | None = None


@contextlib.contextmanager
def held_lifeline() -> Iterator[str | None]:
    """No executor can cancel a task that has begun, but one on this machine can watch a file."""
    try:
        descriptor, path = tempfile.mkstemp(prefix="epijump-")
    except OSError:
        yield None
        return
    os.close(descriptor)
    try:
        yield path
    finally:
        with contextlib.suppress(OSError):
            os.unlink(path)


def remote_blocks(
    plan: Plan, replicates: range, executor: Any, threads: int, progress: Progress
) -> Generator[Block, None, None]:
    """In order, with only a few blocks under way for each worker, so that memory stays bounded."""
    if not replicates:
        return
    pool, size, total = pool_for(executor, plan), threads, len(replicates)
    pending: collections.deque[_Task] = collections.deque()
    with held_lifeline() as lifeline:
        call = Call(os.urandom(8).hex(), version(), threads, lifeline)
        try:
            while replicates or pending:
                workers = pool.workers()
                while replicates and len(pending) < 2 * workers:
                    chosen = replicates[: min(size, worker_share(total, workers))]
                    pending.append(_Task(chosen, pool.submit(call, chosen, again=False)))
                    replicates = replicates[len(chosen) :]
                wait_briefly(pending[0].future)
                for task in pending:
                    if task.block or not task.future.done():
                        continue
                    if task is not pending[0] and task.future.exception():
                        continue  # the blocks before it are still worth having
                    outcome: Done | Returned = task.future.result()
                    if isinstance(outcome, Done):
                        task.block, size = outcome.block, next_size(plan, *outcome, threads)
                        continue
                    if outcome is Returned.NO_LIFELINE:  # that worker is on another machine
                        call = call._replace(lifeline=None)
                    task.future = pool.submit(call, task.replicates, again=True)
                while pending and (block := pending[0].block):
                    pending.popleft()
                    progress(block.replicates.stop)
                    yield block
        finally:
            for task in pending:
                task.future.cancel()
            forget(call)
