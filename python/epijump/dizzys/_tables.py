"""A run as pandas tables."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from epijump.dizzys._history import History
from epijump.dizzys._model import COMPARTMENTS

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("time", "S", "E", "P", "R", "N", "I")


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
