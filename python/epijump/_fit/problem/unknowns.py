"""The parameters that a fit is to find."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from epijump._model.priors import PerPatch, Prior
from epijump._model.reports import Extent, extent_along
from epijump._model.system import System
from epijump._support.checks import Floats, shown
from epijump._support.checks import unknown as unknown_name

# On a logarithmic scale. Longer steps would reach rates that no simulation could finish.
WIDEST_SPREAD = 5.0
_FARTHEST = 30.0  # on a logit or logarithmic scale, a bound is all but reached there
_FARTHEST_IN_A_PRIOR = 100.0  # for one that itself lies further out
_TAIL = 0.002  # the share of a prior in which a point may be on a plateau


class Unknown(NamedTuple):
    name: str
    prior: Prior
    extent: Extent  # it has a value for each of the labels
    part: slice  # of a point

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.extent.labels),) if self.extent.axes else ()


class Unknowns:
    """A point is an array [..., scalar] with every value of every unknown.

    It holds the values themselves, or their positions on the scales of the priors.
    """

    def __init__(self, system: System, given: Any) -> None:
        if not isinstance(given, Mapping):
            raise TypeError(
                f'unknown must be a dict such as {{"beta": Uniform(1, 4)}}, not {shown(given)}'
            )
        self.given, self._system = dict(given), system
        self.listed: list[Unknown] = []
        self.labels: list[str] = []  # of each scalar, such as "beta" or "rho[London]"
        self.priors: list[Prior] = []  # likewise
        for name, distribution in given.items():
            if name not in system.model.parameters:
                raise ValueError(
                    "in unknown: " + unknown_name("parameter", name, system.model.parameters)
                )
            extent = self._extent(name, distribution)
            if isinstance(distribution, PerPatch):
                distribution = distribution.distribution
            prior, first = Prior(f"the unknown {name}", distribution), len(self.labels)
            self.labels += [f"{name}[{label}]" if extent.axes else name for label in extent.labels]
            self.priors += [prior] * len(extent.labels)
            self.listed.append(Unknown(name, prior, extent, slice(first, len(self.labels))))
        # Whether each prior has a lower bound, and an upper one: [side, scalar].
        self.bounded = np.isfinite([(prior.low, prior.high) for prior in self.priors]).T

    def _extent(self, name: str, distribution: Any) -> Extent:
        places = self._system.places
        if not isinstance(distribution, PerPatch):
            return extent_along(self._system, [])
        if places is None:
            raise ValueError(f"the unknown {name} is PerPatch, but the model has no patches")
        axes = list(places.axes) if distribution.axis is None else [distribution.axis]
        places.check_axes(f"the unknown {name}", axes)
        return extent_along(self._system, axes)

    def __len__(self) -> int:
        return len(self.labels)

    def _mapped(self, function: str, points: Any) -> Floats:
        points = np.asarray(points, float)
        mapped = np.empty(points.shape)
        for unknown in self.listed:
            mapped[..., unknown.part] = getattr(unknown.prior, function)(points[..., unknown.part])
        return mapped

    def values(self, positions: Any) -> Floats:
        return self._mapped("value", positions)

    def positions(self, values: Any) -> Floats:
        return self._mapped("position", values)

    def with_values(self, positions: Floats, values: Floats) -> Floats:
        """The positions, with those of the values wherever these are not NaN."""
        lacking = np.isnan(values)
        given = self.positions(np.where(lacking, self.values(positions), values))
        return np.where(lacking, positions, given)

    def quantiles(self, shares: Any) -> Floats:
        """The values below which each prior has these shares."""
        return self._mapped("quantile", np.broadcast_arrays(shares, np.empty(len(self)))[0])

    @functools.cached_property
    def spreads(self) -> Floats:
        """Half of each prior's central 68% range of positions, which is the most a search uses."""
        low, high = self.positions(self.quantiles(np.array([[0.16], [0.84]])))
        logarithmic = self.bounded.sum(axis=0) == 1
        widest = np.where(logarithmic, WIDEST_SPREAD, np.inf)
        return np.asarray(np.minimum((high - low) / 2, widest))

    @functools.cached_property
    def tails(self) -> Floats:
        """The positions of each prior's two tails, [side, scalar]."""
        return self.positions(self.quantiles(np.array([[_TAIL], [1 - _TAIL]])))

    @functools.cached_property
    def farthest(self) -> Floats:
        """How far from zero a search may take each position."""
        bounded, beyond_tails = self.bounded.any(axis=0), np.abs(self.tails).max(axis=0) + 10
        return np.where(bounded, np.clip(beyond_tails, _FARTHEST, _FARTHEST_IN_A_PRIOR), np.inf)

    def scalars_by_name(self) -> dict[str, Sequence[int]]:
        """Those of each unknown, and the one of each label."""
        scalars = range(len(self))
        named = {unknown.name: scalars[unknown.part] for unknown in self.listed}
        return {**named, **{label: [scalar] for scalar, label in enumerate(self.labels)}}

    def log_prior(self, positions: Any) -> Floats:
        """The density of the positions, with the Jacobians of their scales."""
        return np.asarray(self._mapped("log_density", positions).sum(axis=-1))

    def by_patch(self, values: Floats) -> dict[str, Floats]:
        """Each unknown as [..., patch], or [..., 1] if all patches share it."""
        return {
            unknown.name: values[..., unknown.part][
                ..., unknown.extent.group_of if unknown.shape else [0]
            ]
            for unknown in self.listed
        }

    def parameters(self, values: Floats) -> dict[str, Any]:
        """One point as `parameters=` takes it: numbers, and dicts by patch or by label."""
        return {
            unknown.name: self._as_parameter(unknown, values[unknown.part])
            for unknown in self.listed
        }

    def _as_parameter(self, unknown: Unknown, values: Floats) -> Any:
        places = self._system.places
        if places is None or not unknown.shape:
            return float(values[0])
        labelled = dict(zip(unknown.extent.labels, values.tolist(), strict=True))
        others = (labels for axis, labels in places.axes.items() if axis not in unknown.extent.axes)
        # Labels that the other axis has too need the name of theirs.
        ambiguous = any(labelled.keys() <= {*map(str, labels)} for labels in others)
        return {unknown.extent.axes[0]: labelled} if ambiguous else labelled
