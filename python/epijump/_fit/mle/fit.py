"""The parameters under which the data are most likely, and the signs of a poor fit."""

from __future__ import annotations

import functools
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from epijump._fit.jobs.losses import Losses, losses_in
from epijump._fit.jobs.task_log import Outcome, TaskLog, finished_record
from epijump._fit.jobs.workers import Effort, Workers, seed_for
from epijump._fit.likelihood.functions import checked_particles, filter_of
from epijump._fit.mle.log_likelihood import Likelihood, checked_filters, run_filters
from epijump._fit.mle.profile import Profile, profile_of
from epijump._fit.mle.profile_curve import plain_cutoff
from epijump._fit.mle.search import (
    ROUNDS,
    Search,
    check_climbs,
    checked_starts,
    combined_error,
    starting_positions,
)
from epijump._fit.predict.states import argument_place
from epijump._fit.problem.problem import Problem, check_priors
from epijump._fit.problem.unknowns import WIDEST_SPREAD
from epijump._model.interventions import Intervention
from epijump._model.observations import law_of
from epijump._model.system import Simulable
from epijump._plan.methods import refuse_unknown_keywords
from epijump._plan.selection import listed_names
from epijump._result.result import Result
from epijump._store.fit_file import Record, write_record
from epijump._store.hdf5_reading import UnreadableFileError
from epijump._support.checks import Floats, shown, whole_number
from epijump._support.checks import unknown as unknown_name
from epijump._support.seeds import checked_seed
from epijump._support.warning import warn

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_SAMPLES = 32
_RARE = 1e-4  # the chance that a test faults data which the model did give
_FEW = 1e-3  # of the particles
# Times the mean. Beyond it SciPy's negative binomial has lost more than its gap to Poisson's law.
_POISSON_SIZE = 1e8
_MOST_NAMED = 5
_APART = 0.25  # of the central two thirds of a prior
_MOST_LINES, _MOST_PANELS = 24, 36
_MORE_AT_THE_END = 3  # times the particles of the search, if they were not given


def _tail_chances(family: str, reports: Floats, first: Floats, second: Floats) -> Any:
    """The chances of a report no larger, and of one no smaller."""
    from scipy import special, stats

    if family.endswith("Normal"):
        centred = (np.log(reports) if family == "LogNormal" else reports) - first
        half, sd = 0.5 * (family == "RoundedNormal"), np.maximum(second, 1e-300)
        at_least = np.where((reports == 0) & (half > 0), 1, special.ndtr((half - centred) / sd))
        return special.ndtr((centred + half) / sd), at_least

    def both(law: Any, *arguments: Floats) -> Floats:
        return np.array([law.cdf(reports, *arguments), law.sf(reports - 1, *arguments)])

    if family == "Binomial":  # whose trials are rounded at random
        fewer, chance = np.floor(first), np.where(first > 0, second, 0)
        low, high = (both(stats.binom, trials, chance) for trials in (fewer, fewer + 1))
        return low + (first - fewer) * (high - low)
    if family == "Poisson":
        return both(stats.poisson, first)
    dispersed = both(stats.nbinom, second, second / (second + first))
    return np.where(second < _POISSON_SIZE * first, dispersed, both(stats.poisson, first))


def report_chances(problem: Problem, job: tuple[Floats, int, int], effort: Effort) -> Outcome:
    """For each report, the chance of one as extreme from the states that were filtered to it.

    The job is the values of the unknowns, the particles and the seed.
    """
    data, observations, core = problem.data, problem.system.model.observations, filter_of(problem)
    passed = core.run(*job, effort, samples=1 if core.exact else _SAMPLES)
    chances = np.full(data.values.shape, np.nan)
    for column, (name, at) in enumerate(data.columns if passed.complete else ()):
        place = argument_place(problem, name)
        patch = problem.expected[name].extent.leaders[at]
        first, second = passed.samples.view(np.float64)[..., patch][[place, place + 1]]
        arguments = first[:, problem.data_rows], second[:, problem.data_rows]
        with np.errstate(all="ignore"):
            tails = _tail_chances(
                law_of(observations[name]).family, data.values[:, column], *arguments
            )
        chances[:, column] = np.minimum(2 * np.mean(tails, axis=1).min(axis=0), 1)
    return {"chances": chances, **Losses().plus([passed])._asdict()}


def misfit(problem: Problem, chances: Floats, likelihood: Likelihood) -> str:
    """What is wrong, if anything."""
    from scipy import special

    data, known = problem.data, chances[np.isfinite(chances)].clip(1e-300)
    heading = "the fitted model does not explain the data"
    advice = "check the data, the ranges and the model, which may need more noise"
    if known.size:
        together = special.chdtrc(2 * known.size, -2 * np.log(known).sum())  # Fisher's method
        if min(together, known.min() * known.size) < _RARE:
            row, column = divmod(int(np.nanargmin(chances)), chances.shape[1])
            name, at = data.columns[column]
            label = problem.expected[name].extent.labels[at]
            return (
                f"{heading}: {(known < 0.01).sum():,} of {known.size:,} reports lie outside its "
                f"99% bands, and furthest {name} = {data.values[row, column]:g}"
                f"{f' in {label}' * bool(label)} at {data.shown_time(data.times[row])}; {advice}"
            )
    row = int(likelihood.effective_sizes.argmin())
    size, particles = likelihood.effective_sizes[row], likelihood.particles
    if size < _FEW * particles and math.isfinite(likelihood.value):
        return (
            f"the fitted model hardly explains the data at {data.shown_time(data.times[row])}, "
            f"which only {size:.1f} of {particles:,} particles fit; {advice}"
            + problem.advice_of_blocks()
        )
    return ""


