"""RandomWalk in runs: its law, what changes it, and what a result knows of it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import epijump as ej
from epijump import RandomWalk
from epijump._resume import branch
from support.stats import SMALLEST_P, Z, assert_mean, assert_variance, mean_z
from support.walks import covariance
from support.zoo import START, arrivals, country, sir_with

WALK = RandomWalk("level", "sd", every=2, memory="memory")
SIR = sir_with("beta * S * I / N", beta=WALK, level=0.6, sd=0.3, memory=0.9)
UNBOUNDED = RandomWalk(1, 0.1, every=1, scale="linear")
TIMES = np.arange(13.0)


def run(model=SIR, times=TIMES, initial=START, **arguments):
    return ej.simulate(model, initial, times, **{"seed": 3, "replicates": 5, **arguments})


def walked(walk, times=range(5), patches=None, replicates=4000):
    model = arrivals(0, r=walk)
    model = ej.Metapopulation(model, patches) if patches else model
    return run(model, times, {}, replicates=replicates, record=["r"])["r"]


@pytest.mark.parametrize(
    ("scale", "transform"), [("log", np.log), ("logit", special.logit), ("linear", np.array)]
)
def test_the_offsets_are_an_autoregression(scale, transform):
    values = walked(RandomWalk(0.3, 0.5, every=1, scale=scale, memory=0.7))
    assert (values[:, 0] == 0.3).all()
    offsets = transform(values) - transform(0.3)
    assert_mean(offsets[:, :, None] * offsets[:, None], covariance(0.5, 0.7))
    steps = ((offsets[:, 1:] - 0.7 * offsets[:, :-1]) / 0.5).ravel()
    assert stats.kstest(steps, "norm").pvalue > SMALLEST_P
    assert mean_z((1.05 * steps) ** 2, 1) > Z


@pytest.mark.parametrize("shared", [0, 0.4, 1])
def test_shared_is_the_correlation_between_patches(shared):
    steps = walked(RandomWalk(0, 1, every=1, scale="linear", shared=shared), [0, 1], 3)[:, 1]
    assert_mean(steps[:, :, None] * steps[:, None], shared + (1 - shared) * np.eye(3))


METHODS = {
    **{name: {} for name in ("direct", "next-reaction", "batch-leap", "tau", "ode")},
    **{name: {} for name in ("flat-direct", "local-direct", "local-next-reaction")},
    "binomial": {"dt": 0.4},
    "sde": {"dt": 0.4},
    "dtmc": {"dt": 0.0001},
}


@pytest.mark.parametrize("method", METHODS)
def test_arrivals_follow_the_walk(method):
    level = 3000 if method in ("batch-leap", "tau") else 20
    model = ej.Metapopulation(arrivals("r", r=RandomWalk(level, 0.2, every=1.5)), 2)
    found = run(model, [0, 1.5, 4], {}, replicates=600, method=method, **METHODS[method])
    counts, rates = found["X"][:, -1].ravel(), found["r"].swapaxes(1, 2).reshape(-1, 3)
    lengths = np.array([1.5, 1.5, 1])
    mean = level * np.exp(0.2**2 / 2 * np.arange(3)) @ lengths
    assert_mean(counts, mean)
    assert mean_z(counts, 1.05 * mean) > Z
    if method == "ode":
        np.testing.assert_allclose(counts, rates @ lengths, rtol=1e-9)
    else:
        assert_variance((counts - rates @ lengths) / np.sqrt(rates @ lengths), 1)


def test_agents_recover_at_a_rate_that_walks():
    model = ej.Pairing(recovery_rate=RandomWalk(0.1, 0.3, every=1), dt=0.25)
    found = run(model, range(4), {"I": 500}, replicates=300)
    (name,) = found._run.plan.walks
    staying = ((1 - 0.25 * found[name][:, :-1]) ** 4).prod(axis=1)
    assert_mean(found["I"][:, -1] - 500 * staying, 0)
    assert mean_z(found["I"][:, -1] - 500 * staying**1.05, 0) > Z


def test_scenarios_meet_the_same_steps():
    base = run()["beta"]
    other = {"gamma": RandomWalk(0.2, 0.3, every=2, memory=0.9)}
    assert (run(parameters=other)["beta"] == base).all()
    assert not np.allclose(run(parameters=other)["gamma"] * 3, base)
    assert (run(method="ode", interventions=[ej.At(3, {"S": 5})])["beta"] == base).all()
    assert (run(times=TIMES[::4], replicates=40, threads=2)["beta"][:5] == base[:, ::4]).all()
    np.testing.assert_allclose(run(parameters={"level": 0.3, "sd": 0.6})["beta"], base**2 / 1.2)
    assert not np.allclose(run(seed=4)["beta"], base)


def test_knots_count_from_the_start_and_allow_for_rounding():
    values = walked(RandomWalk(1, 1, every=0.1), [0.2, 0.29, 0.3, 0.39, 0.4, 0.5], replicates=1)
    assert (np.diff(values[0]) != 0).tolist() == [False, True, False, True, True]
    dates = pd.date_range("2027-01-01", periods=13)
    weekly = RandomWalk("level", "sd", every=pd.Timedelta(days=2), memory="memory")
    assert (run(times=dates, parameters={"beta": weekly})["beta"] == run()["beta"]).all()


@pytest.mark.parametrize(
    ("changes", "factors"),
    [
        ({"interventions": [ej.At(3, {"beta": "beta / 2"}, duration=4)]}, [1, 0.5, 1]),
        ({"interventions": [ej.At(3, {"level": "level / 2"}, duration=4)]}, [1, 0.5, 1]),
        ({"interventions": [ej.At(3, {"level": 0.3})]}, [1, 0.5, 0.5]),
        ({"parameters": {"level": ej.Series([0, 3, 7], [0.6, 0.3, 1.2])}}, [1, 0.5, 2]),
        (
            {
                "interventions": [
                    ej.At(3, {"beta": "beta / 2"}, duration=20),
                    ej.At(7, {"level": "level / 2"}, duration=20),
                ]
            },
            [1, 0.5, 0.25],
        ),
    ],
)
def test_the_level_and_measures_act_at_once(changes, factors):
    assert (run(**changes)["beta"] == run()["beta"] * np.repeat(factors, [3, 4, 6])).all()


def test_a_step_reads_the_arguments_from_before_its_knot():
    base, still = run()["beta"], {"sd": 0, "memory": 1}
    expected = base[:, np.minimum(np.arange(13), 4)]
    series = {"sd": ej.Series([0, 4], [0.3, 0]), "memory": ej.Series([0, 4], [0.9, 1])}
    assert (run(interventions=[ej.At(4, still)])["beta"] == expected).all()
    assert (run(parameters=series)["beta"] == expected).all()
    assert (run(times=TIMES[:5]).resume(TIMES[4:], parameters=still)["beta"] == expected).all()


def test_an_assignment_or_a_stop_ends_the_walk():
    base = run()["beta"]
    with pytest.warns(UserWarning, match="ends the RandomWalk"):
        assigned = run(interventions=[ej.At(3, {"beta": "beta / 2"})])
    assert (assigned["beta"][:, 3:] == base[:, 3:4] / 2).all()
    stopped = run(interventions=[ej.When("t >= 5", stop=True)]).resume([12, 20])
    assert (stopped["beta"][:, 5:] == base[:, 5:6]).all()


def test_a_walk_may_read_another():
    inner = RandomWalk(0.6, 0.1, every=3)
    found = run(parameters={"level": inner})
    np.testing.assert_allclose(found["beta"] / found["level"], run()["beta"] / 0.6)


def test_only_some_patches_walk():
    towns = ej.Metapopulation(SIR, ["a", "b", "c", "d"])
    slower = RandomWalk(0.5, 0.1, every=5, scale="logit")
    mixed = {"a": 0.4, "b": WALK, "c": ej.Series([0, 12], [0, 1.2], "linear"), "d": slower}
    found = run(towns, parameters={"beta": mixed})["beta"]
    assert (found[..., 0] == 0.4).all()
    assert (found[..., 1] == run(towns)["beta"][..., 1]).all()
    np.testing.assert_allclose(found[0, :, 2], TIMES / 10)
    assert (np.flatnonzero(np.diff(found[0, :, 3])) == [4, 9]).all()


def test_a_new_walk_keeps_the_offset_on_the_same_scale():
    base, first = run()["beta"], run(times=TIMES[:6])

    def resumed(walk):
        return first.resume(TIMES[5:], parameters={"beta": walk})["beta"][:, 5:]

    assert (resumed(RandomWalk(0.3, 0.3, every=2, memory=0.9)) == base[:, 5:] / 2).all()
    assert (resumed(RandomWalk(0.3, 0, every=2, scale="logit")) == 0.3).all()
    assert (resumed(0.25) == 0.25).all()


def test_a_walk_can_begin_at_a_resumption(tmp_path):
    first = run(parameters={"beta": 0.5}, interventions=[ej.At(2, {"beta": 0.4})])
    later = first.resume(TIMES[5:], at=5, parameters={"beta": WALK})
    assert (later["beta"][:, :6] == [0.5, 0.5, 0.4, 0.4, 0.4, 0.6]).all()
    assert np.ptp(later["beta"][:, 6]) > 0
    later.save(tmp_path / "run.h5")
    for copy in (ej.load(tmp_path / "run.h5"), pickle.loads(pickle.dumps(later))):
        again = copy.resume(TIMES[7:], at=7)
        assert (again["beta"] == later["beta"]).all()
        assert (again["I"] == later["I"]).all()
        assert (copy.resume([3, 9], at=3)["beta"][:, -1] == 0.4).all()


def test_a_branch_from_stored_rows_finds_the_offsets(monkeypatch):
    stop = [ej.When("t >= 11", stop=True)]
    series, names = {"gamma": ej.Series([0, 7], [0.2, 0.1])}, ["S", "I", "R", "beta", "gamma"]
    whole = run(interventions=stop, parameters=series, record=names)
    measured = run(interventions=[ej.At(3, {"beta": "beta / 2"}, duration=4)])
    monkeypatch.setattr(branch, "agreeing", lambda stored, *_: np.zeros(5, bool))
    with pytest.warns(UserWarning, match="stored counts"):
        again = whole.resume(TIMES[5:], at=5)
    np.testing.assert_allclose(again["beta"], whole["beta"], rtol=1e-13)
    assert (again["gamma"] == whole["gamma"]).all()  # which the later stop had frozen
    with pytest.raises(ValueError, match="the walk beta only with a measure"):
        measured.resume(TIMES[5:], at=5)


def test_reproduction_numbers_read_the_walk():
    changes = [ej.At(3, {"beta": "beta / 2"}, duration=4), ej.At(9, {"beta": "beta * 2"})]
    with pytest.warns(UserWarning, match="ends the RandomWalk"):
        found = run(interventions=changes)
    np.testing.assert_allclose(found.reproduction_number(), found["beta"] / 0.2 * found["S"] / 200)
    assert ej.reproduction_number(SIR, {"S": 100}).value == pytest.approx(3)
    with pytest.raises(ValueError, match="needs the RandomWalk of beta"):
        run(record=["S", "I", "R"]).reproduction_number()


def test_initial_formulas_read_the_level():
    levels = {"level": ej.PerReplicate([0.1, 0.2, 0.3, 0.4, 0.5])}
    found = run(initial={"I": "round(100 * beta)"}, parameters=levels)
    assert found["I"][:, 0].tolist() == [10, 20, 30, 40, 50]


def test_record_may_name_a_parameter_that_walks_later():
    first = run(times=[0, 5], parameters={"beta": 0.5}, record=["beta"])
    later = first.resume([5, 6], parameters={"beta": WALK})
    assert (later["beta"][:, :2] == [0.5, 0.6]).all()
    assert np.ptp(later["beta"][:, 2]) > 0


def test_sums_over_patches_and_unpaired_walks_warn():
    with pytest.warns(UserWarning, match="'beta' is a parameter, and its values in 2 patches"):
        run(ej.Metapopulation(SIR, 2)).quantiles("beta", [0.5])
    with pytest.warns(UserWarning, match="different seeds"):
        ej.compare({"a": run(method="ode"), "b": run(method="ode", seed=4)}).averted("infection")


def test_a_model_file_has_walks(tmp_path):
    (path := tmp_path / "model.toml").write_text(
        """
        compartments = ["X"]
        [parameters]
        r.random_walk = { level = "base", sd = 0.2, every = 2, scale = "logit", memory = 0.5 }
        base = 0.3
        [transitions.arrival]
        arrow = "-> X"
        rate = "r"
        [plot]
        variables = ["r"]
        """
    )
    walk = RandomWalk("base", 0.2, every=2, scale="logit", memory=0.5)
    assert ej.read_model(path).model.parameters["r"] == walk


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sd": -0.1}, "sd = -0.1, but that must be 0 or more"),
        ({"memory": 1.2}, "memory = 1.2, but that must be from 0 to 1"),
        ({"shared": -1}, "shared = -1, but that must be from 0 to 1"),
        ({"level": 0}, "above 0 on the log scale"),
        ({"level": 1, "scale": "logit"}, "between 0 and 1 on the logit scale"),
        ({"every": 0}, "every= of a RandomWalk"),
        ({"every": 1e-9}, "too often"),
        ({"scale": "Log"}, "did you mean 'log'"),
        ({"sd": "-gamma"}, "of beta has sd = -0.2, from '-gamma'"),
        ({"sd": "gama"}, "did you mean 'gamma'"),
        ({"level": "I / N"}, "may use only parameters, and not I"),
        ({"level": "1 + t"}, "may use only parameters, and not t"),
        ({"level": "total(gamma)"}, "may use only parameters, and not total"),
        ({"sd": "beta / 9"}, "circle: beta -> beta"),
    ],
)
def test_bad_walks(changes, message):
    with pytest.raises(ValueError, match=message):
        run(parameters={"beta": RandomWalk(**{"level": 0.5, "sd": 0.1, "every": 1, **changes})})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: run(initial={"I": WALK}), "only a parameter can follow"),
        (lambda: run(parameters={"sd": ej.Series([0, 1], [1, 2], "linear")}), "linear Series"),
        (lambda: run(interventions=[ej.At(1, {"level": "beta"}, duration=1)]), "circle"),
        (lambda: run(interventions=[ej.At(1, {"sd": -1})]), "beta has sd = -1 at t = 1"),
        (lambda: RandomWalk([0.1, 0.2], 0.1, every=1), "a parameter of its own"),
        (lambda: run(country(), parameters={"home": UNBOUNDED}), 'needs scale="log"'),
        (lambda: ej.master_equation(SIR, {"I": 2}, [0, 1]), "beta is a RandomWalk"),
        (lambda: ej.endemic_equilibrium(SIR, START), "beta is a RandomWalk"),
    ],
)
def test_what_cannot_mean_a_walk(call, message):
    with pytest.raises((TypeError, ValueError, ej.SimulationError), match=message):
        call()


@pytest.mark.parametrize("axis", ["region", "age"])
def test_patches_along_the_other_axis_take_the_same_steps(axis):
    local = arrivals(0, r=RandomWalk(1, 0.1, every=1, shared=0.5, axis=axis))
    model = ej.Metapopulation(ej.Metapopulation(local, 2, axis="age"), 3, axis="region")
    found = run(model, [0, 1], {}, replicates=2000, record=["r"])
    steps = np.moveaxis(np.log(found["r"][:, 1]) / 0.1, 1 if axis == "region" else 2, 1)
    assert (steps == steps[..., :1]).all()
    assert_mean(steps[:, 0, 0] * steps[:, 1, 0], 0.5)
    with pytest.raises(ValueError, match=f"axis='{axis}', but the model has no patches"):
        run(local, [0, 1], {})
