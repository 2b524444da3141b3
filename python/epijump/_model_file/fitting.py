"""What a model file says about fitting: reports, data, unknowns and settings."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from epijump._fit.problem.data import checked_data, expected_of, vocabulary_of
from epijump._model.system import System
from epijump._model_file import keys
from epijump._model_file.figure import Observation
from epijump._model_file.interventions import interventions_in
from epijump._model_file.values import (
    Context,
    any_value,
    distribution,
    names_file,
    number,
    numbers_or_dates,
    run_options,
    time,
    with_numbers,
)
from epijump._plan.methods import OPTIONS
from epijump._readers.tables.reports import DataSource, Heading, Reports, read_data
from epijump._support.checks import Floats, shown, unknown
from epijump._support.dates import timeline
from epijump._support.periods import is_period

if TYPE_CHECKING:
    import pandas as pd

_GIVEN_ELSEWHERE = (
    *("model", "initial", "data", "unknown"),
    *("parameters", "interventions", "ages", "executor"),
)
_FORECAST_KEYS = (
    *("until", "at", "step", "replicates", "parameters", "interventions", "hub"),
    *("method", *OPTIONS),
)
_HUB_KEYS = ("file", "name", "reference_date", "target", "samples", "horizons", "location")
# The keys of [fit] that also hold for a posterior. The best number of particles differs.
SHARED_KEYS = (
    "start",
    "method",
    *OPTIONS,
    "complete",
    "floor",
    "blocks",
    "seed",
    "threads",
    "progress",
)


def _typed_columns(heading: Heading, value: Any, count: int) -> Iterator[tuple[Heading, Floats]]:
    if isinstance(value, dict):
        for key, item in value.items():
            with keys.inside(key):
                yield from _typed_columns((*heading, key), item, count)
        return
    if not isinstance(value, list):
        raise TypeError(f"expected a list with a report for each time, not {shown(value)}")
    if len(value) != count:
        raise ValueError(f"there are {count} times but {len(value)} reports; write nan for a gap")
    for report in value:
        if type(report) not in (int, float):
            raise TypeError(f"{shown(report)} is not a number; write nan for a missing report")
    # Only nan differs from itself. math.isnan would overflow on a huge whole number.
    yield heading, np.array([cell if cell != cell else number("a report", cell) for cell in value])


def _data(section: Any, context: Context) -> DataSource | Reports:
    """A file is read when it is needed, so that a run can first make it."""
    if isinstance(section, str):
        section = {"file": section}
    if names_file(section):
        path, options = context.file_arguments(read_data, section)
        if "start" in options:
            raise ValueError("start says when the initial counts hold, and belongs under [fit]")
        for option in options.keys() - {"columns", "patch", "missing", "rows"}:
            keys.text(option, options[option])
        return DataSource(path, **options)
    given = dict(keys.table(section))
    key = next((name for name in given if keys.keyword(name) == "times"), None)
    if key is None or len(given) < 2:
        raise ValueError('give file = "cases.csv", or times and a list for each report')
    with keys.inside(key):
        times = timeline("times", numbers_or_dates(given.pop(key))).shown()
    columns = dict(_typed_columns((), given, len(times)))
    if not columns:
        raise ValueError("there are times but no reports; add a list for each")
    return Reports(times, list(columns), np.column_stack(list(columns.values())))


def _settings(function: Callable[..., Any], section: Any, context: Context) -> dict[str, Any]:
    given = run_options(keys.arguments(function, section, _GIVEN_ELSEWHERE, OPTIONS), context)
    if function.__name__ == "posterior" and "starts" in given:
        keys.text("starts, the file of an earlier fit or posterior,", given["starts"])
    if "start" in given:
        given["start"] = time("start", given["start"])
    if isinstance(given.get("starts"), str):  # opened when it is needed, as the data are
        given["starts"] = context.path(given["starts"])
    return with_numbers(given, "floor")


def _forecast(section: Any, system: System, context: Context) -> dict[str, Any]:
    given = run_options(with_numbers(keys.fields(section, _FORECAST_KEYS), "step"), context)
    for key in given.keys() & {"until", "at"}:
        given[key] = given[key] if is_period(given[key]) else time(key, given[key])
    with keys.inside("hub"):
        given["hub"] = hub = dict(keys.fields(given.get("hub", {}), _HUB_KEYS))
        for key in hub.keys() & {"file", "name", "target", "location"}:
            keys.text(key, hub[key])
        if "file" in hub:
            hub["file"] = str(context.path(hub["file"]))
    with keys.inside("parameters"):
        read = functools.partial(any_value, context=context)
        given["parameters"] = keys.each_of(given.get("parameters", {}), read)
        system.checked_changes(given["parameters"])
    return given | {"interventions": interventions_in(given, context)}


class Fitting(NamedTuple):
    data: DataSource | Reports | None = None
    unknown: Mapping[str, Any] = {}
    fit: Mapping[str, Any] = {}
    posterior: Mapping[str, Any] = {}
    forecast: Mapping[str, Any] = {}  # for the command line

    def table(self, system: System, start: Any) -> pd.DataFrame | None:
        if isinstance(self.data, DataSource):
            return self.data.read(start, vocabulary_of(expected_of(system))).to_pandas()
        return None if self.data is None else self.data.to_pandas()

    def points(self, system: System, start: Any, dated: bool) -> list[Observation]:
        """The data, to be drawn over a run, which may be `dated`."""
        if self.data is None:
            return []
        expected = expected_of(system)
        data = checked_data(self.data, start, expected)
        points, label = [], "data" if len(data.columns) == 1 else None
        for (name, position), values in zip(data.columns, data.values.T, strict=True):
            known = ~np.isnan(values)
            times: Any = data.times[known]
            if dated and data.calendar:
                times = list(map(data.calendar.text, times))
            patch = expected[name].extent.labels[position] or None
            points.append(Observation(name, patch, label, times, values[known]))
        return points


def fitting(sections: Mapping[str, Any], system: System, context: Context) -> Fitting:
    data = None
    if "data" in sections:
        with keys.inside("data"):
            data = _data(sections["data"], context)
            if not system.model.observations:
                raise ValueError(
                    "say what the data measure under [reports], with a line like "
                    'cases.poisson = "rho * infection"'
                )
    with keys.inside("unknown"):
        priors = keys.each_of(sections.get("unknown", {}), lambda _, item: distribution(item))
        known = system.names_taken(priors.values())
        if strays := [name for name in priors if name not in known]:
            problem = unknown("parameter", strays[0], known)
            raise ValueError(f"{problem}. An unknown also needs a value under [parameters]")
    found = Fitting(data, priors)
    if "forecast" in sections:
        with keys.inside("forecast"):
            found = found._replace(forecast=_forecast(sections["forecast"], system, context))
    # These are slow to import, and most files need neither.
    if "fit" in sections:
        from epijump._fit.mle.fit import fit

        with keys.inside("fit"):
            found = found._replace(fit=_settings(fit, sections["fit"], context))
    if "posterior" in sections:
        from epijump._fit.posterior import posterior

        with keys.inside("posterior"):
            found = found._replace(posterior=_settings(posterior, sections["posterior"], context))
    return found
