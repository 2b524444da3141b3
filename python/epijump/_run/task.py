"""What an executor's worker runs."""

import enum
import os
import time
from typing import NamedTuple

from epijump import _core
from epijump._plan.plan import Plan
from epijump._run.block import Block
from epijump._run.execute import run_replicates
from epijump._support.provenance import same_commit

_MOST_PLANS = 4
_plans: dict[str, Plan] = {}  # of the latest calls, so that each reaches a worker only once


class Call(NamedTuple):
    """What the tasks of one call of simulate share."""

    name: str
    version: tuple[str, str]
    threads: int
    lifeline: str | None  # a file that the caller removes once it no longer waits


class Done(NamedTuple):
    block: Block
    seconds: float


class Returned(enum.Enum):
    """Why a worker did not run its task."""

    NO_PLAN = enum.auto()
    NO_LIFELINE = enum.auto()


class _AbandonedError(Exception):
    pass


def version() -> tuple[str, str]:
    return _core.build["version"], _core.build["commit"]


def check_version(callers: tuple[str, str]) -> None:
    own = version()
    # A build from a source archive does not know its commit.
    alike = same_commit(own[1], callers[1]) or "unknown" in (own[1], callers[1])
    if own[0] != callers[0] or not alike:
        raise ValueError(
            f"a worker has epijump {own[0]} (commit {own[1]}), but the caller has {callers[0]} "
            f"(commit {callers[1]}), and their numbers may differ; install the same on all"
        )


def forget(call: Call) -> None:
    _plans.pop(call.name, None)


def run_task(call: Call, replicates: range, plan: Plan | None) -> Done | Returned:
    check_version(call.version)

    def check_lifeline(_: float = 0) -> None:
        if call.lifeline and not os.path.exists(call.lifeline):
            raise _AbandonedError

    try:
        check_lifeline()
        plan = _plans.setdefault(call.name, plan) if plan else _plans.get(call.name)
        if plan is None:
            return Returned.NO_PLAN
        for name in list(_plans)[:-_MOST_PLANS]:
            _plans.pop(name, None)
        started = time.monotonic()
        block = run_replicates(plan, replicates, call.threads, check_lifeline)
        return Done(block, time.monotonic() - started)
    except _AbandonedError:
        return Returned.NO_LIFELINE
