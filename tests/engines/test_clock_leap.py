"""Clock leaping has the right law, and keeps the guarantees.

verification/test_clock_leap.py runs larger samples.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epijump as ej
from epijump import Transition as T
from support import faulty_core, zoo
from support.clock_leaps import LAWS, competing_risks, leap, model_of, occupancy
from support.exact_leaps import counted, forced
from support.stats import SMALLEST_P, assert_mean

with_dropped_points = faulty_core.with_dropped_points


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("margin", [1, 0], ids=["inside boxes", "leaving boxes"])
def test_the_law_with_long_leaps(law, margin):
    with forced(margin=margin) as used:
        assert law(400) > SMALLEST_P
    assert used["events"] > (1 + margin) * used["leaps"] > 0
    assert used["doubts"] > 0
    assert margin or used["exits"] > used["leaps"] / 10


@pytest.mark.parametrize("law", LAWS)
def test_dropping_the_points_between_the_bounds_is_noticed(with_dropped_points, law):
    assert with_dropped_points(law, 400) < SMALLEST_P


@pytest.mark.parametrize("law", [occupancy, competing_risks])
def test_a_rate_that_is_five_percent_wrong_is_noticed(law):
    with forced():
        assert law(2000, speed=1.05) < SMALLEST_P


@pytest.mark.parametrize(
    ("delay", "law"),
    [
        (ej.Exponential(0.4), stats.expon(scale=2.5)),
        (ej.Gamma(1.1, 2), stats.gamma(1.1, scale=2)),
        (ej.Gamma(0.4, 3), stats.gamma(0.4, scale=3)),
        (ej.Weibull(1.7, 4), stats.weibull_min(1.7, scale=4)),
        (ej.LogNormal(1, 0.6), stats.lognorm(0.6, scale=np.e)),
        (ej.Uniform(2, 30), stats.uniform(2, 28)),
        (stats.gamma(2.5, loc=1),) * 2,
        (stats.invgauss(0.7),) * 2,
    ],
)
def test_stays_that_are_drawn_in_bulk_follow_their_law(delay, law):
    model = model_of("E", onset=T("E ->", delay=delay))
    with counted() as used:
        run = leap(model, {"E": 40_000}, [0, 1e4], 1, events=True)
    assert used["events"] > 36_000
    assert stats.kstest(run.events["time"], law.cdf).pvalue > SMALLEST_P
    assert (np.diff(run.events["time"]) >= 0).all()


@pytest.mark.parametrize("case", zoo.CLOCK_LEAPING)
def test_the_cases_that_test_the_guarantees_leap(case):
    model, initial, arguments = zoo.CLOCK_LEAPING[case]
    with counted() as used:
        run = ej.simulate(model, initial, [0, 20], seed=1, **arguments)
    assert used["events"] > 0.8 * run.n_events[0]


COHORT = model_of(
    "EPAB",
    {"share": 1},
    onset=T("E -> P", delay=ej.Fixed("0.1 * 3")),
    one=T("P -> A", weight="share"),
    other=T("P -> B", weight="1 - share"),
)


def test_a_cohort_leaves_at_one_instant_in_a_valid_order():
    with counted() as used:
        run = leap(COHORT, {"E": 5000}, [0, 0.29, 0.3, 1], 1, events=True)
    assert used["events"] == 10_000
    assert run["A"][0].tolist() == [0, 0, 5000, 5000]
    assert run.events["transition"].tolist() == ["onset"] * 5000 + ["one"] * 5000


def test_a_change_comes_between_the_clocks_and_the_splits_of_its_instant():
    run = leap(COHORT, {"E": 5000}, [0, 1], 1, interventions=[ej.At(0.1 * 3, {"share": 0})])
    assert run["B"][0, -1] == 5000


def test_who_dies_before_a_loop_of_no_time_leaves_none_of_its_turns():
    """Each who reaches P makes a geometric number of X, of mean 9 and variance 90."""
    onset, death = T("E -> P", delay=ej.Fixed(0.2)), T("E ->", "10 * E")
    more, end = T("P -> P + X", weight=9), T("P ->", weight=1)
    with forced() as used:
        model = model_of("EPX", onset=onset, death=death, more=more, end=end)
        run = leap(model, {"E": 10}, [0, 1], 4000)
    assert used["events"] > 0
    assert_mean(run["X"][:, -1], 9 * 10 * np.exp(-2))


@pytest.mark.parametrize("start", [0, -1.5, 1e6])
def test_no_due_time_is_rounded_by_its_bin(start):
    """Records keep only the bytes that tell the due times of a bin apart."""
    ages = np.random.default_rng(1).uniform(0, 3, 5000)
    model = model_of("E", onset=T("E ->", delay=ej.Fixed(3)))
    with forced() as used:
        run = leap(model, {"E": 5000}, [start, start + 99], 1, ages={"E": ages}, events=True)
    assert used["events"] == 5000
    assert np.array_equal(run.events["time"], np.sort(start - ages + 3))


def test_a_loop_that_takes_no_time_is_reported():
    model = model_of("XE", start=T("X -> E", "X"), again=T("E -> E", delay=ej.Fixed(0)))
    with forced(), pytest.raises(ej.SimulationError, match="'again' is in an endless loop"):
        leap(model, {"X": 5000}, [0, 1], 1)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("clock-leap", "next-reaction"),
        ("next-reaction", "clock-leap"),
        ("next-reaction", "local-next-reaction"),
        ("clock-leap", "clock-leap"),
    ],
)
def test_clocks_keep_their_ages_from_method_to_method(first, second):
    """The delay that would have been first becomes the slower."""
    delays = {"one": T("E -> A", delay=ej.Weibull(3, "k")), "other": T("E ->", delay=ej.Fixed(1.2))}
    run = leap(model_of("EA", **delays), {"E": 3000}, [0, 0.7], 12, method=first)
    run = run.resume([1.3], method=second, parameters={"k": ej.Series([0], [2])})
    assert not run["E"][:, -1].any()
    assert_mean(run["A"][:, -1], 3000 * (1 - np.exp(-(0.7**3) - 0.6**3 + 0.35**3)))


def test_a_when_that_is_added_inside_a_leap_fires_at_its_threshold():
    run = leap(model_of("E", onset=T("E ->", delay=ej.Weibull(2, 1))), {"E": 50_000}, [0, 0.5], 1)
    limit = run["E"][0, -1] - 3
    assert run.resume([9], interventions=[ej.When(f"E <= {limit}", stop=True)])["E"][0, -1] == limit


def test_a_filter_draws_the_clocks_again():
    """Else the particles would share an ancestor's future, and the estimate would scatter."""
    law, times = stats.weibull_min(2, scale=4), np.arange(1, 5)
    onset, seen = T("E ->", delay=ej.Weibull(2, 4)), ej.Binomial("onset", 1)
    model = ej.Model(["E"], {}, {"onset": onset}, observations={"seen": seen})
    chances = np.append(np.diff(law.cdf([0, *times])), law.sf(4))
    counts = np.round(60 * chances)
    data = pd.DataFrame({"time": times, "seen": counts[:-1]})
    with forced() as used:
        found = ej.log_likelihood(
            model, {"E": counts.sum()}, data, start=0, method="clock-leap", particles=600, seed=1
        )
    assert used["events"] > 0
    truth = stats.multinomial.logpmf(counts, counts.sum(), chances)
    assert abs(found.value - truth) < 4.5 * np.sqrt(4 * 8 / 600)


def test_a_small_population_has_the_numbers_of_the_next_reaction_method():
    call = zoo.staged(), zoo.START, range(20)
    ours, theirs = (ej.simulate(*call, method=m, seed=1) for m in ("clock-leap", "next-reaction"))
    assert np.array_equal(ours["I"], theirs["I"])
