"""Warns where a report probably covers another time than it is taken to."""

import re
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from epijump._fit.reported import Data, Expected
from epijump._model.model import Model
from epijump._model.reports import names_reported
from epijump._model.values import Series, Value
from epijump._readers.tables.cells import folded
from epijump._support.checks import Floats, shown
from epijump._support.periods import Ruler, is_whole

_BEGINNING = re.compile(r"start|begin|commenc|\b(from|first day|w/?c|(week|month) of)\b")
_LONG_STEP = 5  # rows. Reports that are missing by chance rarely leave three such steps running.


def _named(data: Data, expected: Mapping[str, Expected], column: int) -> str:
    name, position = data.columns[column]
    label = expected[name].extent.labels[position]
    return f"{name!r} in {label}" if label else repr(name)


def _gap(data: Data, known: NDArray[np.bool_]) -> str:
    if data.labels.periods:
        return (
            "rows were taken out of the table that read_data made, and each report is taken to "
            "cover the whole gap before it. If it covers only its own period, keep those rows, "
            "with NaN; if not, give the data intervals, which say what each covers"
        )
    steps = Ruler.of(data.times, data.calendar).steps(data.times)
    ratios = steps / steps.min()
    usual = ratios < 1.75  # a shorter step has no room for an absent row
    absent = ~usual & known[1:].any(axis=1)
    regular = usual.mean() >= 0.5 and (usual.sum() > 2 or is_whole(ratios).all())
    if not (regular and absent.any()):
        return ""
    before, after = map(data.shown_time, data.times[absent.argmax() :][:2])
    return (
        f"the rows of the data have a gap from {before} to {after}, and the report after it is "
        "taken to cover all of it. If rows are absent, put them in with NaN or give the "
        "observation a window=; if not, give the data intervals, which say what each covers"
    )


def _is_sparse(rows: NDArray[np.intp], count: int) -> bool:
    steps = np.diff(rows)
    if steps.size and steps.min() > 1:
        return steps.size > 1 or steps[0] > max(2, count / 3)
    repeated = (steps[2:] == steps[1:-1]) & (steps[2:] == steps[:-2])
    return bool((repeated & (steps[2:] >= _LONG_STEP)).any())


def _dated_early(data: Data) -> str:
    cause = ""
    if _BEGINNING.search(folded(data.labels.heading)):
        cause = f"the heading {shown(data.labels.heading)} suggests"
    elif data.calendar:
        moments = data.calendar.clock_readings(data.times)
        if data.times.size > 1 and (moments == moments.astype("datetime64[M]")).all():
            cause = "dates on the first of each month suggest"
    return cause and (
        f"each report is taken to cover the time before its date, but {cause} that the date begins "
        'its week or month. If so, use read_data(..., dated="first day"); if not, give the data '
        "periods or intervals, or the observation a window="
    )


def _cut_by_start(data: Data, columns: list[int], windows: Floats) -> str:
    """A report of 0 is no sign of that, nor an early window if time counts from the outbreak."""
    values = data.values[:, columns]
    cut = (data.times == data.start)[:, None] & (values != 0)
    lengths = 0 if data.lengths is None else data.lengths[:, columns]
    lengths = np.where(windows > 0, windows * (values != 0) if data.calendar else 0, lengths)
    cut |= data.times[:, None] - lengths < data.start - 1e-9
    for row in np.flatnonzero((cut & ~np.isnan(values)).any(axis=1))[:1]:
        covered = "no time" if data.times[row] == data.start else "only a part of its period"
        return (
            f"the report at {data.shown_time(data.times[row])} covers {covered}, since nothing "
            "fires before the start; leave out start= or give an earlier one, or mark it as missing"
        )
    return ""


def _window_from_first_day(data: Data, windows: Floats) -> str:
    if data.labels.dated != "first day" or not windows.any():
        return ""
    longest = (data.times[:, None] - data._replace(start=-np.inf).begins()).max()
    if windows.max() <= longest:
        return ""
    return (
        f"a window of {windows.max():g} days is taken to end with the shorter period that its date "
        "begins. If the date begins the window, move it to the window's last day and give "
        'dated="last day"; if not, give the data periods or intervals'
    )


def _series_doubt(data: Data, name: str, series: Series) -> str:
    """For a Series that a report reads, if it has a value for each period and misses that."""
    begins = data._replace(start=-np.inf).begins().max(axis=1)
    knots = series.times

    def begin_at_knots(shift: float) -> bool:
        first, last = (np.searchsorted(knots, t + shift - 1e-9) for t in (begins, data.times))
        return bool((last - first == 1).all() and np.allclose(knots[first], begins + shift, 0))

    if series.stands_for == "periods" and series.interpolate == "step":
        if (data.times - begins == 7).all() and (begin_at_knots(1) or begin_at_knots(-1)):
            return (
                f"a report reads the Series {name}, whose weeks begin on another day than those "
                "of the data, so it may read another week's value; read both with the same weeks="
            )
    elif begin_at_knots(0):
        return (
            f"a report is made at the end of its period, so it reads the value that the Series "
            f'{name} has for the next. Give the Series periods, as dated="first day" does, and '
            'interpolate="step"'
        )
    return ""


def _series_in(value: Value) -> list[Series]:
    if isinstance(value, tuple | Mapping):
        entries = value.values() if isinstance(value, Mapping) else value
        return [series for entry in entries for series in _series_in(entry)]
    return [value] if isinstance(value, Series) else []


def series_doubts(data: Data, model: Model, parameters: Mapping[str, Value]) -> list[str]:
    if not data.labels.periods or data.times.size < 2:
        return []
    read = names_reported(model, sorted({name for name, _ in data.columns} & {*model.observations}))
    doubts = (
        _series_doubt(data, name, series)
        for name in sorted(read & parameters.keys())
        for series in _series_in(parameters[name])
    )
    return list(dict.fromkeys(doubts))


def coverage_doubts(data: Data, expected: Mapping[str, Expected]) -> list[str]:
    flows = [n for n, (name, _) in enumerate(data.columns) if expected[name].reads_firings]
    windows = np.array([expected[data.columns[column][0]].window or 0.0 for column in flows])
    doubts = [_cut_by_start(data, flows, windows), _window_from_first_day(data, windows)]
    columns = [column for column, window in zip(flows, windows, strict=True) if not window]
    known, labels = ~np.isnan(data.values[:, columns]), data.labels
    if not columns or data.times.size < 2:
        return doubts
    if data.lengths is None:
        doubts.append(_gap(data, known))
    if not labels.periods:
        doubts.append(_dated_early(data))
    if labels.dated or not labels.periods:
        for column, present in zip(columns, known.T, strict=True):
            if _is_sparse(np.flatnonzero(present), data.times.size):
                doubts.append(
                    f"{_named(data, expected, column)} has a report only in every few rows, and "
                    "each is taken to cover the time of one row. If it covers more, give the "
                    "observation a window=; to say that it does not, give the data intervals"
                )
                break
    return doubts
