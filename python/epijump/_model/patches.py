"""The labels of a metapopulation's patches."""

from __future__ import annotations

import functools
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epijump._model.frozen import FrozenDict
from epijump._support.checks import is_number, shown, unknown, whole_number
from epijump._support.names import folded

MOST_PATCHES = 10_000_000
DEFAULT_AXIS = "patch"
_WHOLE = re.compile(r"0*(\d+)(?:\.0+)?")

# Labels, or for some axes their labels.
Choice = tuple[str, ...] | Mapping[str, tuple[str, ...]]


def listed_labels(labels: Any) -> Any:
    """The items of an xarray are arrays themselves, and not labels."""
    return labels.to_index() if hasattr(labels, "to_index") else labels


def _loose(label: object) -> str:
    """pandas and spreadsheets turn the code 007 into 7, or into 7.0 in a column with gaps."""
    text = folded(label)
    return number[1] if (number := _WHOLE.fullmatch(text)) else text


def _texts(labels: Any) -> tuple[str, ...]:
    several = isinstance(labels, Iterable) and not isinstance(labels, str)
    return tuple(dict.fromkeys(map(str, listed_labels(labels) if several else [labels])))


def checked_choice(patches: Any) -> Choice:
    """Some patches as a user names them, in the form in which that is kept."""
    if isinstance(patches, Mapping):
        return FrozenDict({str(axis): _texts(labels) for axis, labels in patches.items()})
    return _texts(patches)


class Patches:
    """Patches are named, or else numbered from 0. A label matches by its text.

    `axes` maps the name of each axis to its labels, the outer first, and `shape` has their lengths.
    Positions count along the inner axis first. A Grid has two axes, and this class one.
    """

    def __init__(self, patches: Any, axis: str = DEFAULT_AXIS) -> None:
        self.labels: Sequence[str | int]
        if is_number(patches) or (isinstance(patches, range) and patches == range(len(patches))):
            count = len(patches) if isinstance(patches, range) else patches
            self.labels = range(whole_number("the number of patches", count, 1, MOST_PATCHES))
        elif isinstance(patches, Iterable) and not isinstance(patches, str | set):
            self.labels = tuple(map(str, listed_labels(patches)))
            if not self.labels:
                raise ValueError("a metapopulation needs at least one patch")
            for name, times in Counter(self.labels).items():
                if times > 1:
                    raise ValueError(f"the patch {name!r} is listed {times} times; rename them")
                if not str(name).isprintable():
                    raise ValueError(f"a patch's name must be printable text, not {shown(name)}")
        else:
            raise TypeError(f"patches must be a count or a list of names, not {shown(patches)}")
        self.count = len(self.labels)
        self.axes: Mapping[str, Sequence[str | int]] = {axis: self.labels}
        self.shape: tuple[int, ...] = (self.count,)

    @functools.cached_property
    def _indices(self) -> dict[str, int]:
        return {str(label): index for index, label in enumerate(self.labels)}

    def has(self, label: object) -> bool:
        return str(label) in self._indices

    @property
    def levels(self) -> tuple[Patches, ...]:
        """The patches along each axis."""
        return (self,)

    def find(self, label: object) -> int | None:
        """The position of the one patch that a label names."""
        return self._indices.get(str(label))

    @functools.cached_property
    def _loose_indices(self) -> dict[str, int | None]:
        indices: dict[str, int | None] = {}
        for index, key in enumerate(map(_loose, self.labels)):
            indices[key] = None if key in indices else index
        return indices

    def match(self, label: object) -> int | None:
        """The same for a table's label, which may be spelt otherwise if that leaves no doubt."""
        position = self.find(label)
        return self._loose_indices.get(_loose(label)) if position is None else position

    def index(self, what: str, label: object) -> int:
        if (position := self.find(label)) is None:
            raise ValueError(f"in {what}: {unknown('patch', label, self.labels)}")
        return position

    def within(self, key: object) -> Patches:
        """The patches of the values that a dict holds under this label or name of an axis."""
        return self

    def every_index(self, what: str, labels: Sequence[object]) -> NDArray[np.int64]:
        """The positions of labels that must name each patch once."""
        indices = np.array([self.index(what, label) for label in labels], dtype=np.int64)
        mentions = np.bincount(indices, minlength=self.count)
        if (mentions != 1).any():
            wrong = int((mentions != 1).argmax())
            problem = "occurs more than once" if mentions[wrong] else "is missing"
            raise ValueError(f"in {what}: patch {self.labels[wrong]!r} {problem}")
        return indices

    def check_axes(self, what: str, names: Iterable[object]) -> None:
        for name in names:
            if name not in self.axes:
                raise ValueError(f"in {what}: {unknown('axis', name, self.axes)}")

    def chosen(self, what: str, request: Any) -> list[int]:
        """The positions of the patches that a Choice names."""
        if isinstance(request, Mapping):
            (axis,) = self.axes
            # The keys of a dict by patch are labels like any others.
            if axis in request or not all(map(self.has, request)):
                self.check_axes(what, request)
                request = request[axis]
        return [self.index(what, label) for label in request]

    def named(self, what: str, patch: Any) -> list[int]:
        """The same for one label, which on two axes may stand for several, or a dict by axis."""
        return self.chosen(what, checked_choice(patch) if isinstance(patch, Mapping) else [patch])

    def chosen_by_axis(self, what: str, request: Any) -> list[list[int]]:
        """The same as positions along each axis."""
        return [self.chosen(what, request)]

    def spread(
        self, what: str, value: Any, default: Any = None, likely: int | None = None
    ) -> Sequence[Any]:
        """One entry for each patch. Without a default, labelled values must name every patch.

        `likely` is the position of the axis that the values are for, should they fit two.
        """
        if isinstance(value, Mapping) and value.keys() == self.axes.keys():
            ((axis, inside),) = value.items()
            if not self.has(axis) and isinstance(inside, Mapping | tuple | np.ndarray):
                value = inside
        if isinstance(value, Mapping):
            if default is None:
                self.every_index(what, list(value))
            entries = [default] * self.count
            for label, entry in value.items():
                entries[self.index(what, label)] = entry
            return entries
        if len(value) != self.count:
            raise ValueError(f"{what} has {len(value)} values, but there are {self.count} patches")
        listed: Sequence[Any] = value
        return listed

    def positions(self, what: str, values: Any) -> NDArray[np.int64]:
        array = np.asarray(values)
        if array.size and (
            array.dtype.kind not in "iu" or not 0 <= array.min() <= array.max() < self.count
        ):
            raise ValueError(f"in {what}: patch positions must be from 0 to {self.count - 1}")
        return array.astype(np.int64)
