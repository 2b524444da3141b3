"""Reports with a row for each time, whether they come from a file or from pandas."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from epijump._readers.tables.cells import folded
from epijump._readers.tables.dates import Refuse
from epijump._readers.tables.patches import PATCH_COLUMNS
from epijump._support.checks import Floats, shown

if TYPE_CHECKING:
    import pandas as pd

Heading = tuple[str, ...]  # an observation, the labels of a patch, or both
OBSERVATION_COLUMNS = ("observation", "variable")


class Vocabulary(NamedTuple):
    """The names that a model gives, by which columns can be known. Most are folded."""

    observations: frozenset[str] = frozenset()
    axes: tuple[str, ...] = ()
    labels: frozenset[str] = frozenset()
    spellings: frozenset[str] = frozenset()  # all of them, as the model has them

    def heads_reports(self, name: object) -> bool:
        return folded(name) in self.observations or folded(name) in self.labels

    def heads_labels(self, name: object) -> bool:
        usual = (*self.axes, *PATCH_COLUMNS, *OBSERVATION_COLUMNS)
        return folded(name) in usual and not self.heads_reports(name)

    def are_labels(self, cells: Iterable[object]) -> bool:
        return all(self.heads_reports(cell) for cell in set(cells) if cell)

    def respelt(self, cells: Sequence[str]) -> list[str]:
        """One spelling for each label. R writes NA for none."""
        usual = {folded(each): each for each in sorted(self.spellings)}
        usual = {"na": ""} | usual if self.spellings else {}
        spelt = {
            cell: cell if cell in self.spellings else usual.setdefault(folded(cell), cell)
            for cell in dict.fromkeys(cells)
        }
        return [spelt[cell] for cell in cells]

    def in_order(self, heading: Heading, levels: Sequence[object]) -> Heading:
        """With the labels of named axes last and in the model's order, as both may be numbers."""
        ranks = [self.axes.index(n) if n in self.axes else -1 for n in map(folded, levels)]
        if len(ranks) != len(heading) or sum(rank >= 0 for rank in ranks) < 2:
            return heading
        return tuple(heading[n] for n in sorted(range(len(ranks)), key=ranks.__getitem__))


class Reports(NamedTuple):
    times: Any  # an array, or an index of pandas
    headings: list[Heading]
    values: Floats  # [time, column]
    rows: Any = None  # likewise, the row of the source that gave each, or -1
    refuse: Refuse | None = None  # for a file. The row -1 is its header.

    def to_pandas(self) -> pd.DataFrame:
        import pandas as pd

        depth = max(map(len, self.headings))
        padded = [(*each, *[""] * (depth - len(each))) for each in self.headings]
        columns = pd.MultiIndex.from_tuples(padded) if depth > 1 else [each[0] for each in padded]
        return pd.DataFrame(self.values, index=self.times, columns=columns)


def shown_heading(heading: Heading) -> str:
    parts = tuple(filter(None, heading)) or ("",)
    return shown(parts if len(parts) > 1 else parts[0])


def _shown_time(time: Any) -> str:
    return f"{time:.15g}" if isinstance(time, float) else str(time).removesuffix(" 00:00:00")


def _check_order(times: Any, positions: Any, rows: Any, labels: Heading, refuse: Refuse) -> None:
    """Newest first will do. Any other order may be a slip in a date, which sorting would hide."""
    steps = np.diff(positions[rows])
    backwards = (steps < 0).sum() > (steps > 0).sum()
    for step in np.flatnonzero(steps >= 0 if backwards else steps <= 0)[:1]:
        row, before = int(rows[step + 1]), int(rows[step])
        time = _shown_time(times[row]) + f" in {shown_heading(labels)}" * any(labels)
        if steps[step] == 0:
            refuse(
                row,
                f"a second row for the time {time}; add the two up, or if they are for "
                "different patches, name those in a column called patch",
            )
        refuse(
            row,
            f"the time {time} is out of order, after {_shown_time(times[before])}; correct it, "
            "or sort the rows so that the times increase",
        )


def by_time(
    times: Any,
    keys: Mapping[str, Sequence[str]],
    columns: Sequence[tuple[Heading, Floats]],
    vocabulary: Vocabulary,
    refuse: Refuse,
) -> Reports:
    """`keys` are the columns of labels that tell apart the rows of one time, if there are any."""
    positions, distinct = times.factorize(sort=True)
    groups: dict[Heading, list[int]] = {}
    keys = {name: vocabulary.respelt(labels) for name, labels in keys.items()}
    for row in range(len(times)):
        groups.setdefault(tuple(labels[row] for labels in keys.values()), []).append(row)
    # In a column "value", the observation is named by the row.
    nameless = len(columns) == 1 and any(
        folded(name) in OBSERVATION_COLUMNS or folded(labels[0]) in vocabulary.observations
        for name, labels in keys.items()
    )
    for labels, rows in groups.items():
        _check_order(times, positions, rows, labels, refuse)
    headings, values, sources = [], [], []
    for heading, numbers in columns:
        for labels, rows in groups.items():
            # A total's column is empty in the rows of the patches, and the other way round.
            if keys and np.isnan(numbers[rows]).all():
                continue
            headings.append((*(() if nameless else heading), *vocabulary.in_order(labels, [*keys])))
            source = np.full(len(distinct), -1)
            source[positions[rows]] = rows
            values.append(np.where(source < 0, np.nan, numbers[source]))
            sources.append(source)
    if not headings:
        refuse(0, "every report in the data is missing")
    index = distinct.rename(times.name)
    return Reports(index, headings, np.column_stack(values), np.column_stack(sources))
