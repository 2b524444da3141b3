"""The prior's density over coordinates without bounds, and the values and steps that they give.

The coordinates are the scalars of the unknowns, and then the parts of the walks' steps: each
patch's own, and those that patches have in common. A plain prior's coordinate is its position. A
pooled unknown's is its deviation from where its prior is centred. So they are all independent, and
only their scales read others. Those others are `outer`, and so is what decides the reports' noise.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from epijump._fit.bayes.smooth.tape import Slots, Tape, Traced
from epijump._fit.likelihood.functions import likelihood_of
from epijump._fit.likelihood.gradient import WalkSteps
from epijump._fit.problem.problem import Problem
from epijump._fit.problem.unknowns import WIDEST_SPREAD
from epijump._model.conditional import Conditional
from epijump._model.delays import Exponential, Gamma, LogNormal, Uniform, Weibull
from epijump._model.evaluation import by_core
from epijump._model.expression import names_in
from epijump._model.model import written_out
from epijump._model.observations import Normal, law_of
from epijump._model.priors import Prior
from epijump._model.values import series_in
from epijump._plan.inputs import parameters_at
from epijump._plan.joint import Quantity
from epijump._support.checks import Floats

_LEAST_SCALE = 1e-30
_VAGUE = 2.0  # the spread of the logarithm of a scale
# The knots of a plain prior's log-density, in its spreads from its centre: sinh(k / 100).
_KNOTS = -np.diff(by_core("exp", np.arange(-2000, 2001) / [[100], [-100]]), axis=0)[0] / 2


class _Curve(NamedTuple):
    inputs: Slots
    knots: Floats
    heights: Floats
    slopes: Floats


class Part(NamedTuple):
    """Normal steps that some columns of the innovations have in them."""

    coordinates: Slots  # [knot, source]
    steps: Slots  # [knot, source, column]


def _curve(prior: Prior, inputs: Slots, centre: float, spread: float) -> _Curve:
    """Tabulated, so that any distribution serves, and rounded, as SciPy's last bits may differ."""
    knots = np.unique(centre + spread * _KNOTS)
    with np.errstate(all="ignore"):
        heights = prior.log_density(knots)
        heights = (heights - np.nanmax(heights) - 1).astype(np.float32).astype(float)
        widths = np.diff(knots)
        chords = np.diff(heights) / widths
        slopes = (chords[:-1] * widths[1:] + chords[1:] * widths[:-1]) / (widths[:-1] + widths[1:])
    return _Curve(inputs, knots[1:-1], heights[1:-1], slopes)


def _log_gamma(x: Traced) -> Traced:
    """By Stirling's series, but for a constant."""
    product, far = x, x + 8
    for step in range(1, 8):
        product = product * (x + step)
    square = far * far
    series = (square * square / 12 - square / 360 + 1 / 1260) / (square * square * far)
    return (far - 0.5) * far.then("log") - far + series - product.then("log")


def _scale_names(law: Conditional) -> list[str]:
    """What the width of its deviation reads."""
    if isinstance(law.given, Normal | LogNormal):
        return names_in(law.roots[1])
    return names_in(law.roots[0]) if isinstance(law.given, Gamma | Weibull) else []


def _read_by_steps(problem: Problem, walk: WalkSteps) -> set[str]:
    return problem.names_read([walk.walk.sd, walk.walk.shared]) & problem.system.parameters.keys()


def _outer_names(problem: Problem, walks: Sequence[WalkSteps]) -> set[str]:
    unknowns, model = problem.unknowns, problem.system.model
    laws = [law_of(observation) for observation in model.observations.values()]
    others = [formula for one in model.transitions.values() for _, formula in one._formulas()]
    others += [law.arguments[0] for law in laws]
    names = problem.names_read(law.arguments[1] for law in laws if law.family != "Binomial")
    names -= problem.names_read(others) | problem.read_by_initial
    names.update(*(_read_by_steps(problem, walk) for walk in walks))
    for unknown in reversed(unknowns.in_order):
        names.update(
            unknown.reads if unknown.name in names else (), *map(_scale_names, unknown.laws)
        )
    return names


