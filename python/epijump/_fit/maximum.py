"""The parameters under which the data are most likely."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from epijump._fit.filters import checked_particles, filter_of
from epijump._fit.ledger import Ledger
from epijump._fit.likelihood import Likelihood, likelihood_at, meaningless_warning
from epijump._fit.prior_check import check_priors
from epijump._fit.problem import Problem
from epijump._fit.search import ROUNDS, Search, spread_starts
from epijump._fit.workers import Workers, checked_seed, seed_for
from epijump._model.interventions import Intervention
from epijump._model.system import Simulable
from epijump._plan.methods import refuse_unknown_keywords
from epijump._store.fit_file import Record, journal_at, write_record
from epijump._store.hdf5_reading import UnreadableFileError
from epijump._support.checks import whole_number

if TYPE_CHECKING:
    import pandas as pd

_MORE_AT_THE_END = 3  # times the particles of the search, if they were not given


class Fit:
    """What `fit` returns.

    Attributes:
        log_likelihood: A Likelihood at the estimate, from filters that had no part in choosing it.
        seed: The seed, which may have been drawn.
    """

    def __init__(self, problem: Problem, record: Record) -> None:
        self._problem, self._record, self._found = problem, record, record.state
        self.seed = checked_seed(record.seed)
        self._position = self._found["points"][self._found["best"]]
        self._values = problem.unknowns.values(self._position)
        final = self._found["final"]
        self.log_likelihood = Likelihood(
            problem,
            self._values,
            checked_particles(final["particles"]),
            seed_for(self.seed, 2),
            final,
        )

    @property
    def parameters(self) -> dict[str, Any]:
        """The estimates, and the `parameters` that were given, as `simulate` takes them."""
        return self._problem.unknowns.parameters(self._values) | dict(self._problem.fixed)

    @property
    def starts(self) -> pd.DataFrame:
        """A table of where each start ended, with the estimate first and then by likelihood."""
        import pandas as pd

        unknowns, found = self._problem.unknowns, self._found
        table = pd.DataFrame(
            np.hstack([unknowns.values(found["points"]), found["scores"]]),
            columns=[*unknowns.labels, "log_likelihood", "standard_error"],
        )
        return table.rename_axis("start")

    def forecast(self, *arguments: Any, **keywords: Any) -> Any:
        """Returns a Result that goes on from the last report, as `Likelihood.forecast` does."""
        return cast(Any, self.log_likelihood).forecast(*arguments, **keywords)

    def trajectories(self, *arguments: Any, **keywords: Any) -> Any:
        """Returns a Result with paths behind the data, as `Likelihood.trajectories` does."""
        return cast(Any, self.log_likelihood).trajectories(*arguments, **keywords)

    def plot(self, *arguments: Any, **keywords: Any) -> Any:
        """Draws the data over the fitted bands, and returns what `Likelihood.plot` does."""
        return cast(Any, self.log_likelihood).plot(*arguments, **keywords)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes an HDF5 file that `load` opens."""
        write_record(path, self._record._replace(problem=self._problem.description()))


def from_record(record: Record) -> Fit:
    if "final" not in record.state:
        raise UnreadableFileError("the fit has not finished; run the same call again")
    return Fit(Problem.from_description(record.problem), record)


def fit(
    model: Simulable,
    initial: Mapping[str, Any],
    data: Any,
    unknown: Mapping[str, Any],
    *,
    start: Any = None,
    starts: int | Sequence[Mapping[str, Any]] = 10,
    iterations: int = 20,
    particles: int | None = None,
    filters: int = 8,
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
) -> Fit:
    """Finds the parameters under which the data are most likely, by iterated filtering.

    Returns a Fit, with the `parameters`, their `log_likelihood`, profiles and forecasts. With
    method="ode" an optimiser takes the place of the filters. A poor fit gives a warning.

    >>> import pandas as pd
    >>> from epijump import Binomial, Model, Transition, Uniform
    >>> model = Model(
    ...     ["X"],
    ...     {"r": 1},
    ...     {"arrival": Transition("-> X", rate="r")},
    ...     observations={"seen": Binomial("arrival", 0.5)},
    ... )
    >>> data = pd.DataFrame({"seen": [3, 7, 4]}, index=[1, 2, 3])
    >>> round(fit(model, {}, data, {"r": Uniform(1, 30)}, start=0, seed=1).parameters["r"])
    9

    Args:
        unknown: A distribution for each parameter to find, or a PerPatch of one. It gives the
            range and the starting points, and has no weight in the estimate.
        starts: How many searches begin, spread over the distributions. Or a dict of values for
            each; an unknown that it leaves out is drawn.
        iterations: Passes through the data in each round of the search, of which there are 4 to 8.
        particles: In each filter. By default they are chosen from the noise that is measured.
        filters: How many measure the log-likelihood at the estimate.
        out: An HDF5 file that keeps the work. The same call goes on with it, and `load` opens it.
        options: Those of the method, such as `dt`. The other arguments are those of
            `log_likelihood`.
    """
    refuse_unknown_keywords("fit", options)
    problem = Problem(
        model,
        initial,
        data,
        unknown,
        start=start,
        method=method,
        options=options,
        parameters=parameters,
        interventions=interventions,
        ages=ages,
        floor=floor,
        blocks=blocks,
    )
    settings: dict[str, Any] = {
        "starts": whole_number("starts", starts, 1, 10**5),
        "iterations": whole_number("iterations", iterations, 1, 10**6),
        "particles": None if particles is None else checked_particles(particles),
        "filters": whole_number("filters", filters, 1, 10**6),
    }
    check_priors(problem, filter_of(problem).objection)
    described = {} if out is None else problem.description()
    wanted = Record("fit", checked_seed(seed), described, settings, {})
    with (
        Workers(threads, executor, progress, ROUNDS + 1, "rounds") as workers,
        journal_at(out, wanted, seed is None) as journal,
    ):
        if "final" not in journal.record.state:
            ledger = Ledger(workers, journal, out is not None)
            journal.keep(_find(problem, settings, journal.record.seed, ledger))
    best, state = Fit(problem, journal.record), journal.record.state
    if state["meaningless"]:
        warnings.warn(
            meaningless_warning(state["meaningless"], state["first_problem"]), stacklevel=2
        )
    return best


def _find(
    problem: Problem, settings: Mapping[str, Any], seed: int, ledger: Ledger
) -> dict[str, Any]:
    search = Search(problem, settings["iterations"], settings["particles"], seed, ledger)
    found = search.run(spread_starts(problem, settings["starts"], seed))
    values = problem.unknowns.values(found["points"][found["best"]])
    particles, filters = settings["particles"], settings["filters"]
    particles = particles or _MORE_AT_THE_END * found["particles"]
    final = likelihood_at(
        problem, values, particles, filters, seed_for(seed, 2), ledger.workers, 1 / filters
    )
    return {
        **found,
        "final": {**final._state, "particles": particles},
        **ledger.troubles(final._state),
    }
