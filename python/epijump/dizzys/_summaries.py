"""R's pop, coef and summary."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from epijump.dizzys._calls import chosen_cities, option
from epijump.dizzys._history import COLUMNS, History, settings_table
from epijump.dizzys._object import history_of, seirNewInfec
from epijump.dizzys._settings import PER_CITY

if TYPE_CHECKING:
    import pandas as pd

_YEAR = 365
_STATISTICS: dict[str, Callable[..., Any]] = {
    "sum": np.sum,
    "mean": np.mean,
    "median": np.median,
    "min": np.min,
    "max": np.max,
    "var": functools.partial(np.var, ddof=1),
    "sd": functools.partial(np.std, ddof=1),
}
_MEAN_TIMES = {
    "sigma": ("mean latency", 1, "days"),
    "gamma": ("mean infectious period", 1, "days"),
    "mu": ("life expectancy", _YEAR, "years"),
}


def pop(
    object: seirNewInfec,
    subset: ArrayLike | None = None,
    fct: str | Callable[..., Any] | None = "sum",
    **options: Any,
) -> pd.DataFrame | list[pd.DataFrame]:
    """Returns one table that combines the cities in `subset` (from 1; by default all).

    They are combined cell by cell. `fct` is "sum", "mean", "median", "min", "max", "var", "sd", or
    a function of the cities' values, which is also given the `options`. With `fct=None`, or a run
    of one city, this returns the list of tables.
    """
    import pandas as pd

    count = history_of(object).values.shape[2]
    tables = [object.pop[city] for city in chosen_cities("subset", subset, count)]
    if options and not callable(fct):
        raise TypeError(
            f"pop: unknown argument {next(iter(options))!r}; the choices are subset and fct"
        )
    if callable(fct):
        combine = functools.partial(np.apply_along_axis, fct, 0, **options)
    elif fct is not None:
        combine = functools.partial(_STATISTICS[option("fct", fct, list(_STATISTICS))], axis=0)
    if fct is None or count == 1:
        return tables
    combined = {name: combine(np.stack([table[name] for table in tables])) for name in COLUMNS[1:]}
    return pd.DataFrame({"time": tables[0]["time"], **combined})


def coef(object: seirNewInfec) -> pd.Series:
    """Prints the latest initial state and parameters, and returns the parameters.

    With several cities, names end in the city's number, as R would make them: mu1, mu2, ...
    """
    import pandas as pd

    history = history_of(object)
    settings = history.segments[-1].settings
    print(settings_table(history).to_string(float_format="{:.8g}".format))
    print(f"periDISE = {settings.periDISE:g}")
    values = {
        f"{name}{city + 1 if rate.size > 1 else ''}": value
        for name, rate in settings.rates.items()
        for city, value in enumerate(rate)
    }
    return pd.Series({**values, "periDISE": settings.periDISE})


def _parameter_lines(history: History, city: int, name: str) -> Iterator[str]:
    """One for each span of years in which the parameter stayed the same."""
    spans = [
        (value, list(segments))
        for value, segments in itertools.groupby(
            history.segments,
            lambda segment: np.resize(segment.settings.arguments()[name], city + 1)[city],
        )
    ]
    for value, segments in spans:
        line = f"  {name} = {value:g}"
        if name in _MEAN_TIMES:
            meaning, days, unit = _MEAN_TIMES[name]
            line += f" ({meaning} {1 / value / days if value else np.inf:g} {unit})"
        if len(spans) > 1:
            line += f" in years {segments[0].start / _YEAR:.4g} to {segments[-1].end / _YEAR:.4g}"
        yield line


def summary(object: seirNewInfec) -> None:
    """Prints the settings, then each city's parameters and the spread of its columns."""
    history = history_of(object)
    settings = history.segments[-1].settings
    print(f"type: {settings.typeSIMU}\nmethod: {settings.method if settings.stochastic else 'ODE'}")
    print(f"formula: {settings.formula}\ngenerator: {settings.typeRNG}")
    print(f"duration: {object.duration.sum():g} days\ntime unit: {settings.unitTIME:g}")
    print(f"seed: {settings.seed}\ncities: {settings.nbVilles}")
    for city, (table, size) in enumerate(zip(object.pop, object.N, strict=True)):
        print(f"\npop {city + 1}: N = {size:.10g}")
        for name in (*PER_CITY, "periDISE"):
            print("\n".join(_parameter_lines(history, city, name)))
        spread = table[list(COLUMNS[1:])].describe()
        rows = ["min", "25%", "50%", "mean", "75%", "max"]
        print(spread.loc[rows].to_string(float_format="{:.8g}".format))
