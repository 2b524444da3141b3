"""Access to a run's variables by name."""

import functools
from typing import Any

from numpy.typing import NDArray

from epijump._plan.selection import Selection
from epijump._run.resume import Run
from epijump._support.checks import unknown


class View:
    def __init__(self, run: Run) -> None:
        self.run = run
        self._read: dict[str, NDArray[Any]] = {}

    @functools.cached_property
    def selection(self) -> Selection:
        return self.run.plan.selection

    def variable(self, name: str) -> NDArray[Any]:
        """A compartment, definition or incidence. One on disk is read when first asked for."""
        if name not in self._read:
            if name not in self.selection.variables:
                system = self.run.plan.system
                known = (
                    *system.model.compartments,
                    *system.transition_names,
                    *system.model.definitions,
                )
                if name in known:
                    raise KeyError(f"{name!r} was not recorded; add it to record=")
                raise KeyError(unknown("compartment", name, known))
            self._read[name] = self.run.source.variable(name)
        return self._read[name]

    def summed(self, name: str) -> NDArray[Any]:
        """[replicate, time], with the recorded patches added up."""
        values = self.variable(name)
        return values.sum(axis=2) if values.ndim == 3 else values

    def in_patch(self, name: str, patch: Any) -> NDArray[Any]:
        """[replicate, time] for one patch, or for all together if `patch` is None."""
        if patch is None:
            return self.summed(name)
        labels = [str(label) for label in self.selection.patches or ()]
        if str(patch) not in labels:
            raise ValueError(unknown("recorded patch", patch, labels))
        return self.variable(name)[:, :, labels.index(str(patch))]

    def final_sizes(self, name: str) -> NDArray[Any]:
        values = self.summed(name)
        return values.sum(axis=1) if name in self.selection.transitions else values[:, -1]
