"""The parameters under which the data are most likely."""

from __future__ import annotations

import functools
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from epijump._fit.climbing import check_climbs
from epijump._fit.filters import checked_particles, filter_of
from epijump._fit.ledger import Ledger, finished_record
from epijump._fit.likelihood import Likelihood, checked_filters, run_filters
from epijump._fit.losses import losses_in
from epijump._fit.maximum_doubts import agreeing, doubts
from epijump._fit.misfit import report_chances
from epijump._fit.prior_check import check_priors
from epijump._fit.problem import Problem
from epijump._fit.profile import Profile, profile_of
from epijump._fit.profile_curve import plain_cutoff
from epijump._fit.search import ROUNDS, Search
from epijump._fit.starts import checked_starts, starting_positions
from epijump._fit.workers import Workers, seed_for
from epijump._model.interventions import Intervention
from epijump._model.system import Simulable
from epijump._plan.methods import refuse_unknown_keywords
from epijump._plan.selection import listed_names
from epijump._result.result import Result
from epijump._store.fit_file import Record, write_record
from epijump._store.hdf5_reading import UnreadableFileError
from epijump._support.checks import shown, whole_number
from epijump._support.checks import unknown as unknown_name
from epijump._support.seeds import checked_seed
from epijump._support.warning import warn

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_MOST_LINES, _MOST_PANELS = 24, 36
_MORE_AT_THE_END = 3  # times the particles of the search, if they were not given


