"""Finds a header of several rows, such as pandas writes for the columns (observation, patch)."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from epijump._readers.tables.cells import folded, is_numeric
from epijump._support.date_columns import looks_like_date
from epijump._support.periods import is_period

_MOST_LEVELS = 3  # an observation and two axes
_CODED_TIME = re.compile(r"\d{4}-[-/\d]+|\d\d?/\d{4}|[\[(]-?\d.*, -?\d.*[\])]")


class Stack(NamedTuple):
    top: int  # the position of its first row
    end: int  # and that of the first row of data
    headings: list[tuple[str, ...]]  # the first is the name of the times
    levels: list[str]  # what each row holds, where the file says


def is_dated(cell: str) -> bool:
    return looks_like_date(cell) or is_period(cell) or _CODED_TIME.fullmatch(cell) is not None


def _repeats(cells: Sequence[str]) -> bool:
    filled = list(filter(None, cells))
    return len(set(filled)) < len(filled)


def _are_levels(rows: Sequence[list[str]], wanted: set[str], names_times: bool) -> bool:
    """A title above a header, or units below one, are not."""
    top, *_, bottom = bodies = [row[1:] for row in rows]
    if not all(map(any, bodies)) or top == bottom or any(row[0][:2] == "# " for row in rows):
        return False
    if all(not wanted.isdisjoint(map(folded, filter(None, body))) for body in bodies):
        return True
    if all(cell[0] + cell[-1] in ("()", "[]") for cell in bottom if cell):
        return False
    if not all(top):  # a spreadsheet's merged cells
        return _repeats(bottom) and bool(top[0]) and not any(map(is_numeric, top))
    return names_times or _repeats(top) or not (rows[0][0] or rows[-1][0])


def stacked_header(rows: Sequence[list[str]], wanted: set[str]) -> Stack | None:
    """The times are in the first column. `wanted` holds folded names that headings may have."""
    end = next((n for n, row in enumerate(rows) if is_numeric(row[0]) or is_dated(row[0])), 0)
    names_times = end > 2 and not any(rows[end - 1][1:]) and rows[end - 1][0][0] != "#"
    bottom = end - names_times
    for top in range(max(bottom - _MOST_LEVELS, 0), bottom - 1):
        width = max(n + 1 for row in rows[top:bottom] for n, cell in enumerate(row) if cell)
        levels = [(row + [""] * width)[:width] for row in rows[top:bottom]]
        if not _are_levels(levels, wanted, names_times):
            continue
        for depth, level in enumerate(levels):
            for column in range(2, width):
                if not level[column] and any(each[column] for each in levels[depth:]):
                    level[column] = level[column - 1]
        corner, *headings = zip(*levels, strict=True)
        named = [cell for cell in corner if cell] if not all(corner) else []
        time = rows[bottom][0] if names_times else "".join(named[-1:])
        return Stack(top, end, [(time,), *headings], list(corner))
    return None