def why_no_prior(problem: Problem) -> str:
    """Why the steps of the walks have no prior that is a function of the unknowns."""
    assigned = {name for action in problem.plan.interventions for name in action.set}
    for walk in likelihood_of(problem).smooth.walks:
        for name in sorted(_read_by_steps(problem, walk)):
            if name in {*assigned, *problem.plan.walks} or any(
                series_in(problem.plan.parameters[name])
            ):
                return (
                    f"the sd or shared of the RandomWalk of {walk.name} reads {name}, which "
                    'changes with time; keep that constant, or use algorithm="pmcmc"'
                )
    return ""


class PriorDensity:
    """Get it from `prior_of`.

    Attributes:
        formulas: From the coordinates to the values, the innovations and the log-density.
        curves: The rest of the log-density.
        precisions: From the coordinates to 0, and then to each precision that varies.
        scale_of: Which of those each coordinate's prior has.
        centre: The priors' medians, with steps of 0.
        bounds: Those of each coordinate that is the logit of a positive value.
        patches: The first and the last patch that each coordinate belongs to.
    """

    def __init__(self, problem: Problem) -> None:
        unknowns, walks = problem.unknowns, likelihood_of(problem).smooth.walks
        self._problem, count = problem, len(unknowns)
        most = count + sum(walk.knots * (len(walk.patches) + 1) for walk in walks)
        self._tape, self.size = Tape(most), count
        self.outer, self.patches = np.zeros(most, bool), np.zeros((2, most), np.intp)
        self.centre, self._spreads = np.zeros(most), np.ones(most)
        self._scales = np.full(most, -1)  # the slot of each that varies
        self._terms = [self._tape.traced(0.0)]
        self.curves: list[_Curve] = []
        self.parts: list[Part] = []
        self.bounds: dict[int, tuple[float, float]] = {}
        self._table: dict[str, Any] = dict(unknowns.constants)
        outer = _outer_names(problem, walks)
        values: Any = np.zeros(count, np.intp)
        for unknown in unknowns.in_order:
            self.outer[unknown.part] = unknown.name in outer
            values[unknown.part] = self._unknown(unknown).ravel()
            self._table[unknown.name] = Traced(self._tape, unknown.spread(values[unknown.part]))
        steps = self._innovations(walks)
        terms = np.concatenate([term.slots.ravel() for term in self._terms])
        total = Traced(self._tape, terms).sum().slots
        self.formulas = self._tape.compiled(np.concatenate([values, steps, total[None]]))
        size = self.size
        self.outer, self.patches = self.outer[:size], self.patches[:, :size]
        self.centre, self._spreads = self.centre[:size], self._spreads[:size]
        slots, found = np.unique(np.append(-1, self._scales[:size]), return_inverse=True)
        self.scale_of, scales = found[1:], Traced(self._tape, slots[1:])
        precisions = self._tape.traced(1.0) / (scales * scales)
        self.precisions = self._tape.compiled(
            np.append(self._tape.traced(0.0).slots, precisions.slots)
        )

    def widths(self, point: Floats) -> Floats:
        """About the standard deviation of each coordinate, given the outer ones."""
        precisions = np.where(self.scale_of, self.precisions(point)[self.scale_of], 1)
        return np.asarray(self._spreads / np.sqrt(precisions))

    def _read(self, name: str) -> Any:
        if name not in self._table:
            problem = self._problem
            if name not in problem.plan.parameters:
                return math.pi
            own = {name: problem.plan.parameters[name]}
            self._table |= parameters_at(problem.system, own, range(1), problem.times[0])
        return self._table[name]

    def _require(self, least: Any, most: Any) -> None:
        """The density is 0 unless they are in this order."""
        self._terms.append(self._tape.operation("less_equal", least, most).then("log"))

    def _deviations(self, coordinates: Slots, scale: Traced) -> tuple[Traced, Traced]:
        """Themselves, and over their scale. They are the coordinates if it varies and is inner."""
        own, scale = Traced(self._tape, coordinates), scale.spread(*coordinates.shape)
        centred = np.isnan(scale.known) & ~self.outer[coordinates]
        self._require(0.0, scale)
        positive = scale.then("max", _LEAST_SCALE)
        self._scales[coordinates[centred]] = positive.slots[centred]
        self._terms.append(-positive[centred].then("log"))
        return own.where(centred, own * scale), (own / positive).where(centred, own)

    def _unknown(self, unknown: Quantity) -> Slots:
        unknowns, leaders = self._problem.unknowns, unknown.leaders
        scalars = np.arange(len(unknowns))[unknown.part].reshape(unknown.knots, leaders.size)
        lasts = np.zeros_like(leaders)
        np.maximum.at(lasts, unknown.extent.group_of, np.arange(len(unknown.extent.group_of)))
        self.patches[0, scalars], self.patches[1, scalars] = leaders, lasts
        pooled, values = unknown.name in unknowns.pooled, np.empty_like(scalars)
        priors = unknowns.priors[unknown.part][: leaders.size]
        alike = len(unknown.laws) == 1 and priors[0] is priors[-1]
        for group in range(1 if alike else leaders.size):
            own = slice(None) if alike else slice(group, group + 1)
            law = unknown.law_of(group)
            if pooled and law.roots:
                shape = unknown.knots, len(unknown.extent.group_of)
                arguments = [self._tape.formula(root, self._read) for root in law.roots]
                arguments = [one.spread(*shape)[:, leaders[own]] for one in arguments]
                first, last = arguments[0], arguments[-1]
                values[:, own] = self._pooled(law.given, scalars[:, own], first, last).slots
            else:
                prior = Prior(law.what, law.given) if pooled else priors[group]
                values[:, own] = self._plain(prior, scalars[:, own]).slots
        return values

    def _plain(self, prior: Prior, scalars: Slots) -> Traced:
        low, centre, high, tail = prior.position(prior.quantile([0.16, 0.5, 0.84, 0.998]))
        bounds = math.isfinite(prior.low), math.isfinite(prior.high)
        spread = min((high - low) / 2, WIDEST_SPREAD if any(bounds) else math.inf) or 1.0
        # The median of a vague prior may be so near its bound that the likelihood is level there.
        if any(bounds) and spread >= (_VAGUE if self.outer[scalars].any() else WIDEST_SPREAD):
            centre = max(centre, min(0, tail))
        self.centre[scalars], self._spreads[scalars] = centre, spread
        self.curves.append(_curve(prior, scalars.ravel(), centre, spread))
        position = Traced(self._tape, scalars)
        if all(bounds):
            if prior.low >= 0:
                self.bounds |= dict.fromkeys(scalars.ravel().tolist(), (prior.low, prior.high))
            return self._logistic(position) * (prior.high - prior.low) + prior.low
        if bounds[1]:
            return -(-position).then("exp") + prior.high
        return position.then("exp") + prior.low if bounds[0] else position

    def _logistic(self, position: Traced) -> Traced:
        return self._tape.traced(1.0) / ((-position).then("exp") + 1)

    def _pooled(self, given: Any, scalars: Slots, first: Traced, second: Traced) -> Traced:
        one = self._tape.traced(1.0)
        if isinstance(given, Normal | LogNormal):
            deviation, score = self._deviations(scalars, second)
            self._terms.append(score * score * -0.5)
            position = first + deviation
            return position if isinstance(given, Normal) else position.then("exp")
        if isinstance(given, Uniform):
            position = Traced(self._tape, scalars)
            share = self._logistic(position)
            self._require(first, second)
            self._terms.append(share.then("log") * 2 - position)
            return first + (second - first) * share
        shape, scale = (one, one / first) if isinstance(given, Exponential) else (first, second)
        self._require(0.0, scale)
        if isinstance(given, Gamma):
            deviation, _ = self._deviations(scalars, one / shape.then("sqrt"))
            ratio, logarithm = deviation.then("exp"), shape.then("log")
            self._terms.append(shape * (deviation - ratio))
            self._terms.append((shape - 0.5) * logarithm - _log_gamma(shape))
            return shape * scale * ratio
        deviation, score = self._deviations(scalars, one / shape)
        self._terms.append(score - score.then("exp"))
        return scale * deviation.then("exp")

    def _of_walk(self, walk: WalkSteps, role: str) -> Traced:
        """Its sd or shared, for each column."""
        root = written_out(self._problem.system.model, getattr(walk.walk, role))
        by_patch = self._tape.formula(root, self._read).spread(1, walk.columns.size)[0]
        found, follows = by_patch[list(walk.patches)], walk.columns >= 0
        if (found.slots[walk.columns] != by_patch.slots)[follows].any():
            raise ValueError(
                f"the {role} of the RandomWalk of {walk.name} differs between patches of one "
                f'{walk.walk.axis}; let it differ only by that axis, or use algorithm="pmcmc"'
            )
        return found

    def _innovations(self, walks: Sequence[WalkSteps]) -> Slots:
        steps = self._tape.traced(np.zeros(walks[-1].part.stop if walks else 0))
        for columns, weights, patches in self._sources(walks):
            # Columns share a step in proportion to their weights.
            alike = (weights.slots == weights.slots[:, :1]).all(axis=1)
            scale = weights[:, 0].where(alike, weights.sum() / weights.slots.shape[1])
            used = scale.known != 0
            columns, weights, scale = columns[:, used], weights[used], scale[used]
            first, self.size = self.size, self.size + math.prod(columns.shape[:2])
            coordinates = np.arange(first, self.size).reshape(columns.shape[:2])
            self.patches[:, coordinates] = patches[:, None, used]
            self.parts.append(Part(coordinates, columns))
            deviation, score = self._deviations(coordinates, scale)
            self._terms.append(score * score * -0.5)
            loadings = (weights / scale[:, None].then("max", _LEAST_SCALE)).where(
                ~alike[used, None], 1.0
            )
            steps.slots[columns] = (steps[columns] + deviation[..., None] * loadings).slots
        return steps.slots

    def _sources(self, walks: Sequence[WalkSteps]) -> Iterator[tuple[Slots, Traced, Slots]]:
        """The steps [knot, source, column], their weights, and each source's patches."""
        common: dict[tuple[str, float], list[tuple[Slots, Slots]]] = {}
        own = []
        for walk in (walk for walk in walks if walk.knots):
            sd, shared = self._of_walk(walk, "sd"), self._of_walk(walk, "shared")
            self._require(0.0, sd)
            columns = np.arange(walk.part.start, walk.part.stop).reshape(walk.knots, -1)
            if sum(len(other.patches) for other in walks if other.name == walk.name) == 1:
                self._require(shared * shared, shared)
                shared = self._tape.traced([0.0])  # a lone walk has nothing to share with
            lasts = [np.flatnonzero(walk.columns == at)[-1] for at in range(len(walk.patches))]
            weights = sd * (-shared + 1).then("sqrt")
            own.append((columns[..., None], weights[:, None], np.array([walk.patches, lasts])))
            sharing = common.setdefault((walk.name, walk.walk.every), [])
            sharing.append((columns, (sd * shared.then("sqrt")).slots))
        everywhere = np.array([[0], [self._problem.system.patch_count - 1]])
        for sharing in common.values():
            columns, slots = map(np.hstack, zip(*sharing, strict=True))
            yield columns[:, None], Traced(self._tape, slots[None]), everywhere
        yield from own


def prior_of(problem: Problem) -> PriorDensity:
    if "prior" not in problem.cache:
        problem.cache["prior"] = PriorDensity(problem)
    prior: PriorDensity = problem.cache["prior"]
    return prior
