"""How a metapopulation's patches infect each other, along each of its axes."""

from collections.abc import Mapping
from typing import NamedTuple

from epijump._model.coupling import Coupling, UniformCoupling

UNCOUPLED = UniformCoupling(0.0, 1.0)


class Axis(NamedTuple):
    """`layers` maps the parameter that weighs each matrix, or None, to that matrix."""

    size: int
    layers: Mapping[str | None, Coupling]
    by_visits: bool = False

    @property
    def coupled(self) -> bool:
        return any(matrix is not UNCOUPLED for matrix in self.layers.values())


class Mixing(NamedTuple):
    """Groups mix by contacts, and regions by contacts or visits. Either may be the outer axis.

    A single axis is regions of one group if it has visits, and else one region of groups.
    """

    regions: Axis
    groups: Axis
    regions_outer: bool

    @classmethod
    def along(cls, *axes: Axis) -> "Mixing":
        outer, inner = (Axis(1, {None: UNCOUPLED}), *axes)[-2:]
        return cls(inner, outer, False) if inner.by_visits else cls(outer, inner, True)

    @property
    def coupled(self) -> bool:
        return self.regions.coupled or self.groups.coupled

    @property
    def by_contacts(self) -> bool:
        return any(axis.coupled and not axis.by_visits for axis in (self.regions, self.groups))

    @property
    def layer_weights(self) -> list[tuple[str, ...]]:
        """The parameters that multiply each pair of a layer of regions and one of groups."""
        return [
            tuple(name for name in (first, second) if name is not None)
            for first in self.regions.layers
            for second in self.groups.layers
        ]
