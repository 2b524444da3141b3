"""Exact leaping, with leaps forced to be long so that an error would show."""

import functools
import operator
import os

import pytest

from support import faulty_core, stats
from support.dsmts import CASES, HEAVY_TAILED, run_case, worst_scores
from support.exact_leaps import (
    COUPLED,
    LAWS,
    METHODS,
    WITH_SINGLE_EVENTS,
    birth_death,
    forced,
    rows_inside_a_leap,
)
from support.stats import SMALLEST_P

with_dropped_points = faulty_core.with_dropped_points

MILLION = 1_000_000
# Arrivals come 100 at a time. The excess kurtosis is 4, so Y has a deviation of sqrt(3), and not 1.
BURSTS = 39
# The suite's own number. A million take over an hour of processor time.
SBML_REPLICATES = int(os.environ.get("EPIJUMP_SBML_REPLICATES", "10000"))


def summary(used):
    leaps = used["leaps"]
    return (
        f"a leap has {used['events'] / leaps:.1f} events and {used['doubts'] / leaps:.1f} doubts, "
        f"and {used['exits'] / leaps:.0%} leave their box"
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("law", LAWS)
def test_law(measured, law, method):
    with forced(method=method) as used:
        p = law(MILLION)
    measured(f"p = {p:.3f}; {summary(used)}")
    assert p > SMALLEST_P
    assert used["events"] > 2 * used["leaps"]


@pytest.mark.parametrize("law", [birth_death, rows_inside_a_leap])
def test_law_where_most_leaps_leave_their_box(measured, law):
    with forced(margin=0) as used:
        p = law(MILLION)
    measured(f"p = {p:.3f}; {summary(used)}")
    assert p > SMALLEST_P
    assert used["exits"] > used["leaps"] / 3


@pytest.mark.parametrize("law", WITH_SINGLE_EVENTS)
def test_single_events_in_leaps_that_often_leave_their_box(measured, law):
    with forced(margin=0) as used:
        p = law(MILLION)
    measured(f"p = {p:.3f}; {summary(used)}")
    assert p > SMALLEST_P
    assert used["singles"] > 0


@pytest.mark.parametrize(("law", "name"), COUPLED)
@pytest.mark.parametrize("method", METHODS)
def test_coupled_patches(measured, law, name, method):
    with forced(method=method) as used:
        p = law(name, MILLION // 10)
    measured(f"p = {p:.3f}; {summary(used)}")
    assert p > SMALLEST_P


@pytest.mark.parametrize("law", LAWS)
def test_dropping_the_points_between_the_bounds_is_noticed(measured, with_dropped_points, law):
    p = with_dropped_points(law, MILLION // 50)
    measured(f"p = {p:.1g}")
    assert p < SMALLEST_P


def scores_of(case, replicates, call=operator.call):
    pytest.importorskip("libsbml")
    variables = call(functools.partial(run_case, case, "l3v2", "batch-leap", replicates, seed=case))
    return worst_scores(variables, normal_tails=case not in (HEAVY_TAILED, BURSTS))


@pytest.mark.parametrize("case", CASES)
def test_sbml_case(measured, case):
    with forced() as used:
        z, y = scores_of(case, SBML_REPLICATES)
    measured(f"|Z| {z:.2f}, |Y| {y:.2f}; {summary(used)}")
    assert z < stats.Z
    assert y < 5


@pytest.mark.parametrize("case", [1, 20, 30])
def test_the_sbml_cases_notice_dropped_points(with_dropped_points, case):
    assert scores_of(case, 2000, with_dropped_points)[0] > stats.Z
