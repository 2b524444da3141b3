import numpy as np
import pytest
from scipy import stats

import epijump as ej
from epijump import dizzys as dz
from support.stats import Z


def lone_cases(cities, duration, gamma=0.2):
    """Each city's one case infects nobody, so it persists for an exponential time."""
    return dz.globSEIRNewInfec(
        duration=duration,
        nbVilles=cities,
        probVISITER=0,
        gamma=gamma,
        mu=0,
        S=0,
        E=0,
        I=1,
        N=1,
        seed=1,
    )


@pytest.fixture(scope="module")
def villages():
    """A city that keeps reinfecting three villages, and the exact story of each from its events."""
    state = {"S": [5000, 100, 100, 100], "E": [50, 0, 1, 0], "I": [50, 1, 0, 0], "R": 0}
    run = dz.globSEIRNewInfec(
        duration=300,
        nbVilles=4,
        nbCONTACT0=[40, 3, 3, 3],
        mu=0.01,
        probVISITER=0.003,
        N=None,
        seed=2,
        **state,
    )
    call = {"method": "direct", "seed": 2, "events": True}
    events = ej.simulate(run.result.model, state, [0, 300], **call).events
    steps = {"infection": 1, "recovery": -1, "death_E": -1, "death_I": -1}
    stories = []
    for city in range(4):
        own = events[events.patch == city]
        changes = [steps.get(name, 0) for name in own.transition]
        infected = np.cumsum([state["E"][city] + state["I"][city], *changes]) > 0
        stories.append((infected[0], own.time.to_numpy()[np.diff(infected)], infected[-1]))
    return run, stories


def test_every_city_has_a_full_record_b17(villages):
    run, stories = villages
    assert len(run.localExtPOP) == len(run.disRecolPOP) == 4
    assert not run.localExtPOP[0].size
    for city, (at_start, switches, _) in enumerate(stories[1:], 1):
        lengths = np.diff([0, *switches])[0 if at_start else 1 :]
        assert lengths.size >= 2
        np.testing.assert_array_equal(run.localExtPOP[city], lengths[::2])
        np.testing.assert_array_equal(run.disRecolPOP[city], lengths[1::2])


def test_times_are_exact_and_survivors_censored_b16(villages):
    run, stories = villages
    assert run.persistence.empty
    table = dz.persNewInfec(run).persistence
    assert list(table) == ["time", "resVil", "ndie", "ville"]
    assert list(table.resVil) == [4, 3, 2, 1]
    assert table.time.is_monotonic_increasing
    assert set(table.ndie) == {0, 1}
    for row in table.itertuples():
        _, switches, survived = stories[row.ville - 1]
        assert (row.time, row.ndie) == ((300, 0) if survived else (switches[-1], 1))


@pytest.mark.parametrize(("visits", "infected"), [(0, [1]), (0.1, [1, 2])])
def test_deterministic_appended_and_never_infected_b16(visits, infected):
    run = dz.detSEIRNewInfec(2, 30, S=900, E=0, I=[5, 0], N=1000, probVISITER=visits)
    run = dz.globSEIRSimulNewInfec(run, continue_=True)
    table = dz.persNewInfec(run).persistence
    assert list(table.ville) == infected
    assert (table.time == 60).all()
    assert not table.ndie.any()
    with pytest.raises(ValueError, match="no city lost the infection"):
        dz.pers_rate_objNewInfec(run)


def test_extinctions_of_earlier_segments_count_until_they_are_cut_b16():
    run = lone_cases(20, 100)
    table = dz.persNewInfec(run).persistence
    longer = dz.globSEIRSimulNewInfec(run, continue_=True, probVISITER=0.01)
    assert dz.persNewInfec(longer).persistence.equals(table)
    cut = dz.globSEIRSimulNewInfec(longer, continue_=True, t0=4, duration=5, gamma=0)
    assert list(dz.persNewInfec(cut).persistence.time) == list(table.time.where(table.time < 4, 9))


def test_kaplan_meier_agrees_with_scipy_b18():
    run = dz.persNewInfec(lone_cases(40, 6))
    table, fit = run.persistence, dz.surv_probNewInfec(run)
    expected = stats.ecdf(stats.CensoredData.right_censored(table.time, table.ndie == 0)).sf
    np.testing.assert_allclose(fit.surv, expected.probabilities)
    high = expected.confidence_interval(0.2).high.probabilities
    np.testing.assert_allclose(fit.std_err, (high - fit.surv) / stats.norm.ppf(0.6))
    np.testing.assert_allclose(np.log(fit.surv / fit.lower), 1.959964 * fit.std_err / fit.surv)
    assert fit.n_censor.iloc[-1] == (table.ndie == 0).sum() > 0


def test_the_exponential_fit_finds_the_mean_b18():
    fit = dz.pers_rate_objNewInfec(lone_cases(20_000, 10))
    assert abs(fit.intercept - np.log(5)) < Z * fit.standard_error < np.log(1.05)
    expected = stats.norm.interval(0.9, fit.intercept, fit.standard_error)
    assert dz.confint_pers_rateNewInfec(fit, level=0.9) == pytest.approx(expected)


def test_persistence_plots_b18():
    import matplotlib.pyplot as plt

    with pytest.raises(ValueError, match="give persNewInfec"):
        dz.plot_persNewInfec(lone_cases(5, 100))
    run = dz.persNewInfec(lone_cases(5, 100))
    times = run.persistence.set_index("ville").time
    (steps,) = dz.plot_persNewInfec(run).lines
    assert list(steps.get_xdata()) == [0, *times, 100]
    assert list(steps.get_ydata()) == [5, 4, 3, 2, 1, 0, 0]
    marks = dz.plot_persNewInfec(run, curvetype="pop", vilabline=[1, 3], unitTIME=2).lines[5:]
    assert {each.get_xdata()[0] for each in marks} == {times[1] / 2, times[3] / 2}
    curve, _, _ = dz.plot_surv_probNewInfec(run).lines
    np.testing.assert_allclose(curve.get_ydata(), [1, 0.8, 0.6, 0.4, 0.2, 0])
    plt.close("all")
