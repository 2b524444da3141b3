"""ABC's simulations: their reports, their summaries, and how they are made again."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epijump._compile.records import Selection
from epijump._core import SimulationError
from epijump._fit.bayes.streams import Purpose, new_seed, stream
from epijump._fit.jobs.states import Losses
from epijump._fit.jobs.workers import Effort, Resources, Workers
from epijump._fit.predict.states import spaced, with_own_scores
from epijump._fit.problem.data import Data, Expected, checked_data, expected_of
from epijump._fit.problem.problem import Problem
from epijump._model.reports import extent_along, extent_of_formula
from epijump._model.system import System
from epijump._plan.draws import drawn_values
from epijump._plan.methods import METHODS
from epijump._plan.plan import Plan
from epijump._run.block import Block, Chain, Ragged, in_memory
from epijump._run.checkpoints import with_kept_steps
from epijump._run.core_call import Saved, run_in_core
from epijump._run.execute import Job, cleared_first_row
from epijump._support.checks import Floats, shown

_PARTS = 4  # into which simulations are split, to find those that fail
_PROBES = 16
_IN_A_TASK = 100
_PLOTTED = 500
_EVERY_INTERVENTION = 2**32


def _variables_of(system: System, method: Any) -> dict[str, Expected]:
    model, axes = system.model, list(system.places.axes if system.places else ())
    everywhere = extent_along(system, axes)
    counts = not any(name == method and known.mode.continuous for name, known in METHODS.items())
    return {
        **dict.fromkeys(model.compartments, Expected(everywhere, counts)),
        **dict.fromkeys(system.transition_names, Expected(everywhere, counts, reads_firings=True)),
        **{name: Expected(extent_of_formula(system, name)) for name in model.definitions},
        **expected_of(system),
    }


class SimulatedProblem(Problem):
    """A Problem whose data may also be compartments, transitions and definitions."""

    def _matched(self, data: Any, start: Any) -> tuple[Data, Mapping[str, Expected]]:
        """Observations are tried alone first, since the columns of a single one need no name."""
        if self.system.model.observations and not isinstance(data, Data):
            try:
                data = checked_data(data, start, expected_of(self.system))
            except ValueError as error:
                if "matches no observation" not in str(error):
                    raise
        known = _variables_of(self.system, self.method)
        matched = checked_data(data, start, known)
        return matched, {name: known[name] for name, _ in matched.columns}

    @property
    def has_likelihood(self) -> bool:
        return self.expected.keys() <= self.system.model.observations.keys()

    def advice_if_impossible(self) -> str:
        return 'run it again with algorithm="pmcmc", or with a summary that keeps more of the data'

    def sweep(
        self, points: Floats, seed: int, record: Any, numbers: Any, draw_seed: int | None = None
    ) -> Plan:
        """The plan with a replicate at each point, and the draws of the simulations so numbered."""
        values, known = self.fixed | self.unknowns.sweeps(points), self.system.parameters
        draw_seed = seed if draw_seed is None else draw_seed
        values |= drawn_values(self.system, known, values, draw_seed, numbers)
        return self.plan_with(values, len(points), seed, record)

    def why_meaningless(self, point: Floats) -> str:
        """Why no simulation has a meaning at this point, as far as the first report shows."""
        try:
            plan = self.sweep(np.tile(point, (_PROBES, 1)), 0, list(self.expected), range(_PROBES))
            self.check_shares(self.plan_at(point))
        except ValueError as error:
            return str(error)
        plan = plan.until(self.times[min(max(self.data_rows[0], 1), self.times.size - 1)])
        for replicate in range(_PROBES):
            try:
                Job(plan, range(replicate, replicate + 1)).run(None, 1)
            except (SimulationError, ValueError) as error:
                reason = str(error)
            else:
                return ""
        return reason


def _simulated(problem: Problem, plan: Plan, first: int, final: bool, effort: Effort) -> Block:
    """Each depends only on its point, the seed and its number. The numbers begin at `first`.

    Its reports are `final`, or else as incomplete as the data.
    """
    count = plan.replicates
    job = Job(plan, range(count), () if final else problem.thinning)
    request = job.request(None, effort.threads, lambda done: effort.report(done / count))
    return job.block(request._replace(first_replicate=first, windows=problem.windows()))


def _reports_in(problem: Problem, plan: Plan, block: Block) -> Floats:
    """[simulation, time, column]"""
    selection, data, count = plan.selection, problem.data, plan.replicates
    reports = np.empty((count, *data.values.shape))
    for (column, name, _, patch), (_, at) in zip(problem.columns(), data.columns, strict=True):
        rows = block.variable(name).reshape(count, problem.times.size, -1)
        place = at if name in selection.observations else patch
        reports[:, :, column] = rows[:, problem.data_rows, place]
        if name in selection.transitions and data.lengths is not None:
            totals = rows[:, :, place].cumsum(axis=1)
            firsts = np.searchsorted(problem.times, data.begins()[:, column])
            reports[:, :, column] = totals[:, problem.data_rows] - totals[:, firsts]
        if name in selection.transitions and problem.data_rows[0] == 0:
            reports[:, 0, column] = 0
    return reports


def simulate_at(
    problem: SimulatedProblem, points: Floats, seed: int, first: int, effort: Effort
) -> Floats:
    plan = problem.sweep(points, seed, list(problem.expected), range(first, first + len(points)))
    return _reports_in(problem, plan, _simulated(problem, plan, first, False, effort))


def reports_at(
    problem: SimulatedProblem, seed: int, batch: tuple[int, Floats], effort: Effort
) -> tuple[Floats, Losses]:
    """Of a batch: the first one's number, and the points. One that fails is NaN throughout."""
    first, points = batch
    try:
        return simulate_at(problem, points, seed, first, effort), Losses()
    except MemoryError:  # rejecting a simulation for that would tie the draws to the machine
        raise
    except (SimulationError, ValueError) as error:
        if len(points) == 1:
            return np.full((1, *problem.data.values.shape), np.nan), Losses(1, str(error))
    edges = sorted({len(points) * part // _PARTS for part in range(_PARTS + 1)})
    parts = [
        reports_at(problem, seed, (first + a, points[a:b]), effort.part(at, len(edges) - 1))
        for at, (a, b) in enumerate(itertools.pairwise(edges))
    ]
    reports, losses = zip(*parts, strict=True)
    return np.concatenate(reports), Losses.total(losses)


class Summariser:
    """Applies a caller's function alike to the data and to simulations, with the same gaps.

    With `named`, the table's columns for patches are (name, patch) even if there is one name.
    """

    def __init__(
        self, problem: Problem, function: Callable[[Any], Any] | None, vectorized: bool, named: bool
    ) -> None:
        if function is not None and not callable(function):
            raise TypeError(
                "summary must be a function such as lambda table: table.sum(), not "
                f"{shown(function)}"
            )
        if vectorized and function is None:
            raise ValueError("vectorized=True describes the summary; give one, or leave it out")
        data = problem.data
        self._function, self._vectorized = function, vectorized
        self._missing = np.isnan(data.values)
        self._index, self._columns = problem.table_labels(named)
        self._size: int | None = None
        self.observed = self._summaries(data.values[None].copy())[0]
        self._size = self.observed.size
        if not self._size or not np.isfinite(self.observed).all():
            raise ValueError(
                f"the summary of the data is {shown(self.observed.tolist())}, but must be one or "
                "more finite numbers; if reports are missing, make it skip NaN"
            )

    def __call__(self, reports: Floats) -> Floats:
        """From [simulation, time, column] to [simulation, number]. NaN stands for no meaning."""
        summaries = np.full((len(reports), self.observed.size), np.nan)
        valid = (np.isfinite(reports) | self._missing).all(axis=(1, 2))
        if valid.any():
            with np.errstate(all="ignore"):
                summaries[valid] = self._summaries(np.where(self._missing, np.nan, reports[valid]))
        return summaries

    def _summaries(self, reports: Floats) -> Floats:
        if self._function is None:
            return reports[:, ~self._missing]
        if self._vectorized:
            found = self._numbers(self._function(reports))
            if found.shape[:1] != (len(reports),):
                raise ValueError(
                    "with vectorized=True the summary takes [simulation, time, column] and returns "
                    f"[simulation, ...], but it turned the shape {reports.shape} into {found.shape}"
                )
            return self._sized(found.reshape(len(reports), -1))
        known: dict[bytes, Floats] = {}  # small counts often repeat
        keys = [simulation.tobytes() for simulation in reports]
        for key, simulation in zip(keys, reports, strict=True):
            if key not in known:
                table = pd.DataFrame(simulation, self._index, self._columns, copy=False)
                known[key] = self._sized(self._numbers(self._function(table)).ravel())
        return np.array([known[key] for key in keys])

    @staticmethod
    def _numbers(found: Any) -> Floats:
        given = list(found.values()) if isinstance(found, dict) else found
        try:
            if isinstance(given, list | tuple) and any(map(np.ndim, given)):
                given = np.concatenate([np.ravel(part) for part in given])
            if given is not None and np.asarray(given).dtype.kind in "biufO":
                return np.array(given, float)
        except (TypeError, ValueError):
            pass
        raise TypeError(f"the summary must return a number or several, not {shown(found)}")

    def _sized(self, found: Floats) -> Floats:
        if self._size not in (None, found.shape[-1]):
            raise ValueError(
                f"the summary gave {self._size} number(s) for the data, but {found.shape[-1]} for "
                "a simulation; make it always give as many"
            )
        return found


def _replayed(
    problem: SimulatedProblem,
    seed: int,
    record: Any,
    final: bool,
    end: float,
    items: Sequence[tuple[int, Floats]],
    effort: Effort,
) -> list[Block]:
    plans = (problem.sweep(point[None], seed, record, [at]).until(end) for at, point in items)
    return [
        _simulated(problem, plan, items[at][0], final, effort.part(at, len(items)))
        for at, plan in enumerate(plans)
    ]


class Replayer(NamedTuple):
    """Stands in for a Sampler where there is no likelihood to filter by."""

    problem: SimulatedProblem
    points: Floats
    numbers: NDArray[np.int64]  # of the simulation at each point
    simulation_seed: int
    seed: int
    resources: Resources

    def stopping(self, problem: Any, time: float) -> Replayer:
        if self.problem.method in ("tau", "binomial"):  # whose steps end at a mark
            raise ValueError(
                f"the forecast or a report's window begins at {problem.data.shown_time(time)}, "
                "where ABC's simulations did not stop; keep to the data's rows and their spacing"
            )
        return self._replace(problem=problem)

    def _replay(
        self, count: int, record: Any, final: bool = True, end: float | None = None
    ) -> tuple[Plan, Block]:
        """The simulations of some draws, shuffled so that any slice is a fair sample."""
        chosen = stream(self.seed, Purpose.CHOICE, 2).permutation(spaced(len(self.points), count))
        numbers, firsts, sources = np.unique(self.numbers[chosen], True, True)
        items = list(zip(numbers.tolist(), self.points[chosen[firsts]], strict=True))
        tasks = [items[at : at + _IN_A_TASK] for at in range(0, len(items), _IN_A_TASK)]
        end = self.problem.times[-1] if end is None else end
        replay = functools.partial(
            _replayed, self.problem, self.simulation_seed, record, final, end
        )
        with Workers(self.resources, len(items), "draws", self.problem.plan) as workers:
            made = [one for batch in workers.map(replay, tasks, _IN_A_TASK) for one in batch]
        origins = [(self.simulation_seed, number) for number in self.numbers[chosen].tolist()]
        drawn = self.numbers[chosen], self.simulation_seed
        plan = self.problem.sweep(self.points[chosen], self.seed, record, *drawn).until(end)
        plan = with_own_scores(plan, origins)
        block = in_memory(Chain([made[source] for source in sources]), plan.selection.variables)
        if plan.walks and end < self.problem.times[-1]:
            owners = self.numbers[chosen, None, None]
            saved = with_kept_steps(
                block.log("checkpoints"), self.problem.times[-1:], owners, self.simulation_seed
            )
            block = block._replace(logs={**block.logs, "checkpoints": saved})
        return plan, block._replace(replicates=range(count))

    def simulated_reports(self) -> Floats:
        replayed = self._replay(_PLOTTED, list(self.problem.expected), final=False)
        return _reports_in(self.problem, *replayed)

    def filtered_plan(self, count: int, record: Any) -> Plan:
        return self._renewed(*self._replay(count, record))

    def branch(self, count: int, record: Any, time: float) -> tuple[Plan, list[NDArray[Any]]]:
        names = self.problem.system.transition_names
        plan, block = self._replay(count, names, end=time)
        plan = self._renewed(plan, block)._replace(record=record)
        return plan, [block.variable(name)[:, -1].reshape(count, -1) for name in names]

    def paths(self, count: int, record: Any, names: list[str]) -> tuple[Plan, Block]:
        plan, block = self._replay(count, record)
        plan = self._renewed(plan, block)
        assert plan.legs[0].filtered
        logs = {**block.logs, "checkpoints": Ragged(*plan.legs[0].filtered)}
        return plan, cleared_first_row(plan, block._replace(logs=logs))

    def _renewed(self, plan: Plan, block: Block) -> Plan:
        """The plan that ends in the block's states, with fresh random streams."""
        checkpoints = block.log("checkpoints")
        # A state also holds waits and clocks, which copies of one simulation must not share. The
        # engine draws them again in a run of no length, as it does for the particles of a filter.
        saved = Saved(*checkpoints, [], _EVERY_INTERVENTION, restructured=False, renewed=True)
        request = Job(plan, range(plan.replicates)).request(saved, 1, None)
        request = request._replace(
            times=plan.legs[0].times[-1:],
            seed=new_seed(stream(self.seed, Purpose.CHOICE, 1)),
            selection=Selection([], [], [], []),
        )
        return plan.filtered_to(*run_in_core(request).checkpoints)
