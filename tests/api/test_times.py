"""A timedelta is days wherever a time is meant, and neither it nor a date is ever misread."""

import datetime

import numpy as np
import pandas as pd
import pytest

import epijump as ej
from epijump import dizzys
from epijump._cli.main import main
from epijump._support.times import same_instant

SIR, START = ej.models.sir(), {"S": 90, "I": 10}
DELAYED = ej.Model(["E", "I"], {"d": 5}, {"onset": ej.Transition("E -> I", delay=ej.Fixed("d"))})
SEASON = ej.SeasonalHazard(1, 0.5, period=7)
DATES = pd.date_range("2020-03-01", periods=3)
WEEK = [
    datetime.timedelta(weeks=1),
    pd.Timedelta(hours=168),
    np.timedelta64(1, "W"),
    np.timedelta64(7 * 86_400 * 10**9, "ns"),
    np.timedelta64(14, "12h"),
    pd.Period("2020-03-08") - pd.Period("2020-03-01"),
    pd.Period("2020-03-08", "W") - pd.Period("2020-03-01", "W"),
    pd.offsets.Hour(168),
]


def counts(model=SIR, start=START, times=(0, 3, 6, 8, 14), **options):
    return ej.simulate(model, start, times, seed=1, **options)["I"].tolist()


def continued(t0):
    first = dizzys.globSEIRNewInfec(typeSIMU="deterministic", duration=10)
    return dizzys.globSEIRSimulNewInfec(first, continue_=True, t0=t0, duration=2).duration.tolist()


TAKES_A_TIME = {
    "times": lambda x: counts(times=[1, x]),
    "at": lambda x: ej.simulate(SIR, START, [0, 9], seed=1).resume([8], at=x).times.tolist(),
    "dt": lambda x: counts(method="sde", dt=x),
    "At": lambda x: ej.At(x, {"d": x}),
    "Series": lambda x: ej.Series([0, x], [x, 1], period=x),
    "delays": lambda x: (ej.Fixed(x), ej.Gamma(2, x), ej.Weibull(2, x), ej.Uniform(x, 9)),
    "Empirical": lambda x: ej.Empirical([1, x]),
    "age": lambda x: counts(DELAYED, {"E": 2}, ages={"E": x}, parameters={"d": 12}),
    "ages by patch": lambda x: counts(
        ej.Metapopulation(DELAYED, 2), {"E": 2}, ages={"E": x}, parameters={"d": 12}
    ),
    "parameter": lambda x: counts(DELAYED, {"E": 2}, parameters={"d": x}),
    "by patch": lambda x: ej.Metapopulation(DELAYED, ["a"], parameters={"d": {"a": x}}),
    "sweep": lambda x: ej.PerReplicate([x, 1]),
    "season": lambda x: ej.SeasonalHazard(1, 0.5, x, x),
    "cdf": lambda x: (SEASON.cdf(x), SEASON.cdf(8, x), SEASON.sample(t0=x, seed=1)),
    "Pairing": lambda x: ej.Pairing(dt=x),
    "master": lambda x: (
        ej.master_equation(SIR, {"I": 2}, [0, x], method="implicit-euler", dt=x).mean("I").tolist()
    ),
    "cycle": lambda x: ej.forced_cycle(SIR, START, x, cycles=2, time=x),
    "dizzys": lambda x: dizzys.equiNewInfec(duration=x, periDISE=x).tolist(),
    "dizzys t0": continued,
}
TAKES_NO_TIME = {
    "count": lambda x: counts(start={"I": x}),
    "counts": lambda x: counts(ej.Metapopulation(SIR, 2), {"I": [1, x]}),
    "swept count": lambda x: counts(start={"I": ej.PerReplicate([x])}),
    "set count": lambda x: counts(interventions=[ej.At(1, {"I": x})]),
    "replicates": lambda x: counts(replicates=x),
    "rate": lambda x: ej.Transition("I ->", x),
    "exponential": ej.Exponential,
    "shape": lambda x: ej.Gamma(x, 1),
    "logarithm": lambda x: ej.LogNormal(x, 1),
    "weights": lambda x: ej.Empirical([1], [x]),
    "recovery": lambda x: ej.Pairing(recovery_rate=x),
    "patches": lambda x: ej.Metapopulation(SIR, x),
    "sigma": lambda x: dizzys.equiNewInfec(sigma=np.array([x])),
}


