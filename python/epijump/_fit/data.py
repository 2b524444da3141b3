"""Matches a table of reports with a model's observations, and checks it."""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Mapping
from typing import Any, NamedTuple, NoReturn

import numpy as np

from epijump._fit.frames import reports_in
from epijump._model.observations import law_of
from epijump._model.reports import Extent, extent_of
from epijump._model.system import System
from epijump._readers.tables.cells import folded
from epijump._readers.tables.data import DataFile
from epijump._readers.tables.patches import Matcher
from epijump._readers.tables.reports import Heading, Reports, Vocabulary, shown_heading
from epijump._support.checks import COUNT_LIMIT, Floats, shown, unknown
from epijump._support.dates import Calendar, refuse_serial_dates, shown_time, time_on, timeline
from epijump._support.times import is_date

_READER_ARGUMENT = re.compile(r"\b(columns|time|patch|date_format|encoding|decimal)=")


class Expected(NamedTuple):
    """What the columns of one name must be like."""

    extent: Extent
    counts: bool = False
    positive: bool = False


def _one_spacing_before(times: Floats, calendar: Calendar | None) -> float:
    """Months differ in length, so the first of monthly reports covers the month before it."""
    if calendar and times[1] - times[0] >= 28:
        for shift in (0, 1):  # the same day of each month, or the last
            moments = calendar.clock_readings(times + shift)
            months = moments.astype("datetime64[M]")
            into = moments - months
            if (into == into[0]).all() and into[0] < np.timedelta64(28, "D"):
                before = months[0] - (months[1] - months[0]) + into[0]
                return float(times[0] - (moments[0] - before) / np.timedelta64(1, "D"))
    return float(times[0] - (times[1] - times[0]))


class Data(NamedTuple):
    times: Floats
    start: float
    calendar: Calendar | None
    columns: tuple[tuple[str, int], ...]  # a name, and a position among its Extent's reports
    values: Floats  # [time, column]; NaN is missing

    def shown_time(self, time: float) -> str:
        return shown_time(time, self.calendar) if self.calendar else f"t = {time:g}"

    def rows(self) -> tuple[Floats, Any]:
        """The times of a run that makes these reports, and the position of each report's.

        They begin with the start. The first report covers one spacing of the data at most.
        """
        first = self.times[0]
        earlier = [self.start] if self.start < first else []
        if self.times.size > 1:
            before = _one_spacing_before(self.times, self.calendar)
            earlier += [before] * bool(before > self.start + 1e-9 * (first - before))
        return np.append(earlier, self.times), np.arange(self.times.size) + len(earlier)


def expected_of(system: System) -> dict[str, Expected]:
    laws = {name: law_of(each) for name, each in system.model.observations.items()}
    return {
        name: Expected(extent_of(system, name), law.counts, law.family == "LogNormal")
        for name, law in laws.items()
    }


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


def _reports(data: Any, start: Any, expected: Mapping[str, Expected]) -> Reports:
    import pandas as pd

    if isinstance(data, Reports):
        return data
    if isinstance(data, DataFile):
        return data.read(start, vocabulary_of(expected))
    if isinstance(data, pd.Series):
        only = next(iter(expected)) if len(expected) == 1 else None
        data = data.to_frame(only if data.name is None else data.name)
    if not isinstance(data, pd.DataFrame):
        raise TypeError(
            "data must be a pandas table indexed by time or date, or the path of a CSV file, "
            f"not {shown(data)}"
        )
    return reports_in(data, start, vocabulary_of(expected))


def _refuse(reports: Reports | None, row: int, problem: str) -> NoReturn:
    if reports and reports.refuse:
        reports.refuse(row, problem)
    raise ValueError(problem)


