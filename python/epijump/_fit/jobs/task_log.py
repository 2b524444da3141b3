"""Lets work that was stopped go on, by remembering what each of its tasks gave."""

import contextlib
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from epijump._fit.jobs.losses import Losses, losses_in
from epijump._fit.jobs.workers import Workers
from epijump._fit.problem.problem import Problem
from epijump._run.task import version
from epijump._store.fit_file import Journal, Record, fingerprint, journal_at
from epijump._support.seeds import given_or_drawn

Outcome = Mapping[str, Any]  # as a Record holds, with the fields of Losses among its keys


class _OutdatedError(Exception):
    """A task that another build did has another outcome in this one."""


def _numbers(outcome: Outcome) -> str:
    """Without the text in it, whose wording may change."""
    return fingerprint({key: value for key, value in outcome.items() if not isinstance(value, str)})


class TaskLog:
    """The work is run again from its beginning, and so must ask for the same tasks in order.

    In a file, each outcome has a `key` made from the task's arguments, and the `build` that did
    it. The journal has already compared the problem.
    """

    def __init__(self, workers: Workers, journal: Journal) -> None:
        self.workers, self._journal = workers, journal
        self.seed, self._build = journal.record.seed, " ".join(version())
        self._outcomes: list[Outcome] = list(journal.record.state.get("tasks", ()))
        self._used = 0

    def map(
        self, function: functools.partial[Outcome], items: Sequence[Any], worth: float
    ) -> list[Outcome]:
        """The function has been given the problem first, and lacks only an item and an Effort.

        Together, the items are `worth` so many units of progress.
        """
        first, self._used = self._used, self._used + len(items)
        before, share = self.workers.done, worth / max(len(items), 1)
        self._check(function, items, first)
        while (done := len(self._outcomes) - first) < len(items):
            self.workers.done = before + done * share
            batch = items[done : done + self.workers.width() if self._journal.path else None]
            made = zip(batch, self.workers.map(function, batch, share), strict=True)
            self._outcomes += [{**outcome, **self._stamp(function, item)} for item, outcome in made]
            self._journal.keep({"tasks": self._outcomes})
        self.workers.done = before + worth
        return self._outcomes[first : self._used]

    def _stamp(self, function: functools.partial[Outcome], item: Any) -> dict[str, str]:
        if not self._journal.path:
            return {}
        return {"key": fingerprint([function.args[1:], item]), "build": self._build}

    def _check(
        self, function: functools.partial[Outcome], items: Sequence[Any], first: int
    ) -> None:
        """Stored outcomes must be those of these tasks. Those of format 2 have no key or build."""
        stored = self._outcomes[first : first + len(items)]
        stamps = [self._stamp(function, item) for item in items[: len(stored)]]
        for number, (outcome, stamp) in enumerate(zip(stored, stamps, strict=True), first + 1):
            if outcome.get("key", stamp["key"]) != stamp["key"]:
                raise ValueError(
                    f"task {number} in {self._journal.path} is not the one that this call needs "
                    f"there. The file is left as it is; finish it where it was begun, with epijump "
                    f"{outcome['build']}, or use another out="
                )
        if any(outcome.get("build") != self._build for outcome in stored):
            # The last, since it also shows whether the tasks have moved.
            (again,) = self.workers.map(function, [items[len(stored) - 1]], 0)
            if _numbers(again) != _numbers(stored[-1]):
                raise _OutdatedError
            self._outcomes[first : first + len(stored)] = [
                {**outcome, **stamp} for outcome, stamp in zip(stored, stamps, strict=True)
            ]

    def losses(self) -> Losses:
        return losses_in(*self._outcomes)


def journal_for(
    problem: Problem, record: Record, out: Any, any_seed: bool
) -> contextlib.AbstractContextManager[Journal]:
    """The problem is described only for a file, since some cannot be."""
    described = record if out is None else record._replace(problem=problem.description())
    return journal_at(out, described, any_seed)


def finished_record(
    kind: str,
    problem: Problem,
    settings: Mapping[str, Any],
    seed: int | None,
    out: Any,
    workers: Workers,
    work: Callable[[TaskLog], Mapping[str, Any]],
) -> Record:
    """Its state is what `work` returns. Whatever `out` already holds is not done again."""
    wanted = Record(kind, given_or_drawn(seed), {}, settings, {})
    with journal_for(problem, wanted, out, seed is None) as journal:
        if set(journal.record.state) <= {"tasks"}:
            try:
                journal.keep(work(TaskLog(workers, journal)))
            except _OutdatedError:
                journal.begin_again()
                workers.done = 0
                journal.keep(work(TaskLog(workers, journal)))
    return journal.record
