"""Reads a column of dates as a whole, since one date may settle how the others are written."""

import datetime
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple, NoReturn

from epijump._support.checks import shown
from epijump._support.periods import MONTHS, Moment, is_period, month_in, period_of
from epijump._support.times import YEAR
from epijump._support.warning import warn

Refuse = Callable[[int, str], NoReturn]

_CLOCK = r"(?:[T ]\s*(?P<clock>\d\d?:\d\d.*|\d\d(?:\d\d){0,2}Z?))?"
_NAME = r"(?P<name>[A-Za-z]{3,9})\.?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_SHAPES = [
    re.compile(shape + _CLOCK, re.ASCII)
    for shape in (
        r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
        r"(?P<year>\d{4})[- ]?[Ww](?P<week>\d\d?)(?:-?(?P<weekday>\d))?",
        rf"(?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)(?P=mark){_YEAR}",
        rf"(?P<day>\d\d?)\.?[- /]?{_NAME}[- /]?{_YEAR}",
        rf"{_NAME} (?P<day>\d\d?),? (?P<year>\d{{4}})",
    )
]
_FIRST_YEAR_OF_STRPTIME = 1969
_NEAR_YEARS = 25


class _Date(NamedTuple):
    moment: Moment
    lacks_century: bool


def _shape(text: str) -> dict[str, str] | None:
    match = next(filter(None, (shape.fullmatch(text) for shape in _SHAPES)), None)
    parts = match and {key: value for key, value in match.groupdict().items() if value}
    return parts if parts and parts.get("name", "may").lower() in MONTHS else None


def _time_of_day(text: str) -> datetime.time:
    """Reads the time as the clock showed it, and ignores any zone."""
    text = re.sub(r"^(?=\d:)", "0", text.upper().removesuffix(" UTC"))
    half = text[-2:] if text.endswith(("AM", "PM")) else ""
    time = datetime.time.fromisoformat(text.removesuffix(half).strip()).replace(tzinfo=None)
    return time.replace(hour=time.hour % 12 + (12 if half == "PM" else 0)) if half else time


def _by_shape(text: str, order: str) -> _Date | None:
    """`order` is "dmy", "mdy" or "ymd", for a date such as 01/02/03 that does not show it."""
    parts = _shape(text)
    if parts is None:
        return None
    if "first" in parts:
        given = dict(zip(order, (parts["first"], parts["second"], parts["year"]), strict=True))
        parts |= {"year": given["y"], "month": given["m"], "day": given["d"]}
        if len(parts["year"]) == 1:
            return None
    short = len(parts["year"]) == 2
    year = int(parts["year"]) + (2000 if short else 0)
    try:
        if "week" in parts:
            weekday = int(parts.get("weekday", 1))
            day = datetime.date.fromisocalendar(year, int(parts["week"]), weekday)
        else:
            day = datetime.date(year, month_in(parts), int(parts["day"]))
        return _Date(Moment.combine(day, _time_of_day(parts.get("clock", "00"))), short)
    except ValueError:
        return None


def _by_format(text: str, spelling: str) -> _Date | None:
    """A week stands for its first day. Left to itself, strptime ignores a week without a day."""
    weekly = re.search("%[UVW]", spelling) and not re.search("%[dj]", spelling)
    if weekly and "%V" in spelling:
        spelling = spelling.replace("%Y", "%G")
    if weekly and not re.search("%[aAuw]", spelling):
        text, spelling = f"{text}|{7 if '%U' in spelling else 1}", spelling + "|%u"
    if "%d" in spelling and not re.search("%[YyGcx]", spelling):
        text, spelling = f"{text}|1900", spelling + "|%Y"  # Python 3.13 warns of assuming it
    try:
        moment = Moment.strptime(text, spelling).replace(tzinfo=None)
        if weekly and "%V" in spelling:
            # In a year of 52 weeks, strptime takes week 53 for the first of the next.
            year = Moment.strptime(text, spelling.replace("%G", "%Y").replace("%V", "%M")).year
            if moment.isocalendar().year != year:
                return None
        elif weekly:  # week 0 begins with its year
            year = Moment.strptime(text, re.sub("%[UW]", "%M", spelling)).year
            moment = max(moment, Moment(year, 1, 1))
    except (ValueError, re.error):
        return None
    return _Date(moment, "%y" in spelling or "%x" in spelling)


def looks_like_date(text: str, date_format: str | None = None) -> bool:
    """True even if there is no such day, so that a slip is reported and not passed over."""
    if date_format and _by_format(text, date_format):
        return True
    if text.isdigit():
        return bool(re.match(YEAR, text)) and _by_shape(text, "dmy") is not None
    return _shape(text) is not None


def start_date(start: object, date_format: str | None, weeks: str | None = None) -> Moment:
    """A period stands for its beginning."""
    by_format = isinstance(start, str) and date_format and _by_format(start, date_format)
    first_day = period_of(start, weeks).begin if is_period(start) and not by_format else start
    text = str(first_day).strip()
    parts = _shape(text) or {}
    orders = ["dmy"] if parts.get("mark") == "." else ["dmy", "mdy"]
    found = {_by_shape(text, order) for order in orders} - {None}
    if len(found) != 1 and date_format and re.search("%[YG]", date_format):
        found = {_by_format(text, date_format)}
    date = found.pop() if len(found) == 1 else None
    if date is None or date.lacks_century:
        raise ValueError(f'start must be a date such as "1950-01-31", not {shown(start)}')
    return date.moment


