"""Named values with distributions that may read one another: unknowns, or values that are drawn.

A point is an array [..., scalar] with every value of every one. A table holds the same by name, as
arrays [..., knot or 1, patch or 1], which is the form in which formulas read them.
"""

import graphlib
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epijump._model.conditional import Conditional
from epijump._model.labels import Labelled, index_of, matched_to
from epijump._model.patches import as_pair
from epijump._model.priors import PerPatch, is_distribution, parts_of
from epijump._model.reports import Extent, extent_along
from epijump._model.system import System
from epijump._model.values import PerReplicate, Series, SeriesSweep, Value, series_in
from epijump._model.walks import walks_in
from epijump._plan.inputs import columns_by_patch, parameters_at
from epijump._support.checks import Floats, shown, unknown
from epijump._support.warning import rewording

Table = dict[str, Floats]


class Quantity(NamedTuple):
    """Its scalars go by knot, and within a knot by label."""

    name: str
    extent: Extent  # it has a value for each of the labels
    series: Series | None  # and for each knot of this
    laws: Sequence[Conditional]  # one for all labels, or one for each
    part: slice  # of a point
    leaders: NDArray[np.intp]  # for each label, the first of its patches

    @property
    def knots(self) -> int:
        return self.series.times.size if self.series else 1

    @property
    def size(self) -> int:
        return self.knots * len(self.extent.labels)

    @property
    def reads(self) -> list[str]:
        return list(dict.fromkeys(name for law in self.laws for name in law.reads))

    def law_of(self, group: int) -> Conditional:
        return self.laws[group % len(self.laws)]

    def labels(self) -> list[str]:
        """Of each scalar, such as "beta", "rho[London]" or "weekday[6, London]"."""
        knots = [[str(knot)] for knot in range(self.knots)] if self.series else [[]]
        places = [[label] for label in self.extent.labels] if self.extent.axes else [[]]
        keys = (knot + place for knot in knots for place in places)
        return [f"{self.name}[{', '.join(key)}]" if key else self.name for key in keys]

    def cells(self) -> Iterator[tuple[int, int, int]]:
        """Each scalar with its knot, once with each of its patches."""
        for knot in range(self.knots):
            for patch, group in enumerate(self.extent.group_of):
                yield self.part.start + knot * len(self.leaders) + group, knot, patch

    def spread(self, scalars: Floats) -> Floats:
        """From its own part of a point to its entry in a table."""
        grid = scalars.reshape(*scalars.shape[:-1], self.knots, len(self.leaders))
        return grid[..., self.extent.group_of] if self.extent.axes else grid

    def gathered(self, entry: Floats) -> Floats:
        return entry[..., self.leaders].reshape(*entry.shape[:-2], self.size)

    def through(self, function: str, entry: Floats, table: Table) -> Floats:
        """Applies "value" or "score" of its laws, whose arguments read the table."""
        if len(self.laws) == 1:
            (law,) = self.laws
            return np.asarray(getattr(law, function)(entry, law.arguments(table.__getitem__)))
        columns = [
            getattr(law, function)(entry[..., [patch]], arguments_in(law, table, patch))
            for law, patch in zip(self.laws, self.leaders, strict=True)
        ]
        return np.concatenate(np.broadcast_arrays(*columns), axis=-1)[..., self.extent.group_of]

    def sweep(self, scalars: Floats) -> PerReplicate:
        """From its own part of a point for each replicate."""
        entry = self.spread(scalars)
        entry = entry if self.extent.axes else entry[..., 0]
        return SeriesSweep(entry, self.series) if self.series else PerReplicate(entry[:, 0])


def arguments_in(law: Conditional, table: Table, patch: int) -> list[Any]:
    return law.arguments(lambda name: table[name][..., [min(patch, table[name].shape[-1] - 1)]])


