"""Access to a run's variables by name."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from epijump._model.interventions import Intervention
from epijump._model.system import System
from epijump._model.values import Value
from epijump._plan.plan import Plan
from epijump._plan.selection import Selection
from epijump._run.block import Source
from epijump._support.checks import Floats, unknown
from epijump._support.dates import Calendar


class Origin(Protocol):
    """All that showing rows needs to know of how they were made. A Plan is one."""

    @property
    def system(self) -> System: ...
    @property
    def selection(self) -> Selection: ...
    @property
    def seed(self) -> int: ...
    @property
    def method(self) -> str: ...
    @property
    def parameters(self) -> Mapping[str, Value]: ...
    @property
    def interventions(self) -> tuple[Intervention, ...]: ...
    @property
    def events(self) -> bool: ...
    @property
    def infected(self) -> tuple[str, ...]: ...


class View:
    def __init__(self, origin: Origin, times: Floats, source: Source) -> None:
        self.origin, self.times, self.source = origin, times, source
        self._read: dict[str, NDArray[Any]] = {}

    @functools.cached_property
    def selection(self) -> Selection:
        return self.origin.selection

    @property
    def calendar(self) -> Calendar | None:
        return self.origin.calendar if isinstance(self.origin, Plan) else None

    def date_column(self, times: Any, name: str = "date") -> dict[str, Any]:
        """For a table with these times: nothing, unless the run has dates."""
        return {name: self.calendar.dates(times)} if self.calendar else {}

    def plotted(self, times: Floats) -> Any:
        return self.calendar.clock_readings(times) if self.calendar else times

    def part(self, start: int, stop: int) -> View:
        return View(self.origin, self.times, self.source.part(start, stop))

    def variable(self, name: str) -> NDArray[Any]:
        """A compartment, definition or incidence. One on disk is read when first asked for."""
        if name not in self._read:
            if name not in self.selection.variables:
                system = self.origin.system
                known = (
                    *system.model.compartments,
                    *system.transition_names,
                    *system.model.definitions,
                )
                if name in known:
                    raise KeyError(f"{name!r} was not recorded; add it to record=")
                raise KeyError(unknown("compartment", name, known))
            self._read[name] = self.selection.shaped(self.source.variable(name))
        return self._read[name]

    def by_patch(self, name: str) -> NDArray[Any]:
        """[replicate, time, patch], however many axes there are."""
        values = self.variable(name)
        return values.reshape(*values.shape[:2], self.selection.patch_count)

    def summed(self, name: str) -> NDArray[Any]:
        """[replicate, time], with the recorded patches added up."""
        return self.by_patch(name).sum(axis=2) if self.selection.axes else self.variable(name)

    def in_patch(self, name: str, patch: Any) -> NDArray[Any]:
        """[replicate, time] for one patch, or for all together if `patch` is None.

        With two axes it may be a label on one of them, or a dict by axis. Those are added up.
        """
        if patch is None:
            return self.summed(name)
        labels = [str(label) for label in self.selection.patches or ()]
        if str(patch) in labels:
            return self.by_patch(name)[:, :, labels.index(str(patch))]
        places = self.origin.system.places
        if places is not None and (len(places.shape) > 1 or isinstance(patch, Mapping)):
            named = set(places.named("the patches to show", patch))
            kept = [index for index, at in enumerate(self.selection.positions) if at in named]
            if kept:
                return np.asarray(self.by_patch(name)[:, :, kept].sum(axis=2))
        raise ValueError(unknown("recorded patch", patch, labels))

    def final_sizes(self, name: str) -> NDArray[Any]:
        values = self.summed(name)
        return values.sum(axis=1) if name in self.selection.transitions else values[:, -1]
