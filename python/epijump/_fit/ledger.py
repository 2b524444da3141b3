"""Lets a search that was stopped go on, by remembering what each of its tasks gave."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from epijump._fit.workers import Effort, Workers
from epijump._store.fit_file import Journal

Item = TypeVar("Item")
Outcome = Mapping[str, Any]  # as a Record holds, with "meaningless" and "first_problem" among it


class Ledger:
    """A search is run again from its beginning, and so must ask for the same tasks in order."""

    def __init__(self, workers: Workers, journal: Journal, in_file: bool) -> None:
        self.workers, self._journal, self._in_file = workers, journal, in_file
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

    def troubles(self, *others: Outcome) -> dict[str, Any]:
        return troubles_of([*self._outcomes, *others])


def troubles_of(outcomes: Sequence[Outcome]) -> dict[str, Any]:
    """How many particles turned meaningless in all, and why the first did."""
    return {
        "meaningless": sum(int(each["meaningless"]) for each in outcomes),
        "first_problem": next(filter(None, (each["first_problem"] for each in outcomes)), ""),
    }
