"""Monte Carlo error, and the summaries of a result."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import epijump as ej
from support.stats import Z

START = {"S": 99, "I": 1}


@pytest.fixture(scope="module")
def outbreaks():
    return ej.simulate(ej.models.sir(2, 1), START, range(61), replicates=10_000, seed=4)


def test_a_mean_has_students_interval():
    samples = [3.0, 1, 4, 1, 5, 9]
    found = ej.estimate(samples)
    assert (found.value, found.standard_error) == pytest.approx((23 / 6, stats.sem(samples)))
    assert found.interval(0.9) == pytest.approx(
        stats.t.interval(0.9, 5, 23 / 6, stats.sem(samples))
    )
    assert str(found) == "3.8 ± 1.2"
    assert str(ej.estimate([7, 7])) == "7 ± 0"


@pytest.mark.parametrize("hits", [0, 1, 17, 50])
def test_a_proportion_has_the_exact_interval(hits):
    expected = stats.binomtest(hits, 50).proportion_ci(0.99)
    assert ej.estimate(np.arange(50) < hits).interval(0.99) == pytest.approx(tuple(expected))


def test_the_interval_covers_probabilities_near_zero_and_one():
    low, high = np.transpose([ej.estimate(np.arange(40) < hits).interval() for hits in range(41)])
    for truth in (1e-6, 0.003, 0.05, 0.5, 0.97, 0.9999):
        assert stats.binom(40, truth).pmf(range(41)) @ ((low <= truth) & (truth <= high)) >= 0.95


def test_one_sample_says_nothing_of_its_error():
    assert np.isnan(ej.estimate([2.5]).standard_error)
    assert ej.estimate([2.5]).interval() == (-np.inf, np.inf)


@pytest.mark.parametrize(
    ("samples", "level", "message"),
    [
        ([], 0.9, "one value for each replicate"),
        ([[1, 2]], 0.9, r"shape \(1, 2\)"),
        ([1, np.nan], 0.9, "nan at index 1"),
        ([1, 2], 95, "such as 0.95"),
    ],
)
def test_bad_input(samples, level, message):
    with pytest.raises(ValueError, match=message):
        ej.estimate(samples).interval(level)


def test_the_outbreak_probability_is_within_its_error_of_the_exact_one(outbreaks):
    found, exact = outbreaks.outbreak_probability(40), 0.469433401
    assert found.standard_error == pytest.approx(np.sqrt(exact * (1 - exact) / 10_000), rel=0.01)
    assert abs(found.value - exact) < Z * found.standard_error
    assert outbreaks.outbreak_probability(1).value == 1


def test_final_sizes_peaks_and_means(outbreaks):
    assert_array_equal(outbreaks.final_sizes(), outbreaks["R"][:, -1])
    assert_array_equal(outbreaks.final_sizes("infection"), 99 - outbreaks["S"][:, -1])
    size, time = outbreaks.peak()
    assert_array_equal(size, outbreaks["I"].max(axis=1))
    assert_array_equal(size, outbreaks["I"][np.arange(10_000), time.astype(int)])
    mean, error = outbreaks.mean("R")
    one = ej.estimate(outbreaks["R"][:, 5])
    assert (mean[5], error[5]) == pytest.approx((one.value, one.standard_error))


def test_patches_are_added_up():
    model = ej.Metapopulation(ej.models.sir(2, 1), 3, visits=ej.uniform_coupling(0.1))
    result = ej.simulate(model, START, np.arange(10, 20) / 2, replicates=5, seed=4)
    assert_array_equal(result.final_sizes(), result["R"][:, -1].sum(axis=1))
    assert_array_equal(result.peak().time, result.times[result["I"].sum(axis=2).argmax(axis=1)])
    assert result.mean("I").value.shape == (10, 3)


def test_the_histogram_has_a_bar_for_each_size(outbreaks):
    ax = outbreaks.plot_final_sizes()
    bars = {round(bar.get_center()[0]): bar.get_height() for bar in ax.patches}
    plt.close(ax.figure)
    shares = np.bincount(outbreaks.final_sizes()) / 10_000
    assert bars == pytest.approx(dict(list(enumerate(shares))[1:]))


def test_changing_a_table_or_summary_leaves_the_result_alone():
    run = ej.simulate(ej.models.sir(2, 1), START, range(5), replicates=3, seed=1)

    def arrays():
        exported = run.to_xarray()["R"].values
        return exported, run.total("R"), run.final_sizes(), run.n_events, run.stop_times

    before = [array.copy() for array in arrays()]
    for array in arrays():
        array[...] = -1
    for now, then in zip(arrays(), before, strict=True):
        assert_array_equal(now, then)
