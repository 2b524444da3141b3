"""R's conventions for calls: argument names, option strings, recycling and counting from 1."""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import numpy as np

from epijump._model.labels import labelled, rows_in_order
from epijump._model.patches import Patches
from epijump._support.checks import Floats, finite_array, shown, unknown, without_rounding_error
from epijump._support.warning import warn

Function = TypeVar("Function", bound=Callable[..., Any])
_ALIASES = {"type": "typeSIMU", "continue": "continue_"}


def r_names(function: Function) -> Function:
    """Accepts `type` and `continue`, and refuses any unknown name with a suggestion."""
    known = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def call(*values: Any, **named: Any) -> Any:
        for alias, name in _ALIASES.items():
            if alias in named and name in known:
                if name in named:
                    raise TypeError(f"{alias} is another name for {name}; give only one of them")
                named[name] = named.pop(alias)
        for name in named:
            if name not in known:
                begun = [argument for argument in known if argument.startswith(name)]
                problem = unknown("argument", name, known)
                if len(begun) == 1:  # R would have completed it
                    problem = f"unknown argument {name!r}; did you mean {begun[0]!r}?"
                raise TypeError(f"{function.__name__}: {problem}")
        return function(*values, **named)

    return cast(Function, call)


def option(what: str, value: object, choices: Sequence[str]) -> str:
    """The one choice that begins with `value`, in any letter case."""
    if not isinstance(value, str):
        raise TypeError(f"{what} must be one of {', '.join(choices)}, not {shown(value)}")
    matches = [choice for choice in choices if choice.lower().startswith(value.lower())]
    if len(matches) != 1:
        raise ValueError(unknown(what, value, choices))
    return matches[0]


def by_city(what: str, values: Any, count: int) -> Any:
    """In the order of the cities, if the values are labelled with their numbers from 1."""
    if (table := labelled(values)) is None:
        return values
    cities = Patches(range(1, count + 1))
    is_whole = table.values.shape == (count,) and table.indexes[0].among(cities) is not None
    return rows_in_order(what, table, cities, lenient=True) if is_whole else values


def recycled(what: str, values: Any, count: int) -> Floats:
    """`count` values: a short list is cycled and a long one cut."""
    if np.ndim(values) > 1 or not np.size(values):
        raise ValueError(f"{what} must be one value or a flat list of them, not {shown(values)}")
    return np.resize(values, count)


def chosen_cities(what: str, numbers: Any, count: int) -> list[int]:
    """Positions from 0 for city numbers from 1. None means all."""
    if numbers is None:
        return list(range(count))
    given = without_rounding_error(finite_array(what, numbers).ravel())
    good = np.isin(given, np.arange(1, count + 1))
    advice = f"the cities are numbered from 1 to {count}"
    if not good.any():
        raise ValueError(f"{what}={shown(numbers)} selects no city; {advice}")
    if not good.all():
        warn(f"{what} has {given[~good][0]:g}, which is left out; {advice}")
    return [int(number) - 1 for number in given[good]]
