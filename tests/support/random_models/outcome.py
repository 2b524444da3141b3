"""What a run gave, in one form for the product and the truths."""

from dataclasses import dataclass, replace

import numpy as np


class Undecided(Exception):
    """The case cannot settle this comparison."""


@dataclass
class Outcome:
    rows: dict  # [replicate, time, patch]: each compartment, and each flow summed from the start
    stops: np.ndarray  # [replicate]; NaN if it ran to the end
    firings: list  # for each replicate: (time, intervention, patch), with patch 0 for an At
    spells: list  # for each replicate: (start, patch, infected)
    chanced: bool = False  # whether the plain simulator drew among choices that differ

    def at(self, positions):
        rows = {name: values[:, positions] for name, values in self.rows.items()}
        return replace(self, rows=rows)

    def measures(self, case):
        """The rows, and the logs as numbers whose laws can be compared."""
        start, end = case.times[0], case.times[-1]
        fired = np.zeros((len(self.stops), len(case.all_interventions), 2))
        spells = np.zeros((len(self.stops), case.patches, 2))
        for replicate in range(len(self.stops)):
            for time, position, _ in self.firings[replicate]:
                fired[replicate, position] += 1, end - time
            for time, patch, _ in self.spells[replicate]:
                spells[replicate, patch] += 1, end - time
        lasted = np.fmin(self.stops, end)[:, None] - start
        return {**self.rows, "firings": fired, "spells": spells, "time run": lasted}
