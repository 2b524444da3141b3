"""A progress bar that costs a short run nothing."""

import sys
import time
from typing import Any

from epijump._run.outlook import Outlook

_QUIET_SECONDS = 1.0


def _interactive() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


class Progress:
    """`wanted` is True, False, or None to show a bar on long interactive runs only."""

    def __init__(
        self, total: int, wanted: bool | None, outlook: Outlook, unit: str = "replicates"
    ) -> None:
        self._total, self._wanted, self._outlook, self._unit = total, wanted, outlook, unit
        self._started = time.monotonic()
        self._bar: Any = None
        self.finished_before = 0

    def __call__(self, done: float) -> None:
        so_far = self.finished_before + done
        self.foresee(so_far, self._total - so_far)
        self.show(done)

    def foresee(self, done: float, left: float) -> None:
        self._outlook.note(done, left, print if self._bar is None else self._bar.write)

    def show(self, done: float) -> None:
        if (
            self._bar is None
            and self._wanted is None
            and time.monotonic() - self._started > _QUIET_SECONDS
        ):
            self._wanted = _interactive()
        if not self._wanted:
            return
        done = min(self.finished_before + done, self._total)
        if self._bar is None:
            from tqdm.auto import tqdm

            layout = "{percentage:3.0f}%|{bar}| {n:.0f}/{total} {unit} [{elapsed}<{remaining}]"
            self._bar = tqdm(total=self._total, initial=done, unit=self._unit, bar_format=layout)
        self._bar.update(done - self._bar.n)

    def expect(self, total: int) -> None:
        self._total = total
        if self._bar is not None:
            self._bar.total = total

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, failure: object, *details: object) -> None:
        if self._wanted and failure is None:
            self.show(self._total)
        if self._bar is not None:
            self._bar.close()
