"""How many replicates to run, send or write at a time. No choice here changes a result."""

from epijump._plan.plan import Plan
from epijump._run.block import Block
from epijump._run.execute import bytes_per_replicate

_BLOCK_BYTES = 16 << 20
_BLOCK_SECONDS = 2.0  # about the most work that a killed job loses
_FULL_LANES = 32
_FIRST_WRITE = 64  # few, as the size of their logs is not yet known


def fitting_size(plan: Plan, times: int, logged: int) -> int:
    """As many as fit in a block's memory, if the logs of each take `logged` bytes."""
    return max(_BLOCK_BYTES // (bytes_per_replicate(plan, times) + logged), 1)


def first_write_size(plan: Plan, times: int) -> int:
    return min(fitting_size(plan, times, 0), _FIRST_WRITE)


def next_size(plan: Plan, block: Block, seconds: float, threads: int) -> int:
    """Blocks grow while they are quick and small, so that a slow job saves its results early."""
    size, leg = len(block.replicates), plan.legs[0]
    timely = min(int(size * _BLOCK_SECONDS / max(seconds, 1e-6)), 16 * size)
    one_patch = plan.system.patch_count == 1
    if leg.method == "flat-direct" or (leg.method in ("direct", "exact-leap") and one_patch):
        # Vector lanes are several times faster when they are full, which is worth a longer block.
        lanes = _FULL_LANES * threads
        timely = max(timely, lanes if seconds < _BLOCK_SECONDS else min(size, lanes))
    logged = sum(log.items.nbytes for log in block.logs.values()) // size
    return max(min(timely, fitting_size(plan, leg.times.size, logged)), threads)


def worker_share(replicates: int, workers: int) -> int:
    """The largest block that still leaves a few for each worker."""
    return max(-(-replicates // (4 * workers)), min(_FULL_LANES, -(-replicates // workers)))
