"""Finds the observation and the patch that each column of the data is about."""

import itertools
from collections.abc import Mapping
from typing import NoReturn

from epijump._model.patches import Patches
from epijump._model.reports import Extent
from epijump._readers.tables.reports import Heading, Reports, shown_heading
from epijump._readers.tables.table import VALUES
from epijump._support.checks import folded, unknown
from epijump._support.warning import warn

Report = tuple[str, int]  # a name, and a position among its Extent's reports
Order = tuple[int, ...]  # the levels of a heading that hold a patch's labels, the outer axis first

_MOST_ORDERS = 6


class ColumnMatcher:
    """The parts of a heading may be in any order and letter case."""

    def __init__(self, reports: Reports, extents: Mapping[str, Extent]) -> None:
        self._reports, self._extents = reports, extents
        self._names, self._alone = Patches(list(extents)), len(extents) == 1
        self._labels = {name: Patches(extent.labels) for name, extent in extents.items()}
        self._headings = self._without_title(reports.headings)

    def _name(self, text: str) -> str | None:
        position = self._names.match(text)
        return None if position is None else str(self._names.labels[position])

    def _without_title(self, headings: list[Heading]) -> list[Heading]:
        """The heading of a long table's only column of values, such as "value", says nothing."""
        titles = {heading[0] for heading in headings}
        title = min(titles)
        labels = (label for extent in self._extents.values() for label in extent.labels)
        if len(titles) > 1 or self._name(title) or any(title in text.split("/") for text in labels):
            return headings
        named = all(any(map(self._name, heading)) for heading in headings)
        if named or (self._alone and folded(title) == VALUES):
            return [("" if named else next(iter(self._extents)), *rest) for _, *rest in headings]
        return headings

    def _readings(self, heading: Heading) -> dict[Order, Report]:
        filled = [level for level, part in enumerate(heading) if part]
        orders = list(itertools.islice(itertools.permutations(filled), _MOST_ORDERS))
        named = [(self._name(heading[order[0]]), order[1:]) for order in orders if order]
        unnamed = [(next(iter(self._extents)), order) for order in orders if order and self._alone]
        for candidates in (named, unnamed):
            found = {
                order: (name, position)
                for name, order in candidates
                if name
                if (position := self._labels[name].match("/".join(heading[n] for n in order)))
                is not None
            }
            if found:
                return found
        return {}

    def _outer_first(self, orders: set[Order], readings: list[dict[Order, Report]]) -> Order:
        """Which of two levels is the outer axis, where both hold labels that either axis has."""
        levels, axes = self._reports.levels, max((e.axes for e in self._extents.values()), key=len)

        def votes(order: Order) -> tuple[int, int]:
            names = [f" {folded(levels[level])} " if levels else "" for level in order]
            named = sum(
                f" {folded(axis)} " in name for axis, name in zip(axes, names, strict=False)
            )
            return named, sum(order in found for found in readings)

        best, *others = sorted(sorted(orders), key=votes, reverse=True)
        if others and votes(best) == votes(others[0]):
            warn(
                f"the data's labels fit both axes, so the first is read as {axes[0]!r} and the "
                f"second as {axes[-1]!r}; give their columns or levels the names of the axes"
            )
        return best

    def matched(self) -> list[Report]:
        readings = list(map(self._readings, self._headings))
        doubtful = {order for found in readings if len(found) > 1 for order in found}
        doubtful = {order for order in doubtful if len(order) == 2}
        chosen = self._outer_first(doubtful, readings) if doubtful else ()
        reports = []
        for column, found in enumerate(readings):
            if not found or (chosen and chosen[::-1] in found and chosen not in found):
                self._refuse(column)
            reports.append(found.get(chosen) or next(iter(found.values())))
        self._doubt_numbering(reports)
        return reports

    def _doubt_numbering(self, reports: list[Report]) -> None:
        numbers = range(len(reports))
        made_up = self._headings == [(str(n),) for n in numbers] and not any(self._reports.levels)
        if made_up and [position for _, position in reports] != list(numbers):
            warn(
                "the data's columns 0, 1, ... are read as the labels of patches, which are in "
                "another order; if they go by position, give the columns the patches' labels"
            )

    def _refuse(self, column: int) -> NoReturn:
        reports, parts = self._reports, tuple(filter(None, self._headings[column])) or ("",)
        what = f"column {shown_heading(reports.headings[column])} of the data"
        name = next(filter(None, map(self._name, parts)), None)
        if name is None:
            labels = next(iter(self._extents.values())).labels if self._alone else ()
            known = filter(None, [*self._extents, *labels])
            kind = "observation or patch" if any(labels) else "observation"
            text = "/".join(parts) if any("/" in label for label in labels) else parts[0]
            reports.refuse(
                -1,
                f"{what} matches no observation: {unknown(kind, text, known)}. "
                "Leave the column out, or choose the others with columns=[...]",
            )
        extent = self._extents[name]
        label = "/".join(part for part in parts if self._name(part) != name)
        problem = f"in {what}: {unknown('patch', label, extent.labels)}"
        if not extent.axes:
            problem = f"{what} names a patch, but {name!r} has one report for the whole model"
        elif not label:
            problem = (
                f"{what} names no patch, but {name!r} has a report for each; use columns such as "
                f"{(name, extent.labels[0])}, or a column of patches, or observe total(...)"
            )
        elif self._labels[name].match(label) is not None:
            problem = f"{what} has its axes in another order than the other columns; correct it"
        rows = [] if reports.rows is None else reports.rows[:, column].tolist()
        is_long = bool(rows) and (reports.rows != reports.rows[:, :1]).any()
        reports.refuse(min(row for row in rows if row >= 0) if is_long else -1, problem)
