"""Patches along one axis or two, and the ways to name some of them or to give each a value."""

from __future__ import annotations

import ast
import functools
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from epijump._model.immutable import FrozenDict
from epijump._support.checks import folded, is_number, require_known, shown, unknown, whole_number

MOST_PATCHES = 10_000_000
DEFAULT_AXIS = "patch"
_WHOLE = re.compile(r"0*(\d+)(?:\.0+)?")

Positions = NDArray[np.int64]
# Some of the patches: their labels, or for some axes the labels along that axis.
Choice = tuple[str, ...] | Mapping[str, tuple[str, ...]]


def listed_labels(labels: Any) -> Any:
    """Turns an xarray into an index, since its own items are arrays and not labels."""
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
        """As `find`, but a table's label may be spelt in another way if that leaves no doubt."""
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
        require_known(what, "axis", names, self.axes)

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
        """As `chosen` for one label, which on two axes may name several, or a dict by axis."""
        return self.chosen(what, checked_choice(patch) if isinstance(patch, Mapping) else [patch])

    def chosen_by_axis(self, what: str, request: Any) -> list[list[int]]:
        """The patches that a Choice names, as positions along each axis."""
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
        return cast(Sequence[Any], value)

    def positions(self, what: str, values: Any) -> NDArray[np.int64]:
        array = np.asarray(values)
        if array.size and (
            array.dtype.kind not in "iu" or not 0 <= array.min() <= array.max() < self.count
        ):
            raise ValueError(f"in {what}: patch positions must be from 0 to {self.count - 1}")
        return array.astype(np.int64)


def as_pair(label: object) -> tuple[str, str] | None:
    """Labels are kept as text, so a pair may come as the text of a tuple."""
    if isinstance(label, tuple | list):
        return (str(label[0]), str(label[1])) if len(label) == 2 else None
    text = str(label)
    try:
        written = ast.parse(text, mode="eval").body if text.startswith("(") else None
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None
    if not isinstance(written, ast.Tuple):
        return None
    # NumPy writes its scalars like np.int64(3).
    parts = [
        item.args[0] if isinstance(item, ast.Call) and item.args else item for item in written.elts
    ]
    return as_pair([part.value for part in parts if isinstance(part, ast.Constant)])


