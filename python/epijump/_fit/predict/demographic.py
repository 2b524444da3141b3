"""Tells whether the chance in the counts, which the ODE leaves out, matters to the reports.

A report whose mean m is a share c of some count gets a variance of about c * m from that count,
which is at least as noisy as a Poisson one. Reports are weighed by their information, m^2 over
their own variance, so that the few cases at either end of an epidemic do not decide. Only
contagion makes such noise last and grow: without it, a Poisson report may already stand for it.
"""

import numpy as np

from epijump._fit.likelihood.functions import likelihood_of
from epijump._fit.predict.states import argument_place
from epijump._fit.problem.problem import Problem
from epijump._model.contagion import contagion_of
from epijump._model.observations import Law, law_of
from epijump._plan.selection import Selection
from epijump._support.checks import Floats

_MATERIAL = 0.1  # of the variance that the model gives the reports
_FEW = 100  # behind a report. With more, chance moves its mean by under a tenth.


def _variances(law: Law, means: Floats, second: Floats) -> Floats:
    if law.family == "NegativeBinomial":
        return means + means * means / second
    if law.family == "Binomial":
        return means * (1 - second)
    return means if law.family == "Poisson" else second * second


def doubt_of_noise(problem: Problem, points: Floats) -> str:
    """A warning about a point, or about the middle of some draws, or else ""."""
    system, model = problem.system, problem.system.model
    laws = {name: law_of(model.observations[name]) for name, _ in problem.data.columns}
    counts = [*model.compartments, *system.transition_names]
    read = {name: problem.names_read(law.arguments) for name, law in laws.items() if law.counts}
    names = [count for count in counts if any(count in own for own in read.values())]
    if not problem.by_ode or not names or not contagion_of(model).infected:
        return ""
    point = points if points.ndim == 1 else np.median(points, axis=(0, 1))
    unseen = np.full((problem.times.size, len(problem.data.columns)), np.nan)
    passed = likelihood_of(problem).evaluate(
        point, 1, 0, selection=Selection(system, names), reports=unseen, keep_means=True
    )
    if not passed.complete:
        return ""
    rows, ends = problem.data_rows, problem.times[problem.data_rows]
    periods = np.broadcast_to(problem.data.begins(), problem.data.values.shape)
    sums = {name: np.zeros(3) for name in read}
    for column, name, _, patch in (one for one in problem.columns() if one.name in read):
        law, group_of = laws[name], np.array(problem.expected[name].extent.group_of)
        begins = ends - law.window if law.window else periods[:, column]
        behind = 0.0
        for count in read[name].intersection(names):
            path = passed.means[names.index(count)][:, group_of == group_of[patch]].sum(axis=1)
            if count in model.compartments:
                behind += path[rows].sum()
            else:
                behind += np.diff(
                    np.interp([begins, ends], problem.times, path.cumsum()), 1, 0
                ).sum()
        place, seen = argument_place(problem, name), problem.data.values[:, column]
        first, second = passed.means[[place, place + 1]][:, rows, patch]
        with np.errstate(all="ignore"):
            share = (first * second if law.family == "Binomial" else first).sum() / behind
            variances = np.maximum(_variances(law, seen, second), 1e-3 * seen)
            weights, ratios = seen * seen / variances, share * seen / variances
        kept = (seen > 0) & np.isfinite(ratios)
        sums[name] += weights[kept].sum(), (weights * ratios)[kept].sum(), ratios[kept].sum()
    for name, (weight, weighted_ratio, ratio) in sums.items():
        if weighted_ratio > _MATERIAL * weight and weight < _FEW * ratio:
            return (
                f"the ODE leaves out demographic noise, but a typical report of {name} rests on a "
                f"count of only {weight / ratio:.2g}, whose chance would add at least "
                f"{weighted_ratio / weight:.0%} to its variance; intervals and forecasts may be "
                'too narrow, so check them by a stochastic method, such as method="exact"'
            )
    return ""
