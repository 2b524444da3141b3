"""Single passes of the particle filter, at one point or with a swarm of them."""

from typing import Any

import numpy as np

from epijump import _core
from epijump._compile import records
from epijump._fit.jobs.workers import ALONE, Effort
from epijump._fit.likelihood.core_call import Column, Coordinate, Pass, Passed, filter_in_core
from epijump._fit.problem.blocks import SpanningFormulas
from epijump._fit.problem.problem import Problem
from epijump._model.evaluation import Evaluator
from epijump._model.expression import ZERO, Node, names_in, number, operation, rewrite_upwards, walk
from epijump._model.parser import parse
from epijump._plan.hidden import with_hidden_counts
from epijump._plan.inputs import parameters_at
from epijump._plan.methods import METHODS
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


class Filter:
    """Get it from `filter_of`. Any number of threads may use it at once.

    A swarm has a coordinate for each scalar of the unknowns, and for one that several blocks share
    a copy in each. `owners` gives the scalar of each coordinate.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self._system = problem, problem.system
        self.exact = problem.method == "ode"  # so one particle will do
        self.continuous = METHODS[problem.method].mode.continuous
        job = Job(problem.plan, range(1))
        self._request = job.request(None, 1, None)._replace(
            selection=self._selected(None), windows=problem.windows()
        )
        # The ODE has one particle, whose blocks stay together.
        block_of = [0] * len(problem.block_of) if self.exact else problem.block_of
        self.spanning = SpanningFormulas(job.net.pieces, block_of)
        self._names = list(self._system.parameters)
        self._clock_bytes = _FIRST_CLOCK_BYTES if self._request.clock_limit else 0
        observations = list(self._system.model.observations)
        leaders = {name: each.extent.leaders for name, each in problem.expected.items()}
        columns = [
            Column(observations.index(name), leaders[name][at]) for name, at in problem.data.columns
        ]
        reports = np.full((problem.times.size, len(columns)), np.nan)
        reports[problem.data_rows] = problem.data.values
        self._pass = Pass(columns, reports, problem.block_of, problem.floor)
        self._lay_out_coordinates()
        self._read_formulas()

    def _selected(self, selection: Selection | None) -> records.Selection:
        model = self._system.model
        core = selection.core if selection else records.Selection([], [], [], [])
        arguments = range(
            len(model.definitions), len(model.definitions) + 2 * len(model.observations)
        )
        patches = list(range(self._system.patch_count))
        return records.Selection(
            core.compartments, core.transitions, [*core.definitions, *arguments], patches
        )

    def _lay_out_coordinates(self) -> None:
        problem = self.problem
        self._coordinates: list[Coordinate] = []
        owners = []
        for unknown, last_row in zip(problem.unknowns.each, problem.last_rows, strict=True):
            shares: dict[int, dict[int, list[int]]] = {}
            for patch, group in enumerate(unknown.extent.group_of):
                shares.setdefault(unknown.part.start + group, {}).setdefault(
                    problem.block_of[patch], []
                ).append(patch)
            index, prior = self._names.index(unknown.name), unknown.prior
            for scalar, by_block in sorted(shares.items()):
                copy_of = scalar if len(by_block) > 1 else -1
                for patches in by_block.values():
                    self._coordinates.append(
                        Coordinate(index, patches, prior.low, prior.high, 0, last_row, copy_of)
                    )
                    owners.append(scalar)
        self.owners = np.array(owners, int)
        with_data = np.cumsum(
            ~np.isnan(self._pass.reports).all(axis=1) & (problem.times > problem.times[0])
        )
        # How many steps each scalar takes in one pass of a swarm. With none, only its start counts.
        self.steps = np.zeros(len(problem.unknowns), int)
        self.steps[self.owners] = [with_data[each.last_row] for each in self._coordinates]

    def _read_formulas(self) -> None:
        """Those of the initial counts that read an unknown, and the values of all else."""
        problem, model = self.problem, self._system.model
        given = problem.unknowns.given
        roots = {
            name: model._expanded(parse(name, each))
            for name, each in problem.initial.items()
            if isinstance(each, str)
        }
        self._formulas = {
            name: root for name, root in roots.items() if given.keys() & {*names_in(root)}
        }
        self._pass_over_rounding()
        read = {
            name: each
            for name, each in problem.plan.parameters.items()
            if name in problem.read_by_initial
        }
        start = problem.times[0]
        self._known = {
            "t": start,
            "pi": np.pi,
            **parameters_at(self._system, read, range(1), start),
        }

    def _pass_over_rounding(self) -> None:
        """Rounded initial counts make the ODE's likelihood a staircase, which has no slope."""
        unknowns = self.problem.unknowns
        nodes = walk(self._formulas.values()) if self.exact else ()
        steps = {node for node in nodes if node.op == "floor"}
        rounded = {name for step in steps for name in names_in(step)} & unknowns.given.keys()
        self.rounded = np.zeros(len(unknowns), bool)  # by scalar
        for unknown in unknowns.each:
            self.rounded[unknown.part] = unknown.name in rounded

        def smoothed(node: Node) -> Node:
            is_step = node.op == "floor" and not rounded.isdisjoint(names_in(node))
            return node.args[0] - number(0.5) if is_step else node

        self._smooth_formulas = {
            name: operation("max", rewrite_upwards(root, smoothed), ZERO)
            for name, root in self._formulas.items()
        }

    def _initial(
        self, values: dict[str, Floats], particles: int, smooth: bool = False
    ) -> tuple[Floats, Any, str]:
        """The counts, whether each particle's are valid, and if not what is wrong."""
        system, table = self._system, self._known | values
        visible = len(system.model.compartments)
        counts = np.empty((particles, system.patch_count, visible))
        counts[:] = self._request.initial[:, :, :visible]
        evaluate = Evaluator(lambda node: table[node.name])
        valid, problem = np.ones(particles, bool), ""
        with np.errstate(all="ignore"):
            for name, root in (self._smooth_formulas if smooth else self._formulas).items():
                column = counts[:, :, system.model.compartments.index(name)]
                column[:] = evaluate(root)
                whole = without_rounding_error(column)
                column[:] = np.where(column < 0, whole, column) if self.continuous else whole
                good = (column >= 0) & (column < COUNT_LIMIT / visible)
                good &= self.continuous | (column == np.floor(column))
                valid &= good.all(axis=1)
                if not (problem or good.all()):
                    rule = "0 or more" if self.continuous else "a whole number, 0 or more"
                    problem = f"the initial {name} is {column[~good][0]:.10g}. It must be {rule}."
        return (
            with_hidden_counts(system, self.problem.plan.legs[0].hidden, counts, {}),
            valid,
            problem,
        )

    def checked_size(self, particles: int) -> float:
        """The bytes that a pass needs. Call it before making anything for each particle."""
        words = self._request.initial.shape[2] + 2 * len(self._names) + 20
        size: float = 32.0 * (1 if self.exact else particles) * words * self._system.patch_count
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
            room = self._clock_bytes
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
        nothing: Any = np.empty(0)
        return Passed(
            np.full(shape, -np.inf),
            np.zeros(shape),
            particles,
            problem,
            False,
            False,
            *[nothing] * 8,
        )

    def run(
        self,
        point: Floats,
        particles: int,
        seed: int,
        effort: Effort = ALONE,
        selection: Selection | None = None,
        smooth: bool = False,
        **settings: Any,
    ) -> Passed:
        """`point` has the values of the unknowns, and `settings` are fields of a Pass.

        What is kept has the compartments, transitions and definitions of `selection`. With
        `smooth`, the initial counts follow the `rounded` scalars without steps.
        """
        particles = 1 if self.exact else particles
        values = self.problem.unknowns.by_patch(point)
        changes: dict[str, Any] = {"parameters": self._request.parameters.copy()}
        for name, each in values.items():
            changes["parameters"][0, :, self._names.index(name)] = each
        if self._formulas:
            changes["initial"], _, problem = self._initial(values, 1, smooth)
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
            each._replace(step=step)
            for each, step in zip(self._coordinates, steps[self.owners].tolist(), strict=True)
        ]
        asked = self._pass._replace(coordinates=coordinates, positions=positions, **settings)
        passed = self._pass_in_core(asked, particles, seed, effort, **changes)
        return passed._replace(
            meaningless=passed.meaningless + int((~valid).sum()),
            first_problem=problem or passed.first_problem,
        )

    def _starting_values(self, positions: Floats) -> dict[str, Floats]:
        values: dict[str, Floats] = {}
        for each, owner, row in zip(self._coordinates, self.owners, positions, strict=True):
            name = self._names[each.parameter]
            if name in self.problem.read_by_initial:
                table = values.setdefault(name, np.empty((row.size, self._system.patch_count)))
                table[:, each.patches] = self.problem.unknowns.priors[owner].value(row)[:, None]
        return values

    def why_meaningless(self, point: Floats) -> str:
        """Why no particle has a meaning at this point, as far as the first report shows."""
        try:
            Job(self.problem.plan_at(point), range(1))
        except ValueError as error:
            return str(error)
        rows = self.problem.data_rows[0] + 1 + (self.problem.data_rows[0] == 0)
        probe = Filter.__new__(Filter)
        vars(probe).update(
            vars(self), _request=self._request._replace(times=self.problem.times[:rows])
        )
        reports = np.ones_like(self._pass.reports[:rows])
        reports[:-1] = np.nan
        try:
            passed = probe.run(point, _PROBES, 0, reports=reports)
        except TooLargeError as error:
            return str(error)
        return passed.first_problem if passed.meaningless >= (1 if self.exact else _PROBES) else ""


def filter_of(problem: Problem) -> Filter:
    if "filter" not in problem.cache:
        problem.cache["filter"] = Filter(problem)
    made: Filter = problem.cache["filter"]
    return made