class Joint:
    """`role` is "the unknown" or "the drawn parameter", and `others` has the other values by name.

    Formulas may also read the `outer` quantities, whose entries each call must give.
    """

    def __init__(
        self,
        system: System,
        role: str,
        given: Mapping[str, Any],
        others: Mapping[str, Value],
        replicates: range = range(1),
        outer: Sequence[Quantity] = (),
    ) -> None:
        self.given, self._system, self._role = dict(given), system, role
        self.listed: list[Quantity] = []
        self.labels: list[str] = []  # of each scalar
        for name, distribution in given.items():
            self.listed.append(self._quantity(name, distribution, others.get(name)))
            self.labels += self.listed[-1].labels()
        varying = {quantity.name: quantity for quantity in (*outer, *self.listed)}
        self.reads = {name for quantity in self.listed for name in quantity.reads}
        self.constants: Table = {}
        for quantity in self.listed:
            for name in quantity.reads:
                if name in varying:
                    self._check_shapes(quantity, varying[name])
                elif name in others:
                    self.constants[name] = self._constant(quantity, name, others[name], replicates)
                else:
                    problem = unknown("name", name, {**others, **varying})
                    raise ValueError(f"in the distribution of {role} {quantity.name}: {problem}")
        uses = {one.name: [name for name in one.reads if name in given] for one in self.listed}
        try:
            self.in_order = [
                varying[name] for name in graphlib.TopologicalSorter(uses).static_order()
            ]
        except graphlib.CycleError as error:
            raise ValueError(
                f"distributions name each other in a circle: {' -> '.join(error.args[1])}; give "
                "one of them numbers for arguments"
            ) from None

    def __len__(self) -> int:
        return len(self.labels)

    def _quantity(self, name: str, distribution: Any, value: Any) -> Quantity:
        system, what = self._system, f"{self._role} {name}"
        per_knot, per_patch, laws = parts_of(distribution)
        series = self._series(what, value) if per_knot else None
        chosen: Any = None  # for each patch, the position of its law
        if per_patch:
            axes, chosen = self._axes(what, per_patch)
        elif series and series.values.ndim > 1:
            axes = self._varying(columns_by_patch(system, name, series))
        else:
            axes = []
        extent = extent_along(system, axes)
        leaders = np.array(extent.leaders)
        made = [Conditional(what, law, system.model) for law in laws]
        own = made if chosen is None else [made[chosen[patch]] for patch in leaders]
        quantity = Quantity(name, extent, series, own, slice(0), leaders)
        return quantity._replace(part=slice(len(self), len(self) + quantity.size))

    @staticmethod
    def _series(what: str, value: Any) -> Series:
        series = value.series if isinstance(value, SeriesSweep) else value
        if not isinstance(series, Series):
            wanted = "one Series with a column for each patch" if any(series_in(value)) else None
            raise ValueError(
                f"{what} is PerKnot, so its value in the model must be "
                f"{wanted or 'a Series, such as Series(range(7), [1] * 7, period=7)'}, whose "
                f"times are the knots; it is {shown(value)}"
            )
        return series

    def _axes(self, what: str, per_patch: PerPatch) -> tuple[list[str], Any]:
        places, axis = self._system.places, per_patch.axis
        if places is None:
            raise ValueError(f"{what} is PerPatch, but the model has no patches")
        axes = list(places.axes) if axis is None else [axis]
        places.check_axes(what, axes)
        if (labels := per_patch._labels()) is None:
            return axes, None
        positions = {label: position for position, label in enumerate(labels)}
        likely = None if axis is None else list(places.axes).index(axis)
        if names := per_patch.level_names:
            keys = [as_pair(label) or label for label in labels] if len(names) == 2 else labels
            table = Labelled(np.arange(len(labels)), (index_of(keys)._replace(names=names),))
            positions = matched_to(what, table, places, likely)
        with rewording("meant, with .*", "meant, with PerPatch(..., axis=)"):
            chosen = np.array(places.spread(what, positions, None, likely))
        if chosen.any() and not set(self._varying(chosen)) <= set(axes):
            raise ValueError(
                f"{what} has axis={axis!r}, but its labels are {shown(labels)}; give those of "
                "that axis, or leave out axis="
            )
        return axes if axis else self._varying(chosen), chosen

    def _varying(self, positions: Any) -> list[str]:
        """The axes along which the patches have different positions, or else all."""
        places = self._system.places
        assert places
        grid = np.reshape(positions, places.shape)
        axes = [axis for at, axis in enumerate(places.axes) if np.ptp(grid, at).any()]
        return axes or list(places.axes)

    def _check_shapes(self, reader: Quantity, read: Quantity) -> None:
        heading = f"the distribution of {self._role} {reader.name} reads {read.name}, which"
        if not set(read.extent.axes) <= set(reader.extent.axes):
            raise ValueError(
                f"{heading} differs by {' and '.join(read.extent.axes)}; make {reader.name} "
                "PerPatch along that too"
            )
        if read.series and not (reader.series and reader.knots == read.knots):
            raise ValueError(
                f"{heading} has a value for each of {read.knots} knots; only a PerKnot with as "
                "many can read it"
            )

    def _constant(self, reader: Quantity, name: str, value: Any, replicates: range) -> Floats:
        heading = f"the distribution of {self._role} {reader.name} reads {name}, which"
        if is_distribution(value):
            raise ValueError(f"{heading} each particle draws for itself; make that an unknown too")
        plain = isinstance(value, float | np.ndarray | Mapping | tuple | PerReplicate)
        changes = any(series_in(value)) or any(walks_in(value))
        if not plain or changes or self._system.is_for_pairs(value):
            raise ValueError(
                f"{heading} is {shown(value)}; it can read only parameters that have one value "
                "throughout in each patch"
            )
        rows = parameters_at(self._system, {name: value}, replicates, 0.0)[name]
        if (rows == rows[:, :1]).all():
            rows = rows[:, :1]
        elif (rows != rows[:, reader.leaders[reader.extent.group_of]]).any():
            raise ValueError(f"{heading} differs by patch; make {reader.name} PerPatch likewise")
        return rows if len(rows) == 1 else rows[:, None]

    def table(self, points: Floats, names: Collection[str] | None = None) -> Table:
        return {
            quantity.name: quantity.spread(points[..., quantity.part])
            for quantity in self.listed
            if names is None or quantity.name in names
        }

    def sweeps(self, points: Floats) -> dict[str, Value]:
        """The values of a run that has a replicate at each of the points."""
        return {one.name: one.sweep(points[:, one.part]) for one in self.listed}

    def refuse_invalid(self, quantity: Quantity, invalid: Any, table: Table) -> None:
        """`invalid` marks cells of its entry."""
        cell = tuple(np.argwhere(invalid)[0])
        law = quantity.law_of(quantity.extent.group_of[cell[-1]])
        values = (
            f"{name} = {np.broadcast_to(table[name], invalid.shape)[cell]:.4g}"
            for name in law.reads
        )
        raise ValueError(
            f"{self._role} {quantity.name} is {law.given!r}, which is no distribution with finite "
            f"values when {' and '.join(values) or 'it is drawn'}; keep its arguments in range, as "
            "Exponential or LogNormal does for a standard deviation"
        )
