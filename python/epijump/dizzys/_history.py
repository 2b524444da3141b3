"""A run as a series of segments, and how it is cut, joined and given other cities."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from epijump._result.result import Result
from epijump._support.checks import Floats
from epijump.dizzys._settings import Settings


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
        switches = tuple(each[each <= time] for each in self.switches)
        return self._replace(end=min(self.end, time), switches=switches)

    def with_cities(self, cities: Any) -> Segment:
        rates = {name: each[cities] for name, each in self.settings.rates.items()}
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
        segments = tuple(each.with_cities(cities) for each in self.segments)
        return self._replace(values=self.values[:, :, cities], segments=segments)

    def until(self, row: int) -> History:
        time = float(self.times[row])
        return History(
            self.times[: row + 1],
            self.values[:, : row + 1],
            tuple(each.until(time) for each in self.segments if each.start < time),
            tuple(each for each in self.results if each.times[0] < time),
        )

    def followed_by(self, later: History, new_state: bool) -> History:
        """The shared time keeps its earlier row, but shows a state that the caller has set."""
        if not self.segments:
            return later
        values = np.concatenate([self.values, later.values[:, 1:]], axis=1)
        if new_state:
            values[:4, self.times.size - 1] = later.values[:4, 0]
        kept = [each for each in self.results if each.times[0] < later.results[0].times[0]]
        return History(
            np.append(self.times, later.times[1:]),
            values,
            self.segments + later.segments,
            (*kept, *later.results),
        )
