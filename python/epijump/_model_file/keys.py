"""Checks of a TOML table's keys, and errors that say where in the file they arose."""

import contextlib
import inspect
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, TypeVar

from epijump._support.checks import shown, unknown

Built = TypeVar("Built")


class ModelFileError(ValueError):
    def __init__(self, places: tuple[str, ...], problem: str) -> None:
        super().__init__(places, problem)
        self.places, self.problem = places, problem

    def __str__(self) -> str:
        source, *keys = self.places
        return f"{source}{', in ' if keys else ''}{'.'.join(keys)}: {self.problem}"


@contextlib.contextmanager
def inside(place: object) -> Iterator[None]:
    """Adds a place to the errors raised within. The outermost is the file, and the others keys."""
    try:
        yield
    except ModelFileError as error:
        raise ModelFileError((str(place), *error.places), error.problem) from None
    except (ValueError, TypeError, OSError) as error:
        raise ModelFileError((str(place),), str(error)) from None


def table(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise TypeError(f"expected a table of keys and values, not {shown(value)}")
    return value


def text(what: str, value: Any) -> str:
    if not isinstance(value, str):
        raise TypeError(f"{what} must be text in quotes, not {shown(value)}")
    return value


def names(what: str, value: Any) -> list[str]:
    return [text(what, item) for item in (value if isinstance(value, list) else [value])]


def keyword(word: str) -> str:
    return word.strip().lower().replace("-", "_")


def by_keyword(value: Any) -> dict[str, Any]:
    return {keyword(key): item for key, item in table(value).items()}


def fields(value: Any, known: Collection[str], required: Collection[str] = ()) -> dict[str, Any]:
    """A copy of a table whose keys, in any letter case, must be among those known."""
    spellings = {keyword(key): key for key in known}
    checked = {}
    for given, item in table(value).items():
        key = spellings.get(keyword(given))
        if key is None:
            raise ValueError(unknown("key", given, known))
        if key in checked:
            raise ValueError(f"the key {key!r} is given twice")
        checked[key] = item
    for key in required:
        if key not in checked:
            raise ValueError(f"the key {key!r} is missing")
    return checked


def arguments(
    function: Callable[..., Any],
    value: Any,
    without: Collection[str] = (),
    options: Collection[str] = (),
) -> dict[str, Any]:
    """A table's keys are the function's own arguments, so that the two cannot drift apart.

    `options` are those that it takes as **options.
    """
    signature = inspect.signature(function).parameters
    known = [
        name
        for name, parameter in signature.items()
        if name not in without and parameter.kind is not parameter.VAR_KEYWORD
    ]
    required = [name for name in known if signature[name].default is inspect.Parameter.empty]
    return fields(value, [*known, *options], required)


def called(function: Callable[..., Built], value: Any) -> Built:
    """Calls it with a table's keys. Any other value is its first argument, as in `fixed = 5`."""
    if not isinstance(value, dict):
        value = {next(iter(inspect.signature(function).parameters)): value}
    return function(**arguments(function, value))


def form(value: Any, forms: Mapping[str, Callable[[Any], Built]]) -> Built:
    """Builds what a table's one key names, as in `delay.gamma = { shape = 4, scale = 2 }`."""
    if not isinstance(value, dict) or len(value := fields(value, forms)) != 1:
        raise ValueError(f"expected a table with one of {', '.join(forms)}, not {shown(value)}")
    ((key, item),) = value.items()
    with inside(key):
        return forms[key](item)


def each_of(value: Any, build: Callable[[str, Any], Built]) -> dict[str, Built]:
    built = {}
    for name, item in table(value).items():
        with inside(name):
            built[name] = build(name, item)
    return built


def numbered(value: Any, build: Callable[[Any], Built]) -> list[Built]:
    """The tables of a [[list]], which errors count from 1."""
    items = value if isinstance(value, list) else [value]
    places = {str(number): item for number, item in enumerate(items, 1)}
    return list(each_of(places, lambda _, item: build(item)).values())
