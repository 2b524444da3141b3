"""A run with dates equals the same run in days since the first, and shows its dates."""

import datetime
import pickle

import h5py
import matplotlib.dates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import epijump as ej
from epijump._cli.main import main
from epijump._store.description import describe_plan, rebuild_plan
from support import zoo

SIR, START = ej.models.sir(0.6, 0.2), {"S": 180, "I": 20}
DATES = pd.date_range("2027-03-20", periods=21)  # Europe's clocks change on the 28th


def day(number):
    return str(pd.Timestamp("2027-03-20") + pd.Timedelta(days=number))


def run(times, when=day, **options):
    """With a Series in the model, one given by patch, and an At."""
    terms = ej.Series([when(-3), when(4.25), when(12)], [0.6, 0.2, 0.9], "linear")
    model = ej.Metapopulation(ej.models.sir(terms), ["a", "b"])
    gamma = {"a": ej.Series([when(0), when(9)], [0.2, 0.4]), "b": 0.1}
    acts = [ej.At(when(10), {"I": "I + 9"}), ej.At(15, {"S": "S + 5"})]
    options = {"parameters": {"gamma": gamma}, "interventions": acts, **options}
    return ej.simulate(model, START, times, seed=1, replicates=3, **options)


@pytest.mark.parametrize(
    "dates",
    [
        DATES,
        DATES.tz_localize("Europe/London"),
        pd.Series(DATES.tz_localize("America/New_York")),
        DATES.to_period(),
        DATES.date,
        DATES.to_numpy().astype("datetime64[D]"),
        DATES.to_numpy().astype("datetime64[ns]"),
        list(DATES.to_pydatetime()),
        DATES.strftime("%Y-%m-%d"),
        [f"{each.year}-{each.month}-{each.day}" for each in DATES],
    ],
)
def test_dates_are_days_since_the_first(dates):
    dated, plain = run(dates), run(range(21), float)
    zoo.assert_identical(dated, plain)
    assert list(dated.dates.tz_localize(None)) == list(DATES)
    assert plain.dates is None


def test_time_zones():
    london = DATES.tz_localize("Europe/London")
    acts = [ej.At("2027-04-01T11:00Z", {"I": 1}), ej.At("2027-04-02T12:00", {"I": 1})]
    result = pickle.loads(pickle.dumps(ej.simulate(SIR, START, london, interventions=acts)))
    assert result.intervention_times["time"].tolist() == [12.5, 13.5]
    assert list(result.dates) == list(london)
    assert result.resume([pd.Timestamp("2027-04-09 23:00", tz="UTC")]).times[-1] == 21
    hours = pd.date_range("2027-10-31", periods=5, freq="h", tz="Europe/London")
    with pytest.raises(ValueError, match="convert them to UTC"):
        ej.simulate(SIR, START, hours)
    assert list(ej.simulate(SIR, START, hours.tz_convert("UTC")).dates) == list(hours)


def test_saving_resuming_and_branching(tmp_path):
    whole, first = run(DATES), run(DATES[:8])
    first.save(tmp_path / "run.h5")
    loaded = ej.load(tmp_path / "run.h5")
    assert (loaded.model, loaded.parameters) == (first.model, first.parameters)
    assert loaded.interventions[0] == ej.At(datetime.date(2027, 3, 30), {"I": "I + 9"})
    zoo.assert_identical(loaded.resume(DATES[7:]), whole)
    zoo.assert_identical(loaded.resume(DATES[7:], parameters=loaded.parameters), whole)
    with h5py.File(tmp_path / "run.h5") as file:
        assert file["date"][1] == b"2027-03-21"

    def branch(result, when):
        changes = {"beta": ej.Series([when(1), when(8)], [0.1, 1])}
        acts = [ej.At(when(6), {"I": 50})]
        later = [when(each) for each in range(5, 21)]
        return result.resume(later, at=when(5), parameters=changes, interventions=acts)

    zoo.assert_identical(branch(whole, day), branch(run(range(21), float), float))
    first.resume(DATES[7:12], append=False).save(tmp_path / "rest.h5")
    rest = ej.load(tmp_path / "rest.h5").resume([20])
    assert (rest.times[0], rest.dates[0], rest.dates[-1]) == (7, DATES[7], DATES[20])
    np.testing.assert_array_equal(rest["I"][:, -1], whole["I"][:, -1])


def test_a_streamed_job_knows_its_first_date(tmp_path):
    ej.simulate(SIR, START, DATES, seed=1, out=tmp_path / "run.h5")
    assert ej.simulate(SIR, START, DATES, replicates=2, out=tmp_path / "run.h5").replicates == 2
    for other in (DATES.shift(1), range(21)):
        with pytest.raises(ValueError, match="other first date"):
            ej.simulate(SIR, START, other, out=tmp_path / "run.h5")


