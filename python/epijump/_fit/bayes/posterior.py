"""The entry point to posteriors."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from epijump._fit.bayes import chain_posterior
from epijump._fit.bayes.result import Posterior
from epijump._fit.filters import filter_of
from epijump._fit.prior_check import check_priors
from epijump._fit.problem import Problem
from epijump._fit.workers import checked_seed
from epijump._model.interventions import Intervention
from epijump._model.system import Simulable
from epijump._plan.methods import refuse_unknown_keywords
from epijump._store.fit_file import Record
from epijump._support import checks


def posterior(
    model: Simulable,
    initial: Mapping[str, Any],
    data: Any,
    unknown: Mapping[str, Any],
    *,
    start: Any = None,
    algorithm: str = "pmcmc",
    draws: int | None = None,
    chains: int | None = None,
    warmup: int | None = None,
    particles: int | None = None,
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
) -> Posterior:
    """Draws the unknown parameters from their distribution given the data.

    Returns a Posterior: `post["beta"]` is [chain, draw], and it has `summary`, `plot`, `plot_data`,
    `forecast`, `save` and `resume`. It warns if the draws are not to be trusted.

    Args:
        unknown: The prior of each parameter to find, such as {"beta": Uniform(1, 4)}. SciPy's
            distributions serve too, and PerPatch(prior) gives each patch a value of its own.
        algorithm: "pmcmc" for particle MCMC, or "abc" for ABC-SMC, which needs no likelihood.
        draws: How many each chain keeps. By default 1,000, and more until the chains have mixed.
            ABC keeps 2,000 in all.
        chains: How many, by default 4. Each finds a starting point of its own.
        warmup: The iterations in which each chain adapts, which are not kept. By default 200 for
            each unknown value, and at least 500.
        particles: In each filter. By default enough to bring the log-likelihood's noise near 1.
        blocks: As in `log_likelihood`. It makes the posterior approximate if blocks interact.
        out: An HDF5 file that keeps the work so far. The same call goes on with it.
        options: Those of the method, such as `dt`. The others are those of `log_likelihood`.
    """
    refuse_unknown_keywords("posterior", options)
    if algorithm != "pmcmc":
        raise ValueError(checks.unknown("algorithm", algorithm, ["pmcmc"]))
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
    settings = chain_posterior.checked_settings(problem, chains, warmup, particles)
    check_priors(problem, filter_of(problem).objection)
    record = Record(chain_posterior.KIND, checked_seed(seed), {}, settings, {})
    return chain_posterior.sample(
        problem, record, seed is None, draws, threads, executor, out, progress
    )
