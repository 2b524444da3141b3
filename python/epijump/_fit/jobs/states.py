"""Converts the typed settings and states of the algorithms to and from what files hold.

A dataclass is held as a dict, so the names of its fields belong to the file's format. A field whose
default is None is left out while it is None. A named tuple is held as a list.
"""

import dataclasses
import functools
import numbers
import typing
from collections.abc import Iterable, Mapping
from types import NoneType, UnionType
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from epijump._support.checks import shown

State = TypeVar("State")

_SCALARS = {int: numbers.Integral, float: numbers.Real, bool: bool, str: str, NoneType: NoneType}
annotations_of = functools.cache(typing.get_type_hints)


def to_file(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return {
            field.name: to_file(held)
            for field in dataclasses.fields(value)
            if (held := getattr(value, field.name)) is not None or field.default is not None
        }
    return [to_file(item) for item in value] if isinstance(value, list | tuple) else value


def from_file(kind: type[State], stored: Any, name: str = "state") -> State:
    """Checks the type of every field, since a file may be damaged. Other keys are passed over."""
    is_union = typing.get_origin(kind) in (typing.Union, UnionType)
    options: tuple[Any, ...] = typing.get_args(kind) if is_union else (kind,)
    found: Any = next((option for option in options if isinstance(stored, _held_as(option))), None)
    if found is None:
        raise ValueError(f"the stored {name} cannot be {shown(stored)}")
    made: Any = stored
    if isinstance(stored, Mapping):
        fields = annotations_of(found).items()
        made = found(**{key: from_file(field, stored.get(key), key) for key, field in fields})
    elif typing.get_origin(found) is list:
        made = [from_file(typing.get_args(found)[0], item, name) for item in stored]
    elif isinstance(stored, list):
        pairs = zip(annotations_of(found).items(), stored, strict=True)
        made = found(*(from_file(field, item, key) for (key, field), item in pairs))
    return typing.cast(State, made)


@functools.cache
def _held_as(kind: Any) -> type:
    if dataclasses.is_dataclass(kind):
        return Mapping
    if typing.get_origin(kind) is list or hasattr(kind, "_fields"):
        return list
    return _SCALARS.get(kind, np.ndarray)


def typed_part(kind: type[State], part: str) -> functools.cached_property[State]:
    """A property for the "settings" or the "state" of a result's `_record`, which pickles hold."""
    return functools.cached_property(lambda result: from_file(kind, getattr(result._record, part)))


class Losses(NamedTuple):
    """How many particles or simulations turned meaningless, and why the first did."""

    meaningless: int = 0
    first_problem: str = ""

    @classmethod
    def total(cls, parts: Iterable[Any]) -> Self:
        """Of anything that has these two fields."""
        count, problem = 0, ""
        for part in parts:
            count, problem = count + part.meaningless, problem or part.first_problem
        return cls(count, problem)

    def of_particles(self) -> str:
        """A sentence for a warning, or nothing if none was lost."""
        if not self.meaningless:
            return ""
        return (
            f"{self.meaningless:,} particle(s) turned meaningless and got weight zero. "
            f"The first: {self.first_problem}"
        )


@dataclasses.dataclass
class Outcome:
    """The base of what a task or a whole job gives, which begins with the fields of Losses."""

    meaningless: int
    first_problem: str
