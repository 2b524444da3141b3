"""Warnings of labels and changes in a forecast that would not mean what they seem to."""

import pickle

import pandas as pd
import pytest

import epijump as ej

MODEL = ej.Model(
    ["X"], {"k": 100}, {"a": ej.Transition("-> X", "k")}, observations={"y": ej.Poisson("a")}
)
WEEKS = ["2026-W01", "2026-W02", "2026-W03"]
ADVICE = 'taken as 2026-01-05.*begins at "2026-01-11", and its report is at "2026-01-18"'


def fitted(weeks="mmwr", last="2026-01-03", **options):
    table = pd.DataFrame({"y": [700, 700]}, pd.date_range(end=last, periods=2, freq="7D"))
    data = ej.read_data(table, dated="last day", weeks=weeks)
    return ej.log_likelihood(MODEL, {}, data, method="ode", seed=1, threads=1, **options)


def forecast(times=WEEKS, **options):
    return fitted().forecast(times, replicates=1, threads=1, **options)


@pytest.mark.parametrize("time", ["2026-W02", ["2026-01-06", "2026W02"]])
def test_an_iso_label_among_mmwr_weeks_is_warned_of(time, tmp_path):
    stop = ej.At(time, set={"k": 0})
    for call in (forecast, fitted):
        with pytest.warns(UserWarning, match=ADVICE) as caught:
            made = call(interventions=[stop])
        assert len(caught) == 1
        made.save(tmp_path / "made.h5")
    assert pickle.loads(pickle.dumps(stop)) == stop


def test_the_date_that_is_advised_begins_the_week():
    run = forecast(interventions=[ej.At("2026-01-11", set={"k": 0})])
    assert run.incidence("a")[0] == pytest.approx([700, 0, 0])


def test_labels_agree_among_iso_weeks():
    stop = ej.At("2026-W02", set={"k": 0})
    run = fitted("iso", "2025-12-28").forecast(WEEKS, interventions=[stop], replicates=1)
    assert run.incidence("a")[0] == pytest.approx([700, 0, 0])


def test_a_series_of_iso_weeks_is_warned_of():
    for call in (forecast, fitted):
        with pytest.warns(UserWarning, match="the Series k has ISO weeks"):
            call(parameters={"k": ej.Series(WEEKS, [100, 0, 0])})
    weeks = pd.period_range("2026-01-10", periods=3, freq="W-SAT")
    run = forecast(parameters={"k": ej.Series(weeks, [100, 0, 10])})
    assert run.incidence("a")[0] == pytest.approx([700, 0, 70])


@pytest.mark.parametrize(
    "options",
    [
        {"times": ["2026-02-01"], "at": "2026-W02"},
        {"times": ["2026-W02"], "at": "2026-01-04"},
        {"times": ["2026-02-01"], "at": "2026-01-04", "interventions": ej.At("2026-W02", {"k": 0})},
    ],
)
def test_a_saved_forecast_warns_when_it_is_resumed(options, tmp_path):
    forecast(["2026-01-04", "2026-01-11"]).save(tmp_path / "forecast.h5")
    with pytest.warns(UserWarning, match=ADVICE):
        ej.load(tmp_path / "forecast.h5").resume(**options)


@pytest.mark.parametrize(
    ("level", "way"), [("k0", "set the parameter 'k0'"), (9, "make its level")]
)
def test_scaling_a_walk_for_good_is_warned_of(level, way):
    walk = ej.RandomWalk(level, 0.2, every=1)
    model = ej.Model(["X"], {"k": walk, "k0": 9}, MODEL.transitions)

    def run(*changes):
        return ej.simulate(model, {}, range(5), interventions=changes, seed=1)

    same = ej.At(1, {"k": "1 * k"})
    with pytest.warns(UserWarning, match=f"ends the RandomWalk of k.*duration=, or {way}"):
        ended = run(same)
    assert len(set(ended["k"][0, 1:])) == 1
    ended.resume([6])  # which does not warn again
    with pytest.warns(UserWarning, match="ends the RandomWalk"):
        run().resume([9], interventions=[ej.When("X > 1", {"k": "k / 2"})])
    for kept in (ej.At(1, {"k": "1 * k"}, duration=9), ej.At(1, {"k0": "1 * k0"})):
        assert run(kept)["k"] == pytest.approx(run()["k"])
    assert run(ej.At(1, {"k": 3}))["k"][0, -1] == 3


def test_last_days_name_weeks_only_if_the_data_s_did():
    saturdays, weeks = (
        ["2026-01-10", "2026-01-17"],
        pd.period_range("2026-01-10", periods=2, freq="W-SAT"),
    )
    for times in (saturdays, ["2026-01-03", *saturdays], weeks):
        rows = forecast(times).to_hub("a", reference_date=saturdays[0], target="a")
        assert rows.groupby("horizon").value.max().to_dict() == pytest.approx({0: 700, 1: 700})
    labelled = ej.log_likelihood(MODEL, {}, pd.DataFrame({"y": 700}, weeks - 2), method="ode")
    with pytest.warns(UserWarning, match='range\\("2026-01-10", periods=2, freq="W-SAT"'):
        short = labelled.forecast(saturdays, replicates=1, threads=1)
    assert short.incidence("a")[0] == pytest.approx([600, 700])
    with pytest.warns(UserWarning, match="dates were last days"):
        forecast(["2026-01-10", "2026-01-12"])