class _Columns:
    """Finds the report that a heading means. Its parts may be in any order and letter case."""

    def __init__(self, reports: Reports, expected: Mapping[str, Expected]) -> None:
        self._reports, self._expected = reports, expected
        self._names, self._alone = Matcher(list(expected)), len(expected) == 1
        self._labels = {name: Matcher(each.extent.labels) for name, each in expected.items()}

    def _name(self, text: str) -> str | None:
        position = self._names.find(text)
        return None if position is None else str(self._names.labels[position])

    def matched(self, column: int) -> tuple[str, int]:
        heading = self._reports.headings[column]
        parts = tuple(filter(None, heading)) or ("",)
        for order in itertools.islice(itertools.permutations(parts), 6):
            readings = [(self._name(order[0]), order[1:])]
            readings += [(next(iter(self._expected)), order)] * (self._alone and any(parts))
            for name, labels in readings:
                if name and (position := self._labels[name].find("/".join(labels))) is not None:
                    return name, position
        return self._refuse(column, parts)

    def _refuse(self, column: int, parts: Heading) -> NoReturn:
        reports, what = self._reports, f"column {shown_heading(parts)} of the data"
        name = next(filter(None, map(self._name, parts)), None)
        if name is None:
            labels = next(iter(self._expected.values())).extent.labels if self._alone else ()
            known = filter(None, [*self._expected, *labels])
            kind = "observation or patch" if any(labels) else "observation"
            text = "/".join(parts) if any("/" in label for label in labels) else parts[0]
            advice = "choose the others with columns=[...]"
            if not reports.refuse:
                advice = "if it holds the times make it the index"
            _refuse(
                reports,
                -1,
                f"{what} matches no observation: {unknown(kind, text, known)}. "
                f"Leave the column out, or {advice}",
            )
        extent = self._expected[name].extent
        label = "/".join(part for part in parts if self._name(part) != name)
        problem = f"in {what}: {unknown('patch', label, extent.labels)}"
        if not extent.axes:
            problem = f"{what} names a patch, but {name!r} has one report for the whole model"
        elif not label:
            problem = (
                f"{what} names no patch, but {name!r} has a report for each; use columns such as "
                f"{(name, extent.labels[0])}, or a column of patches, or observe total(...)"
            )
        rows = [] if reports.rows is None else reports.rows[:, column].tolist()
        is_long = bool(rows) and (reports.rows != reports.rows[:, :1]).any()
        _refuse(reports, min(each for each in rows if each >= 0) if is_long else -1, problem)


def _times(index: Any, start: Any) -> tuple[Floats, float, Calendar | None]:
    what = "the times of the data"
    times, calendar = timeline(
        what, index, Calendar.starting("start", start) if is_date(start) else None
    )
    if calendar and not is_date(index[0]):
        refuse_serial_dates(what, times)
    if start is None:
        if times.size < 2:
            raise ValueError(
                "the data have one row, so say when the initial counts hold with start="
            )
        before = _one_spacing_before(times, calendar)
        return _times(index, calendar.dates([before])[0]) if calendar else (times, before, None)
    if calendar and not is_date(start):
        raise TypeError(f"the data have dates, so start must be a date too, not {shown(start)}")
    return times, time_on(calendar, "start", start), calendar


def check_values(
    data: Data, expected: Mapping[str, Expected], reports: Reports | None = None
) -> None:
    """`reports` has the columns of `data`, and lets an error give the line of a file."""

    def refuse(row: int, column: int | slice, problem: str) -> NoReturn:
        rows = -1 if reports is None or reports.rows is None else reports.rows[row, column]
        _refuse(reports, int(np.max(rows)), problem)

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
        (extent, counts, positive), values = expected[name], data.values[:, column]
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
    matcher, found = _Columns(reports, expected), {}
    for column, heading in enumerate(reports.headings):
        if (report := matcher.matched(column)) in found:
            problem = f"the data have two columns for {shown_heading(heading)}; leave one out"
            _refuse(reports, -1, problem)
        found[report] = column
    # Sorted, so that the table's order changes no bit of a sum.
    order = [found[each] for each in sorted(found)]
    try:
        line = _times(reports.times, start)
    except (ValueError, TypeError) as error:
        if reports.refuse:
            reports.refuse(0, str(error))
        raise
    data = Data(*line, tuple(sorted(found)), np.ascontiguousarray(reports.values[:, order]))
    rows = None if reports.rows is None else reports.rows[:, order]
    check_values(data, expected, reports._replace(rows=rows))
    return data


def checked_data(data: Any, start: Any, expected: Mapping[str, Expected]) -> Data:
    """`start` is None for one spacing before the first report."""
    if isinstance(data, Data):
        check_values(data, expected)
        return data
    if not isinstance(data, str | os.PathLike):
        return _from_reports(_reports(data, start, expected), start, expected)
    try:
        return checked_data(DataFile(data), start, expected)
    except ValueError as error:
        if argument := _READER_ARGUMENT.search(str(error)):
            raise ValueError(f"{error}, in data=read_data(path, {argument[0]}...)") from None
        raise
