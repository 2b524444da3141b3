"""Weeks, months, quarters and years: what their labels mean, and how rows of them are spaced."""

from __future__ import annotations

import datetime
import re
from typing import Any, NamedTuple

import numpy as np

from epijump._support.checks import Floats, shown
from epijump._support.dates import Calendar, first_week
from epijump._support.times import YEAR, is_instance, same_instant

Moment = datetime.datetime

WEEKS = ("iso", "mmwr")
_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
MONTHS = {name[:end]: n for n, name in enumerate(_MONTH_NAMES, 1) for end in (3, 4, None)}
_YEAR, _NAME = rf"(?P<year>{YEAR})", rf"(?P<name>{'|'.join(MONTHS)})\.?"
_LABELS = [
    re.compile(shape, re.ASCII | re.IGNORECASE)
    for shape in (
        rf"{_YEAR}[-_ ]?W(?P<week>\d\d?)",
        rf"{_YEAR}[-M](?P<month>0[1-9]|1[0-2])",
        rf"{_YEAR}[- ]{_NAME}",
        rf"{_NAME},?[- ]{_YEAR}",
        rf"{_YEAR}[- ]?Q(?P<quarter>[1-4])",
        rf"Q(?P<quarter>[1-4])[-/ ]{_YEAR}",
        r"(?P<first>\d{4}-\d\d-\d\d)/(?P<last>\d{4}-\d\d-\d\d)",  # as pandas writes a week
    )
]
_MOST_ABSENT = 10_000


class Period(NamedTuple):
    """Two instants, or two plain times."""

    begin: Any
    end: Any


def months_from(year: int, month: int, count: int) -> Period:
    years, last = divmod(month - 1 + count, 12)
    return Period(Moment(year, month, 1), Moment(year + years, last + 1, 1))


def week_count(year: int, weeks: str | None) -> int:
    return (first_week(year + 1, weeks) - first_week(year, weeks)).days // 7


def _week(year: int, number: int, weeks: str | None) -> Period:
    if not 1 <= number <= week_count(year, weeks):
        own, other = ("mmwr", "iso") if weeks == "mmwr" else ("iso", "mmwr")
        advice = "correct it"
        if 1 <= number <= week_count(year, other):
            advice = f'if these are {other.upper()} weeks, give weeks="{other}"'
        raise ValueError(f"cannot read week {number} of {year} as an {own.upper()} week; {advice}")
    begin = first_week(year, weeks) + datetime.timedelta(weeks=number - 1)
    return Period(begin, begin + datetime.timedelta(weeks=1))


def _parts(text: str) -> dict[str, str] | None:
    match = next(filter(None, (label.fullmatch(text.strip()) for label in _LABELS)), None)
    return match.groupdict() if match else None


def month_in(parts: dict[str, str]) -> int:
    """The month in the groups of a match, which has its "name" or else its number."""
    return MONTHS[parts["name"].lower()] if "name" in parts else int(parts["month"])


def is_period(value: object) -> bool:
    """Whether it has the form of a period, even that of a week that does not exist."""
    if isinstance(value, str):
        return _parts(value) is not None
    return is_instance(value, "pandas", "Period", "Interval")


def period_of(value: Any, weeks: str | None = None) -> Period:
    """The period that a value stands for, given that it `is_period`."""
    if is_instance(value, "pandas", "Interval"):
        return Period(value.left, value.right)
    if not isinstance(value, str):
        return Period(value.start_time, (value + 1).start_time)
    parts = _parts(value) or {}
    if "first" in parts:
        try:
            first, last = map(Moment.fromisoformat, parts.values())
            return Period(first, last + datetime.timedelta(1))
        except (ValueError, OverflowError):
            raise ValueError(f"cannot read {shown(value)} as two dates; correct it") from None
    year = int(parts["year"])
    if "week" in parts:
        return _week(year, int(parts["week"]), weeks)
    if "quarter" in parts:
        return months_from(year, 3 * int(parts["quarter"]) - 2, 3)
    return months_from(year, month_in(parts), 1)


def periods_in(values: Any) -> list[Period]:
    """The periods in a list or an index that holds only periods, and otherwise none."""
    is_listed = isinstance(values, list | tuple) or getattr(values, "ndim", 0) == 1
    if not (is_listed and all(map(is_period, values))):
        return []
    return list(map(period_of, values))


class Ruler(NamedTuple):
    """Measures times in months if all fall on one day of the month, and otherwise in time."""

    calendar: Calendar | None = None  # only for months
    shift: int = 0  # 1 for the last day of each month, which is then measured by the day after

    @classmethod
    def of(cls, times: Floats, calendar: Calendar | None) -> Ruler:
        if calendar and times.size > 1 and times[1] - times[0] >= 28:
            for shift in (0, 1):
                into = cls(calendar, shift)._in_months(times)[1]
                if (into == into[0]).all() and into[0] < np.timedelta64(28, "D"):
                    return cls(calendar, shift)
        return cls()

    def _in_months(self, times: Any) -> tuple[Any, Any]:
        """The month of each time, and how far into it that is."""
        assert self.calendar
        moments = self.calendar.clock_readings(times + self.shift)
        months = moments.astype("datetime64[M]")
        return months, moments - months

    def steps(self, times: Floats) -> Floats:
        """The distance from each time to the next."""
        return np.diff(self._in_months(times)[0]).astype(float) if self.calendar else np.diff(times)

    def moved(self, times: Any, steps: Any) -> Any:
        if not self.calendar:
            return times + steps
        months = self._in_months(times)[0]
        later = months + np.rint(steps).astype("timedelta64[M]")
        return times + (later.astype("datetime64[D]") - months) / np.timedelta64(1, "D")


def is_whole(counts: Any) -> Any:
    """Whether ratios of steps are whole. Times may have few digits, as 1950.083 has for 1/12."""
    return np.abs(counts - np.rint(counts)) < 0.02


def snapped(computed: Floats, given: Floats) -> Floats:
    """Each computed time, or the given one from which it differs only by rounding."""
    given = np.sort(given[np.isfinite(given)])
    nearest = given[np.searchsorted((given[1:] + given[:-1]) / 2, computed)]
    return np.where(same_instant(nearest, computed, np.abs(given).max()), nearest, computed)


def previous_times(times: Floats, calendar: Calendar | None) -> Floats:
    """The time before each of two or more. For the first, that is one spacing earlier."""
    ruler = Ruler.of(times, calendar)
    return np.append(ruler.moved(times[0], -ruler.steps(times[:2])), times[:-1])


def absent_ends(begins: Floats, ends: Floats, calendar: Calendar | None) -> Floats:
    """The ends of the periods that lie between these, which are in order and do not overlap.

    A gap holds periods as long as the one after it if they fit, and otherwise one.
    """
    absent = [begins[:0]]
    for row in np.flatnonzero(begins[1:] > ends[:-1]) + 1:
        edges = np.array([ends[row - 1], begins[row], ends[row]])
        ruler = Ruler.of(edges, calendar)
        gap, length = ruler.steps(edges)
        count = round(gap / length) if is_whole(gap / length) and gap < _MOST_ABSENT * length else 1
        absent.append(ruler.moved(begins[row], -length * np.arange(max(count, 1))[::-1]))
    return np.concatenate(absent)
