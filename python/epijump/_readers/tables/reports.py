"""Reports with a row for each time, whether they come from a file or from pandas."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn

import numpy as np

from epijump._readers.tables.dates import DateOptions
from epijump._readers.tables.patches import PATCH_COLUMNS
from epijump._readers.tables.report_times import ReportTimes, index_of
from epijump._readers.tables.table import NOTE, Table
from epijump._support.checks import Floats, folded, shown
from epijump._support.date_columns import Refuse
from epijump._support.dates import timeline
from epijump._support.periods import absent_ends, previous_times

if TYPE_CHECKING:
    import pandas as pd

Heading = tuple[str, ...]  # an observation, the labels of a patch, or both
OBSERVATION_COLUMNS = ("observation", "variable")
NAMING_COLUMNS = (*OBSERVATION_COLUMNS, "indicator")  # this names the reports if it is a key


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

    def respelled(self, cells: Sequence[str]) -> list[str]:
        """Gives each label one spelling, the model's if it has it. R writes NA for no label."""
        usual = {folded(name): name for name in sorted(self.spellings)}
        usual = {"na": ""} | usual if self.spellings else {}
        spelt = {
            cell: cell if cell in self.spellings else usual.setdefault(folded(cell), cell)
            for cell in dict.fromkeys(cells)
        }
        return [spelt[cell] for cell in cells]


class TimeLabels(NamedTuple):
    """How a table named its times."""

    heading: str = ""
    periods: bool = False
    weeks: str | None = None
    dated: str | None = None


def _refuse_plainly(_row: int, problem: str) -> NoReturn:
    raise ValueError(problem)


class Reports(NamedTuple):
    times: Any  # an array, or an index of pandas. A period is known by its end.
    headings: list[Heading]
    values: Floats  # [time, column]
    lengths: Floats | None = None  # [time, column], of the periods. None for plain times.
    rows: Any = None  # [time, column], the row of the table that gave each value, or -1
    refuse: Refuse = _refuse_plainly  # that of the table
    levels: Sequence[str] = ()  # the name of each part of the headings
    labels: TimeLabels = TimeLabels()

    def labelled(self, table: Table, dating: DateOptions) -> Reports:
        """Adds how the table named its times, and any lengths of periods that its note has.

        A table that read_data made has plain dates, and a note of the periods that they end. If
        rows have since been dropped from the middle, the lengths are unknown: dropna() leaves
        them true, but a diff() after it does not.
        """
        note, lengths, periods = table.note, self.lengths, self.lengths is not None
        if not periods and "ends" in note:
            places = {end: place for place, end in enumerate(note["ends"].split(","))}
            rows = [places.get(end, -1) for end in map(str, self.times)]
            periods = min(rows) >= 0
            if periods and rows[-1] - rows[0] < len(rows):
                noted = np.array(note["lengths"].split(","), float)[rows]
                lengths = np.repeat(noted[:, None], len(self.headings), axis=1)
        labels = TimeLabels(
            self.times.name or "",
            periods,
            dating.weeks or note.get("weeks"),
            dating.dated or note.get("dated"),
        )
        return self._replace(labels=labels, lengths=lengths)

    def _by_period(self, lengths: Floats) -> tuple[pd.Index, Floats]:
        """An index for the periods, and the values by it: their ends if those tell the lengths."""
        import pandas as pd

        days, calendar = timeline("the times", self.times)

        def index(times: Floats) -> pd.Index:
            points = calendar.clock_readings(times) if calendar else times
            return index_of(points, getattr(self.times, "tz", None), self.times.name)

        rows, columns = np.indices(lengths.shape).reshape(2, -1)
        spans = np.column_stack([days[rows], days[rows] - lengths[rows, columns]])
        spans, places = np.unique(spans, axis=0, return_inverse=True)
        (ends, begins), places = spans.T, places.ravel()
        labels: pd.Index = pd.IntervalIndex.from_arrays(
            index(begins), index(ends), name=self.times.name
        )
        if calendar and (begins[1:] >= ends[:-1]).all():
            filled = np.union1d(ends, absent_ends(begins, ends, calendar))
            at = np.searchsorted(filled, ends)
            if filled.size == 1 or (previous_times(filled, calendar)[at] == begins).all():
                labels, places = index(filled), at[places]
        values = np.full((len(labels), len(self.headings)), np.nan)
        values[places, columns] = self.values[rows, columns]
        return labels, values

    def to_pandas(self) -> pd.DataFrame:
        import pandas as pd

        depth = max(map(len, self.headings))
        padded = [(*parts, *[""] * (depth - len(parts))) for parts in self.headings]
        names = [name or None for name in self.levels] if sum(map(bool, self.levels)) > 1 else None
        columns: Any = [heading[0] for heading in padded]
        if depth > 1:
            columns = pd.MultiIndex.from_tuples(padded, names=names)
        index, values = self.times, self.values
        if self.lengths is not None:
            index, values = self._by_period(self.lengths)
        table = pd.DataFrame(values, index=index, columns=columns)
        if self.labels.periods:
            table.attrs[NOTE] = {"weeks": self.labels.weeks, "dated": self.labels.dated}
        if self.lengths is not None and not isinstance(index, pd.IntervalIndex):
            # As text, since pandas copies the note at every operation.
            lengths = [self.lengths[0].max(), *np.diff(timeline("the times", index).times)]
            texts = {"ends": map(str, index), "lengths": map(str, lengths)}
            table.attrs[NOTE] |= {name: ",".join(text) for name, text in texts.items()}
        return table


