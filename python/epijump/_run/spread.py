"""Cuts a run into blocks of replicates, for this process or for an executor."""

import collections
import time
from collections.abc import Iterator
from typing import Any

from epijump._checks import shown
from epijump._machine import usable_cores
from epijump._run.block import Block
from epijump._run.execute import bytes_per_replicate, run_replicates
from epijump._run.plan import Plan
from epijump._run.progress import Progress

_BLOCK_BYTES = 16 << 20
_BLOCK_SECONDS = 2.0  # about the most work that a killed job loses
_FULL_LANES = 32


def _largest_block(plan: Plan) -> int:
    return max(_BLOCK_BYTES // bytes_per_replicate(plan, plan.legs[0].times.size), 1)


def _fitting(block: Block) -> int:
    """How many such replicates fit in a block, now that the size of their logs is known."""
    size = sum(log.items.nbytes for log in block.logs.values())
    return max(_BLOCK_BYTES * len(block.replicates) // max(size, 1), 1)


def local_blocks(
    plan: Plan, replicates: range, threads: int, progress: Progress
) -> Iterator[Block]:
    """Blocks grow while they are quick, so that a slow job saves its first results early."""
    size, largest = threads, _largest_block(plan)
    while replicates:
        started = time.monotonic()
        progress.finished_before = replicates.start
        block = run_replicates(plan, replicates[:size], threads, progress)
        seconds = max(time.monotonic() - started, 1e-6)
        replicates = replicates[size:]
        # Vector lanes run a full set of replicates in little more time than one.
        least = _FULL_LANES * threads if seconds < _BLOCK_SECONDS else size
        timely = max(min(int(size * _BLOCK_SECONDS / seconds), 16 * size), least)
        size = max(min(timely, largest, _fitting(block)), threads)
        yield block
        del block


def _worker_count(executor: Any) -> int:
    if hasattr(executor, "nthreads"):  # a dask.distributed Client
        return max(sum(executor.nthreads().values()), 1)
    return int(getattr(executor, "_max_workers", None) or usable_cores())


def check_executor(executor: object) -> None:
    if not callable(getattr(executor, "submit", None)):
        raise TypeError(
            f"executor must be a concurrent.futures executor or a dask.distributed Client, "
            f"not {shown(executor)}"
        )


def remote_blocks(
    plan: Plan, replicates: range, executor: Any, threads: int, progress: Progress
) -> Iterator[Block]:
    """In order, with only a few blocks under way for each worker, so that memory stays bounded."""
    workers = _worker_count(executor)
    even = -(-len(replicates) // (4 * workers))
    size = min(
        max(even, min(_FULL_LANES, -(-len(replicates) // workers))), _largest_block(plan), 4096
    )
    # Dask would otherwise hash the whole plan for each task, to look for an equal one.
    options = {"pure": False} if hasattr(executor, "nthreads") else {}
    pending: collections.deque[Any] = collections.deque()
    try:
        while replicates or pending:
            while replicates and len(pending) < 2 * workers:
                pending.append(
                    executor.submit(run_replicates, plan, replicates[:size], threads, **options)
                )
                replicates = replicates[size:]
            block: Block = pending[0].result()
            pending.popleft()
            progress(block.replicates.stop)
            yield block
    finally:
        for future in pending:
            future.cancel()