class Grid(Patches):
    """Every `inner` patch within every `outer` one. Its own labels are like "Leeds/75+"."""

    def __init__(self, outer: Patches, inner: Patches) -> None:
        self._levels = (outer, inner)
        self.axes = {**outer.axes, **inner.axes}
        self.shape = (outer.count, inner.count)
        self.count = outer.count * inner.count
        if self.count > MOST_PATCHES:
            raise ValueError(
                f"{outer.count:,} by {inner.count:,} is more than {MOST_PATCHES:,} patches"
            )
        labels = [f"{first}/{second}" for first in outer.labels for second in inner.labels]
        self.labels = Patches(labels).labels

    @property
    def levels(self) -> tuple[Patches, ...]:
        return self._levels

    def within(self, key: object) -> Patches:
        outer, inner = self.levels
        return inner if outer.has(key) or (key in inner.axes and not inner.has(key)) else outer

    def find(self, label: object) -> int | None:
        """The position of the one patch that a label or a pair names, if it does."""
        if self.has(label):
            return self._indices[str(label)]
        pair = as_pair(label)
        outer, inner = self.levels
        for first, second in (pair, pair[::-1]) if pair else ():
            if outer.has(first) and inner.has(second):
                return self._indices[f"{first}/{second}"]
        return None

    def index(self, what: str, label: object) -> int:
        if self.find(label) is None and self._on_an_axis(label):
            raise ValueError(
                f"in {what}: {label!r} is on one axis only; name a single patch like "
                f"{self.labels[0]!r}"
            )
        return super().index(what, label)

    def _on_an_axis(self, label: object) -> bool:
        return any(level.has(label) for level in self.levels)

    def _axis_of(self, what: str, labels: Sequence[object], likely: int | None) -> int | None:
        """The axis that has all these labels, or None if they name single patches."""
        axes = [axis for axis in (0, 1) if all(map(self.levels[axis].has, labels))]
        if len(axes) == 2:
            return self._settled(what, f"{shown(list(labels))} are labels of both axes", likely)
        if axes:
            return axes[0]
        stray = [label for label in labels if self.find(label) is None]
        for label in stray:
            if not self._on_an_axis(label):
                known = [*self.axes, *self.levels[0].labels, *self.levels[1].labels]
                raise ValueError(f"in {what}: {unknown('axis or patch', label, known)}")
        if stray:
            raise ValueError(
                f"in {what}: {shown(list(labels))} are not all on one axis; name single patches "
                f"like {self.labels[0]!r}, or use a dict"
            )
        return None

    def _settled(self, what: str, doubt: str, likely: int | None) -> int:
        if likely is None:
            ways = " or ".join(f'{{"{axis}": ...}}' for axis in self.axes)
            raise ValueError(f"in {what}: {doubt}; say which is meant, with {ways}")
        return likely

    def chosen(self, what: str, request: Any) -> list[int]:
        if isinstance(request, Mapping):
            rows, columns = self.chosen_by_axis(what, request)
            return [row * self.shape[1] + column for row in rows for column in columns]
        axis = self._axis_of(what, request, None) if request else None
        if axis is None:
            return list(dict.fromkeys(self.index(what, label) for label in request))
        return self.chosen(what, {list(self.axes)[axis]: request})

    def chosen_by_axis(self, what: str, request: Any) -> list[list[int]]:
        if isinstance(request, Mapping):
            self.check_axes(what, request)
            return [
                level.chosen(what, request.get(axis, level.labels))
                for axis, level in zip(self.axes, self.levels, strict=True)
            ]
        positions = self.chosen(what, request)
        rows = list(dict.fromkeys(position // self.shape[1] for position in positions))
        columns = list(dict.fromkeys(position % self.shape[1] for position in positions))
        if len(rows) * len(columns) != len(positions):
            example = {axis: [labels[0]] for axis, labels in self.axes.items()}
            raise ValueError(
                f"in {what}: the patches must fill a table, which {shown(request)} do not; "
                f"give the labels of each axis, like {example}"
            )
        return [rows, columns]

    def spread(
        self, what: str, value: Any, default: Any = None, likely: int | None = None
    ) -> Sequence[Any]:
        """Values are by either axis, or by both: nested, as a table, or for single patches."""
        if isinstance(value, Mapping) and len(value) == 1:
            ((key, inside),) = value.items()
            if key in self.axes and not self._on_an_axis(key):
                return self._by_axis(what, list(self.axes).index(key), inside, default)
        if isinstance(value, Mapping):
            axis = self._axis_of(what, list(value), self._likely_for(value, default, likely))
        else:
            axis = self._axis_by_length(what, value, likely)
        if axis is None:
            return super().spread(what, value, default)
        return self._by_axis(what, axis, value, default)

    def _likely_for(self, value: Mapping[str, Any], default: Any, likely: int | None) -> int | None:
        """The axis to take if both have the keys: for nested values the outer, and else the one
        whose every label is given."""
        if not value or any(isinstance(entry, Mapping | np.ndarray) for entry in value.values()):
            return 0
        whole = [axis for axis in (0, 1) if self.shape[axis] == len(value)]
        return whole[0] if default is None and len(whole) == 1 else likely

    def _axis_by_length(self, what: str, value: Any, likely: int | None) -> int | None:
        shape = getattr(value, "shape", (len(value),))
        if shape == self.shape:
            return 0
        axes = [axis for axis in (0, 1) if shape == (self.shape[axis],)]
        if len(axes) == 2 and self.count > 1:
            return self._settled(what, f"{len(value)} values fit both axes", likely)
        if axes or shape == (self.count,):
            return axes[0] if axes else None
        sizes = " by ".join(f"{len(labels)} of {axis!r}" for axis, labels in self.axes.items())
        raise ValueError(
            f"{what} has shape {shape}, but the patches are {sizes}; give a value for "
            f"each label of one axis, or a table of shape {self.shape}"
        )

    def _by_axis(self, what: str, axis: int, value: Any, default: Any) -> list[Any]:
        """Each entry is for all patches with that label, or is itself by the other axis."""
        if not _has_several(value):
            return [value] * self.count
        level, other = self.levels[axis], self.levels[1 - axis]
        rows = [
            other.spread(f"{what} for {label!r}", entry, default)
            if _has_several(entry)
            else [entry] * other.count
            for label, entry in zip(level.labels, level.spread(what, value, default), strict=True)
        ]
        return [entry for row in (zip(*rows, strict=True) if axis else rows) for entry in row]


def _has_several(value: Any) -> bool:
    return isinstance(value, Mapping | list | tuple | range) or np.ndim(value) > 0