def shown_heading(heading: Heading) -> str:
    parts = tuple(filter(None, heading)) or ("",)
    return shown(parts if len(parts) > 1 else parts[0])


def _shown_time(time: Any) -> str:
    return f"{time:.15g}" if isinstance(time, float) else str(time).removesuffix(" 00:00:00")


def _check_order(times: Any, positions: Any, rows: Any, labels: Heading, refuse: Refuse) -> None:
    """Times must rise or fall throughout, since sorting any other order could hide a wrong date."""
    order = np.argsort(positions[rows], kind="stable")
    repeats = order[1:][np.diff(positions[rows][order]) == 0]
    steps = np.diff(positions[rows])
    backwards = (steps < 0).sum() > (steps > 0).sum()
    wrong = repeats if repeats.size else np.flatnonzero(steps > 0 if backwards else steps < 0) + 1
    if wrong.size:
        at, where = wrong.min(), f" in {shown_heading(labels)}" if any(labels) else ""
        time = _shown_time(times[rows[at]]) + where
        refuse(
            rows[at],
            f"a second row for the time {time}; add the two up, or name the column that tells "
            "them apart with patch=, or keep one kind with rows="
            if repeats.size
            else f"the time {time} is out of order, after {_shown_time(times[rows[at - 1]])}; "
            "correct it, or sort the rows so that the times increase",
        )


def reports_by_time(
    times: ReportTimes,
    keys: Sequence[tuple[str, Sequence[str]]],
    columns: Sequence[tuple[Heading, Floats]],
    levels: Sequence[str],
    vocabulary: Vocabulary,
    refuse: Refuse,
) -> Reports:
    """Turns a table's rows into one row for each time, with a column for each heading and label.

    `keys` are the named columns of labels that tell apart the rows of one time, if any.
    """
    ends, lengths = times
    distinct = ends.unique().sort_values()
    positions = distinct.get_indexer(ends)
    groups: dict[Heading, list[int]] = {}
    keys = [(name, vocabulary.respelled(labels)) for name, labels in keys]
    for row in range(len(ends)):
        groups.setdefault(tuple(labels[row] for _, labels in keys), []).append(row)
    # In a column "value", the observation is named by the row.
    nameless = len(columns) == 1 and any(
        folded(name) in NAMING_COLUMNS or folded(labels[0]) in vocabulary.observations
        for name, labels in keys
    )
    _, firsts = np.unique(positions, return_index=True)

    def row_by_time(labels: Heading, rows: Any) -> Any:
        _check_order(ends, positions, rows, labels, refuse)
        found = np.full(len(distinct), -1)
        found[positions[rows]] = rows
        return found

    kept = []
    for labels, listed in groups.items():
        rows = np.array(listed)
        # Periods of several lengths may end together, and each column then has its own rows.
        periods = () if lengths is None else {*zip(positions[rows], lengths[rows], strict=True)}
        shared = None if len(periods) > len({*positions[rows]}) else row_by_time(labels, rows)
        for column, (heading, numbers) in enumerate(columns):
            filled = rows[~np.isnan(numbers[rows])]
            # A total's column is empty in the rows of the patches, and the other way round.
            if filled.size or not keys:
                own = row_by_time(labels, filled) if shared is None else shared
                kept.append((column, (*(() if nameless else heading), *labels), numbers, own))
    kept.sort(key=lambda entry: entry[0])
    if not kept:
        refuse(0, "every report in the data is missing")
    origins = np.column_stack([own for *_, own in kept])
    values = np.column_stack([numbers[own] for *_, numbers, own in kept])
    return Reports(
        distinct,
        [heading for _, heading, *_ in kept],
        np.where(origins < 0, np.nan, values),
        None if lengths is None else lengths[np.where(origins < 0, firsts[:, None], origins)],
        origins,
        refuse,
        [*(() if nameless else levels), *(name for name, _ in keys)],
    )
