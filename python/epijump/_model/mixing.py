"""How a metapopulation's patches infect each other, along each of its axes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from epijump._model.coupling import Coupling, UniformCoupling, product
from epijump._support.checks import Floats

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

    def force(
        self, sizes: Floats, infectious: Floats, contact_rate: Any, weights: Mapping[str, Any]
    ) -> Floats:
        """The force of infection in each patch, before susceptibility and without a probability.

        It is linear in `infectious`, which is [patch] or [patch, any number of cases to try]. The
        contact rate and the layers' weights are numbers, or one for each patch.
        """
        regions, groups = self.regions, self.groups

        def table(values: Any) -> Floats:
            """[region, group, case]"""
            count = regions.size * groups.size
            columns = np.broadcast_to(values, (count, *np.shape(values)[1:])).reshape(count, -1)
            if self.regions_outer:
                return columns.reshape(regions.size, groups.size, -1)
            return columns.reshape(groups.size, regions.size, -1).swapaxes(0, 1)

        def weighed(name: str | None, values: Floats) -> Floats:
            return values if name is None else table(weights[name]) * values

        def among_groups(met: Floats) -> Any:
            return table(contact_rate) * sum(
                weighed(name, product(matrix, met.swapaxes(0, 1)).swapaxes(0, 1))
                for name, matrix in groups.layers.items()
            )

        cases, crowds = table(infectious), table(sizes)
        if regions.by_visits:
            visits = regions.layers[None]
            cases, crowds = (product(visits, each, transposed=True) for each in (cases, crowds))
        prevalence = cases / np.where(crowds > 0, crowds, np.inf)
        if regions.by_visits:
            force: Any = product(visits, among_groups(prevalence))
        else:
            force = sum(
                weighed(name, among_groups(product(matrix, prevalence)))
                for name, matrix in regions.layers.items()
            )
        by_patch = force if self.regions_outer else force.swapaxes(0, 1)
        return np.asarray(by_patch.reshape(np.shape(infectious)))
