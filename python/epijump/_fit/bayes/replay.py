"""Makes the simulations that ABC accepted again, for forecasts and plots."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epijump._compile.records import Selection
from epijump._fit.bayes.simulations import Simulated, SimulatedProblem, simulate_at
from epijump._fit.bayes.streams import Purpose, new_seed, stream
from epijump._fit.draws import lists_at, spaced, with_own_scores
from epijump._fit.problem import Problem
from epijump._fit.workers import Effort, Workers
from epijump._plan.plan import Plan
from epijump._run.block import Ragged
from epijump._run.core_call import Saved, run_in_core
from epijump._run.execute import Job
from epijump._support.checks import Floats

_IN_A_TASK = 100
_EVERY_INTERVENTION = 2**32


def _replayed(
    problem: SimulatedProblem, seed: int, items: Sequence[tuple[int, Floats]], effort: Effort
) -> list[Simulated]:
    return [
        simulate_at(problem, point[None], seed, number, effort.part(at, len(items)))
        for at, (number, point) in enumerate(items)
    ]


class Replayed(NamedTuple):
    problem: SimulatedProblem
    points: Floats
    reports: Floats  # [replicate, time, column]
    checkpoints: Ragged
    origins: Sequence[tuple[int, int]]  # the seed and the number of each simulation

    def plan(self, problem: Problem, seed: int, record: Any) -> Plan:
        """Its one leg covers the data, and ends in the states of the simulations."""
        plan = with_own_scores(self.problem.sweep(self.points, seed, record), self.origins)
        # A state also holds waits and clocks, which copies of one simulation must not share. The
        # engine draws them again in a run of no length, as it does for the particles of a filter.
        saved = Saved(*self.checkpoints, [], _EVERY_INTERVENTION, restructured=False, renewed=True)
        request = Job(plan, range(plan.replicates)).request(saved, 1, None)
        request = request._replace(
            times=problem.times[-1:],
            seed=new_seed(stream(seed, Purpose.CHOICE, 1)),
            selection=Selection([], [], [], []),
        )
        return plan.filtered_to(*run_in_core(request).checkpoints)


class Replayer(NamedTuple):
    """Stands in for a Sampler where there is no likelihood to filter by."""

    problem: SimulatedProblem
    points: Floats
    numbers: NDArray[np.int64]  # of the simulation at each point
    simulation_seed: int
    seed: int
    threads: int | None
    executor: Any
    progress: bool | None

    def with_marks(self, marks: Floats) -> "Replayer":
        if self.problem.method in ("tau", "binomial"):  # whose steps end at a mark
            raise ValueError(
                f"a report needs a window that begins at {self.problem.data.shown_time(marks[0])}, "
                "where ABC's simulations did not stop; keep the spacing of the data's rows"
            )
        return self._replace(problem=self.problem.with_marks(marks))

    def draw(self, count: int) -> Replayed:
        """In a random order, so that any slice of the replicates is a fair sample."""
        chosen = stream(self.seed, Purpose.CHOICE, 2).permutation(spaced(len(self.points), count))
        numbers, firsts, sources = np.unique(self.numbers[chosen], True, True)
        items = list(zip(numbers.tolist(), self.points[chosen[firsts]], strict=True))
        tasks = [items[at : at + _IN_A_TASK] for at in range(0, len(items), _IN_A_TASK)]
        replay = functools.partial(_replayed, self.problem, self.simulation_seed)
        with Workers(self.threads, self.executor, self.progress, len(items), "draws") as workers:
            made = [one for each in workers.map(replay, tasks, _IN_A_TASK) for one in each]
        return Replayed(
            self.problem,
            self.points[chosen],
            np.concatenate([each.reports for each in made])[sources],
            lists_at([each.checkpoints for each in made], sources, 0 * sources),
            [(self.simulation_seed, each) for each in self.numbers[chosen].tolist()],
        )