class Fit:
    """What `fit` returns.

    Attributes:
        log_likelihood: A Likelihood at the estimate, from filters that had no part in choosing it.
        warnings: The signs of a poor fit that were found, as sentences.
        particles: How many the search used near the top.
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
        self.particles = 1 if problem.method == "ode" else self._found["particles"]
        self.warnings = list(doubts(problem, self._found, self.log_likelihood))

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
        table["iterations"] = [len(each) - 1 for each in found["traces"]]
        order = np.lexsort((-found["scores"][:, 0], np.arange(len(table)) != found["best"]))
        return table.rename_axis("start").iloc[order]

    def _scalars(self, name: Any) -> list[int]:
        """Those of an unknown, or the one with a label such as "rho[London]"."""
        unknowns = self._problem.unknowns
        if not isinstance(name, str):
            raise TypeError(f'name an unknown, such as "{unknowns.labels[0]}", not {shown(name)}')
        for each in unknowns.each:
            if each.name == name:
                return list(range(len(unknowns))[each.part])
        if name not in unknowns.labels:
            raise ValueError(unknown_name("fitted parameter", name, unknowns.labels))
        return [unknowns.labels.index(name)]

    def profile(
        self,
        name: str,
        patch: Any = None,
        *,
        points: int = 16,
        level: float = 0.99,
        particles: int | None = None,
        iterations: int | None = None,
        seed: int | None = None,
        threads: int | None = None,
        executor: Any = None,
        out: Any = None,
        progress: bool | None = None,
    ) -> Profile:
        """Holds one unknown at a range of values, and finds the best of the others at each.

        Returns a Profile, with its `interval()` and `plot()`.

        Args:
            patch: Which value of a PerPatch unknown. The name "rho[London]" says the same.
            points: How many are spread over the range, besides those that find it.
            level: The highest for which the range is to hold the interval.
            particles: By default the fit's, as are `iterations` and `seed`.
            out: An HDF5 file that keeps the work, other than the fit's.
        """
        label = "/".join(map(str, patch)) if isinstance(patch, tuple) else patch
        scalar, *others = self._scalars(name if patch is None else f"{name}[{label}]")
        if others:
            example = self._problem.unknowns.labels[scalar]
            raise ValueError(f"{name} has a value for each patch; name one, as in {example!r}")
        likelihood = self.log_likelihood
        if likelihood.value == -math.inf:
            raise ValueError(f"there is no profile, since {self.warnings[0]}")
        plain_cutoff(level)
        iterations = self._record.settings["iterations"] if iterations is None else iterations
        settings = {
            "scalar": scalar,
            "points": whole_number("points", points, 6, 10**4),
            "level": float(level),
            "particles": checked_particles(self.particles if particles is None else particles),
            "iterations": whole_number("iterations", iterations, 1, 10**6),
            "estimate": self._position,
            "score": np.array([likelihood.value, likelihood.standard_error]),
            "widths": self._found["widths"],
        }
        check_climbs(self._problem, "points", points, iterations)
        seed = self.seed if seed is None else seed
        return profile_of(self._problem, settings, seed, threads, executor, out, progress)

    def plot_traces(self, names: str | Sequence[str] | None = None) -> Axes:
        """Draws each start's log-likelihood and unknowns by iteration. Returns the top Axes."""
        from epijump._fit.maximum_plots import draw_traces

        unknowns, found = self._problem.unknowns, self._found
        listed = list(unknowns.given) if names is None else listed_names("names", names)
        scalars = [each for name in listed for each in self._scalars(name)]
        if not 0 < len(scalars) <= _MOST_PANELS:
            raise ValueError(
                f"there are {len(scalars):,} panels to draw; choose from 1 to {_MOST_PANELS} with "
                f"names=, such as {unknowns.labels[:2]}"
            )
        traces = [
            np.column_stack([unknowns.values(each[:, :-1])[:, scalars], each[:, -1]])
            for each in found["traces"]
        ]
        labels = [unknowns.labels[each] for each in scalars]
        return draw_traces(labels, traces, found["best"], self._problem.method == "ode")

    def forecast(self, *arguments: Any, **keywords: Any) -> Result:
        """Returns a Result that goes on from the last report, as `Likelihood.forecast` does."""
        return self.log_likelihood.forecast(*arguments, **keywords)

    def trajectories(self, *arguments: Any, **keywords: Any) -> Result:
        """Returns a Result with paths behind the data, as `Likelihood.trajectories` does."""
        return self.log_likelihood.trajectories(*arguments, **keywords)

    def plot(self, *arguments: Any, **keywords: Any) -> Axes:
        """Draws the data over the fitted bands, as `Likelihood.plot` does. Returns the Axes."""
        return self.log_likelihood.plot(*arguments, **keywords)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes an HDF5 file that `load` opens."""
        write_record(path, self._record._replace(problem=self._problem.description()))

    def __repr__(self) -> str:
        problem, likelihood = self._problem, self.log_likelihood
        unknowns, data, exact = problem.unknowns, problem.data, problem.method == "ode"
        error = f" ± {likelihood.standard_error:.2f}" * (0 < likelihood.standard_error < math.inf)
        room = max(map(len, unknowns.labels[:_MOST_LINES]))
        estimates = [
            f"  {label:<{room}}  {value:<10.5g}  in {prior.low:g} to {prior.high:g}"
            for label, value, prior in zip(
                unknowns.labels, self._values, unknowns.priors, strict=True
            )
        ]
        if len(estimates) > _MOST_LINES:
            estimates[_MOST_LINES:] = [f"  and {len(estimates) - _MOST_LINES:,} more"]
        lines = [
            f"Maximum likelihood fit to {np.isfinite(data.values).sum():,} reports: "
            f"log-likelihood {likelihood.value:.2f}{error}",
            *estimates,
            f"  {agreeing(self._found)} of {len(self._found['points'])} start(s) ended near the "
            f"top; method {problem.method!r}, {f'{self.particles:,} particles, ' * (not exact)}"
            f"seed {self.seed}",
        ]
        return "\n".join(lines + [f"  Warning: {each}" for each in self.warnings])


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

    >>> import pandas as pd
    >>> arrival = ej.Transition("-> X", rate="r")
    >>> seen = ej.Binomial("arrival", 0.5)
    >>> model = ej.Model(["X"], {"r": 10}, {"arrival": arrival}, observations={"seen": seen})
    >>> data = pd.DataFrame({"seen": [3, 7, 4]}, index=[1, 2, 3])
    >>> best = ej.fit(model, {}, data, {"r": ej.Uniform(1, 30)}, start=0, seed=1)
    >>> round(best.parameters["r"])
    9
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
        "starts": checked_starts(problem, starts),
        "iterations": whole_number("iterations", iterations, 1, 10**6),
        "particles": None if particles is None else checked_particles(particles),
        "filters": checked_filters(problem, filters),
    }
    check_climbs(problem, "starts", len(settings["starts"]), settings["iterations"])
    check_priors(problem, filter_of(problem).objection)
    work = functools.partial(_find, problem, settings)
    with Workers(threads, executor, progress, ROUNDS + 1, "rounds") as workers:
        record = finished_record("fit", problem, settings, seed, out, workers, work)
    best = Fit(problem, record)
    warn(losses_in(record.state).of_particles(), *best.warnings)
    return best


def _find(problem: Problem, settings: Mapping[str, Any], ledger: Ledger) -> dict[str, Any]:
    seed = ledger.seed
    search = Search(problem, settings["iterations"], settings["particles"], seed, ledger)
    found = search.run(starting_positions(problem, settings["starts"], seed))
    values = problem.unknowns.values(found["points"][found["best"]])
    particles, filters = settings["particles"], settings["filters"]
    particles = particles or _MORE_AT_THE_END * found["particles"]
    final = run_filters(problem, values, particles, filters, seed_for(seed, 2), ledger, 1)
    job = values, particles, seed_for(seed, 4)
    (checked,) = ledger.map(functools.partial(report_chances, problem), [job], 0)
    return {
        **found,
        "chances": checked["chances"],
        "final": {**final, "particles": particles},
        **ledger.losses()._asdict(),
    }
