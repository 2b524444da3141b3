"""The likelihood as a function of the unknowns: the interface, and its two kinds."""

import copy
import functools
from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np

from epijump import _core
from epijump._compile import records
from epijump._fit.jobs.states import Losses
from epijump._fit.jobs.workers import ALONE, Effort
from epijump._fit.likelihood.core_call import Column, Coordinate, Pass, Passed, filter_in_core
from epijump._fit.problem.blocks import SpanningFormulas
from epijump._fit.problem.problem import Problem
from epijump._model.evaluation import Evaluator
from epijump._model.expression import ZERO, Node, names_in, number, operation, rewrite_upwards, walk
from epijump._model.parser import parse
from epijump._plan.hidden import with_hidden_counts
from epijump._plan.inputs import parameters_at
from epijump._plan.selection import Selection
from epijump._run.core_call import Request
from epijump._run.execute import Job
from epijump._support.checks import COUNT_LIMIT, Floats, whole_number, without_rounding_error
from epijump._support.machine import TooLargeError, require_memory, reserving_memory, usable_memory

_MOST_PARTICLES = 2**31
_PROBES = 16
_FIRST_CLOCK_BYTES = 2**26


def checked_particles(particles: Any) -> int:
    return whole_number("particles", particles, 1, _MOST_PARTICLES)


