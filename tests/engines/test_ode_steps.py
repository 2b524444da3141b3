"""The ODE by fixed steps, against closed forms and the adaptive solver."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import epijump as ej
from epijump import Transition as T
from support import zoo

DAYS = np.arange(16.0)


def solve(model, initial, times=DAYS, **arguments):
    return ej.simulate(model, initial, times, method="ode", seed=1, **arguments)


def everything(run):
    counts = [run[name] for name in run.compartments]
    return np.array([*counts, *map(run.incidence, run.transitions)])


def errors(model, initial, steps, times=DAYS, **arguments):
    """Against the adaptive solver, as shares of the largest number."""
    truth = everything(solve(model, initial, times, rtol=1e-12, **arguments))
    runs = (solve(model, initial, times, dt=dt, **arguments) for dt in steps)
    return [abs(everything(run) - truth).max() / truth.max() for run in runs]


def test_a_step_is_the_taylor_polynomial_of_degree_four():
    def factor(h):
        return 1 - h + h**2 / 2 - h**3 / 6 + h**4 / 24

    run = solve(zoo.chain(1), {"X0": 1000}, [0, 0.6, 1], dt=0.25)
    at_row = 1000 * factor(0.25) ** 2 * factor(0.1)
    wanted = [1000, at_row, at_row * factor(0.15) * factor(0.25)]
    assert run.method == "ode"
    np.testing.assert_allclose(run["X0"][0], wanted, rtol=1e-14)
    np.testing.assert_allclose(run.incidence("step0")[0, 1:], -np.diff(wanted), rtol=1e-14)


def test_logistic_growth_converges_with_order_four():
    model = ej.Model(["X"], {}, {"growth": T("X -> 2 X", "X * (1 - X / 1000)")})
    times = np.arange(0, 61.0)  # long enough for the rate to cancel
    truth = 1000 / (1 + 99 * np.exp(-times))
    found = [abs(solve(model, {"X": 10}, times, dt=dt)["X"][0] - truth).max() for dt in (0.1, 0.05)]
    assert found[0] / found[1] == pytest.approx(16, rel=0.1)


TIMED = [zoo.TRADE, *zoo.MEASURES[:1], ej.At(2.33, move={"R -> S": 0.3}, every=3.1)]
SMOOTH = {
    **{name: zoo.EXACT[name][:2] for name in ("demography", "seasonal", "power", "ramp")},
    "knots": (
        ej.models.sir(ej.Series([0, 2.13, 5.07], [0.9, 0.1, 0.5], period=6.3), 0.2),
        zoo.START,
    ),
    "pulses": (zoo.sir_with("(t % 3.3 < 1.01) * abs(t - 7.03) / 9 * S * I / N"), zoo.START),
    "towns": zoo.EXACT["towns"][:2],
    "two axes": zoo.EXACT["two axes"][:2],
    "layers": zoo.EXACT["layers on two axes"][:2],
    "totals": (
        ej.Metapopulation(zoo.sir_with("S * total(I) / total(N)"), 3),
        {"S": 90, "I": [3, 0, 1]},
    ),
    "stages": (zoo.erlang(guard="t > 3.01"), {"S": 70, "I": [8, 0, 1]}),
}


@pytest.mark.parametrize("case", SMOOTH)
def test_order_four_against_the_adaptive_solver(case):
    interventions = TIMED if case == "stages" else ()
    coarse, fine = errors(*SMOOTH[case], (0.1, 0.025), interventions=interventions)
    assert coarse < 2e-5
    assert np.log(coarse / fine) / np.log(4) == pytest.approx(4, abs=0.4)


def doses(**transitions):
    return ej.Model(["S", "R", "V", "W"], {}, transitions)


FIXED_FLOWS = {
    "one": doses(first=T("S -> V", 130)),
    "with inflow": doses(first=T("S -> V", 130), birth=T("-> S", 90)),
    "shared": doses(first=T("S -> V", 130), other=T("S -> R", 70), birth=T("-> S", 20)),
    "in a row": doses(second=T("V -> W", 150), first=T("S -> V", 130), birth=T("-> S", 20)),
    "two inputs": doses(first=T("S + R -> V", 70)),
}


@pytest.mark.parametrize("case", FIXED_FLOWS)
def test_a_fixed_flow_takes_only_what_is_there(case):
    initial = {"S": 333, "R": 200}
    assert errors(FIXED_FLOWS[case], initial, [0.5])[0] < 1e-11
    run = solve(FIXED_FLOWS[case], initial, dt=0.5)
    assert run["R" if case == "two inputs" else "S"][0, -1] == 0


def test_a_flow_that_is_shared_out_runs_dry():
    model = doses(
        first=T("S -> V", "130 * S / (S + R)"),
        other=T("R -> V", "130 * R / (S + R)"),
        waning=T("V -> W", "V / 5"),
    )
    assert errors(model, {"S": 333, "R": 200}, [0.1])[0] < 1e-4


@pytest.mark.parametrize("case", ["interventions", "measures", "moving threshold", "two axes"])
def test_a_when_costs_no_accuracy(case):
    model, initial, arguments = zoo.EXACT[case]
    assert errors(model, initial, [0.1], interventions=arguments["interventions"])[0] < 1e-6


def test_a_when_fires_within_its_step():
    run = solve(zoo.chain(1), {"X0": 100}, dt=0.1, interventions=[ej.When("X0 < 30", {"k": 0})])
    assert run.intervention_times["time"].item() == pytest.approx(np.log(100 / 30), abs=2e-6)
    empty = ej.When("S == 0", stop=True)
    run = solve(FIXED_FLOWS["one"], {"S": 333}, dt=0.25, interventions=[empty])
    assert run.stop_times[0] == pytest.approx(333 / 130)
    with pytest.raises(ValueError, match='equality, which the steps of method="ode" with dt'):
        solve(zoo.arrivals("r", r=4), {}, dt=0.25, interventions=[ej.When("X == 9", {"r": 0})])


def test_a_when_that_fires_without_end_does_not_stall_the_steps():
    run = solve(zoo.arrivals(1), {}, [0, 1], dt=0.1, interventions=[ej.When("X > 0", {"X": 0})])
    assert len(run.intervention_times) == 10 * 33
    assert run.incidence("arrival")[0, -1] == pytest.approx(1)


def test_a_guard_is_read_at_every_stage_and_a_cap_is_warned_of():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert errors(zoo.erlang(), {"S": 70, "I": [8, 0, 1]}, [0.01])[0] < 1e-3
    ward = doses(admission=T("S -> V", "S / 9", when="V < 100"), discharge=T("V -> R", "V / 9"))
    with pytest.warns(UserWarning, match="'admission' has a condition .* leave out dt"):
        run = solve(ward, {"S": 1000}, dt=0.001)
    assert run["V"][0, -1] == pytest.approx(100, abs=0.1)


@pytest.mark.parametrize(
    ("model", "initial"),
    [
        (zoo.chain(2, 3.0), {"X0": 100}),
        (ej.models.seir(0.9, 70, 4), zoo.START),
        (ej.models.seir(0.9, 70, 0.2), zoo.START),
        (doses(out=T("S -> V", "1.45 * S"), back=T("V -> S", "1.45 * V")), {"S": 51, "V": 49}),
    ],
)
def test_too_long_a_step_names_one_that_does(model, initial):
    with pytest.raises(ej.SimulationError, match=r"dt = 1 is too long: \w+ would") as caught:
        solve(model, initial, dt=1)
    advised = float(re.search(r"Use dt=([\d.]+),", str(caught.value))[1])
    assert errors(model, initial, [advised])[0] < 1e-3


def test_a_bad_rate_is_named():
    with pytest.raises(ej.SimulationError, match=r"'arrival' has rate -0.5 at t = 3.5"):
        solve(zoo.arrivals("3 - t"), {}, dt=0.5)
    with pytest.raises(ej.SimulationError, match=r"'arrival' has rate NaN at t = 3.25"):
        solve(zoo.arrivals("sqrt(3 - t)"), {}, dt=0.5)


@pytest.mark.parametrize("patches", [1, 101])
def test_poor_accuracy_is_warned_of(patches):
    pulse = ej.Metapopulation(zoo.arrivals("1 + 30 * exp(-((t - 5.25) / 0.05) ** 2)"), patches)
    with pytest.warns(UserWarning, match="dt = 1 the ODE is not accurate: arrival is off by"):
        solve(pulse, {}, dt=1)
    early = solve(pulse, {}, [0, 1], dt=1)
    with pytest.warns(UserWarning, match="not accurate"):
        early.resume(DAYS[1:])


def test_accuracy_is_checked_beyond_the_first_of_unlike_replicates():
    pulse = ej.Model(
        ["X"],
        {"height": ej.PerReplicate([0] * 19 + [30])},
        {"arrival": ej.Transition("-> X", rate="1 + height * exp(-((t - 5.25) / 0.05) ** 2)")},
    )
    with pytest.warns(UserWarning, match="not accurate"):
        solve(pulse, {}, dt=1, replicates=20)


def test_a_forecast_is_checked_beyond_the_data():
    pulse = zoo.arrivals("1 + 30 * exp(-((t - 5.25) / 0.05) ** 2)")
    model = zoo.observed(pulse, {"cases": ej.Poisson("arrival")})
    data = pd.DataFrame({"cases": [1, 2]}, index=[1, 2])
    found = ej.log_likelihood(model, {}, data, start=0, method="ode", dt=1, threads=1)
    found.forecast([3, 4], replicates=2)
    with pytest.warns(UserWarning, match="not accurate: arrival is off by"):
        found.forecast(range(3, 9), replicates=2)


def test_options_choose_between_fixed_and_adaptive_steps(tmp_path):
    model, whole = ej.models.sir(0.6, 0.2), {"times": [0, 1, 9]}
    with pytest.raises(ValueError, match="rtol has no effect on method='ode' with dt"):
        solve(model, zoo.START, dt=0.1, rtol=1e-3)
    fixed, adaptive = solve(model, zoo.START, [0, 1], dt=0.3), solve(model, zoo.START, [0, 1])
    truth = solve(model, zoo.START, **whole)["I"][0, -1]
    assert fixed.resume([9])["I"][0, -1] == solve(model, zoo.START, **whole, dt=0.3)["I"][0, -1]
    reached = {name: adaptive[name][0, -1] for name in "SIR"}
    onwards = solve(model, reached, [1, 9], dt=0.7)
    assert adaptive.resume([9], dt=0.7)["I"][0, -1] == onwards["I"][0, -1]
    assert fixed.resume([9], at=0, rtol=1e-9)["I"][0, -1] == pytest.approx(truth, rel=1e-7)

    (tmp_path / "sir.toml").write_text(
        'model = "sir"\nparameters = { beta = 0.6, gamma = 0.2 }\ninitial = { S = 180, I = 20 }\n'
        'simulate = { times = [0, 1], method = "ode", rtol = 1e-9 }'
    )
    assert ej.read_model(tmp_path / "sir.toml").simulate(dt=0.3)["I"][0, -1] == fixed["I"][0, -1]


def test_fits_agree_with_the_adaptive_solver():
    model = zoo.observed(ej.models.sir(0.6, 0.2), {"cases": ej.Poisson("infection")})
    cases = solve(model, zoo.START)["cases"][0, 1:]
    problem = model, zoo.START, pd.DataFrame({"cases": cases}, index=DAYS[1:])
    how = {"method": "ode", "start": 0, "seed": 1, "threads": 1}
    unknown = {"beta": ej.Uniform(0.1, 2)}
    with pytest.warns(UserWarning, match="demographic noise"):
        exact, stepped = (ej.fit(*problem, unknown, **how, dt=dt) for dt in (None, 0.25))
    assert stepped.parameters["beta"] == pytest.approx(exact.parameters["beta"], rel=1e-4)
    assert stepped.log_likelihood.value == pytest.approx(exact.log_likelihood.value, abs=1e-3)
    ahead = [best.forecast([16, 20], replicates=1)["I"] for best in (stepped, exact)]
    np.testing.assert_allclose(*ahead, rtol=1e-3)
    waves = zoo.observed(zoo.sir_with("(1 + cos(6 * t)) * S * I / N / 2"), dict(model.observations))
    with pytest.warns(UserWarning, match="the ODE is not accurate"):
        ej.log_likelihood(waves, *problem[1:], **how, dt=1)
    with pytest.warns(UserWarning, match="meaningless|not be accurate|is -inf") as caught:
        fast = ej.log_likelihood(*problem, **how, dt=1, parameters={"gamma": 3})
    assert fast.value == -np.inf
    assert "dt = 1 is too long" in str(caught[0].message)
