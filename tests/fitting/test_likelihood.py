"""log_likelihood against exact answers, under every method."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epijump as ej
from support.fitting import (
    ARRIVALS,
    ARRIVALS_DATA,
    CONSETT,
    CONSETT_START,
    DEATHS,
    DEATHS_DATA,
    DEATHS_LOG_LIKELIHOOD,
    DEATHS_START,
    SCHOOL,
    SCHOOL_START,
    consett_data,
    school_data,
    thinned_log_likelihood,
)
from support.stats import Z

REPORTS = DEATHS_DATA["seen"].to_numpy()


def estimate(model, initial, data, **arguments):
    arguments = {"start": 0, "particles": 1000, "filters": 12, "seed": 1, "threads": 1, **arguments}
    return ej.log_likelihood(model, initial, data, **arguments)


def agrees(found, truth):
    return abs(found.value - truth) < Z * found.standard_error


@pytest.mark.parametrize("start", [0, -9, None])
def test_arrivals(start):
    found = estimate(ARRIVALS, {}, ARRIVALS_DATA, start=start, particles=10_000)
    assert agrees(found, -5.962844)
    assert found.terms == pytest.approx(
        stats.poisson.logpmf([3, 7, 4], 5), abs=Z * found.standard_error
    )
    assert found.terms.sum() == pytest.approx(found.value)


def test_a_rate_that_is_five_percent_wrong_is_noticed():
    found = estimate(ARRIVALS, {}, ARRIVALS_DATA, particles=10_000, parameters={"r": 10.5})
    assert not agrees(found, -5.962844)


def test_a_missing_report_still_ends_its_interval():
    found = estimate(ARRIVALS, {}, ARRIVALS_DATA.replace(7, np.nan))
    assert agrees(found, -3.703748)
    assert (found.terms[1], found.effective_sizes[1]) == (0, 1000)


def test_the_report_after_a_row_that_is_left_out_covers_both_intervals():
    found = estimate(ARRIVALS, {}, ARRIVALS_DATA.drop(2))
    assert agrees(found, stats.poisson.logpmf([3, 4], [5, 10]).sum())


def test_a_first_row_that_is_near_the_start_covers_only_the_time_since():
    truth = stats.poisson.logpmf([3, 7, 4], [2, 5, 5]).sum()
    assert agrees(estimate(ARRIVALS, {}, ARRIVALS_DATA, start=0.6), truth)


def test_a_report_at_the_start():
    truth = thinned_log_likelihood(20, [1, 0.8, 0.8], REPORTS)
    assert agrees(estimate(DEATHS, DEATHS_START, DEATHS_DATA, start=1), truth)


def test_impossible_data():
    with pytest.warns(UserWarning, match="-inf.* at t = 1;"):
        found = estimate(ARRIVALS, {}, ARRIVALS_DATA, parameters={"r": 0})
    assert found.value == -np.inf
    assert not np.isnan([*found.terms, *found.effective_sizes, found.standard_error]).any()


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("direct", {}),
        ("next-reaction", {}),
        ("batch-leap", {}),
        ("tau", {}),
        ("binomial", {"dt": 0.3}),
        ("dtmc", {"dt": 0.002}),
    ],
)
def test_deaths(method, options):
    found = estimate(DEATHS, DEATHS_START, DEATHS_DATA, method=method, **options)
    assert agrees(found, DEATHS_LOG_LIKELIHOOD)


def test_the_ode_is_exact():
    model = ej.Model(
        ["X"],
        DEATHS.parameters,
        DEATHS.transitions,
        observations={"seen": ej.Poisson("death + X / 4")},
    )
    found = estimate(model, DEATHS_START, DEATHS_DATA, method="ode")
    alive = 20 * 0.8 ** np.arange(4)
    assert found.value == pytest.approx(
        stats.poisson.logpmf(REPORTS, alive[1:] / 4 - np.diff(alive)).sum(), abs=1e-6
    )
    assert found.standard_error == 0


def with_delay(delay):
    transitions = {"death": ej.Transition("X ->", delay=delay)}
    return ej.Model(["X"], {}, transitions, observations=DEATHS.observations)


def delay_truth(law):
    alive = law.sf(np.arange(4))
    return thinned_log_likelihood(20, alive[1:] / alive[:-1], REPORTS)


@pytest.mark.parametrize(
    ("delay", "law", "method"),
    [
        (ej.Weibull(3, 3.5), stats.weibull_min(3, scale=3.5), "exact"),
        (ej.Gamma(3, 1.2), stats.gamma(3, scale=1.2), "exact"),
        (ej.Gamma(3, 1.2), stats.gamma(3, scale=1.2), "direct"),
    ],
)
def test_delays(delay, law, method):
    assert agrees(
        estimate(with_delay(delay), DEATHS_START, DEATHS_DATA, method=method), delay_truth(law)
    )


@pytest.mark.parametrize("method", ["direct", "next-reaction", "binomial"])
@pytest.mark.parametrize(
    ("changes", "exposures"),
    [
        ({"interventions": [ej.At(1, set={"mu": "3 * mu"})]}, [1, 3, 3]),
        ({"interventions": [ej.At(0.5, set={"mu": "3 * mu"}, duration=1.5)]}, [2, 3, 1]),
        (
            {"parameters": {"mu": ej.Series([0, 1.5], -np.log(0.8) * np.array([1, 3]), "step")}},
            [1, 2, 3],
        ),
    ],
)
def test_changes_in_time(method, changes, exposures):
    options = {"dt": 0.25} if method == "binomial" else {}
    found = estimate(DEATHS, DEATHS_START, DEATHS_DATA, method=method, **changes, **options)
    assert agrees(found, thinned_log_likelihood(20, 0.8 ** np.array(exposures), REPORTS))


def copies(count):
    return pd.DataFrame(dict.fromkeys(range(count), DEATHS_DATA["seen"]))


@pytest.mark.parametrize("method", ["exact", "next-reaction", "binomial"])
def test_blocks(method):
    options = {"dt": 0.5} if method == "binomial" else {}
    found = estimate(
        ej.Metapopulation(DEATHS, 10),
        DEATHS_START,
        copies(10),
        blocks=True,
        particles=300,
        method=method,
        **options,
    )
    assert agrees(found, 10 * DEATHS_LOG_LIKELIHOOD)
    assert found.standard_error < 0.05


@pytest.mark.parametrize("blocks", [False, [[0, 2], [1]]])
def test_patches_together_and_in_groups(blocks):
    found = estimate(ej.Metapopulation(DEATHS, 3), DEATHS_START, copies(3), blocks=blocks)
    assert agrees(found, 3 * DEATHS_LOG_LIKELIHOOD)


def test_blocks_keep_their_own_clocks():
    model = ej.Metapopulation(with_delay(ej.Weibull(3, 3.5)), 3)
    found = estimate(model, DEATHS_START, copies(3), blocks=True, particles=300)
    assert agrees(found, 3 * delay_truth(stats.weibull_min(3, scale=3.5)))


def test_blocks_keep_their_own_measures():
    pause = {"interventions": [ej.When("X < 17", set={"mu": 0}, duration=100)]}
    alone = estimate(DEATHS, DEATHS_START, DEATHS_DATA, **pause)
    found = estimate(ej.Metapopulation(DEATHS, 3), DEATHS_START, copies(3), blocks=True, **pause)
    assert abs(found.value - 3 * alone.value) < Z * np.hypot(
        found.standard_error, 3 * alone.standard_error
    )
    assert not agrees(alone, DEATHS_LOG_LIKELIHOOD)


def test_a_total_has_one_column():
    local = ej.Model(
        ["X"],
        {"r": 2.5},
        ARRIVALS.transitions,
        observations={"seen": ej.Binomial("total(arrival)", 0.5)},
    )
    assert agrees(estimate(ej.Metapopulation(local, 4), {}, ARRIVALS_DATA), -5.962844)


def test_dates():
    dated = ARRIVALS_DATA.set_axis(pd.date_range("2027-01-02", periods=3))
    plain = estimate(ARRIVALS, {}, ARRIVALS_DATA).value
    for start in ("2027-01-01", None):
        found = estimate(ARRIVALS, {}, dated, start=start)
        assert found.value == plain
        assert (found.dates == dated.index).all()


@pytest.mark.filterwarnings("ignore:.*stops it at a limit")
@pytest.mark.parametrize("method", ["direct", "next-reaction", "binomial"])
def test_a_meaningless_particle_gets_weight_zero(method):
    transitions = {"arrival": ej.Transition("-> X", rate="10 - 20 * (X > 12)")}
    model = ej.Model(["X"], {}, transitions, observations=ARRIVALS.observations)
    options = {"dt": 1} if method == "binomial" else {}
    data = pd.DataFrame({"seen": [3, np.nan]}, index=[1, 2])
    with pytest.warns(
        UserWarning, match=r"particle\(s\) turned meaningless.*'arrival' has rate -10"
    ):
        found = estimate(model, {}, data, method=method, **options)
    counts = np.arange(13)
    first = stats.poisson.pmf(counts, 10) * stats.binom.pmf(3, counts, 0.5)
    lasts = 1 if method == "binomial" else stats.poisson.cdf(12 - counts, 10)
    assert agrees(found, np.log((first * lasts).sum()))


def test_a_meaningless_particle_counts_against_its_own_block_only():
    """Each of five patches lasts with probability exp(-0.1)."""
    transitions = {"arrival": ej.Transition("-> X", 0.1), "absurd": ej.Transition("-> Z", "-X")}
    local = ej.Model(["X", "Z"], {}, transitions, observations={"seen": ej.Poisson(0)})
    data = pd.DataFrame(0, index=[1], columns=range(5))
    with pytest.warns(UserWarning, match="turned meaningless"):
        found = estimate(ej.Metapopulation(local, 5), {}, data, blocks=True)
    assert agrees(found, -0.5)


def test_meaningless_arguments_get_weight_zero():
    model = ej.Model(
        ["X"], {"r": 10}, ARRIVALS.transitions, observations={"seen": ej.Poisson("arrival - 8")}
    )
    with pytest.warns(UserWarning, match=r"observation 'seen' has the argument -\d+ at t = 1"):
        found = estimate(model, {}, ARRIVALS_DATA[:1])
    counts = np.arange(60)
    assert agrees(found, np.log(stats.poisson.pmf(counts + 8, 10) @ stats.poisson.pmf(3, counts)))


@pytest.mark.parametrize(
    ("options", "truth"), [({}, -63.450175), ({"method": "binomial", "dt": 1 / 12}, -62.211007)]
)
def test_boarding_school(options, truth):
    assert agrees(estimate(SCHOOL, SCHOOL_START, school_data(), particles=3000, **options), truth)


def test_consett():
    found = estimate(
        CONSETT, CONSETT_START, consett_data(), particles=3000, method="binomial", dt=1 / 7
    )
    assert agrees(found, -104.36)
