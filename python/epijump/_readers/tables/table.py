"""A table's columns, as names or numbers, with errors that give the line."""

import abc
import copy
import functools
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np

from epijump._readers.tables import cells
from epijump._readers.text import FilePath
from epijump._support.checks import Floats, folded, shown, unknown

VALUES = "value"  # the heading of numbers that have no other
NOTE = "epijump"  # among the attrs of a pandas table
HEADER = -1  # in place of a row, for a problem with the headings or the whole table
_MADE_UP = re.compile(r"|X|\.\.\.1|Unnamed: 0")


def _by_key(given: Any) -> dict[str | float, Any]:
    """One value or several, each under the key that matches it with a cell."""
    is_list = isinstance(given, Iterable) and not isinstance(given, str)
    return {cells.key(value): value for value in (given if is_list else [given])}


class Table(abc.ABC):
    """Columns and rows go by their positions. `path` names the table in messages.

    Each of the `headings` has a part for each of the header's `levels`, and `names` joins those.
    """

    index_columns: range  # those that name the rows
    has_own_index = False  # whether the user chose those, as in pandas
    note: Mapping[str, Any] = {}  # what read_data noted on a table that it made

    def __init__(
        self,
        path: FilePath,
        headings: Sequence[tuple[str, ...]],
        levels: list[str],
        separator: str,
        decimal: str | None,
    ) -> None:
        if decimal not in (None, ".", ","):
            raise ValueError(f'decimal must be "." or ",", not {shown(decimal)}')
        self.path, self.levels, self._separator, self._decimal = path, levels, separator, decimal
        self.headings = [tuple(" ".join(part.split()) for part in parts) for parts in headings]
        self.names = [" ".join(filter(None, heading)) for heading in self.headings]
        self.titles: list[Any] = list(self.names)  # the same, but with pandas' dates and periods
        self._marks: set[str | float] = set()
        self._columns: dict[str, list[int]] = {}
        for column, name in enumerate(self.names):
            self._columns.setdefault(folded(name), []).append(column)

    @abc.abstractmethod
    def __len__(self) -> int: ...

    @abc.abstractmethod
    def cells(self, column: int) -> list[str]: ...

    @abc.abstractmethod
    def row(self, row: int) -> list[str]: ...

    @abc.abstractmethod
    def place(self, row: int) -> str: ...

    @abc.abstractmethod
    def refuse(self, row: int, problem: str) -> NoReturn: ...

    @abc.abstractmethod
    def _keep(self, rows: list[int]) -> None: ...

    def items(self, column: int) -> list[Any]:
        """The cells, but with the dates and periods of a pandas table as they are, not as text."""
        return self.cells(column)

    def keep_rows(self, wanted: Any) -> list[int]:
        """Applies a reader's `rows=`. Returns the columns for which that names a single value."""
        if not isinstance(wanted, Mapping):
            raise TypeError(f'rows must be like {{"indicator": "deaths"}}, not {shown(wanted)}')
        constant = []
        for name, given in wanted.items():
            column, values = self.column(name), _by_key(given)
            texts = self.cells(column)
            keys = {text: cells.key(text) for text in dict.fromkeys(texts)}
            for key, value in values.items():
                if key not in keys.values():
                    problem = unknown("value", value, keys)
                    self.refuse(HEADER, f"in rows, for {shown(name)}: {problem}")
            if not values:
                raise ValueError(f"rows has no value for {shown(name)}; give one, or leave it out")
            self._keep([row for row, text in enumerate(texts) if keys[text] in values])
            if len(values) == 1:
                constant.append(column)
        return constant

    def mark_missing(self, marks: Any) -> None:
        self._marks = set(_by_key(marks))

    def unmarked(self) -> "Table":
        """A copy for reading the times, since day 99 is not missing even if a report of 99 is."""
        table = copy.copy(self)
        table.mark_missing(())
        return table

    def is_missing(self, cell: str) -> bool:
        return cell.lower() in cells.MISSING or (
            bool(self._marks) and cells.key(cell) in self._marks
        )

    def has(self, name: object) -> bool:
        return folded(name) in self._columns

    def column(self, name: object) -> int:
        if not self.has(name):
            self.refuse(HEADER, unknown("column", name, filter(None, self.names)))
        first, *others = self._columns[folded(name)]
        if others:
            exact = [n for n in (first, *others) if self.names[n] == name]
            if len(exact) != 1:
                self.refuse(HEADER, f"several columns are called {shown(name)}; rename them")
            return exact[0]
        return first

    def chosen(
        self, option: str, name: object, usual: Sequence[str], otherwise: Sequence[int] = ()
    ) -> int:
        """The column named, else one with a usual name, else the only one of `otherwise`."""
        name = next(filter(self.has, usual), None) if name is None else name
        if name is not None:
            return self.column(name)
        if len(otherwise) != 1:
            self.refuse(
                HEADER,
                f"cannot tell which of the columns {shown(self.names)} to use; "
                f'name it with {option}="..."',
            )
        return otherwise[0]

    def lacks_heading(self, column: int) -> bool:
        """Whether its heading is empty, or was made up by R or pandas."""
        return _MADE_UP.fullmatch(self.names[column]) is not None

    def only_counts_rows(self, column: int) -> bool:
        """Whether it only counts the rows, as R and pandas do, under no heading of the user's."""
        if column != 0 or not self.lacks_heading(0):
            return False
        texts = self.cells(0)
        first = 0 if texts[0] == "0" else 1
        return texts == [str(first + row) for row in range(len(self))]

    def numeric_share(self, column: int) -> float:
        """Among the cells that are filled in, or NaN if none is."""
        filled = [cell for cell in self.cells(column)[:1000] if not self.is_missing(cell)]
        return sum(map(cells.is_numeric, filled)) / len(filled) if filled else np.nan

    def holds_numbers(self, column: int) -> bool:
        return self.numeric_share(column) >= 0.5

    def holds_text(self, column: int) -> bool:
        """An empty column holds neither text nor numbers."""
        return self.numeric_share(column) < 0.5

    @functools.cached_property
    def numeric_columns(self) -> list[int]:
        """Those that have a name and hold numbers."""
        named = (n for n, name in enumerate(self.names) if name and not self.only_counts_rows(n))
        return list(filter(self.holds_numbers, named))

    @functools.cached_property
    def text_columns(self) -> list[int]:
        return list(filter(self.holds_text, range(len(self.names))))

    def labels(self, column: int) -> list[str]:
        labels = self.cells(column)
        for row, label in enumerate(labels):
            if not label or "\n" in label:
                problem = f"has a line break in {shown(label)}" if label else "is empty"
                self.refuse(row, f"column {shown(self.names[column])} {problem}")
        return [" ".join(label.split()) for label in labels]

    def _decimals_in(self, column: int) -> set[str | None]:
        return set(map(cells.decimal_shown_by, self.cells(column))) - {None}

    @functools.cached_property
    def _decimals_anywhere(self) -> set[str | None]:
        return set().union(*map(self._decimals_in, self.numeric_columns))

    def _decimal_mark(self, column: int) -> str:
        """1,234 and 1.234 are read by what the rest of the column, or of the file, shows."""
        if self._decimal:
            return self._decimal
        texts = self.cells(column)
        if shown_mark := next(filter(None, map(cells.decimal_shown_by, texts)), None):
            return shown_mark
        for row, cell in enumerate(texts):
            if ("," in cell or "." in cell) and cells.is_numeric(cell):
                if len(self._decimals_anywhere) == 1:
                    return str(next(iter(self._decimals_anywhere)))
                usual = self._separator == "," or (self._separator != ";" and "," not in cell)
                if self._decimals_anywhere or not usual:
                    self.refuse(
                        row,
                        f"{shown(cell)} in column {shown(self.names[column])} is ambiguous: the "
                        'mark may be decimal or separate thousands; give decimal="." or ","',
                    )
        return "."

    def numbers(self, column: int, missing: float | None = None, fix: str = "fill it in") -> Floats:
        """Cells that are empty or NA become `missing`, or without it are refused with the `fix`."""
        mark, name = self._decimal_mark(column), shown(self.names[column])
        values = np.empty(len(self))
        for row, cell in enumerate(self.cells(column)):
            value = cells.number(cell, mark)
            if value in self._marks or ((value is None or self._marks) and self.is_missing(cell)):
                if missing is None:
                    self.refuse(row, f"the value in column {name} is missing; {fix}")
                value = missing
            if value is None:
                cause = f" with the decimal mark {mark!r}" if cells.is_numeric(cell) else ""
                if missing is not None and not cause:
                    cause = f"; correct it, or if it marks a missing value give missing=[{cell!r}]"
                self.refuse(row, f"{shown(cell)} in column {name} is not a number{cause}")
            values[row] = value
        return values
