"""Turns the dates in a run's parameters into its times."""

from collections.abc import Mapping
from typing import Any

from epijump._model.frozen import FrozenDict
from epijump._model.values import Series, Value
from epijump._support.dates import Calendar


def _placed(name: str, value: Any, calendar: Calendar) -> Any:
    if isinstance(value, Series):
        return value._on(calendar, f"parameter {name!r}")
    if isinstance(value, Mapping):
        return FrozenDict({key: _placed(name, each, calendar) for key, each in value.items()})
    if type(value) is tuple:
        return tuple(_placed(name, each, calendar) for each in value)
    return value


def _has_dates(value: Any) -> bool:
    if isinstance(value, Series):
        return bool(value.dates)
    items = value.values() if isinstance(value, Mapping) else value if type(value) is tuple else ()
    return any(map(_has_dates, items))


def first_dated(values: Mapping[str, Value]) -> str | None:
    return next((name for name, value in values.items() if _has_dates(value)), None)


def values_on(calendar: Calendar | None, values: Mapping[str, Value]) -> Mapping[str, Value]:
    """Without a calendar nothing is searched: a dated Series is refused when it is laid out."""
    if calendar is None:
        return values
    return {name: _placed(name, value, calendar) for name, value in values.items()}
