"""A table's columns, as names or numbers, with errors that give the line."""

import copy
import functools
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np

from epijump._readers.tables import cells
from epijump._readers.tables.layout import lay_out
from epijump._readers.text import FilePath, read_text
from epijump._support.checks import Floats, folded, shown, unknown

VALUES = "value"  # the heading of numbers that have no other
NOTE = "epijump"  # among the attrs of a pandas table
MOST_BYTES = 200_000_000
_MADE_UP = re.compile(r"|X|\.\.\.1|Unnamed: 0")


class Table:
    """`expected` holds names of columns by which the header can be told from a title.

    A header that may be `stacked` in several rows gives `headings` a part for each of its `levels`.
    """

    is_indexed = False  # whether the user chose its `index_columns`, as in pandas
    note: Mapping[str, Any] = {}  # what read_data said of it, if that made it

    def __init__(
        self,
        path: FilePath,
        expected: Iterable[object],
        encoding: str | None,
        decimal: str | None,
        stacked: bool = False,
    ) -> None:
        self.path = path
        advice = 'save it as UTF-8, or give its encoding, such as encoding="cp1250"'
        text = read_text(path, MOST_BYTES, encoding, advice)
        wanted = {folded(name) for name in expected if name is not None}
        separator, self._header, self._rows, stack = lay_out(path, text, wanted, stacked)
        headings = stack.headings if stack else [(name,) for name in self._header.cells]
        self._set_up(headings, stack.levels if stack else [""], separator, decimal)
        self.index_columns = range(self.lacks_heading(0))

    def _set_up(
        self,
        headings: Sequence[tuple[str, ...]],
        levels: list[str],
        separator: str,
        decimal: str | None,
    ) -> None:
        if decimal not in (None, ".", ","):
            raise ValueError(f'decimal must be "." or ",", not {shown(decimal)}')
        self._separator, self._decimal, self.levels = separator, decimal, levels
        self.headings = [tuple(" ".join(part.split()) for part in parts) for parts in headings]
        self.names = [" ".join(filter(None, heading)) for heading in self.headings]
        self.titles: list[Any] = list(self.names)  # but in pandas, dates and periods are not text
        self._marks: set[str | float] = set()
        self._columns: dict[str, list[int]] = {}
        for column, name in enumerate(self.names):
            self._columns.setdefault(folded(name), []).append(column)

    def __len__(self) -> int:
        return len(self._rows)

    def use_header_as_row(self) -> None:
        self._rows.insert(0, self._header)
        self.names = [str(column + 1) for column in range(len(self.names))]

    def refuse(self, row: int | None, problem: str) -> NoReturn:
        place = f"line {self._header.line}" if row is None else self.place(row)
        raise ValueError(f"{self.path}, {place}: {problem}") from None

    def _keep(self, rows: list[int]) -> None:
        self._rows = [self._rows[row] for row in rows]

    def keep_rows(self, wanted: Any) -> list[int]:
        """Keeps those with the values that `rows=` names. Returns the columns left with one."""
        if not isinstance(wanted, Mapping):
            raise TypeError(f'rows must be like {{"indicator": "deaths"}}, not {shown(wanted)}')
        settled = []
        for name, given in wanted.items():
            column, values = self.column(name), {cells.key(v): v for v in cells.listed(given)}
            texts = self.cells(column)
            keys = {text: cells.key(text) for text in dict.fromkeys(texts)}
            for value in [v for key, v in values.items() if key not in keys.values()]:
                self.refuse(None, f"in rows, for {shown(name)}: {unknown('value', value, keys)}")
            if not values:
                raise ValueError(f"rows has no value for {shown(name)}; give one, or leave it out")
            self._keep([row for row, text in enumerate(texts) if keys[text] in values])
            settled += [column] if len(values) == 1 else []
        return settled

    def mark_missing(self, marks: Any) -> None:
        self._marks = set(map(cells.key, cells.listed(marks)))

    def unmarked(self) -> "Table":
        """For the times, since day 99 is not missing even if a report of 99 is."""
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
            self.refuse(None, unknown("column", name, filter(None, self.names)))
        first, *others = self._columns[folded(name)]
        if others:
            exact = [each for each in (first, *others) if self.names[each] == name]
            if len(exact) != 1:
                self.refuse(None, f"several columns are called {shown(name)}; rename them")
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
                None,
                f"cannot tell which of the columns {shown(self.names)} to use; "
                f'name it with {option}="..."',
            )
        return otherwise[0]

    def cells(self, column: int) -> list[str]:
        return [row.cells[column] for row in self._rows]

    def items(self, column: int) -> list[Any]:
        """The same, but the dates and periods of a pandas table are not text."""
        return self.cells(column)

    def row(self, row: int) -> list[str]:
        return self._rows[row].cells

    def place(self, row: int) -> str:
        return f"line {self._rows[row].line}"

    def lacks_heading(self, column: int) -> bool:
        """Or has one that R or pandas made up."""
        return _MADE_UP.fullmatch(self.names[column]) is not None

    def numbers_rows(self, column: int) -> bool:
        """Whether it only counts the rows, as R and pandas do, under no heading of the user's."""
        if column or not self.lacks_heading(0):
            return False
        texts = self.cells(0)
        return texts == [str(int(texts[0] != "0") + row) for row in range(len(self))]

    @functools.cached_property
    def numeric_columns(self) -> list[int]:
        """Those with a name, in which at least half of what is filled in is numbers."""
        named = (n for n, name in enumerate(self.names) if name and not self.numbers_rows(n))
        return [column for column in named if self.numeric_share(column) >= 0.5]

    @functools.cached_property
    def text_columns(self) -> list[int]:
        return [n for n in range(len(self.names)) if self.numeric_share(n) < 0.5]

    def numeric_share(self, column: int) -> float:
        filled = [cell for cell in self.cells(column)[:1000] if not self.is_missing(cell)]
        return sum(map(cells.is_numeric, filled)) / len(filled) if filled else np.nan

    def labels(self, column: int) -> list[str]:
        labels = self.cells(column)
        for row, label in enumerate(labels):
            if not label or "\n" in label:
                problem = f"has a line break in {shown(label)}" if label else "is empty"
                self.refuse(row, f"column {shown(self.names[column])} {problem}")
        return [" ".join(label.split()) for label in labels]

    def _marks_in(self, column: int) -> set[str | None]:
        return set(map(cells.decimal_shown_by, self.cells(column))) - {None}

    @functools.cached_property
    def _marks_anywhere(self) -> set[str | None]:
        return set().union(*map(self._marks_in, self.numeric_columns))

    def _decimal_mark(self, column: int) -> str:
        """1,234 and 1.234 are read by what the rest of the column, or of the file, shows."""
        if self._decimal:
            return self._decimal
        texts = self.cells(column)
        if shown_mark := next(filter(None, map(cells.decimal_shown_by, texts)), None):
            return shown_mark
        for row, cell in enumerate(texts):
            if ("," in cell or "." in cell) and cells.is_numeric(cell):
                if len(self._marks_anywhere) == 1:
                    return str(next(iter(self._marks_anywhere)))
                usual = self._separator == "," or (self._separator != ";" and "," not in cell)
                if self._marks_anywhere or not usual:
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
