"""A run as a series of segments: how it is cut, joined, given other cities and tabulated."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from epijump._result.result import Result
from epijump._support.checks import Floats
from epijump.dizzys._settings import COMPARTMENTS, Settings

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("time", "S", "E", "P", "R", "N", "I")


class Segment(NamedTuple):
    settings: Settings
    start: float
    end: float
    initial: Floats  # [compartment, city]
    switches: tuple[Floats, ...]  # for each city, when it lost or regained the infection

    def infected_at_start(self, city: int) -> bool:
        return bool(self.initial[1:3, city].any())

    def spell_lengths(self, infected: bool) -> list[Floats]:
        """For each city, its completed spells. The wait for a first infection is not one."""
        lengths = []
        for city, times in enumerate(self.switches):
            edges = np.append(self.start, times) if self.infected_at_start(city) else times
            lengths.append(np.diff(edges)[0 if infected else 1 :: 2])
        return lengths

    def until(self, time: float) -> Segment:
        switches = tuple(times[times <= time] for times in self.switches)
        return self._replace(end=min(self.end, time), switches=switches)

    def with_cities(self, cities: Any) -> Segment:
        rates = {name: rate[cities] for name, rate in self.settings.rates.items()}
        return self._replace(
            settings=self.settings._replace(nbVilles=len(cities), rates=rates),
            initial=self.initial[:, cities],
            switches=tuple(self.switches[city] for city in cities),
        )


class History(NamedTuple):
    times: Floats
    values: Any  # [S, E, prevalence, R or incidence, time, city]
    segments: tuple[Segment, ...]
    results: tuple[Result, ...]  # a new one begins wherever the one before could not be resumed

    def with_cities(self, count: int) -> History:
        """Cities are cloned in turn, or dropped from the end."""
        cities = np.arange(count) % self.values.shape[2]
        segments = tuple(segment.with_cities(cities) for segment in self.segments)
        return self._replace(values=self.values[:, :, cities], segments=segments)

    def until(self, row: int) -> History:
        time = float(self.times[row])
        return History(
            self.times[: row + 1],
            self.values[:, : row + 1],
            tuple(segment.until(time) for segment in self.segments if segment.start < time),
            tuple(result for result in self.results if result.times[0] < time),
        )

    def followed_by(self, later: History, new_state: bool) -> History:
        """The shared time keeps its earlier row, but shows a state that the caller has set."""
        if not self.segments:
            return later
        values = np.concatenate([self.values, later.values[:, 1:]], axis=1)
        if new_state:
            values[:4, self.times.size - 1] = later.values[:4, 0]
        kept = [result for result in self.results if result.times[0] < later.results[0].times[0]]
        return History(
            np.append(self.times, later.times[1:]),
            values,
            self.segments + later.segments,
            (*kept, *later.results),
        )


def city_table(history: History, city: int) -> pd.DataFrame:
    import pandas as pd

    *counts, incidence = history.values[:, :, city]
    columns = [history.times, *counts, sum(counts), incidence]
    table = pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)))
    table.attrs["name"] = f"pop {city + 1}"
    return table


def settings_table(history: History) -> pd.DataFrame:
    """The latest segment's initial state and parameters, with a column for each city."""
    import pandas as pd

    latest = history.segments[-1]
    rows = dict(zip(COMPARTMENTS, latest.initial, strict=True))
    rows |= {"N": latest.initial.sum(axis=0), **latest.settings.rates}
    names = [f"pop {city + 1}" for city in range(latest.settings.nbVilles)]
    return pd.DataFrame(rows, index=names).T


def _last_infected(history: History, city: int) -> tuple[float, bool] | None:
    """When the city was last infected, and whether it lost the infection then."""
    for segment in reversed(history.segments):
        switches = segment.switches[city]
        if segment.infected_at_start(city) != switches.size % 2:
            return segment.end, segment is not history.segments[-1]
        if switches.size:
            return float(switches[-1]), True
    return None


def persistence_table(history: History, filled: bool) -> pd.DataFrame:
    import pandas as pd

    cities = range(history.values.shape[2] if filled else 0)
    ends = [(*end, city + 1) for city in cities if (end := _last_infected(history, city))]
    ends.sort(key=lambda end: (end[0], not end[1]))
    times, lost, numbers = np.reshape(ends, (-1, 3)).T
    return pd.DataFrame(
        {
            "time": times,
            "resVil": np.arange(len(ends), 0, -1),
            "ndie": lost.astype(int),
            "ville": numbers.astype(int),
        }
    )
