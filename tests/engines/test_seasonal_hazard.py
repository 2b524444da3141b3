import numpy as np
import pytest
from scipy import stats

import epijump as ej
from support import zoo
from support.stats import SMALLEST_P, Z, assert_same_moments, two_sample_z


@pytest.mark.parametrize("t0", [0, 0.499, 1000])
@pytest.mark.parametrize("amplitude", [0, 0.6, 1, -1])
@pytest.mark.parametrize("rate", [0.05, 3, 400])
def test_samples_satisfy_their_equation(rate, amplitude, t0):
    def g(t):
        return t + amplitude * np.sin(2 * np.pi * (t - 0.2)) / (2 * np.pi)

    hazard = ej.SeasonalHazard(rate, amplitude, phase=0.2)
    chances = np.append(np.random.default_rng(1).random(2000), [0, 1e-300, 1e-15])
    times = hazard.quantile(chances, t0)
    np.testing.assert_allclose(g(times), g(t0) - np.log1p(-chances) / rate, rtol=0, atol=1e-10)
    np.testing.assert_allclose(hazard.cdf(times, t0), chances, atol=1e-9)
    np.testing.assert_array_equal(hazard.sample(2000, t0, seed=1), times[:2000])


def test_a_clock_that_never_runs_out():
    assert ej.SeasonalHazard(0, 0.5).sample(seed=1) == np.inf
    assert ej.SeasonalHazard(1, 0.5).quantile(1) == np.inf


def test_as_each_individuals_clock():
    hazard = ej.SeasonalHazard(0.3, 1, phase=1, period=5)
    model = ej.Model(["X"], {}, {"leave": ej.Transition("X ->", delay=hazard)})
    times = ej.simulate(model, {"X": 20_000}, [2, 500], seed=1, events=True).events["time"]
    assert stats.kstest(times, lambda t: hazard.cdf(t, 2)).pvalue > SMALLEST_P


def _outbreak(method, beta=0.6):
    model = zoo.sir_with(ej.SeasonalHazard("beta * S * I / N", 1, period=7), beta=beta)
    return ej.simulate(
        model, {"S": 60, "I": 5}, [0, 2, 5, 12], method=method, replicates=8000, seed=1
    )["S"]


def test_root_finding_and_thinning_agree():
    solved = _outbreak("next-reaction")
    assert_same_moments(solved, _outbreak("direct"))
    assert two_sample_z(solved, _outbreak("direct", beta=0.63)) > Z


def test_the_piecewise_version_holds_the_hazard_of_the_last_event():
    held = ej.SeasonalHazard("X", 0.6, piecewise=True)
    model = ej.Model(["X"], {}, {"leave": ej.Transition("X ->", held)})
    times = ej.simulate(model, {"X": 1}, [0, 50], replicates=5000, seed=1, events=True).events[
        "time"
    ]
    assert stats.kstest(times, stats.expon(scale=1 / 1.6).cdf).pvalue > SMALLEST_P


def test_an_amplitude_above_one_is_refused():
    with pytest.raises(ValueError, match="amplitude=1.2.*between -1 and 1"):
        ej.SeasonalHazard(1, 1.2)
    model = zoo.sir_with(ej.SeasonalHazard("beta * S * I / N", "a"), a=1.2)
    for method in ("direct", "next-reaction"):
        with pytest.raises(ej.SimulationError, match="'infection'.*amplitude"):
            ej.simulate(model, zoo.START, [0, 5], method=method, seed=1)
