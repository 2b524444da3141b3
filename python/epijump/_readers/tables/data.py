"""The data of a fit, from a file or a pandas table."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, NoReturn

import numpy as np

from epijump._readers.tables.dates import DateOptions, Times
from epijump._readers.tables.patches import PATCH_COLUMNS
from epijump._readers.tables.report_times import ReportTimes, TimeColumns, report_times
from epijump._readers.tables.reports import (
    NAMING_COLUMNS,
    Heading,
    Reports,
    Vocabulary,
    reports_by_time,
)
from epijump._readers.tables.sources import TableSource, open_table
from epijump._readers.tables.table import HEADER, VALUES, Table
from epijump._readers.tables.times import TIME_COLUMNS, times_along_top
from epijump._support.checks import folded, shown, unknown
from epijump._support.date_columns import start_date
from epijump._support.periods import is_period
from epijump._support.times import is_date

if TYPE_CHECKING:
    import pandas as pd


def _names(what: str, given: Any) -> list[str]:
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise TypeError(f"{what} must be a heading or a list of headings, not {shown(given)}")
    return list(names)


def _labels(table: Table, keys: Sequence[int]) -> list[tuple[str, list[str]]]:
    return [(table.names[n], [" ".join(cell.split()) for cell in table.cells(n)]) for n in keys]


def _varies(table: Table, column: int) -> bool:
    return len(set(table.cells(column))) > 1


def _names_rows(table: Table, column: int) -> bool:
    return column in table.index_columns and len(set(table.cells(column))) == len(table)


class DataSource(NamedTuple):
    """A file or a pandas table, with the arguments of `read_data`."""

    path: TableSource
    columns: Any = None
    time: str | None = None
    patch: Any = None
    date_format: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    weeks: str | None = None
    dated: str | None = None
    missing: Any = ()
    rows: Any = None

    def _renamed(self) -> dict[str, str]:
        """For each heading that is wanted, its new name."""
        if isinstance(self.columns, Mapping):
            headings = _names("columns", [*self.columns.values()])
            renamed = dict(zip(headings, self.columns, strict=True))
            if len(renamed) < len(self.columns):
                raise ValueError(f"columns has a heading twice: {shown(self.columns)}")
            return renamed
        return {old: old for old in _names("columns", self.columns or [])}

    def _label_columns(
        self, table: Table, free: list[int], constant: list[int], times: Any, known: Vocabulary
    ) -> list[int]:
        """The columns of labels: those known as such, and then any that tell rows apart."""
        if self.patch is not None:
            return [table.column(name) for name in _names("patch", self.patch)]
        text = [column for column in table.text_columns if column in free]
        naming = () if isinstance(self.columns, Mapping) else NAMING_COLUMNS

        def is_key(column: int) -> bool:
            name, cells = table.names[column], table.cells(column)
            if column in text and known.are_labels(cells):
                return True
            return folded(name) in naming if column in constant else known.heads_labels(name)

        keys = list(filter(is_key, free))
        index = [n for n in table.index_columns if n in free and not _names_rows(table, n)]
        words = [column for column in text if table.numeric_share(column) == 0]
        numbers = (n for n in free if table.names[n] and known.are_labels(table.cells(n)))
        for others in (index, words, numbers, text):
            if len(set(zip(times, *map(table.cells, keys), strict=True))) == len(table):
                break
            keys = sorted({*keys, *(column for column in others if _varies(table, column))})
        return keys

    def _report_columns(self, table: Table, rest: list[int], free: list[int]) -> dict[int, Heading]:
        """Their headings by column. One that names the rows, or repeats one word, is left out."""

        def says_nothing(column: int) -> bool:
            if column in table.index_columns and column not in table.text_columns:
                return True
            if table.names[column] and column not in table.text_columns:
                return False
            cells = set(table.cells(column))
            is_word = len(cells) == 1 and not any(map(str.isdigit, min(cells)))
            return is_word or _names_rows(table, column)

        headings = {column: table.headings[column] for column in rest}
        if self.columns is None:
            return {
                n: parts for n, parts in headings.items() if not (n in free and says_nothing(n))
            }
        chosen = {}
        for old, new in self._renamed().items():
            found = {n: parts for n, parts in headings.items() if old in parts}
            found = found or {n: h for n, h in headings.items() if folded(old) in map(folded, h)}
            if not found:
                parts = dict.fromkeys(part for parts in headings.values() for part in parts if part)
                table.refuse(HEADER, unknown("column", old, parts))
            for column, heading in found.items():
                chosen[column] = tuple(new if folded(p) == folded(old) else p for p in heading)
        return chosen

    def _read_wide(
        self, table: Table, columns: list[int], top: Times, keys: list[int], known: Vocabulary
    ) -> Reports:
        """For a table with a column for each time. Its cells are taken row by row."""
        times = report_times(top, "", lambda _, problem: table.refuse(HEADER, problem))
        count = len(columns)
        at = np.tile(np.arange(count), len(table))
        repeated = ReportTimes(times.ends[at], None if times.lengths is None else times.lengths[at])
        labels = [(name, np.repeat(cells, count).tolist()) for name, cells in _labels(table, keys)]
        values = np.column_stack([table.numbers(column, math.nan) for column in columns]).ravel()
        heading = tuple(self._renamed().values())[:1] or (() if keys else (VALUES,))

        def refuse_cell(cell: int, problem: str) -> NoReturn:
            table.refuse(cell // count, problem)

        levels = [""] * len(heading)
        return reports_by_time(repeated, labels, [(heading, values)], levels, known, refuse_cell)

    def read(self, start: Any, known: Vocabulary) -> Reports:
        wanted = {*map(folded, self._renamed())}
        usual = (self.time, *TIME_COLUMNS, *PATCH_COLUMNS, *known.observations, *known.labels)
        dating = DateOptions(None, 1, self.date_format, self.weeks, self.dated).checked()
        if is_period(start) and isinstance(start, str):
            start = start_date(start, None, dating.weeks)
        dating = dating._replace(start=start if is_date(start) else None)
        table = open_table(self.path, [*usual, *wanted], self.encoding, self.decimal, stacked=True)
        if self.dated and "ends" in table.note:  # its dates must not be moved to the ends again
            as_read = self._replace(dated=None).read(start, known)
            if as_read.labels.periods:
                return as_read
        constant = table.keep_rows(self.rows or {})
        table.mark_missing(self.missing)
        # Those whose heading does not show that they hold reports.
        free = [
            column
            for column, heading in enumerate(table.headings)
            if not any(known.heads_reports(part) or folded(part) in wanted for part in heading)
        ]
        unlabelled = [column for column in free if not known.heads_labels(table.names[column])]
        has_labels = table.text_columns or len(unlabelled) < len(free) or len(table) == 1
        top = times_along_top(table, dating) if has_labels and self.time is None else None
        if top and set(top[0]) <= set(free):
            others = [column for column in free if column not in top[0]]
            keys = self._label_columns(table, others, constant, [0] * len(table), known)
            return self._read_wide(table, *top, keys, known).labelled(table, dating)

        when = TimeColumns(table, unlabelled, self.time, start, dating)
        times = when.read()
        others = [column for column in free if column not in when.used]
        keys = self._label_columns(table, others, constant, times.ends, known)
        rest = [n for n in range(len(table.names)) if n not in (*when.used, *keys, *constant)]
        chosen = self._report_columns(table, rest, free)
        if not chosen:
            table.refuse(HEADER, f"none of the columns {shown(table.names)} holds reports; add one")
        for column in sorted({*table.text_columns} & {*chosen} & {*free}):
            if known.observations or not table.numeric_share(column):
                table.refuse(
                    HEADER,
                    f"column {shown(table.names[column])} holds text such as "
                    f"{shown(max(table.cells(column)))}, and matches no observation; leave it "
                    "out, or choose the others with columns=[...]",
                )
        columns = [(heading, table.numbers(n, math.nan)) for n, heading in chosen.items()]
        reports = reports_by_time(
            times, _labels(table, keys), columns, table.levels, known, table.refuse
        )
        return reports.labelled(table, dating)


DataFile = DataSource  # as earlier pickles of a model file call it


def read_data(
    path: TableSource,
    columns: str | Sequence[str] | Mapping[str, str] | None = None,
    *,
    time: str | None = None,
    patch: str | Sequence[str] | None = None,
    start: Any = None,
    weeks: Literal["iso", "mmwr"] | None = None,
    dated: Literal["first day", "last day"] | None = None,
    missing: Any = (),
    rows: Mapping[str, Any] | None = None,
    date_format: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Reads reports from a CSV or TSV file or a pandas table. Returns the table that a fit takes.

    A fit also takes the path or the table itself. This is for one that needs an argument below.
    In the result, a report on a period is dated at the instant when that is over, and an absent
    period has a row of NaN. Periods that no such rows can express are given as intervals.

    Args:
        columns: The columns of reports to keep, or a dict from each observation to its column.
        time: The column of times, by default "time", "day", "date" or the like.
        patch: The column of labels in a table with a row for each time and patch, or one for each
            axis. By default "patch", "town" or the like, or those that tell such rows apart.
        start: That of the fit. If the table has both numbers and dates, its type chooses.
        weeks: "mmwr" for the US CDC's weeks, which begin on Sunday. By default they are "iso".
        dated: "first day" or "last day", if each date names that day of a week, a month or
            another period. Its length is the least step between the dates.
        missing: Further marks of a missing report, such as ["X", "<5"].
        rows: Keeps only the rows with this value, or one of a list, in each column named, as in
            {"indicator": "deaths"}.
        date_format, encoding, decimal: As for `read_series`.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"year": 2025, "week": [52, 53], "cases": ["<5", 12]})
    >>> ej.read_data(table, weeks="mmwr", missing="<5")["cases"].to_dict()
    {Timestamp('2025-12-28 00:00:00'): nan, Timestamp('2026-01-04 00:00:00'): 12.0}
    """
    source = DataSource(
        path, columns, time, patch, date_format, encoding, decimal, weeks, dated, missing, rows
    )
    return source.read(start, Vocabulary()).to_pandas()
