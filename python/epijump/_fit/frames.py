"""Finds the times, patches and reports in a pandas table."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from epijump._readers.tables.cells import number
from epijump._readers.tables.dates import looks_like_date
from epijump._readers.tables.report_times import (
    chosen_times,
    refuse_other_units,
    report_dates,
    time_word,
)
from epijump._readers.tables.reports import Heading, Reports, Vocabulary, by_time, shown_heading
from epijump._support.checks import Floats, shown
from epijump._support.times import is_date

if TYPE_CHECKING:
    import pandas as pd

_MADE_UP = re.compile(r"Unnamed: \d+_level_\d+")  # by read_csv, for an empty cell of a header
_ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d(?:[T ].*)?")


def _refuse(_row: int, problem: str) -> NoReturn:
    raise ValueError(f"in the times of the data: {problem}")


def _refuse_date(row: int, problem: str) -> NoReturn:
    advice = 'convert them with pandas.to_datetime(..., format="..."), or to periods'
    _refuse(row, re.sub(r"; .*date_format=.*", f"; {advice}", problem))


def _label(value: Any) -> str:
    import pandas as pd

    if pd.isna(value) is True or _MADE_UP.fullmatch(str(value)):
        return ""
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def _heading(name: Any) -> Heading:
    return tuple(map(_label, name if isinstance(name, tuple) else [name]))


def _is_dated(name: Any, values: Any) -> bool:
    first = next(iter(values.dropna()), None)
    if isinstance(first, int | np.integer):  # such as 20200331
        return time_word(name) == "date" and looks_like_date(str(first))
    return is_date(first) or (isinstance(first, str) and looks_like_date(first))


def _times(name: Any, values: Any, start: Any) -> Any:
    """As an index of numbers, durations or dates. A report on a period is made when it is over."""
    import pandas as pd

    index = pd.Index(values, name=name)
    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(list(index), name=name)
    if index.hasnans:
        _refuse(0, f"that at position {index.isna().argmax()} is missing; leave out its row")
    if isinstance(index, pd.PeriodIndex):
        return (index + 1).to_timestamp()
    if isinstance(index, pd.IntervalIndex):
        return index.right
    if index.inferred_type == "string" or (index.dtype.kind in "iu" and _is_dated(name, index)):
        texts = [str(each).strip() for each in index]
        numbers = [number(text, ".") for text in texts]
        if None not in numbers and not looks_like_date(texts[0]):
            index = pd.Index(numbers, name=name)
        elif all(map(_ISO_DAY.fullmatch, texts)):  # which may have time zones
            return pd.Index(texts, name=name)
        else:
            dates = report_dates(texts, time_word(name), start, None, _refuse_date)
            return pd.DatetimeIndex(dates, name=name)
    if index.dtype.kind in "iuf":
        refuse_other_units(name, start, _refuse)
    return index


def _numbers(heading: Heading, column: pd.Series, known: Vocabulary) -> Floats:
    import pandas as pd

    numbers = pd.to_numeric(column, errors="coerce") if column.dtype.kind not in "Mm" else None
    wrong = column if numbers is None else column[numbers.isna() & column.notna()]
    if numbers is None or len(wrong) or numbers.dtype.kind == "c":
        found = shown((wrong if len(wrong) else column).iloc[0])
        advice = "; use NaN for a missing report"
        if not any(map(known.heads_reports, heading)):
            advice = ", and it matches no observation; leave the column out"
        raise ValueError(
            f"column {shown_heading(heading)} of the data has {found}, which is not a number"
            + advice
        )
    return np.asarray(numbers.to_numpy(float, na_value=np.nan))


def _clock(levels: list[Any], others: list[Any], start: Any, known: Vocabulary) -> list[Any]:
    """Of the index's levels and the other columns, all that tell the time, with the best first."""
    every = [each for each in levels + others if not known.heads_labels(each.name)]
    dated = [each for each in every if _is_dated(each.name, each)]
    usual = [each for each in every if time_word(each.name) and not _is_dated(each.name, each)]
    own = [each for each in levels if any(each is one for one in dated + usual)] or [
        each for each in levels if not known.heads_labels(each.name) and each.dtype.kind in "iufm"
    ]
    own = own or levels[:1]
    # Unless it was given a name, an index of whole numbers may only count the rows.
    counts_rows = own[0].name is None and own[0].dtype.kind in "iu"
    suits = start is None or is_date(start) == _is_dated(own[0].name, own[0])
    if len(own) == 1 and (not dated + usual or (suits and not counts_rows)):
        return own + dated + usual
    best = chosen_times([each.name for each in usual], [each.name for each in dated], start)
    if len(best) != 1:
        _refuse(
            0, f"they may be in any of {shown(best or [n.name for n in own])}; make one the index"
        )
    chosen = next(each for each in dated + usual if each.name == best[0])
    if len(own) == 1 and not counts_rows and is_date(start) != _is_dated(chosen.name, chosen):
        chosen = own[0]
    return [chosen, *own, *dated, *usual]


def reports_in(table: pd.DataFrame, start: Any, known: Vocabulary) -> Reports:
    """The times and the patches may be in the index or in columns."""
    if table.empty:
        raise ValueError(f"the data are empty, with {len(table)} rows and {table.shape[1]} columns")
    headings = [_heading(each) for each in table.columns]
    columns = [table.iloc[:, n].rename(" ".join(h).strip()) for n, h in enumerate(headings)]
    levels = [table.index.get_level_values(n) for n in range(table.index.nlevels)]
    free = [
        c for c, h in zip(columns, headings, strict=True) if not any(map(known.heads_reports, h))
    ]
    timing = _clock(levels, free, start, known)
    times = _times(timing[0].name, timing[0], start)
    used = {*map(id, timing)}
    keys = [each for each in levels if id(each) not in used] + [
        each
        for each in free
        if id(each) not in used
        and (
            known.heads_labels(each.name)
            or (each.dtype.kind == "O" and known.are_labels(map(_label, each)) and each.count())
        )
    ]
    used |= {*map(id, keys)}
    reports = [
        (known.in_order(heading, table.columns.names), _numbers(heading, column, known))
        for heading, column in zip(headings, columns, strict=True)
        if id(column) not in used
    ]
    if not reports:
        raise ValueError(f"none of the data's columns {shown(list(table))} holds reports; add one")
    if not keys:
        return Reports(times, [h for h, _ in reports], np.column_stack([v for _, v in reports]))
    labels = {str(each.name or n): list(map(_label, each)) for n, each in enumerate(keys)}
    return by_time(times, labels, reports, known, _refuse)