def _listed(phrases: Sequence[str]) -> str:
    rest = len(phrases) - _MOST_NAMED
    return ", ".join(phrases[:_MOST_NAMED]) + f" and {rest} more" * (rest > 0)


def _shortfalls(found: Mapping[str, Any]) -> Any:
    """How far each start ended below the best, beyond what chance explains."""
    top, error = found["scores"][found["best"]].tolist()
    return np.array(
        [top - value - 2 * combined_error(error, own) for value, own in found["scores"].tolist()]
    )


def agreeing(found: Mapping[str, Any]) -> int:
    """How many starts ended near the best likelihood, the best among them."""
    return int((_shortfalls(found) < 1 + found["points"].shape[1] / 8).sum())


def _disagreement(problem: Problem, found: Mapping[str, Any]) -> str:
    scores, unknowns = found["scores"][:, 0], problem.unknowns
    if agreeing(found) == 1 < scores.size:
        gap = scores[found["best"]] - np.delete(scores, found["best"]).max()
        return (
            f"the starts disagree: the next best ended {gap:.3g} below the best, so there may be "
            "a higher maximum that none found; use more starts, or narrower ranges"
        )
    # With noise, a start that dropped out may seem as good as the best only by chance.
    settled = (found["polished"] > 0) | (problem.method == "ode")
    tied = unknowns.values(found["points"][settled & (_shortfalls(found) < 0.02)])
    low, high = unknowns.quantiles(np.array([[0.16], [0.84]]))
    # The central range of a very vague prior may be next to nothing.
    least = np.where(unknowns.spreads() == WIDEST_SPREAD, np.abs(tied).max(axis=0, initial=0), 0)
    apart = [
        f"{unknowns.labels[at]} from {tied[:, at].min():.3g} to {tied[:, at].max():.3g}"
        for at in np.flatnonzero(np.ptp(tied, axis=0) > _APART * np.maximum(high - low, least))
    ]
    if apart:
        return (
            f"the starts disagree: they reach the same likelihood with {_listed(apart)}, so the "
            "data do not single out one estimate; look at the profiles, or fix a parameter"
        )
    return ""


def doubts(problem: Problem, found: Mapping[str, Any], likelihood: Likelihood) -> Iterator[str]:
    if likelihood.value == -math.inf:
        yield f"the fit failed: at the best parameters that it found, {likelihood._doubt()}"
        return
    if doubt := likelihood._doubt():
        yield f"at the estimate, {doubt}"
    if gain := found["gains"][found["best"]]:
        yield (
            f"the fit was still climbing: its last round gained {gain:.3g}; use more iterations, "
            "or fit again with starts=[fit.parameters]"
        )
    if doubt := _disagreement(problem, found):
        yield doubt
    unknowns = problem.unknowns
    edges = [
        f"{label} at {prior.low if side < 0 else prior.high:g}"
        for label, prior, side in zip(unknowns.labels, unknowns.priors, found["edges"], strict=True)
        if side
    ]
    if edges:
        yield (
            f"the estimate is at the edge of its range, with {_listed(edges)}; widen the range if "
            "the model allows"
        )
    if doubt := misfit(problem, found["chances"], likelihood):
        yield doubt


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
        from epijump._fit.mle.plots import draw_traces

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
    check_priors(problem, filter_of(problem).why_meaningless)
    work = functools.partial(_find, problem, settings)
    with Workers(threads, executor, progress, ROUNDS + 1, "rounds") as workers:
        record = finished_record("fit", problem, settings, seed, out, workers, work)
    best = Fit(problem, record)
    warn(losses_in(record.state).of_particles(), *best.warnings)
    return best


def _find(problem: Problem, settings: Mapping[str, Any], log: TaskLog) -> dict[str, Any]:
    seed = log.seed
    search = Search(problem, settings["iterations"], settings["particles"], seed, log)
    found = search.run(starting_positions(problem, settings["starts"], seed))
    values = problem.unknowns.values(found["points"][found["best"]])
    particles, filters = settings["particles"], settings["filters"]
    particles = particles or _MORE_AT_THE_END * found["particles"]
    final = run_filters(problem, values, particles, filters, seed_for(seed, 2), log, 1)
    job = values, particles, seed_for(seed, 4)
    (checked,) = log.map(functools.partial(report_chances, problem), [job], 0)
    return {
        **found,
        "chances": checked["chances"],
        "final": {**final, "particles": particles},
        **log.losses()._asdict(),
    }
