"""The one place that turns timedeltas into days, knows a date from a number, and compares times."""

import datetime
import math
import re
import sys
from fractions import Fraction
from typing import Any, NoReturn

import numpy as np

from epijump._support.warning import warn

TIME_ROUNDING = 1e-13  # as a share of the times; the core has the same in cpp/math/instants.hpp

_DAYS_IN_UNIT = {
    "W": Fraction(7),
    "D": Fraction(1),
    "h": Fraction(1, 24),
    "m": Fraction(1, 1440),
    **{
        unit: Fraction(1, 86_400 * 1000**power)
        for power, unit in enumerate(("s", "ms", "us", "ns", "ps", "fs", "as"))
    },
}
# Only in these years is text or a number read as a date, so that 1000-10-1 stays arithmetic. A date
# that is kept as text must lie in them. Others need only fit Python's calendar, of years 1 to 9999.
FIRST_YEAR, END_YEAR, YEAR = 1500, 2200, r"(?:1[5-9]|2[01])\d\d"
_MONTH, _DAY = r"(?:0?[1-9]|1[0-2])", r"(?:0?[1-9]|[12]\d|3[01])"
# These are dates wherever they stand. The other spellings can be arithmetic, as in 1/12/2000.
ISO_DATE = re.compile(rf"(?<![\w.]){YEAR}-(?:{_MONTH}-{_DAY}|W\d\d)(?![\d.])")
_WRITTEN_DATE = re.compile(
    rf"{ISO_DATE.pattern}.*|{YEAR}(?:-[0-5]\d|W\d\d|([/.]){_MONTH}\1{_DAY})"
    rf"|(?:{_DAY}[-/.]{_MONTH}|{_MONTH}[-/.]{_DAY})[-/.](?:{YEAR}|\d\d)"
)


def same_instant(given: Any, computed: Any, origin: Any = 0.0, spacing: Any = math.inf) -> Any:
    """Whether a computed time differs from a given one only by rounding. All may be arrays.

    It was computed from `origin`, and `spacing` separates it from others of its kind.
    """
    error = np.minimum(TIME_ROUNDING * (np.abs(origin) + np.abs(computed)), 1e-3 * spacing)
    return np.abs(given - computed) <= error


def is_instance(value: object, module: str, *classes: str) -> bool:
    """Avoids a slow import: no value can belong to a library that has not been imported."""
    library = sys.modules.get(module)
    return isinstance(value, tuple([getattr(library, name, ()) for name in classes]))


def is_date(value: object) -> bool:
    if isinstance(value, str):
        return _WRITTEN_DATE.fullmatch(value.strip()) is not None
    return isinstance(value, datetime.date | np.datetime64) or is_instance(
        value, "pandas", "Period"
    )


def is_duration(value: object) -> bool:
    """pandas' offsets count too, since the difference of two periods is one."""
    offset = is_instance(value, "pandas.tseries.offsets", "BaseOffset")
    return offset or isinstance(value, datetime.timedelta | np.timedelta64)


def holds_durations(values: Any) -> bool:
    if isinstance(values, list | tuple):
        return any(type(item) not in (float, int) and holds_durations(item) for item in values)
    if not hasattr(values, "__array__"):
        return is_duration(values)
    array = np.asarray(values)
    return any(map(is_duration, array.flat)) if array.dtype == object else array.dtype.kind == "m"


def refuse_date(what: str, date: object) -> NoReturn:
    advice = "give a number of days, such as date - start"
    if isinstance(date, str):
        advice = "give a number of days"
        if re.fullmatch(r"[-/\d ]+", date):
            advice += ", or if this is arithmetic, put spaces around its signs"
    raise TypeError(f"{what} cannot be a date, but there is {str(date)[:80]}; {advice}")


def warn_of_date(what: str, formula: object) -> None:
    """Only warns of a date in a formula, since a saved result that holds one must still open."""
    if isinstance(formula, str) and (date := ISO_DATE.search(formula)):
        warn(
            f"in {what}, {date[0]} is a subtraction and not a date; give the number of days "
            "since the date of time 0, or put spaces around the signs"
        )


def _refuse_length(what: str, duration: object) -> NoReturn:
    raise ValueError(
        f"{what} has the duration {duration!r}, which is no fixed number of days; "
        "give it in weeks, days or a smaller unit"
    )


def _numpy_days(what: str, durations: Any) -> Any:
    """Converts by one division, so that equal durations give equal days whatever their units."""
    unit, multiple = np.datetime_data(durations.dtype)
    missing = np.isnat(durations)
    if unit not in _DAYS_IN_UNIT and not missing.all():
        _refuse_length(what, durations[~missing][0])
    days = _DAYS_IN_UNIT.get(unit, Fraction(1)) * multiple
    counts = np.where(missing, np.nan, durations.astype(np.int64))
    return counts * days.numerator / float(days.denominator)


def _days(what: str, duration: Any) -> float:
    if hasattr(duration, "to_timedelta64"):  # it has nanoseconds
        duration = duration.to_timedelta64()
    if isinstance(duration, np.timedelta64):
        return float(_numpy_days(what, np.asarray(duration)))
    if isinstance(duration, datetime.timedelta):
        return duration / datetime.timedelta(days=1)
    if days := {"Day": 1, "Week": 7}.get(type(duration).__name__):
        return float(days * duration.n)
    try:
        return float(duration.nanos / (86_400 * 10**9))
    except ValueError:
        _refuse_length(what, duration)


def in_days(what: str, values: Any) -> Any:
    """The values with each timedelta as days. Dates are refused, and the rest is left as it is."""
    if type(values) in (float, int):
        return values
    # One by one, since NumPy would give a plain number the unit of a timedelta beside it.
    if isinstance(values, list | tuple):
        return [in_days(what, item) for item in values]
    if is_duration(values):
        return _days(what, values)
    if is_date(values):
        return refuse_date(what, values) if values == values else math.nan  # NaT is missing
    if not hasattr(values, "__array__") or isinstance(values, np.generic):
        return values
    array = np.asarray(values)
    if array.dtype.kind == "m":
        return _numpy_days(what, array)
    if array.dtype.kind in "MOU":
        return in_days(what, list(array) if array.ndim else array[()])
    return values
