"""A posterior that is made of the simulations which came closest to the data."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from epijump._fit.bayes.diagnostics import LEAST_GOOD_SIZE, Diagnosis
from epijump._fit.bayes.replay import Replayer
from epijump._fit.bayes.result import Posterior
from epijump._fit.bayes.simulations import SimulatedProblem
from epijump._fit.bayes.smc import Generations, simulation_seed
from epijump._fit.bayes.streams import Purpose, resampled, stream
from epijump._fit.bayes.summaries import Summariser
from epijump._fit.draws import Sampler
from epijump._fit.ledger import journal_for
from epijump._fit.workers import Workers
from epijump._store.fit_file import Record
from epijump._store.hdf5_reading import UnreadableFileError
from epijump._support.checks import Floats, finite_number, flag, whole_number
from epijump._support.machine import require_memory
from epijump._support.seeds import checked_seed
from epijump._support.warning import warn

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_DEFAULT_DRAWS, _SIMULATIONS_FOR_A_DRAW = 2000, 150
_PARTICLES = 1000  # in the filters of a forecast
_PLOTTED = 500
_LARGEST_BUDGET = 2**31

Summary = Callable[[Any], Any] | None


class AbcPosterior(Posterior):
    """A Posterior by ABC. Its draws are the last generation, resampled to equal weights.

    Attributes:
        tolerance: The distance from the data within which that generation lies.
        simulations: How many were made in all.
    """

    algorithm = "abc"
    _problem: SimulatedProblem

    def __init__(self, problem: SimulatedProblem, record: Record, summary: Summary = None) -> None:
        last, random = record.state["last"], stream(record.seed, Purpose.CHOICE, 0)
        chosen = resampled(last["weights"], record.settings["draws"], random)
        super().__init__(problem, record, last["positions"][None, chosen])
        self._numbers, self._summary = last["numbers"][chosen], summary
        self.tolerance, _, self._size = map(float, record.state["history"][-1])
        self.simulations = int(record.state["simulations"])

    @property
    def generations(self) -> pd.DataFrame:
        """For each, its `tolerance`, the `simulations` so far and the `ess` of its weights."""
        import pandas as pd

        columns = ["tolerance", "simulations", "ess"]
        return pd.DataFrame(self._record.state["history"], columns=columns).rename_axis(
            "generation"
        )

    def resume(
        self,
        *,
        budget: int | None = None,
        summary: Summary = None,
        threads: int | None = None,
        executor: Any = None,
        out: Any = None,
        progress: bool | None = None,
    ) -> AbcPosterior:
        """Goes on until `budget` simulations have been made in all, and returns a new Posterior.

        It has the bits of one unbroken call. By default an unfinished job is finished, and the
        budget of a finished one is doubled. A file holds no function, so after `load` give the
        same `summary` again.
        """
        record, summary = self._record, self._summary if summary is None else summary
        settings = record.settings
        if summary is None and settings["summarised"]:
            raise ValueError("a file cannot hold the summary; give the same function as summary=")
        summarise = Summariser(self._problem, summary, settings["vectorized"], settings["named"])
        if not np.array_equal(summarise.observed, settings["summary"]):
            raise ValueError("this is another summary than the posterior was made with; give that")
        if budget is None:
            budget = record.state["budget"] * (1 + record.state["finished"])
        workers = threads, executor, progress
        return approximate(self._problem, record, False, summary, budget, out, *workers)

    def _sampler(self, seed: int, **workers: Any) -> Any:
        if self._problem.has_likelihood:
            return Sampler(self._problem, self._points, _PARTICLES, seed, **workers)
        own = simulation_seed(self.seed)
        return Replayer(self._problem, self._points, self._numbers, own, seed, **workers)

    def _draw_data(self, sampler: Any, *choices: Any) -> Axes:
        from epijump._fit.data_plot import draw_simulated

        if self._problem.has_likelihood:
            return super()._draw_data(sampler, *choices)
        return draw_simulated(self._problem, sampler.draw(_PLOTTED).reports, *choices)

    def _diagnose(self, draws: Floats) -> Diagnosis:
        error = float(draws.std()) / math.sqrt(self._size)
        return Diagnosis(error, self._size, self._size, math.nan)

    def _method(self) -> str:
        count = len(self._record.state["history"])
        return (
            f"by ABC\n  {self.draws:,} draws within a tolerance of {self.tolerance:.3g}, from "
            f"{self.simulations:,} simulations in {count} generation(s)"
        )

    def _doubts(self) -> list[str]:
        state, doubts = self._record.state, []
        if not state["finished"]:
            doubts.append("the job is unfinished; run the same call again, or use resume()")
        elif state["next"] and self.tolerance <= self._record.settings["tolerance"]:
            doubts.append(
                f"ABC stopped at its budget of {state['budget']:,} simulations. It had reached its "
                f"tolerance, but with an effective sample size of only {self._size:.0f}; go on "
                f"with resume(budget={2 * state['budget']})"
            )
        elif state["next"]:
            doubts.append(
                f"ABC stopped at its budget of {state['budget']:,} simulations, with a tolerance "
                f"of {self.tolerance:.3g}, so the posterior may be too wide. Go on with "
                f"resume(budget={2 * state['budget']}), or run it again with a summary of fewer "
                "numbers or a larger tolerance="
            )
        if self._size < LEAST_GOOD_SIZE:
            doubts.append(
                f"the effective sample size is {math.floor(self._size)}, below {LEAST_GOOD_SIZE}; "
                "run it again with more draws="
            )
        return doubts


def checked_settings(
    problem: SimulatedProblem,
    summary: Summary,
    vectorized: Any,
    named: bool,
    draws: Any,
    tolerance: Any,
) -> dict[str, Any]:
    goal = 0.0 if tolerance is None else finite_number("tolerance", tolerance)
    if goal < 0:
        raise ValueError(f"tolerance is a distance, so it must be 0 or more, not {tolerance}")
    fewest = 10 * len(problem.unknowns)
    vectorized = flag("vectorized", vectorized)
    return {
        "draws": _DEFAULT_DRAWS if draws is None else whole_number("draws", draws, fewest),
        "tolerance": goal,
        "summarised": summary is not None,
        "vectorized": vectorized,
        "named": named,
        "summary": Summariser(problem, summary, vectorized, named).observed,
    }


def approximate(
    problem: SimulatedProblem,
    record: Record,
    any_seed: bool,
    summary: Summary,
    budget: int | None,
    out: Any,
    threads: int | None,
    executor: Any,
    progress: bool | None,
) -> AbcPosterior:
    """Goes on from the record's state, or from what `out` holds."""
    settings, draws = record.settings, record.settings["draws"]
    width = settings["summary"].size + len(problem.unknowns)
    require_memory(f"ABC with {draws:,} draws", 64.0 * draws * width, "Use fewer draws.")
    budget = min(_SIMULATIONS_FOR_A_DRAW * draws, _LARGEST_BUDGET) if budget is None else budget
    budget = whole_number(f"with {draws:,} draws, the budget", budget, 2 * draws, _LARGEST_BUDGET)
    summarise = Summariser(problem, summary, settings["vectorized"], settings["named"])
    with (
        Workers(threads, executor, progress, budget, "simulations") as workers,
        journal_for(problem, record, out, any_seed) as journal,
    ):
        Generations(problem, summarise, journal, workers).run(budget)
    state = journal.record.state
    count, first_problem = state["losses"]
    losses = (
        f"{count:,} of {state['simulations']:,} simulations turned meaningless and were rejected. "
        f"The first: {first_problem}"
    )
    if not state["last"]:
        raise ValueError(
            f"ABC used up its budget before it had {draws:,} draws; mend the model, the priors or "
            f"the summary, or give a larger budget=. {losses}"
        )
    found = AbcPosterior(problem, journal.record, summary)
    warn(losses * bool(count), *found._doubts())
    return found


def from_record(record: Record) -> AbcPosterior:
    if not record.state.get("last"):
        raise UnreadableFileError("the job has not finished a generation; run the same call again")
    problem, last = SimulatedProblem.from_description(record.problem), record.state["last"]
    shape = len(last["weights"]), len(problem.unknowns)
    whole_number("draws", record.settings["draws"], 1, shape[0])
    fits = last["weights"].shape == last["numbers"].shape == shape[:1]
    if not (fits and last["positions"].shape == shape and np.isfinite(last["positions"]).all()):
        raise ValueError("the draws do not fit their description")
    return AbcPosterior(problem, record._replace(seed=checked_seed(record.seed)))
