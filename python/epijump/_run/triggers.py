"""Splits the log of triggers into the user's interventions and the extinction watch."""

from collections.abc import Sequence

import numpy as np

from epijump._compile.interventions import core_number
from epijump._run.block import Ragged
from epijump._support.checks import Floats

_AFTER_ITS_ROW = 2  # see Trigger in the core


def intervention_firings(triggers: Ragged, infected: Sequence[str]) -> Ragged:
    """Their column "intervention" holds positions among the user's interventions."""
    first = core_number(0, infected)
    firings = triggers.where(triggers.items["intervention"] >= first)
    firings.items["intervention"] -= first
    return firings


def times_shown(firings: Ragged, rows: Floats) -> Floats:
    """Their times, but that of the row for a firing that rounding put just after its row."""
    times = firings.items["time"]
    row = rows[np.maximum(np.searchsorted(rows, times) - 1, 0)]
    # The row that waited may have been left out since.
    shown = (firings.items["truth"] == _AFTER_ITS_ROW) & np.isclose(times, row, 1e-9, 1e-9)
    return np.where(shown & ~np.isin(times, rows), row, times)


def extinction_reports(triggers: Ragged, infected: Sequence[str]) -> Ragged:
    """Their column "truth" tells whether the patch is extinct."""
    return triggers.where(triggers.items["intervention"] < core_number(0, infected))
