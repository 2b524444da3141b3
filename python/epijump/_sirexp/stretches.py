"""Simulates a run in stretches of a bounded number of events, and turns the events into rows."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from epijump import _core
from epijump._result.result import Result
from epijump._simulate import simulate
from epijump._sirexp.layout import ROW, Rows, counts_in
from epijump._sirexp.model import COMPARTMENTS, Settings, sirexp_model, steps_of

_EVENTS_AT_ONCE = 1 << 17
_MOVED = 0.001  # without --exacttraj, a row is saved when a count has changed by this share


def _most_events(counts: list[int], rates: Mapping[str, float], span: float) -> float:
    """A bound on the mean number of events in a span.

    The pace so far is no guide, since an outbreak can multiply it by millions within one stretch.
    """
    susceptible, infected, _ = counts
    size, births, mu = sum(counts), rates["birth"] * span, rates["mu"]
    deaths = (size + births) * min(mu * span, 1)
    share = min((susceptible + births * math.exp(min(mu * span, 50))) / max(size, 1), 1)
    spread = rates["beta0"] * (1 + abs(rates["beta1"])) * share
    growth = min((spread - rates["gamma"] - mu) * span, 100)
    time_infected = infected * span * (math.expm1(growth) / growth if growth else 1)
    infections = min(spread * time_infected, susceptible + births)
    return births + deaths + infections + min(rates["gamma"] * time_infected, infected + infections)


def _next_stop(counts: list[int], rates: Mapping[str, float], now: float, end: float) -> float:
    span = end - now
    while _most_events(counts, rates, span) > _EVENTS_AT_ONCE:
        span *= 0.75
    return end if span == end - now else min(max(now + span, math.nextafter(now, end)), end)


class Runs:
    """The runs that the settings ask for. A resumed run has the same bits as an unbroken one."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._rates = settings, settings.parameters()
        model = sirexp_model(self._rates, settings.exactinfect)
        self._steps = np.pad(steps_of(model), ((0, 0), (0, 1)))  # as wide as a row
        self._starts = simulate(
            model,
            dict(zip(COMPARTMENTS, settings.initial(), strict=True)),
            [0],
            method="next-reaction",
            replicates=settings.runcnt,
            seed=settings.seed,
            record=COMPARTMENTS,
            events=True,
            threads=1,
            progress=False,
        )

    def _event_rows(self, stretch: Result, before: NDArray[np.int64]) -> Rows:
        events = stretch.events
        table = self._steps.take(events["transition"].cat.codes.to_numpy(), axis=0)
        table[:1, :3] += before
        rows: Rows = np.cumsum(table, axis=0, out=table).view(ROW).ravel()
        rows["t"] = events["time"].to_numpy()
        return rows

    def rows(self, index: int) -> Iterator[tuple[Rows, float]]:
        """The rows to save from each stretch of one run, and the time at which the stretch ends."""
        stretch, end = self._starts.select(index), self._settings.endtime
        saved = np.array(self._settings.initial())
        now = 0.0
        while now < end:
            counts = np.array([stretch[name][0, -1] for name in COMPARTMENTS])
            now = _next_stop(counts.tolist(), self._rates, now, end)
            stretch = stretch.resume([now], append=False, threads=1, progress=False)
            rows = self._event_rows(stretch, counts)
            if not self._settings.exacttraj:
                rows = rows[_core.rows_that_moved(counts_in(rows), saved, _MOVED)]
                saved = counts_in(rows)[-1] if rows.size else saved
            yield rows, now
