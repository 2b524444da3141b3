"""Whether a fitted model explains its data."""

import math
from typing import Any

import numpy as np

from epijump._fit.filters import filter_of
from epijump._fit.ledger import Outcome
from epijump._fit.likelihood import Likelihood
from epijump._fit.losses import Losses
from epijump._fit.problem import Problem
from epijump._fit.states import argument_place
from epijump._fit.workers import Effort
from epijump._model.observations import law_of
from epijump._support.checks import Floats

_SAMPLES = 32
_RARE = 1e-4  # the chance that a test faults data which the model did give
_FEW = 1e-3  # of the particles
# Times the mean. Beyond it SciPy's negative binomial has lost more than its gap to Poisson's law.
_POISSON_SIZE = 1e8


def _tails(family: str, reports: Floats, first: Floats, second: Floats) -> Any:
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
            tails = _tails(law_of(observations[name]).family, data.values[:, column], *arguments)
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
