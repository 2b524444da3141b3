"""Matches a table of reports with a model's observations, and checks it."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from epijump._model.observations import law_of
from epijump._model.reports import Extent, extent_of
from epijump._model.system import System
from epijump._support.checks import COUNT_LIMIT, Floats, shown, unknown
from epijump._support.dates import Calendar, refuse_serial_dates, shown_time, time_on, timeline
from epijump._support.times import is_date

if TYPE_CHECKING:
    import pandas as pd


class Expected(NamedTuple):
    """What the columns of one name must be like."""

    extent: Extent
    counts: bool = False
    positive: bool = False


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
            spacing = self.times[1] - first
            earlier += [first - spacing] * bool(first - spacing > self.start + 1e-9 * spacing)
        return np.append(earlier, self.times), np.arange(self.times.size) + len(earlier)


def expected_of(system: System) -> dict[str, Expected]:
    laws = {name: law_of(each) for name, each in system.model.observations.items()}
    return {
        name: Expected(extent_of(system, name), law.counts, law.family == "LogNormal")
        for name, law in laws.items()
    }


def _as_table(data: Any, expected: Mapping[str, Expected]) -> pd.DataFrame:
    import pandas as pd

    if isinstance(data, str | os.PathLike):
        return pd.read_csv(data, index_col=0)
    if isinstance(data, pd.Series):
        only = next(iter(expected)) if len(expected) == 1 else None
        data = data.to_frame(only if data.name is None else data.name)
    if not isinstance(data, pd.DataFrame):
        raise TypeError(
            "data must be a pandas table indexed by time or date, or the path of a CSV file, "
            f"not {shown(data)}"
        )
    if data.empty:
        raise ValueError(f"the data are empty, with {len(data)} rows and {data.shape[1]} columns")
    return data


def _matched(heading: Any, expected: Mapping[str, Expected]) -> tuple[str, int]:
    parts = [str(each) for each in (heading if isinstance(heading, tuple) else [heading])]
    parts = [each for each in parts if each] or [""]
    alone = next(iter(expected)) if len(expected) == 1 else None
    if alone and "/".join(parts) in expected[alone].extent.labels:
        parts = [alone, *parts]
    name, labels = parts[0], parts[1:]
    what = f"column {shown(heading)} of the data"
    if name not in expected:
        known = [*expected, *(expected[alone].extent.labels if alone else ())]
        raise ValueError(
            f"{what} matches no observation: {unknown('observation', name, filter(None, known))}. "
            "Leave the column out, or if it holds the times make it the index"
        )
    extent = expected[name].extent
    if not extent.axes and labels:
        raise ValueError(f"{what} names a patch, but {name!r} has one report for the whole model")
    if extent.axes and not labels:
        raise ValueError(
            f"{what} names no patch, but {name!r} has a report for each; use columns such as "
            f"{(name, extent.labels[0])}, or observe total(...)"
        )
    if "/".join(labels) not in extent.labels:
        raise ValueError(f"in {what}: {unknown('patch', '/'.join(labels), extent.labels)}")
    return name, extent.labels.index("/".join(labels))


def _times(index: Any, start: Any) -> tuple[Floats, float, Calendar | None]:
    if hasattr(index, "to_timestamp"):  # a report on a period is made when that is over
        index = (index + 1).to_timestamp()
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
        if not calendar:
            return times, float(2 * times[0] - times[1]), None
        return _times(index, calendar.dates([-times[1]])[0])
    if calendar and not is_date(start):
        raise TypeError(f"the data have dates, so start must be a date too, not {shown(start)}")
    return times, time_on(calendar, "start", start), calendar


def _numbers(heading: Any, column: pd.Series) -> Floats:
    import pandas as pd

    numbers = pd.to_numeric(column, errors="coerce") if column.dtype.kind not in "Mm" else None
    wrong = column if numbers is None else column[numbers.isna() & column.notna()]
    if numbers is None or len(wrong) or numbers.dtype.kind == "c":
        found = shown((wrong if len(wrong) else column).iloc[0])
        raise ValueError(
            f"column {shown(heading)} of the data has {found}, which is not a number; "
            "use NaN for a missing report"
        )
    return np.asarray(numbers.to_numpy(float, na_value=np.nan))


def check_values(data: Data, expected: Mapping[str, Expected]) -> None:
    if data.times[0] < data.start:
        raise ValueError(
            f"the data begin at {data.shown_time(data.times[0])}, before the start at "
            f"{data.shown_time(data.start)}; start earlier, or leave out those rows"
        )
    if np.isnan(data.values).all():
        raise ValueError("every report in the data is missing")
    for (name, position), values in zip(data.columns, data.values.T, strict=True):
        extent, counts, positive = expected[name]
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
                raise ValueError(
                    f"the data have {values[row]:.15g} for {name!r}{f' in {label}' * bool(label)} "
                    f"at {data.shown_time(data.times[row])}, but that report {rule}"
                )


def checked_data(data: Any, start: Any, expected: Mapping[str, Expected]) -> Data:
    """`start` is None for one spacing before the first report."""
    if not isinstance(data, Data):
        table = _as_table(data, expected)
        headings: dict[tuple[str, int], Any] = {}
        for heading in table.columns:
            if (column := _matched(heading, expected)) in headings:
                raise ValueError(f"the data have two columns for {shown(heading)}; leave one out")
            headings[column] = heading
        columns = [_numbers(each, table.iloc[:, n]) for n, each in enumerate(headings.values())]
        # Sorted, so that the table's order changes no bit of a sum.
        order = sorted(range(len(columns)), key=list(headings).__getitem__)
        values = np.column_stack([columns[each] for each in order])
        data = Data(*_times(table.index, start), tuple(sorted(headings)), values)
    check_values(data, expected)
    checked: Data = data
    return checked