class LikelihoodFunction:
    """Get it from `likelihood_of`. Any number of threads may use it at once.

    Nothing is compiled until it is evaluated.
    """

    # Whether `evaluate` gives an unbiased estimate that depends on the seed, and not the value.
    noisy: ClassVar[bool]
    # From the values of the unknowns to the log-likelihood and its gradient, if that is known.
    gradient: Callable[[Floats], tuple[float, Floats]] | None = None

    def __init__(self, problem: Problem) -> None:
        self.problem, self._system, model = problem, problem.system, problem.system.model
        self._names, self._clock_bytes = list(problem.system.parameters), _FIRST_CLOCK_BYTES
        # The scalars along which it is a staircase, which has no slope for an optimiser.
        self.rounded = np.zeros(len(problem.unknowns), bool)
        observations = list(model.observations)
        columns = [Column(observations.index(one.name), one.patch) for one in problem.columns()]
        reports = np.full((problem.times.size, len(columns)), np.nan)
        reports[problem.data_rows] = problem.data.values
        self._pass = Pass(columns, reports, problem.block_of, problem.floor)
        # The initial counts that read an unknown, and the values of all else that they read.
        self._formulas = {
            name: model._expanded(parse(name, count))
            for name, count in problem.initial.items()
            if isinstance(count, str)
            and problem.names_read([count]) & problem.unknowns.given.keys()
        }
        start, parameters = problem.times[0], problem.plan.parameters
        read = {name: parameters[name] for name in parameters if name in problem.read_by_initial}
        self._known = {
            "t": start,
            "pi": np.pi,
            **parameters_at(self._system, read, range(1), start),
        }

    def needed(self, count: int) -> int:
        """How many of `count` particles, filters or repeats are of any use."""
        return count if self.noisy else 1

    @property
    def smoothed(self) -> Self:
        """The same, but for the steps along the `rounded` scalars."""
        return self

    def prepare(self) -> None:
        """Refuses bad input now, before a task is sent."""
        _ = self._request

    @functools.cached_property
    def _job(self) -> Job:
        return Job(self.problem.plan, range(1), self.problem.thinning)

    @functools.cached_property
    def _request(self) -> Request:
        request = self._job.request(None, 1, None)
        return request._replace(selection=self._selected(None), windows=self.problem.windows())

    @functools.cached_property
    def spanning(self) -> SpanningFormulas:
        # Without noise there is one particle, whose blocks stay together.
        block_of = self.problem.block_of if self.noisy else [0] * self._system.patch_count
        return SpanningFormulas(self._job.net.pieces, block_of)

    def _selected(self, selection: Selection | None) -> records.Selection:
        model = self._system.model
        core = selection.core if selection else records.Selection([], [], [], [])
        first, patches = len(model.definitions), list(range(self._system.patch_count))
        arguments = range(first, first + 2 * len(model.observations))
        finals = range(arguments.stop, arguments.stop + 3 * len(self.problem.thinned))
        definitions = [*core.definitions, *(finals if selection else ()), *arguments]
        return records.Selection(core.compartments, core.transitions, definitions, patches)

    def _initial(self, values: dict[str, Floats], particles: int) -> tuple[Floats, Any, str]:
        """The counts, whether each particle's are valid, and if not what is wrong."""
        system, table = self._system, self._known | values
        visible, continuous = len(system.model.compartments), self.problem.continuous
        counts = np.empty((particles, system.patch_count, visible))
        counts[:] = self._request.initial[:, :, :visible]
        evaluate = Evaluator(lambda node: table[node.name])
        valid, problem = np.ones(particles, bool), ""
        with np.errstate(all="ignore"):
            for name, root in self._formulas.items():
                column = counts[:, :, system.model.compartments.index(name)]
                column[:] = evaluate(root)
                whole = without_rounding_error(column)
                column[:] = np.where(column < 0, whole, column) if continuous else whole
                good = (column >= 0) & (column < COUNT_LIMIT / visible)
                good &= continuous | (column == np.floor(column))
                valid &= good.all(axis=1)
                if not (problem or good.all()):
                    rule = "0 or more" if continuous else "a whole number, 0 or more"
                    problem = f"the initial {name} is {column[~good][0]:.10g}. It must be {rule}."
        hidden = self.problem.plan.legs[0].hidden
        return with_hidden_counts(system, hidden, counts, {}), valid, problem

    def checked_size(self, particles: int) -> float:
        """The bytes that a pass needs. Call it before making anything for each particle."""
        words = self._request.initial.shape[2] + 2 * len(self._names) + 20
        size: float = 32.0 * self.needed(particles) * words * self._system.patch_count
        require_memory(f"a filter with {particles:,} particles", size, "Use fewer particles.")
        return size

    def _pass_in_core(
        self, asked: Pass, particles: int, seed: int, effort: Effort, **changes: Any
    ) -> Passed:
        """Filters that do not fit in memory together take turns."""
        request = self._request._replace(
            seed=seed,
            replicates=particles,
            threads=effort.threads,
            progress=effort.report,
            **changes,
        )
        size = self.checked_size(particles) + self._checked_size_kept(request, asked)
        # How many clocks there will be is not known, so a pass that outgrows its room gets more.
        while True:
            room = self._clock_bytes if request.clock_limit else 0
            share = room and min(room / usable_memory(), 1)
            limited = request._replace(clock_limit=share * request.clock_limit / particles / 3)
            try:
                with reserving_memory(size + room, lambda: effort.report(0)):
                    return filter_in_core(limited, asked)
            except _core.TooLargeError as error:
                if not 0 < share < 1:
                    raise TooLargeError(
                        f"in a filter with {particles:,} particles, {error} Or use fewer "
                        "particles, or narrow any range of an unknown that allows such counts."
                    ) from None
                self._clock_bytes = 4 * room
            except MemoryError:  # the rest of the process holds more than was allowed for
                if size == np.inf:
                    raise TooLargeError(
                        f"a filter with {particles:,} particles does not fit in the memory that "
                        "this process has left. Use fewer particles."
                    ) from None
                size = np.inf  # once more, with no other filter beside it

    def _failed(self, particles: int, problem: str) -> Passed:
        shape = self.problem.times.size, self.problem.blocks
        terms, sizes = np.full(shape, -np.inf), np.zeros(shape)
        nothing: Any = np.empty(0)
        return Passed(terms, sizes, particles, problem, False, False, *[nothing] * 9)

    def evaluate(
        self,
        point: Floats,
        particles: int,
        seed: int,
        effort: Effort = ALONE,
        selection: Selection | None = None,
        **settings: Any,
    ) -> Passed:
        """`point` has the values of the unknowns, and `settings` are fields of a Pass.

        What is kept has the compartments, transitions and definitions of `selection`.
        """
        particles = self.needed(particles)
        values = self.problem.unknowns.by_patch(point)
        changes: dict[str, Any] = {"parameters": self._request.parameters.copy()}
        for name, by_patch in values.items():
            changes["parameters"][0, :, self._names.index(name)] = by_patch
        if self._formulas:
            changes["initial"], _, problem = self._initial(values, 1)
            if problem:
                return self._failed(particles, problem)
        kept = self._selected(selection) if selection else self._request.selection
        asked = self._pass._replace(**settings)
        spliced = asked.samples or asked.draws
        changes["selection"] = self.spanning.with_parts(kept) if spliced else kept
        passed = self._pass_in_core(asked, particles, seed, effort, **changes)
        if not spliced:
            return passed
        return passed._replace(
            samples=self.spanning.rejoined(kept, passed.samples),
            paths=self.spanning.rejoined(kept, passed.paths),
        )

    def _checked_size_kept(self, request: Request, asked: Pass) -> float:
        kept = asked.samples + asked.keep_paths * (request.replicates + asked.draws)
        words = sum(map(len, request.selection[:3])) * self._system.patch_count + 1
        size = 8.0 * kept * words * len(request.times)
        advice = "keep less with record=" if asked.keep_paths else "with fewer rows or patches"
        require_memory(
            f"keeping every row of {kept:,} particles",
            size,
            f"Make the likelihood or fit again with fewer particles, or {advice}.",
        )
        return size

    def until(self, row: int) -> Self:
        """Its passes end at this row, and up to there they repeat the whole one's."""
        shorter = copy.copy(self)
        shorter._request = self._request._replace(times=self.problem.times[: row + 1])
        shorter._pass = self._pass._replace(reports=self._pass.reports[: row + 1])
        return shorter

    def why_meaningless(self, point: Floats) -> str:
        """Why no particle has a meaning at this point, as far as the first report shows."""
        try:
            Job(plan := self.problem.plan_at(point), range(1))
            self.problem.check_shares(plan)
        except ValueError as error:
            return str(error)
        rows = self.problem.data_rows[0] + 1 + (self.problem.data_rows[0] == 0)
        probe = self.until(rows - 1)
        reports = np.ones_like(self._pass.reports[:rows])
        reports[:-1] = np.nan
        try:
            passed = probe.evaluate(point, _PROBES, 0, reports=reports)
        except TooLargeError as error:
            return str(error)
        return passed.first_problem if passed.meaningless >= self.needed(_PROBES) else ""