def _century_window(dates: Sequence[Moment], start: Moment) -> tuple[int, bool]:
    """The first of the hundred years that two-digit years stand for, and whether it is in doubt.

    Best is one that puts the rows in order, then one near `start`, then one that is mostly after.
    """
    years = list(dict.fromkeys(date.year % 100 for date in dates))

    def misfit(first: int) -> tuple[bool, int, int]:
        read = [first + (year - first) % 100 for year in years]
        before, after = start.year - first, max(read) - start.year
        unsorted = read != sorted(read) and read != sorted(read, reverse=True)
        return unsorted, max(-before, -after, 0), 3 * max(before, 0) + max(after, 0)

    firsts = range(max(start.year - 199, 1), min(start.year + 100, 9900))
    first = min((year for year in firsts if year % 100 in years), key=misfit, default=1)
    unsorted, distance, _ = misfit(first)
    if distance > _NEAR_YEARS and abs(start.year - 2000) < 70:
        return _FIRST_YEAR_OF_STRPTIME, True
    span = max((year - first) % 100 for year in years)
    return first, distance > _NEAR_YEARS or (unsorted and span > 2 * _NEAR_YEARS)


def _with_centuries(dates: Sequence[_Date], start: Moment) -> tuple[list[Moment | None], bool]:
    """None for 29 February of a year that turns out to have none."""
    short = [date.moment for date in dates if date.lacks_century]
    first, in_doubt = _century_window(short, start) if short else (0, False)

    def placed(moment: Moment) -> Moment | None:
        try:
            return moment.replace(year=first + (moment.year - first) % 100)
        except ValueError:
            return None

    return [placed(moment) if short else moment for moment, short in dates], in_doubt


def _could_be_year_first(
    texts: Sequence[str], dates: Sequence[_Date], start: Moment
) -> list[_Date] | None:
    """20/03/13 may be in 2020. That is ruled out if it scatters the dates further from `start`."""
    other = list(filter(None, (_by_shape(text, "ymd") for text in texts)))
    if len(other) < len(texts) or other == dates:
        return None

    def spans(reading: Sequence[_Date]) -> tuple[datetime.timedelta, datetime.timedelta]:
        moments = list(filter(None, _with_centuries(reading, start)[0])) or [start]
        low, high = min(moments), max(moments)
        return high - low, max(high, start) - min(low, start)

    ours, theirs = spans(dates), spans(other)
    return None if ours[0] <= theirs[0] and ours[1] < theirs[1] else other


def _settled(texts: Sequence[str], start: Moment, refuse: Refuse) -> list[_Date]:
    """Reads dates without a format. Only one order of day, month and year may fit them all."""
    shapes = [_shape(text) or {} for text in texts]
    open_order = [parts for parts in shapes if "first" in parts]
    orders = ("dmy", "mdy") if open_order else ("dmy",)
    readings = [[_by_shape(text, order) for text in texts] for order in orders]
    whole = [list(filter(None, reading)) for reading in readings if None not in reading]
    if not whole:
        row = max(reading.index(None) for reading in readings)
        readable = any(reading[row] for reading in readings)
        cause = " in the order of those before it" if readable else ""
        refuse(
            row,
            f"cannot read {shown(texts[row])} as a date{cause}; write it like 1950-01-31, or give "
            'its form, as in date_format="%d/%m/%Y", "%Y-%m" for months or "%G-%V" for ISO weeks',
        )
    dates, rival = whole[0], whole[-1]
    if all(parts["mark"] == "." and len(parts["year"]) == 4 for parts in open_order):
        return dates  # with points, the custom is day first
    if rival == dates:
        rival = _could_be_year_first(texts, dates, start) or dates
    for row in (row for row, date in enumerate(dates) if date != rival[row]):
        mark, year = shapes[row]["mark"], "%Y" if len(shapes[row]["year"]) == 4 else "%y"
        choices = [("%d", "%m", year), ("%m", "%d", year), ("%y", "%m", "%d")]
        formats = (f'"{mark.join(order)}"' for order in choices[: 2 if year == "%Y" else 3])
        refuse(
            row,
            f"no date settles the order of the parts of {shown(texts[row])}; "
            f"give date_format={' or '.join(formats)}",
        )
    return dates


def read_dates(
    texts: Sequence[str], start: Moment | None, date_format: str | None, refuse: Refuse
) -> list[Moment]:
    """`refuse` is given the position of the text at fault."""
    distinct = list(dict.fromkeys(texts))
    knows_century, start = start is not None, start or Moment(2000, 1, 1)

    def refuse_one(position: int, problem: str) -> NoReturn:
        refuse(texts.index(distinct[position]), problem)

    if not date_format:
        dates = _settled(distinct, start, refuse_one)
    elif not re.search("%[YyGcx]", date_format) and start.year != 1900:  # strptime's own year
        refuse(0, f"date_format={shown(date_format)} has no year; add the year to each date")
    else:
        dates = [
            _by_format(text, date_format)
            or refuse_one(n, f"cannot read {shown(text)} with date_format={shown(date_format)}")
            for n, text in enumerate(distinct)
        ]
    for position, date in enumerate(dates):
        if date.lacks_century and not knows_century:
            refuse_one(
                position,
                f"{shown(distinct[position])} is a date without its century; write the years with "
                'four digits, or give the date of time 0: start="..."',
            )
    placed, in_doubt = _with_centuries(dates, start)
    weekly = re.search("%[UWj]", date_format or "")  # these move with the century
    moments = {}
    for position, moment in enumerate(placed):
        if moment is None or (weekly and moment != dates[position].moment):
            refuse_one(position, f"write the year of {shown(distinct[position])} with four digits")
        moments[distinct[position]] = moment
    if in_doubt:
        warn(
            f"the two-digit years of dates such as {shown(texts[0])} were read as "
            f"{min(moments.values()).year} to {max(moments.values()).year}; if that is wrong, "
            "write them with four digits, or give a start among them"
        )
    return [moments[text] for text in texts]
