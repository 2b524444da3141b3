"""Which column says when reports were made, and when a report on a week or a month is."""

import datetime
import re
from collections.abc import Sequence
from typing import Any

from epijump._readers.tables.cells import folded
from epijump._readers.tables.dates import Moment, Refuse, read_dates, start_date
from epijump._readers.tables.times import TIME_COLUMNS
from epijump._support.checks import shown
from epijump._support.times import is_date

_HEADING = re.compile(rf"({'|'.join(TIME_COLUMNS)})s?(?: ?[(\[].*[)\]]| number| no)?")
_ISO_WEEK = re.compile(r"\d{4}[- ]?[Ww]\d\d?")
_MONTH = re.compile(r"\d{4}-\d\d")
SPAN = re.compile(r"\d{4}-\d\d-\d\d/(\d{4}-\d\d-\d\d)")  # as pandas writes a week


def time_word(name: object) -> str:
    """That of a usual heading, such as "day" for "Days", and otherwise nothing."""
    match = _HEADING.fullmatch(folded(name))
    return match[1] if match else ""


def chosen_times(numbered: Sequence[Any], dated: Sequence[Any], start: Any) -> list[Any]:
    """Of the headings of numbers and of dates, those that suit `start` best. One is wanted."""
    numbers = [each for each in numbered if time_word(each) in ("time", "t")] or list(numbered)
    dates = [each for each in dated if time_word(each)] or list(dated)
    if start is not None:
        return (dates or numbers) if is_date(start) else (numbers or dates)
    # Beside dates, weeks or years leave the unit of time open.
    in_days = all(time_word(each) in ("time", "t", "day") for each in numbers)
    return (numbers or dates) if in_days else numbers + dates


def refuse_other_units(name: object, start: Any, refuse: Refuse) -> None:
    """For a column of numbers."""
    if is_date(start) and (word := time_word(name)) in ("week", "month", "year"):
        refuse(
            -1,
            f"start is a date, so time is in days, but {shown(name)} counts {word}s; give start "
            "as a number, or give the reports dates",
        )


def _end_of_month(moment: Moment) -> Moment:
    return moment.replace(year=moment.year + moment.month // 12, month=moment.month % 12 + 1)


def _end_of_week(moment: Moment, first_weekday: int) -> Moment:
    return moment + datetime.timedelta(7 - (moment.weekday() - first_weekday) % 7)


def report_dates(
    texts: Sequence[str], word: str, start: Any, date_format: str | None, refuse: Refuse
) -> list[Moment]:
    """A report on a week or a month is made when that is over. `word` is the heading's."""
    if word == "month" and not date_format and all(map(_MONTH.fullmatch, texts)):
        date_format = "%Y-%m"
    spans = [SPAN.fullmatch(text) for text in texts]
    last_days = [span[1] if span else text for span, text in zip(spans, texts, strict=True)]
    near = start_date(start, date_format) if is_date(start) else None
    moments = read_dates(last_days, near, date_format, refuse)
    spelling = date_format or ""
    has_day = re.search("%[djaAuwcx]", spelling)

    def ended(row: int, moment: Moment) -> Moment:
        if moment.year == datetime.MAXYEAR:
            refuse(row, f"{shown(texts[row])} is too late a date; correct its year")
        if spans[row]:
            return moment + datetime.timedelta(1)
        if has_day or not (spelling or _ISO_WEEK.fullmatch(texts[row])):
            return moment
        if not spelling or re.search("%[UVW]", spelling):
            return _end_of_week(moment, 6 if "%U" in spelling else 0)
        if re.search("%[mbB]", spelling):
            return _end_of_month(moment)
        return moment.replace(year=moment.year + 1)

    return [ended(row, moment) for row, moment in enumerate(moments)]
