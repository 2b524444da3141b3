"""The data of a fit, from a table."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn

import numpy as np

from epijump._readers.tables.cells import folded, is_numeric
from epijump._readers.tables.dates import Refuse, looks_like_date
from epijump._readers.tables.patches import PATCH_COLUMNS
from epijump._readers.tables.report_times import (
    SPAN,
    chosen_times,
    refuse_other_units,
    report_dates,
    time_word,
)
from epijump._readers.tables.reports import Heading, Reports, Vocabulary, by_time
from epijump._readers.tables.table import Table
from epijump._readers.tables.times import PARTS, TIME_COLUMNS, Dating, refuse_restart, times_in
from epijump._readers.text import FilePath
from epijump._support.checks import shown, unknown
from epijump._support.times import is_date

if TYPE_CHECKING:
    import pandas as pd


def _names(what: str, given: Any) -> list[str]:
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, list | tuple) or not all(isinstance(each, str) for each in names):
        raise TypeError(f"{what} must be a heading or a list of headings, not {shown(given)}")
    return list(names)


class DataFile(NamedTuple):
    """A file, with the arguments of `read_data`."""

    path: FilePath
    columns: Any = None
    time: str | None = None
    patch: Any = None
    date_format: str | None = None
    encoding: str | None = None
    decimal: str | None = None

    def _renamed(self) -> dict[str, str]:
        """For each heading that is wanted, its new name."""
        if isinstance(self.columns, Mapping):
            headings = _names("columns", [*self.columns.values()])
            renamed = dict(zip(headings, self.columns, strict=True))
            if len(renamed) < len(self.columns):
                raise ValueError(f"columns has a heading twice: {shown(self.columns)}")
            return renamed
        return {each: each for each in _names("columns", self.columns or [])}

    def _is_dated(self, table: Table, column: int) -> bool:
        cell, word = table.row(0)[column], time_word(table.names[column])
        if is_numeric(cell) and not self.date_format:  # 20200331 may be a count
            return word != "t" and bool(word or not column) and looks_like_date(cell)
        coded = bool(word) and cell[:1].isdigit() and ":" not in cell and not is_numeric(cell)
        return coded or looks_like_date(cell, self.date_format) or bool(SPAN.fullmatch(cell))

    def _clock(self, table: Table, free: list[int], start: Any) -> tuple[list[int], list[int]]:
        """The column of times or the parts of a date, and every column that tells the time."""
        dated = [each for each in free if self._is_dated(table, each)]
        usual = [each for each in free if time_word(table.names[each])]
        numbered = [n for n in usual if n not in dated and table.numeric_share(n) >= 0.5]
        unnamed = [0] * (0 in free and table.lacks_heading(0))
        every = [*dated, *usual, *unnamed]
        if self.time is not None:
            return [table.column(self.time)], [*every, table.column(self.time)]
        words = {folded(table.names[each]): each for each in numbered}
        parts = next(([*map(words.get, each)] for each in PARTS if {*each} <= {*words}), [])
        numbered = [each for each in numbered if each not in parts]
        if parts and not dated and (is_date(start) or (start is None and not numbered)):
            return [each for each in parts if each is not None], every
        if not numbered and start is not None:
            numbered = [each for each in parts[-1:] if each is not None]
        names = {table.names[each]: each for each in (*numbered, *dated)}
        best = chosen_times(
            [table.names[n] for n in numbered], [table.names[n] for n in dated], start
        )
        if len(best) > 1:
            table.refuse(
                None,
                f'the times may be in any of the columns {shown(best)}; name one with time="..."',
            )
        if not best and not unnamed:
            table.refuse(
                None,
                f"none of the columns {shown(table.names)} is known to hold the times; call it "
                'time, day or date, or name it with time="..."',
            )
        return [names[best[0]]] if best else unnamed, every

    def _times(self, table: Table, clock: list[int], start: Any, refuse: Refuse) -> Any:
        import pandas as pd

        name, date_format = table.names[clock[0]], self.date_format
        if len(clock) > 1:
            words = tuple(folded(table.names[each]) for each in clock)
            joined = "{}-{}" if words[-1] == "month" else PARTS[words]
            texts = [joined.format(*each) for each in zip(*map(table.labels, clock), strict=True)]
            name, date_format = "date", "%Y-%m" if words[-1] == "month" else None
        elif date_format or self._is_dated(table, clock[0]):
            texts = table.labels(clock[0])
        else:
            times = times_in(table, clock, Dating(None, 1, None))
            if times.dtype.kind != "M":
                refuse_other_units(name, start, refuse)
                if np.unique(times).size == times.size:
                    refuse_restart(table, clock[0], times, np.arange(times.size))
                if (times == np.rint(times)).all() and np.abs(times).max() < 2**53:
                    times = times.astype(np.int64)
            return pd.Index(times, name=name or None)
        dates = report_dates(texts, time_word(name), start, date_format, refuse)
        return pd.DatetimeIndex(np.array(dates, "datetime64[us]"), name=name or None)

    def _keys(self, table: Table, free: list[int], times: Any, known: Vocabulary) -> list[int]:
        """The columns of labels, in a table that has several rows for a time."""
        if self.patch is not None:
            return [table.column(each) for each in _names("patch", self.patch)]
        text = [each for each in table.text_columns if each in free]
        named = [each for each in free if known.heads_labels(table.names[each])]
        keys = [n for n in free if n in named or (n in text and known.are_labels(table.cells(n)))]
        if len(set(zip(times, *map(table.cells, keys), strict=True))) < len(table):
            keys = sorted({*keys, *(n for n in text if len(set(table.cells(n))) > 1)})
        return keys

    def _chosen(self, table: Table, rest: list[int]) -> dict[int, Heading]:
        headings = {each: table.headings[each] for each in rest}
        if self.columns is None:
            return {n: each for n, each in headings.items() if any(each) or any(table.cells(n))}
        chosen = {}
        for old, new in self._renamed().items():
            found = {n: each for n, each in headings.items() if old in each}
            found = found or {n: h for n, h in headings.items() if folded(old) in map(folded, h)}
            if not found:
                parts = dict.fromkeys(part for each in headings.values() for part in each if part)
                table.refuse(None, unknown("column", old, parts))
            for column, heading in found.items():
                chosen[column] = tuple(new if folded(p) == folded(old) else p for p in heading)
        return chosen

    def read(self, start: Any, known: Vocabulary) -> Reports:
        wanted = {*map(folded, self._renamed())}
        usual = (self.time, *TIME_COLUMNS, *PATCH_COLUMNS, *known.observations, *known.labels)
        table = Table(self.path, [*usual, *wanted], self.encoding, self.decimal, stacked=True)

        def refuse(row: int, problem: str) -> NoReturn:
            table.refuse(None if row < 0 else row, problem)

        every = range(len(table.names))
        free = [
            column
            for column, heading in enumerate(table.headings)
            if not any(known.heads_reports(part) or folded(part) in wanted for part in heading)
        ]
        clock, timing = self._clock(table, free, start)
        times = self._times(table, clock, start, refuse)
        keys = self._keys(table, [each for each in free if each not in timing], times, known)
        chosen = self._chosen(table, [each for each in every if each not in (*timing, *keys)])
        if not chosen:
            table.refuse(None, f"none of the columns {shown(table.names)} holds reports; add one")
        for column in (each for each in table.text_columns if each in chosen and each in free):
            table.refuse(
                None,
                f"column {shown(table.names[column])} holds text, and matches no observation; "
                "leave it out, or choose the others with columns=[...]",
            )
        columns = [
            (known.in_order(heading, table.levels), table.numbers(column, math.nan))
            for column, heading in chosen.items()
        ]
        labels = {table.names[n]: [" ".join(c.split()) for c in table.cells(n)] for n in keys}
        return by_time(times, labels, columns, known, refuse)._replace(refuse=refuse)


def read_data(
    path: FilePath,
    columns: str | Sequence[str] | Mapping[str, str] | None = None,
    *,
    time: str | None = None,
    patch: str | Sequence[str] | None = None,
    start: Any = None,
    date_format: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Reads reports from a CSV or TSV file. Returns the table, by time or date, that a fit takes.

    A fit also takes the path itself. This is for a file that needs one of the arguments below.

    Args:
        columns: The columns of reports to keep, or a dict from each observation to its column.
        time: The column of times, by default "time", "day", "date" or the like.
        patch: The column of labels in a file with a row for each time and patch, or one for each
            axis. By default "patch", "town" or the like, or those that tell such rows apart.
        start: That of the fit. If the file has both numbers and dates, its type chooses.
        date_format, encoding, decimal: As for `read_series`.
    """
    file = DataFile(path, columns, time, patch, date_format, encoding, decimal)
    return file.read(start, Vocabulary()).to_pandas()