@pytest.mark.parametrize("place", TAKES_A_TIME)
def test_a_timedelta_is_days(place):
    call = TAKES_A_TIME[place]
    expected = call(7)
    for week in WEEK:
        assert call(week) == expected


@pytest.mark.parametrize("place", TAKES_A_TIME)
def test_dates_and_months_are_refused(place):
    days = (datetime.date(2020, 3, 1), np.datetime64("2020-03-01", "ns"), pd.Period("2020-03"))
    for date in (*days, DATES[0]):
        with pytest.raises(TypeError, match="2020-03.*date - start|all dates or all numbers"):
            TAKES_A_TIME[place](date)
    for length in (np.timedelta64(1, "M"), np.timedelta64(1, "Y"), pd.offsets.MonthEnd()):
        with pytest.raises(ValueError, match="no fixed number of days"):
            TAKES_A_TIME[place](length)


@pytest.mark.parametrize("place", TAKES_NO_TIME)
def test_a_timedelta_is_refused_where_no_time_is_meant(place):
    for week in WEEK:
        with pytest.raises(TypeError):
            TAKES_NO_TIME[place](week)


@pytest.mark.parametrize(
    "times",
    [
        DATES - DATES[0],
        pd.Series(DATES - DATES[0]),
        (DATES - DATES[0]).to_pytimedelta(),
        (DATES - DATES[0]).astype("timedelta64[ns]").to_numpy(),
        DATES.to_period() - DATES.to_period()[0],
        np.array([0, np.timedelta64(24, "h"), np.timedelta64(2, "D")], dtype=object),
        [0, 1, np.timedelta64(48, "h")],
    ],
)
def test_elapsed_times_in_any_container(times):
    assert ej.simulate(SIR, START, times).times.tolist() == [0, 1, 2]


def test_missing_and_unitless_durations():
    with pytest.raises(ValueError, match="nan at index 1"):
        ej.Empirical(pd.to_timedelta(["1 day", None]))
    with pytest.raises(ValueError, match="no fixed number of days"):
        ej.At(np.timedelta64(5))


def test_a_date_in_a_formula_is_pointed_out():
    with pytest.warns(UserWarning, match="2020-10-15 is a subtraction") as caught:
        ej.When("t > 2020-10-15", stop=True)
    assert caught[0].filename == __file__


@pytest.fixture
def model_file(tmp_path):
    def write(text):
        (tmp_path / "m.toml").write_text('model = "sir"\n' + text)
        return tmp_path / "m.toml"

    return write


@pytest.mark.parametrize(
    "date", ["2020-10-15", '"2020-10-15"', '"15/10/2020"', '"10/15/20"', '"2020-42"', '"2020-W42"']
)
def test_dates_in_a_model_file_with_plain_times(model_file, date):
    for text in ("[[interventions]]\nat = DATE", "[simulate]\ntimes = { stop = DATE }"):
        with pytest.raises((TypeError, ValueError), match="the date|as a date|make both dates"):
            ej.read_model(model_file(text.replace("DATE", date))).simulate([0])


def test_arithmetic_in_a_model_file_is_no_date(model_file):
    text = '[parameters]\nbeta = "1/5/2000"\n[[interventions]]\nat = "2020 - 10 - 15"'
    read = ej.read_model(model_file(text))
    assert (read.model.parameters["beta"], read.interventions[0].time) == (1e-4, 1995)


@pytest.mark.parametrize(
    "option", ["--until=2020-12-31", "--times=0,1/2/2020", "--set=beta=2020-10-15"]
)
def test_dates_on_the_command_line(model_file, capsys, option):
    assert main(["run", str(model_file("[simulate]\ntimes = [0]")), option])
    assert " date" in capsys.readouterr().err


def test_a_computed_time_is_a_given_one_within_its_rounding_error():
    assert same_instant(np.array([0.3, 0.3 + 1e-12]), 3 * 0.1).tolist() == [True, False]
    assert same_instant(0, -0.3 + 3 * 0.1, origin=-0.3)
    assert not same_instant(1e9, 1e9 + 1e-5, spacing=1e-3)