class OdeLikelihood(LikelihoodFunction):
    """The exact likelihood of a deterministic model, from its one path."""

    noisy = False

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        steps = [node for node in walk(self._formulas.values()) if node.op == "floor"]
        read = {name for step in steps for name in names_in(step)}
        self._rounded_names = read & problem.unknowns.given.keys()
        for unknown in problem.unknowns.listed:
            self.rounded[unknown.part] = unknown.name in read

    @functools.cached_property
    def smoothed(self) -> Self:
        def without_step(node: Node) -> Node:
            is_step = node.op == "floor" and not self._rounded_names.isdisjoint(names_in(node))
            return node.args[0] - number(0.5) if is_step else node

        smoothed = copy.copy(self)
        smoothed._formulas = {
            name: operation("max", rewrite_upwards(root, without_step), ZERO)
            for name, root in self._formulas.items()
        }
        return smoothed


class ParticleFilter(LikelihoodFunction):
    """An estimate of the likelihood. Its particles can also be a swarm of points that walk.

    A swarm has a coordinate for each scalar of the unknowns, and for one that several blocks share
    a copy in each. `owners` gives the scalar of each coordinate.
    """

    noisy = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.owners = np.repeat(np.arange(len(problem.unknowns)), problem.copies)
        self._coordinates: list[Coordinate] = []
        # How many steps each scalar takes in one walk. With none, only its start counts.
        self.steps = np.zeros(len(problem.unknowns), int)
        with_data = ~np.isnan(self._pass.reports).all(axis=1) & (problem.times > problem.times[0])
        by_block = problem.patches_by_block()
        for unknown, last_row in zip(problem.unknowns.listed, problem.last_rows, strict=True):
            index, prior = self._names.index(unknown.name), unknown.prior
            self.steps[unknown.part] = with_data[: last_row + 1].sum()
            for scalar in range(unknown.part.start, unknown.part.stop):
                copy_of = scalar if problem.copies[scalar] > 1 else -1
                self._coordinates += [
                    Coordinate(index, patches, prior.low, prior.high, 0, last_row, copy_of)
                    for patches in by_block[scalar].values()
                ]

    def walk(
        self, positions: Floats, steps: Floats, seed: int, effort: Effort = ALONE, **settings: Any
    ) -> Passed:
        """One iteration of iterated filtering, from `positions`, [coordinate, particle].

        Before each row with data, each scalar takes a random step with the deviation in `steps`.
        """
        particles = positions.shape[1]
        changes: dict[str, Any] = {}
        valid, problem = np.ones(particles, bool), ""
        if self._formulas:
            counts, valid, problem = self._initial(self._starting_values(positions), particles)
            if not valid.any():
                return self._failed(particles, problem)._replace(positions=positions)
            stand_ins = np.where(
                valid, np.arange(particles), np.resize(np.flatnonzero(valid), particles)
            )
            changes["initial"], positions = counts[stand_ins], positions[:, stand_ins]
        coordinates = [
            coordinate._replace(step=step)
            for coordinate, step in zip(self._coordinates, steps[self.owners].tolist(), strict=True)
        ]
        asked = self._pass._replace(coordinates=coordinates, positions=positions, **settings)
        passed = self._pass_in_core(asked, particles, seed, effort, **changes)
        return passed._replace(
            meaningless=passed.meaningless + int((~valid).sum()),
            first_problem=problem or passed.first_problem,
        )

    def _starting_values(self, positions: Floats) -> dict[str, Floats]:
        values: dict[str, Floats] = {}
        for coordinate, owner, row in zip(self._coordinates, self.owners, positions, strict=True):
            name = self._names[coordinate.parameter]
            if name in self.problem.read_by_initial:
                table = values.setdefault(name, np.empty((row.size, self._system.patch_count)))
                prior = self.problem.unknowns.priors[owner]
                table[:, coordinate.patches] = prior.value(row)[:, None]
        return values


def likelihood_of(problem: Problem) -> LikelihoodFunction:
    if "likelihood" not in problem.cache:
        kind = OdeLikelihood if problem.deterministic else ParticleFilter
        problem.cache["likelihood"] = kind(problem)
    likelihood: LikelihoodFunction = problem.cache["likelihood"]
    return likelihood


class Evaluations:
    """Evaluates the likelihood for one task, and adds up the particles that it loses."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.likelihood, self.losses = problem, likelihood_of(problem), Losses()

    def counted(self, passed: Passed) -> Passed:
        if passed.meaningless:
            self.losses = Losses.total([self.losses, passed])
        return passed

    def log_likelihood(
        self, point: Floats, particles: int, seed: int, effort: Effort, smooth: bool = False
    ) -> float:
        likelihood = self.likelihood.smoothed if smooth else self.likelihood
        passed = likelihood.evaluate(point, particles, seed, effort, stop_if_impossible=True)
        return self.counted(passed).log_likelihood
