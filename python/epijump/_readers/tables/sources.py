"""Makes a Table of a file or of a pandas table, which is then read just as its file would be."""

from __future__ import annotations

import datetime
import functools
import os
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias

import numpy as np

from epijump._readers.tables.layout import Layout, lay_out
from epijump._readers.tables.table import HEADER, NOTE, VALUES, Table
from epijump._readers.text import FilePath, read_text
from epijump._support.checks import Floats, folded, shown
from epijump._support.times import in_days, is_duration

if TYPE_CHECKING:
    import pandas as pd

TableSource: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | pd.Series"

MOST_BYTES = 200_000_000
_MADE_UP = re.compile(r"Unnamed: \d+_level_\d+")  # by read_csv, for an empty cell of a header


class FileTable(Table):
    def __init__(self, path: FilePath, layout: Layout, decimal: str | None) -> None:
        separator, self._header, self._rows, stack = layout
        headings = stack.headings if stack else [(name,) for name in self._header.cells]
        super().__init__(path, headings, stack.levels if stack else [""], separator, decimal)
        self.index_columns = range(1 if self.lacks_heading(0) else 0)

    def __len__(self) -> int:
        return len(self._rows)

    def cells(self, column: int) -> list[str]:
        return [row.cells[column] for row in self._rows]

    def row(self, row: int) -> list[str]:
        return self._rows[row].cells

    def place(self, row: int) -> str:
        return f"line {self._rows[row].line}"

    def refuse(self, row: int, problem: str) -> NoReturn:
        place = f"line {self._header.line}" if row == HEADER else self.place(row)
        raise ValueError(f"{self.path}, {place}: {problem}") from None

    def _keep(self, rows: list[int]) -> None:
        self._rows = [self._rows[row] for row in rows]

    def use_header_as_row(self) -> None:
        self._rows.insert(0, self._header)
        self.names = [str(column + 1) for column in range(len(self.names))]


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value.strip()
    import pandas as pd

    if pd.isna(value) is True:
        return ""
    value = in_days("the table", value) if is_duration(value) else value
    if isinstance(value, float | np.floating | bool | np.bool_):
        return repr(float(value)).removesuffix(".0")
    return str(value).removesuffix(" 00:00:00")


def _item(value: Any) -> Any:
    """Dates and periods stay as they are, since their text would lose a zone or a frequency."""
    import pandas as pd

    if isinstance(value, np.datetime64 | datetime.date):
        value = pd.Timestamp(value)
    is_temporal = isinstance(value, pd.Timestamp | pd.Period | pd.Interval)
    return value if is_temporal else _text(value)


def _heading(name: Any) -> tuple[str, ...]:
    parts = map(_text, name if isinstance(name, tuple) else [name])
    return tuple("" if _MADE_UP.fullmatch(part) else part for part in parts)


def _as_frame(source: Any) -> pd.DataFrame:
    import pandas as pd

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

    has_own_index = True

    def __init__(self, source: Any, decimal: str | None) -> None:
        import pandas as pd

        frame = _as_frame(source)
        index = frame.index
        self.index_columns = range(index.nlevels)
        # resample() keeps the note, which is then untrue. The frequency that it sets shows this.
        self.note = {} if getattr(index, "freq", None) else frame.attrs.get(NOTE, {})
        self._data = [
            *(pd.Series(index.get_level_values(level)) for level in self.index_columns),
            *(column for _, column in frame.items()),
        ]
        self._positions = np.arange(len(frame))
        self._items = functools.cache(self._converted)
        headings = [(_text(name),) for name in index.names] + list(map(_heading, frame.columns))
        # Text is read as in a file with tabs: 1.234 is a decimal, and 1,234 is ambiguous.
        super().__init__(
            "the table", headings, list(map(_text, frame.columns.names)), "\t", decimal
        )
        for column, title in enumerate(map(_item, frame.columns), index.nlevels):
            if not isinstance(title, str):
                self.titles[column] = title

    def __len__(self) -> int:
        return self._positions.size

    def place(self, row: int) -> str:
        return f"position {self._positions[row]}"

    def refuse(self, row: int, problem: str) -> NoReturn:
        where = "" if row == HEADER else f", at {self.place(row)}"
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

    def _has_number_type(self, column: int) -> bool:
        return self._data[column].dtype.kind in "biuf" and not self._marks

    def numeric_share(self, column: int) -> float:
        return 1.0 if self._has_number_type(column) else super().numeric_share(column)

    def _decimal_mark(self, column: int) -> str:
        return "." if self._data[column].dtype.kind in "biufm" else super()._decimal_mark(column)

    def numbers(self, column: int, missing: float | None = None, fix: str = "fill it in") -> Floats:
        if self._has_number_type(column):
            values: Floats = self._data[column].to_numpy(float, na_value=np.nan, copy=True)
            if (missing is not None and np.isnan(missing)) or np.isfinite(values).all():
                return values
        return super().numbers(column, missing, fix)


def open_table(
    source: TableSource,
    expected: Iterable[object],
    encoding: str | None,
    decimal: str | None,
    stacked: bool = False,
) -> Table:
    """`expected` holds names of columns by which a file's header can be told from a title.

    With `stacked`, that header may have several rows.
    """
    if not isinstance(source, str | os.PathLike):
        return FrameTable(source, decimal)
    advice = 'save it as UTF-8, or give its encoding, such as encoding="cp1250"'
    text = read_text(source, MOST_BYTES, encoding, advice)
    wanted = {folded(name) for name in expected if name is not None}
    return FileTable(source, lay_out(source, text, wanted, stacked), decimal)
