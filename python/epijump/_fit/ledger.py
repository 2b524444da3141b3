"""Lets work that was stopped go on, by remembering what each of its tasks gave."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any, TypeVar

from epijump._fit.losses import Losses, losses_in
from epijump._fit.problem import Problem
from epijump._fit.workers import Effort, Workers
from epijump._store.fit_file import Journal, Record, journal_at
from epijump._support.seeds import given_or_drawn

Item = TypeVar("Item")
Outcome = Mapping[str, Any]  # as a Record holds, with the fields of Losses among its keys


class Ledger:
    """The work is run again from its beginning, and so must ask for the same tasks in order."""

    def __init__(self, workers: Workers, journal: Journal, in_file: bool) -> None:
        self.workers, self._journal, self._in_file = workers, journal, in_file
        self.seed = journal.record.seed
        self._outcomes: list[Outcome] = list(journal.record.state.get("tasks", ()))
        self._used = 0

    def map(
        self, function: Callable[[Item, Effort], Outcome], items: Sequence[Item], worth: float
    ) -> list[Outcome]:
        """Together, the items are `worth` so many units of progress."""
        first, self._used = self._used, self._used + len(items)
        before, each = self.workers.done, worth / max(len(items), 1)
        while (done := len(self._outcomes) - first) < len(items):
            self.workers.done = before + done * each
            batch = items[done:][: self.workers.width() if self._in_file else None]
            self._outcomes += self.workers.map(function, batch, each)
            self._journal.keep({"tasks": list(self._outcomes)})
        self.workers.done = before + worth
        return self._outcomes[first : self._used]

    def losses(self) -> Losses:
        return losses_in(*self._outcomes)


def journal_for(
    problem: Problem, record: Record, out: Any, any_seed: bool
) -> AbstractContextManager[Journal]:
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
    work: Callable[[Ledger], Mapping[str, Any]],
) -> Record:
    """Its state is what `work` returns. Whatever `out` already holds is not done again."""
    wanted = Record(kind, given_or_drawn(seed), {}, settings, {})
    with journal_for(problem, wanted, out, seed is None) as journal:
        if set(journal.record.state) <= {"tasks"}:
            journal.keep(work(Ledger(workers, journal, out is not None)))
    return journal.record
