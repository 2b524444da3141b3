"""The base of the objects that describe a simulation."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NoReturn, Self, TypeVar, cast

import numpy as np

from epijump._model.random_variables import picklable
from epijump._support.checks import shown

_Function = TypeVar("_Function", bound=Callable[..., Any])


def cached(function: _Function) -> _Function:
    """Keeps each result with the first argument, an Immutable. The others must be hashable."""

    @functools.wraps(function)
    def lookup(owner: "Immutable", *arguments: Any) -> Any:
        cache, key = owner._cache(), (function, arguments)
        if key not in cache:
            cache[key] = function(owner, *arguments)
        return cache[key]

    return cast(_Function, lookup)


def _comparable(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.shape, value.tobytes()
    if isinstance(value, Mapping):
        return tuple((key, _comparable(item)) for key, item in value.items())
    if isinstance(value, tuple | list):
        return tuple(_comparable(item) for item in value)
    return value


def same(first: Any, second: Any) -> bool:
    """Equality that also works for arrays."""
    return first is second or bool(_comparable(first) == _comparable(second))


class FrozenDict(dict[Any, Any]):
    """A dict that refuses changes, which compiled copies of a model would not see."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError(
            "this cannot be changed; pass parameters={...} to simulate(), or build a new model"
        )

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenDict, (picklable(self),)


class Immutable:
    """Compares, hashes and prints by its public attributes, which are set once."""

    def _set(self, **attributes: Any) -> None:
        self.__dict__.update(attributes)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a {type(self).__name__} cannot be changed; build a new one")

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name[0] != "_"}

    def _with(self, **attributes: Any) -> Self:
        """A copy with other public attributes, which are not checked. Itself if none differs."""
        if all(same(getattr(self, name), value) for name, value in attributes.items()):
            return self
        changed = object.__new__(type(self))
        changed._set(**{**self.__getstate__(), **attributes})
        return changed

    def _cache(self) -> dict[Any, Any]:
        """Holds what is derived from this object. Copies and pickles leave it behind."""
        cache: dict[Any, Any] = self.__dict__.setdefault("_derived", {})
        return cache

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Immutable)
            and type(other) is type(self)
            and same(self.__getstate__(), other.__getstate__())
        )

    @cached
    def __hash__(self) -> int:
        return hash(_comparable(self.__getstate__()))

    def __repr__(self) -> str:
        fields = (
            f"{name}={value!r}" if isinstance(value, Immutable) else f"{name}={shown(value)}"
            for name, value in self.__getstate__().items()
            if value is not None
        )
        return f"{type(self).__name__}({', '.join(fields)})"
