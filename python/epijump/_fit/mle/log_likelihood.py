"""The likelihood of data under a model, and the hidden states that they point to."""

from __future__ import annotations

import functools
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from epijump._fit.jobs.losses import Losses, losses_in
from epijump._fit.jobs.task_log import Outcome, TaskLog, finished_record
from epijump._fit.jobs.workers import Effort, Workers, seed_for
from epijump._fit.likelihood.averaging import average
from epijump._fit.likelihood.functions import checked_particles, filter_of
from epijump._fit.predict.draws import Sampler
from epijump._fit.predict.forecast import forecast
from epijump._fit.predict.states import filtered, paths
from epijump._fit.problem.problem import Problem
from epijump._model.interventions import Intervention
from epijump._model.system import Simulable
from epijump._plan.methods import refuse_unknown_keywords
from epijump._result.result import Result
from epijump._store.fit_file import Record, write_record
from epijump._store.hdf5_reading import UnreadableFileError
from epijump._support.checks import Floats, whole_number
from epijump._support.machine import require_memory
from epijump._support.seeds import checked_seed
from epijump._support.warning import warn

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_LARGEST_GOOD_ERROR = 2.0


class Likelihood:
    """What `log_likelihood` returns.

    Attributes:
        value: The logarithm of the filters' mean likelihood.
        standard_error: Its Monte Carlo error: 0 for the ODE, and NaN with one filter.
        terms: For each row of the data, its log-likelihood given the rows before. They add up to
            `value`.
        effective_sizes: For each row, how many of a filter's particles fit it, in effect. With
            blocks it is that of the worst.
        particles: How many each filter had.
        seed: The seed, which may have been drawn.
    """

    def __init__(
        self, problem: Problem, point: Floats, particles: int, seed: int, state: Mapping[str, Any]
    ) -> None:
        self._problem, self._point, self._state = problem, point, state
        shape = -1, problem.times.size, problem.blocks
        terms, sizes = state["terms"].reshape(shape), state["sizes"].reshape(shape)
        self._average = average(list(terms))
        exact = problem.method == "ode"
        self.particles, self.seed = 1 if exact else particles, seed
        self.value = float(self._average.terms.sum())
        self.standard_error = 0.0 if exact else self._average.standard_error
        rows = problem.data_rows  # the others may have lost particles, and count towards the next
        by_row = self._average.terms.sum(axis=1)
        self.terms: Floats = np.add.reduceat(by_row, np.append(0, rows[:-1] + 1))
        self.effective_sizes: Floats = sizes.mean(axis=0)[rows].min(axis=1)

    @property
    def times(self) -> Floats:
        """The times of the data's rows. With dates, they are days since the start."""
        return self._problem.data.times

    @property
    def dates(self) -> pd.DatetimeIndex | None:
        """The date of each row, or None if the data have plain numbers."""
        calendar = self._problem.data.calendar
        return calendar.dates(self.times) if calendar else None

    @property
    def _seeds(self) -> list[int]:
        """With these, each filter can be run again to keep more of it."""
        return [seed_for(self.seed, each) for each in range(len(self._state["terms"]))]

    def _sampler(self, seed: int | None = None, **workers: Any) -> Sampler:
        """With the likelihood's own filters, unless there is another seed."""
        problem, own = self._problem, seed is None or seed == self.seed
        terms = self._state["terms"].reshape(-1, problem.times.size, problem.blocks)
        return Sampler(
            problem,
            self._point,
            self.particles,
            self.seed if own else checked_seed(seed),
            filters=len(terms),
            terms=terms if own else None,
            **workers,
        )

    def filtered(
        self,
        name: str,
        q: ArrayLike | None = None,
        *,
        threads: int | None = None,
        executor: Any = None,
        progress: bool | None = None,
    ) -> Floats:
        """Returns a variable's mean at each row of the data, given the reports up to that row.

        The array is [row], and then any axes of patches. `name` is a compartment, a definition, or
        a transition for its firings since the previous row. With `q` it holds that quantile in
        place of the mean, and with a list of them it is [quantile, row, ...].
        """
        sampler = self._sampler(threads=threads, executor=executor, progress=progress)
        return filtered(sampler, name, q)

    def trajectories(
        self,
        replicates: int | None = None,
        *,
        record: Iterable[str] | Mapping[str, Any] | None = None,
        seed: int | None = None,
        threads: int | None = None,
        executor: Any = None,
        progress: bool | None = None,
    ) -> Result:
        """Returns whole paths given all the data, as a Result that begins at the start.

        By default there are 1,000, or fewer if those would take more than a gigabyte. They come
        from the likelihood's own filters, or with `seed` from new ones. Paths share ancestors, so
        their early rows have few distinct values unless the particles are many.
        """
        sampler = self._sampler(seed, threads=threads, executor=executor, progress=progress)
        return paths(sampler, replicates, record)

    def forecast(
        self,
        times: ArrayLike | Iterable[Any],
        *,
        replicates: int | None = None,
        parameters: Mapping[str, Any] | None = None,
        interventions: Iterable[Intervention] = (),
        record: Iterable[str] | Mapping[str, Any] | None = None,
        events: bool = False,
        seed: int | None = None,
        threads: int | None = None,
        executor: Any = None,
        progress: bool | None = None,
    ) -> Result:
        """Returns a Result whose replicates go on from states filtered to the last report.

        `times` are numbers or dates, from the last report on. New `parameters` and added
        `interventions` apply from the last report. There are 1,000 replicates by default, and those
        of two forecasts with the same `seed` are paired. Without one it is the likelihood's.
        """
        sampler = self._sampler(seed, threads=threads, executor=executor, progress=progress)
        return forecast(sampler, times, replicates, parameters, interventions, record, events)

    def plot(
        self,
        names: str | Sequence[str] | None = None,
        *,
        patches: Any = None,
        bands: Sequence[float] = (0.5, 0.95),
        forecast: Result | Mapping[str, Result] | None = None,
        ax: Any = None,
        threads: int | None = None,
        executor: Any = None,
        progress: bool | None = None,
    ) -> Axes:
        """Draws the data over bands of the reports that the filtered states would give.

        There is a panel for each column of the data, or for the observations in `names` and the
        `patches`, and one for the effective sample sizes. `forecast` adds the fan of a forecast, or
        of several by name. `ax` is an Axes for each panel. Returns the first panel.
        """
        from epijump._fit.predict.data_plot import draw_data

        sampler = self._sampler(threads=threads, executor=executor, progress=progress)
        return draw_data(sampler, names, patches, bands, forecast, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes an HDF5 file for `load`, with the model and the data."""
        settings = {"particles": self.particles, "filters": len(self._seeds)}
        state = {**self._state, **({"point": self._point} if self._point.size else {})}
        described = self._problem.description()
        write_record(path, Record("likelihood", self.seed, described, settings, state))

    def _doubt(self) -> str:
        """What is wrong with the estimate, if anything."""
        data = self._problem.data
        if self.value == -np.inf:
            time = data.shown_time(self.times[np.isneginf(self.terms).argmax()])
            return (
                "the log-likelihood is -inf, because no particle could have given the data at "
                f"{time}; check the parameters and that report, or "
                + self._problem.advice_if_impossible()
            )
        if self.standard_error > _LARGEST_GOOD_ERROR:
            row = self.effective_sizes.argmin()
            return (
                f"the log-likelihood has a standard error of {self.standard_error:.3g}, and is "
                f"probably too low. Only {self.effective_sizes[row]:.1f} of {self.particles:,} "
                f"particles fit the data at {data.shown_time(self.times[row])}; check that report, "
                f"or use more particles{self._problem.advice_of_blocks()}"
            )
        return ""

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        data = self._problem.data
        heading = f"Log-likelihood {self.value:.2f}"
        source = (
            f"{np.isfinite(data.values).sum():,} reports, starting at {data.shown_time(data.start)}"
        )
        if self._problem.method == "ode":
            return f"{heading} of {source} (exact, by the ODE)"
        row = self.effective_sizes.argmin()
        error = f" ± {self.standard_error:.2f}" * bool(np.isfinite(self.standard_error))
        return (
            f"{heading}{error} of {source}\n"
            f"  {len(self._seeds)} filter(s) of {self.particles:,} particles, "
            f"method {self._problem.method!r}, seed {self.seed}\n"
            f"  least effective sample size: {self.effective_sizes[row]:,.0f}, "
            f"at {data.shown_time(self.times[row])}"
        )


def _one_pass(
    problem: Problem, point: Floats, particles: int, seed: int, effort: Effort
) -> Outcome:
    passed = filter_of(problem).run(point, particles, seed, effort)
    losses = Losses().plus([passed])
    return {"terms": passed.terms, "sizes": passed.effective_sizes, **losses._asdict()}


def checked_filters(problem: Problem, filters: Any) -> int:
    count = whole_number("filters", filters, 1, 10**6)
    size = count * (3000 + 64 * problem.times.size * problem.blocks)  # a task, and its terms
    if problem.method != "ode":
        require_memory(f"the terms of {count:,} filters", size, "Use fewer filters.")
    return count


def run_filters(
    problem: Problem,
    point: Floats,
    particles: int,
    filters: int,
    seed: int,
    log: TaskLog,
    worth: float,
) -> dict[str, Any]:
    """The state of a Likelihood. Together, the filters are `worth` so many units of progress."""
    seeds = [seed_for(seed, each) for each in range(1 if problem.method == "ode" else filters)]
    passes = log.map(functools.partial(_one_pass, problem, point, particles), seeds, worth)
    stacked = {name: np.array([each[name] for each in passes]) for name in ("terms", "sizes")}
    return stacked | losses_in(*passes)._asdict()


def from_record(record: Record) -> Likelihood:
    if "terms" not in record.state:
        raise UnreadableFileError("the likelihood has not finished; run the same call again")
    problem = Problem.from_description(record.problem)
    particles = checked_particles(record.settings["particles"])
    point = np.reshape(record.state.get("point", problem.centre), problem.centre.shape)
    return Likelihood(problem, point, particles, checked_seed(record.seed), record.state)


def log_likelihood(
    model: Simulable,
    initial: Mapping[str, Any],
    data: Any,
    *,
    start: Any = None,
    particles: int = 2000,
    filters: int = 4,
    method: str = "exact",
    seed: int | None = None,
    parameters: Mapping[str, Any] | None = None,
    interventions: Iterable[Intervention] = (),
    floor: float = 0.0,
    blocks: bool | Iterable[Any] = False,
    ages: Mapping[str, Any] | None = None,
    threads: int | None = None,
    executor: Any = None,
    out: Any = None,
    progress: bool | None = None,
    **options: float | None,
) -> Likelihood:
    """Estimates how probable the data are under a model with observations, by particle filters.

    Returns a Likelihood, with the `value`, its `standard_error`, and the states behind the data.

    Args:
        data: A pandas table indexed by time or date with a column for each observation, or the
            path of a CSV file. For patches the columns are (observation, patch), or just the patch
            if there is one observation. A report of a transition covers its row's period, or with
            plain times all the time since the row before, so mark a missing one with NaN.
        start: When the initial counts hold. By default, where the first report's time begins.
        particles: In each filter. With method="ode" the result is exact, and needs none.
        filters: How many are run and averaged.
        floor: Added to each report's probability, so that no outlier rules out all particles.
        blocks: True to resample each patch by itself, or lists of patches to resample together.
        out: An HDF5 file that keeps each finished filter. The same call goes on with it.
        options: Those of the method, such as `dt`. The other arguments are those of `simulate`.

    >>> import pandas as pd
    >>> arrival = ej.Transition("-> X", rate="r")
    >>> seen = ej.Binomial("arrival", 0.5)
    >>> model = ej.Model(["X"], {"r": 10}, {"arrival": arrival}, observations={"seen": seen})
    >>> data = pd.DataFrame({"seen": [3, 7, 4]}, index=[1, 2, 3])
    >>> round(ej.log_likelihood(model, {}, data, start=0, particles=20_000, seed=1).value, 1)
    -6.0
    """
    refuse_unknown_keywords("log_likelihood", options)
    problem = Problem(
        model,
        initial,
        data,
        {},
        start=start,
        method=method,
        options=options,
        parameters=parameters,
        interventions=interventions,
        ages=ages,
        floor=floor,
        blocks=blocks,
    )
    particles, filters = checked_particles(particles), checked_filters(problem, filters)
    filter_of(problem)  # refuses bad input before a task is sent
    filters = 1 if problem.method == "ode" else filters
    settings = {"particles": particles, "filters": filters}

    def work(log: TaskLog) -> dict[str, Any]:
        return run_filters(problem, problem.centre, particles, filters, log.seed, log, filters)

    with Workers(threads, executor, progress, filters, "filters") as workers:
        record = finished_record("likelihood", problem, settings, seed, out, workers, work)
    found = Likelihood(problem, problem.centre, particles, record.seed, record.state)
    warn(losses_in(record.state).of_particles(), found._doubt())
    return found
