"""Matches a table of reports with a model's observations, and checks it."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np

from epijump._fit.columns import ColumnMatcher
from epijump._fit.coverage_doubts import coverage_doubts
from epijump._fit.reported import Data as Data
from epijump._fit.reported import Expected as Expected
from epijump._model.observations import law_of
from epijump._model.reports import extent_of, observed_transitions
from epijump._model.system import System
from epijump._readers.tables.cells import folded
from epijump._readers.tables.data import DataSource
from epijump._readers.tables.reports import Reports, Vocabulary, shown_heading
from epijump._support.checks import COUNT_LIMIT, shown
from epijump._support.date_columns import start_date
from epijump._support.dates import Calendar, refuse_serial_dates, time_on, timeline
from epijump._support.periods import is_period
from epijump._support.times import is_date
from epijump._support.warning import warn

_READER_ARGUMENT = re.compile(r"\b(columns|time|patch|date_format|encoding|decimal|weeks|missing)=")


def expected_of(system: System) -> dict[str, Expected]:
    model, expected = system.model, {}
    for name, observation in model.observations.items():
        law, firings = law_of(observation), bool(observed_transitions(model, [name]))
        positive, window = law.family == "LogNormal", law.window if firings else None
        expected[name] = Expected(extent_of(system, name), law.counts, positive, firings, window)
    return expected


def vocabulary_of(expected: Mapping[str, Expected]) -> Vocabulary:
    extents = [each.extent for each in expected.values()]
    axes = [a for each in sorted(extents, key=lambda each: -len(each.axes)) for a in each.axes]
    labels = {label for each in extents for label in each.labels}
    labels |= {part for label in labels for part in label.split("/")}
    return Vocabulary(
        frozenset(map(folded, expected)),
        tuple(dict.fromkeys(map(folded, axes))),
        frozenset(map(folded, labels)) - {""},
        frozenset({*expected, *labels}),
    )


def _earliest(data: Data, expected: Mapping[str, Expected]) -> float:
    """Where the time that the reports cover begins."""
    windows = np.array([expected[name].window or np.nan for name, _ in data.columns])
    first_known = data.times[np.isnan(data.values).argmin(axis=0)]
    begins = [*(first_known - windows)[~np.isnan(windows)]]
    if data.lengths is not None or data.times.size > 1:
        begins.append(data._replace(start=-np.inf).begins().min())
    if not begins:
        raise ValueError("the data have one row, so say when the initial counts hold with start=")
    return float(min(begins))


def _on_times(data: Data, index: Any, start: Any, expected: Mapping[str, Expected]) -> Data:
    """With the times of the index, which for dates count from the start."""
    what = "the times of the data"
    if is_period(start) and isinstance(start, str):
        start = start_date(start, None, data.labels.weeks)
    times, calendar = timeline(
        what, index, Calendar.starting("start", start) if is_date(start) else None
    )
    if calendar and not is_date(index[0]):
        refuse_serial_dates(what, times)
    data = data._replace(times=times, calendar=calendar)
    if start is None:
        before = _earliest(data, expected)
        if calendar:
            return _on_times(data, index, calendar.dates([before])[0], expected)
        return data._replace(start=before)
    if calendar and not is_date(start):
        raise TypeError(f"the data have dates, so start must be a date too, not {shown(start)}")
    return data._replace(start=time_on(calendar, "start", start))


def check_values(
    data: Data, expected: Mapping[str, Expected], reports: Reports | None = None
) -> None:
    """`reports` has the columns of `data`, and lets an error give the line of a file."""

    def refuse(row: int, column: int | slice, problem: str) -> NoReturn:
        if reports is None or reports.rows is None:
            raise ValueError(problem)
        reports.refuse(int(np.max(reports.rows[row, column])), problem)

    if data.times[0] < data.start:
        refuse(
            0,
            slice(None),
            f"the data begin at {data.shown_time(data.times[0])}, before the start at "
            f"{data.shown_time(data.start)}; start earlier, or leave out those rows",
        )
    if np.isnan(data.values).all():
        refuse(0, slice(None), "every report in the data is missing")
    for column, (name, position) in enumerate(data.columns):
        (extent, counts, positive, *_), values = expected[name], data.values[:, column]
        known = np.where(np.isnan(values), 1, values)
        for wrong, rule in (
            (np.isinf(known), "must be finite; use NaN for a missing one"),
            ((known < 0) & counts, "is a count, and cannot be negative; use NaN for a missing one"),
            (
                (known != np.floor(known)) & counts,
                "is a count, and must be whole; round it, or use Normal",
            ),
            ((known >= COUNT_LIMIT) & counts, "is a count, and must be below 2**53"),
            ((known <= 0) & positive, "is LogNormal, and must be above 0; use another family"),
        ):
            if wrong.any():
                row, label = int(wrong.argmax()), extent.labels[position]
                refuse(
                    row,
                    column,
                    f"the data have {values[row]:.15g} for {name!r}{f' in {label}' * bool(label)} "
                    f"at {data.shown_time(data.times[row])}, but that report {rule}",
                )


def _from_reports(reports: Reports, start: Any, expected: Mapping[str, Expected]) -> Data:
    extents, found = {name: each.extent for name, each in expected.items()}, {}
    for column, report in enumerate(ColumnMatcher(reports, extents).matched()):
        if report in found:
            heading = shown_heading(reports.headings[column])
            reports.refuse(-1, f"the data have two columns for {heading}; leave one out")
        found[report] = column
    # Sorted, so that the table's order changes no bit of a sum.
    order = [found[each] for each in sorted(found)]
    values, lengths, rows = (
        None if table is None else np.ascontiguousarray(table[:, order])
        for table in (reports.values, reports.lengths, reports.rows)
    )
    assert values is not None
    data = Data(np.empty(0), 0, None, tuple(sorted(found)), values, lengths, reports.labels)
    try:
        data = _on_times(data, reports.times, start, expected)
    except (ValueError, TypeError) as error:
        reports.refuse(0, str(error))
    check_values(data, expected, reports._replace(rows=rows))
    warn(*coverage_doubts(data, expected))
    return data.simplified()


def checked_data(data: Any, start: Any, expected: Mapping[str, Expected]) -> Data:
    """`start` is None for the beginning of the time that the reports cover."""
    if isinstance(data, Data):
        check_values(data, expected)
        return data
    if isinstance(data, Reports):
        return _from_reports(data, start, expected)
    if isinstance(data, DataSource):
        return _from_reports(data.read(start, vocabulary_of(expected)), start, expected)
    try:
        return checked_data(DataSource(data), start, expected)
    except ValueError as error:
        if argument := _READER_ARGUMENT.search(str(error)):
            source = "path" if isinstance(data, str | os.PathLike) else "table"
            raise ValueError(f"{error}, in data=read_data({source}, {argument[0]}...)") from None
        raise
