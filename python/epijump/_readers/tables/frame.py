"""A pandas table as a Table, so that it is read just as its file would be."""

from __future__ import annotations

import datetime
import functools
import re
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from epijump._readers.tables.table import NOTE, VALUES, Table
from epijump._support.checks import Floats, shown
from epijump._support.times import in_days, is_duration

_MADE_UP = re.compile(r"Unnamed: \d+_level_\d+")  # by read_csv, for an empty cell of a header


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value.strip()
    if pd.isna(value) is True:
        return ""
    value = in_days("the table", value) if is_duration(value) else value
    if isinstance(value, float | np.floating | bool | np.bool_):
        return repr(float(value)).removesuffix(".0")
    return str(value).removesuffix(" 00:00:00")


def _item(value: Any) -> Any:
    """Dates and periods stay as they are, since their text would lose a zone or a frequency."""
    if isinstance(value, np.datetime64 | datetime.date):
        value = pd.Timestamp(value)
    is_temporal = isinstance(value, pd.Timestamp | pd.Period | pd.Interval)
    return value if is_temporal else _text(value)


def _heading(name: Any) -> tuple[str, ...]:
    parts = map(_text, name if isinstance(name, tuple) else [name])
    return tuple("" if _MADE_UP.fullmatch(part) else part for part in parts)


def _as_frame(source: Any) -> pd.DataFrame:
    if not isinstance(source, pd.Series | pd.DataFrame) and hasattr(source, "to_pandas"):
        source = source.to_pandas()  # a table of pyarrow or Polars, or a DataArray
    if isinstance(source, pd.Series):
        source = source.to_frame(VALUES if source.name is None else source.name)
    if not isinstance(source, pd.DataFrame):
        raise TypeError(
            f"the table must be a pandas table or the path of a CSV file, not {shown(source)}"
        )
    if source.empty:
        raise ValueError(
            f"the table is empty, with {len(source)} rows and {source.shape[1]} columns"
        )
    if str(source.columns[0]) == "Unnamed: 0":  # an index that went through a file
        return source.set_index("Unnamed: 0").rename_axis(None)
    return source


class FrameTable(Table):
    """The levels of the index are its first columns."""

    is_indexed = True

    def __init__(self, source: Any, decimal: str | None) -> None:
        frame = _as_frame(source)
        index = frame.index
        self.path, self.index_columns = "the table", range(index.nlevels)
        # resample() hands on the note, which is then no longer true, and sets a frequency.
        self.note = {} if getattr(index, "freq", None) else frame.attrs.get(NOTE, {})
        self._data = [
            *(pd.Series(index.get_level_values(level)) for level in self.index_columns),
            *(column for _, column in frame.items()),
        ]
        self._positions = np.arange(len(frame))
        self._items = functools.cache(self._converted)
        headings = [(_text(name),) for name in index.names] + list(map(_heading, frame.columns))
        # As between tabs, 1.234 is a decimal and 1,234 is in doubt.
        self._set_up(headings, list(map(_text, frame.columns.names)), "\t", decimal)
        for column, title in enumerate(map(_item, frame.columns), index.nlevels):
            if not isinstance(title, str):
                self.titles[column] = title

    def __len__(self) -> int:
        return self._positions.size

    def place(self, row: int) -> str:
        return f"position {self._positions[row]}"

    def refuse(self, row: int | None, problem: str) -> NoReturn:
        where = "" if row is None else f", at {self.place(row)}"
        raise ValueError(f"in the table{where}: {problem}") from None

    def _keep(self, rows: list[int]) -> None:
        self._data = [column.iloc[rows] for column in self._data]
        self._positions = self._positions[rows]
        self._items.cache_clear()

    def _converted(self, column: int) -> list[Any]:
        return list(map(_item, self._data[column].tolist()))

    def items(self, column: int) -> list[Any]:
        return self._items(column)

    def cells(self, column: int) -> list[str]:
        return [item if type(item) is str else _text(item) for item in self.items(column)]

    def row(self, row: int) -> list[str]:
        return [_text(column.iloc[row]) for column in self._data]

    def _holds_numbers(self, column: int) -> bool:
        return self._data[column].dtype.kind in "biuf" and not self._marks

    def numeric_share(self, column: int) -> float:
        return 1.0 if self._holds_numbers(column) else super().numeric_share(column)

    def _decimal_mark(self, column: int) -> str:
        return "." if self._data[column].dtype.kind in "biufm" else super()._decimal_mark(column)

    def numbers(self, column: int, missing: float | None = None, fix: str = "fill it in") -> Floats:
        if self._holds_numbers(column):
            values: Floats = self._data[column].to_numpy(float, na_value=np.nan, copy=True)
            if (missing is not None and np.isnan(missing)) or np.isfinite(values).all():
                return values
        return super().numbers(column, missing, fix)
