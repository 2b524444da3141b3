"""The labels of a metapopulation's patches."""

import functools
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epijump._support.checks import is_number, shown, unknown, whole_number

MOST_PATCHES = 10_000_000


class Patches:
    """Patches are named, or else numbered from 0. A label matches by its text."""

    def __init__(self, patches: Any) -> None:
        self.labels: Sequence[str | int]
        if is_number(patches) or (isinstance(patches, range) and patches == range(len(patches))):
            count = len(patches) if isinstance(patches, range) else patches
            self.labels = range(whole_number("the number of patches", count, 1, MOST_PATCHES))
        elif isinstance(patches, Iterable) and not isinstance(patches, str | set):
            self.labels = tuple(map(str, patches))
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

    @functools.cached_property
    def _indices(self) -> dict[str, int]:
        return {str(label): index for index, label in enumerate(self.labels)}

    def index(self, what: str, label: object) -> int:
        try:
            return self._indices[str(label)]
        except KeyError:
            raise ValueError(f"in {what}: {unknown('patch', label, self.labels)}") from None

    def every_index(self, what: str, labels: Sequence[object]) -> NDArray[np.int64]:
        """The positions of labels that must name each patch once."""
        indices = np.array([self.index(what, label) for label in labels], dtype=np.int64)
        mentions = np.bincount(indices, minlength=self.count)
        if (mentions != 1).any():
            wrong = int((mentions != 1).argmax())
            problem = "occurs more than once" if mentions[wrong] else "is missing"
            raise ValueError(f"in {what}: patch {self.labels[wrong]!r} {problem}")
        return indices

    def positions(self, what: str, values: Any) -> NDArray[np.int64]:
        array = np.asarray(values)
        if array.size and (
            array.dtype.kind not in "iu" or not 0 <= array.min() <= array.max() < self.count
        ):
            raise ValueError(f"in {what}: patch positions must be from 0 to {self.count - 1}")
        return array.astype(np.int64)