def test_tables_logs_and_plots_show_dates(tmp_path):
    result = run(DATES, events=True, extinction=["I"], parameters={"gamma": 2})
    assert "from 2027-03-20 to 2027-04-09" in repr(result)
    for table in (
        result.to_pandas(),
        result.events,
        result.intervention_times,
        result.extinction.times,
        result.extinction.spells.rename(columns={"end": "time", "end_date": "date"}),
    ):
        assert len(table)
        days = (table["date"] - DATES[0]) / pd.Timedelta(days=1)
        np.testing.assert_allclose(days, table["time"], atol=1e-10)
    result.to_csv(tmp_path / "run.csv")
    assert (tmp_path / "run.csv").read_text().splitlines()[1].startswith("0,0.0,2027-03-20,a,")
    assert list(result.to_xarray()["date"].values) == list(DATES)
    for ax in (result.plot(), result.plot_heatmap()):
        assert ax.get_xlabel() == "date"
        assert matplotlib.dates.num2date(np.mean(ax.get_xlim())).day in (29, 30)
    plt.close("all")


def test_master_equation_and_forced_cycle():
    def solve(when):
        model = ej.models.sir(ej.Series([when(0), when(2)], [0.6, 0.1]))
        acts, times = [ej.At(when(1), {"gamma": 1})], [when(0), when(3)]
        cycle = ej.forced_cycle(model, START, 2, cycles=2, time=when(0))
        return ej.master_equation(model, {"S": 5, "I": 1}, times, interventions=acts), cycle

    (dated, cycle), (plain, plain_cycle) = solve(day), solve(float)
    np.testing.assert_array_equal(dated.probabilities, plain.probabilities)
    assert (dated.dates[-1], plain.dates, cycle) == (DATES[3], None, plain_cycle)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: run(range(3)), "2027-03-30, but the run's times are plain numbers"),
        (lambda: run(range(3), interventions=[]), "Series of parameter 'beta' is the date"),
        (lambda: run([0], float).resume(DATES), "2027-03-20, but the run's times are plain"),
        (lambda: run([0, 9], float).resume([9], at=DATES[0]), "at is the date 2027-03-20"),
        (lambda: run([0, "2027-03-20"]), "all dates or all numbers, but there is 0"),
        (lambda: run(["2027-03-20", 5]), "all dates or all numbers, but there is 5"),
        (lambda: run([DATES[0], pd.NaT]), "missing date"),
        (lambda: run(DATES[::-1]), "2027-04-08.* at index 1 follows 2027-04-09"),
        (lambda: run(DATES[12:]), r"At\(2027-03-30\) lies before the start, t = 2027-04-01"),
        (lambda: run(DATES).resume(DATES), "branch from the earlier time with at=2027-03-20"),
        (lambda: ej.At("2027-02-30"), "a day that exists"),
        (lambda: ej.At("01/02/2027"), "as in 2027-02-15"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


@pytest.mark.parametrize(
    "text",
    [
        "date,beta\n2027-03-29,0.2\n2027-03-15,0.6\n",
        "year,week,beta\n2027,11,0.6\n2027,13,0.2\n",
        "15/03/2027,29/03/2027\n0.6,0.2\n",
    ],
)
def test_a_table_keeps_its_dates(tmp_path, text):
    (path := tmp_path / "beta.csv").write_text(text)
    assert ej.read_series(path) == ej.Series(["2027-03-15", "2027-03-29"], [0.6, 0.2])
    assert ej.read_series(path).times.tolist() == [0, 14]
    assert ej.read_series(path).dates == ("2027-03-15", "2027-03-29")
    dated, counted = (
        ej.simulate(SIR, START, DATES, seed=1, parameters={"beta": ej.read_series(path, start=x)})
        for x in (None, "2027-03-20")
    )
    zoo.assert_identical(dated, counted)
    with pytest.raises(ValueError, match="but the run starts on 2027-03-20"):
        ej.simulate(ej.models.sir(ej.read_series(path, start="2027-01-01")), START, DATES)


MODEL_FILE = """
model = "sir"
[parameters]
beta.series = { times = [2027-03-01, 2027-03-25], values = [0.6, 0.3] }
gamma.series.file = "gamma.csv"
[initial]
S = "300 * beta"
I = 20
[[interventions]]
at = 2027-03-30T12:00:00
set.I = 50
[simulate]
times = { start = 2027-03-20, stop = "2027-04-09" }
seed = 1
[[observations]]
variable = "I"
times = [2027-03-22]
values = [30]
"""


def test_model_files_and_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.toml").write_text(MODEL_FILE)
    (tmp_path / "gamma.csv").write_text("date,gamma\n2027-03-01,0.2\n2027-04-02,0.4\n")
    model = ej.models.sir(ej.Series([0, 5], [0.6, 0.3]), ej.Series([0, 13], [0.2, 0.4]))
    plain = ej.simulate(model, START, range(21), seed=1, interventions=[ej.At(10.5, {"I": 50})])
    file = ej.read_model("m.toml")
    assert (list(file.times), file.initial) == (list(DATES), START)
    zoo.assert_identical(file.simulate(), plain)
    assert file.plot(file.simulate()).lines[-1].get_xdata()[0] == DATES[2]
    plt.close("all")
    for times in ("--until=2027-03-27", "--times=0:7", "--times=2027-03-20T00:00:2027-03-27:1"):
        assert not main(["run", "m.toml", times, "--save", "a.h5", "-q"])
        assert not main(["resume", "a.h5", "--until", "2027-04-09", "--save", "b.h5", "-q"])
        zoo.assert_identical(ej.load("b.h5"), plain)
    change = ["--at", "2027-03-24", "--intervene", "at = 2027-03-25, set.beta = 0"]
    assert not main(["resume", "b.h5", *change, "--save", "c.h5", "-q"])
    branch = plain.resume(range(4, 21), at=4, interventions=[ej.At(5, {"beta": 0})])
    zoo.assert_identical(ej.load("c.h5"), branch)


@pytest.mark.parametrize(
    "given",
    [
        {"parameters": {"beta": ej.Series([46_391, 46_401], [0.3, 0.1])}},
        {
            "interventions": ej.Movements(
                {"time": [46_401], "origin": [0], "destination": [1], "count": [1]}
            )
        },
    ],
)
def test_a_spreadsheets_numbers_for_dates_are_not_taken_as_days(given):
    towns = ej.Metapopulation(ej.models.sir(), 2)
    with pytest.raises(ValueError, match="spreadsheet's number for a date"):
        ej.simulate(towns, {"S": 9}, ["2027-01-04", "2027-02-04"], **given)


def test_a_number_like_20270104_is_that_day_in_a_run_with_dates():
    def digits(number):
        return int(day(int(number))[:10].replace("-", ""))

    def with_moves(when):
        table = {"time": [when(13), when(2)], "origin": [0, 1], "destination": [1, 0]}
        acts = [ej.Movements({**table, "count": [50, 20]}), ej.At(when(12), {"I": "I + 9"})]
        model = ej.Metapopulation(ej.models.sir(ej.Series([when(-3), when(14)], [0.2, 0.9])), 2)
        first = ej.simulate(model, START, DATES, interventions=acts, seed=1)
        return first.resume([when(15), when(30)], at=when(11), parameters={"gamma": 0.3})

    coded, plain = with_moves(digits), with_moves(int)
    assert coded.times.tolist() == plain.times.tolist()
    assert coded["I"].tolist() == plain["I"].tolist()
    with pytest.raises(ValueError, match="20270431 is none"):
        plain.resume([20270430, 20270431])


@pytest.mark.parametrize(
    ("start", "number", "kind"),
    [
        ("2027-01-04", 46_401, "spreadsheet"),
        ("1950-01-01", 18_300, "spreadsheet"),
        ("2027-01-04", 202_702, "week or month"),
    ],
)
def test_a_time_that_looks_like_a_coded_date_is_pointed_out(start, number, kind):
    with pytest.warns(UserWarning, match=f"time of At, {number} is taken as days.*{kind}"):
        ej.simulate(SIR, START, [start], interventions=ej.At(number, stop=True))
    first = ej.simulate(SIR, START, [start], interventions=ej.At(12_000, {"I": 1}))
    with pytest.warns(UserWarning, match=kind):
        assert first.resume([number]).times[-1] == number


def test_a_saved_time_like_20270104_that_was_taken_as_days_still_opens():
    plan = ej.simulate(SIR, START, DATES, interventions=ej.At(5, {"I": 0}))._run.plan
    description = describe_plan(plan)
    description["legs"][0]["interventions"][0]["time"] = 20270104.0  # before the start
    assert rebuild_plan(description).interventions == (ej.At(20270104, {"I": 0}),)


def test_a_date_in_a_year_that_text_cannot_have_is_refused():
    with pytest.raises(ValueError, match="1348-06-01.*1500 to 2199"):
        ej.simulate(SIR, START, [datetime.date(1348, 6, 1), datetime.date(1349, 6, 1)])
    with pytest.raises(ValueError, match="2250-01-01.*1500 to 2199"):
        ej.At(datetime.datetime(2250, 1, 1), stop=True)


def test_movements_read_text_dates_as_files_do():
    def moves(*times):
        return ej.Movements(
            {"time": times, "origin": [0, 0], "destination": [1, 1], "count": [1, 2]}
        )

    assert moves("14/1/2027", "2/3/2027") == moves("2027-01-14", "2027-03-02")
    assert moves("1/14/2027", "2/3/2027") == moves("14 Jan 2027", "3 Feb 2027")
    with pytest.raises(ValueError, match=r"row 1 .* order of the parts of '2/3/2027'; write"):
        moves("1/1/2027", "2/3/2027")
