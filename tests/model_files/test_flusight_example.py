"""examples/flusight.py, on the simulated folder that comes with it."""

import runpy
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import epijump as ej
from support.shared import ROOT

SCRIPT, FOLDER = ROOT / "examples/flusight.py", ROOT / "examples/data/flusight"
DATE, JULY = "2028-01-15", "2027-07-01"


def files():
    names = ("vintages", "final", "locations")
    return {name: pd.read_csv(FOLDER / f"{name}.csv", dtype={"location": str}) for name in names}


@pytest.fixture
def hub_rows(tmp_path, monkeypatch):
    def run(tables, *options):
        for name, table in tables.items():
            table.to_csv(tmp_path / f"{name}.csv", index=False)
        words = [SCRIPT, tmp_path, "--out", tmp_path / "out.csv", *(options or ["--dates", DATE])]
        monkeypatch.setattr(sys, "argv", list(map(str, words)))
        runpy.run_path(str(SCRIPT), run_name="__main__")
        return pd.read_csv(tmp_path / "out.csv", dtype={"location": str})

    return run


def medians(rows):
    return rows.query("output_type_id == 0.5 and horizon == 0").set_index("location")["value"]


def test_the_back_test_beats_persistence(hub_rows, tmp_path, capsys):
    rows = hub_rows(files(), "--score", "--dates", "2027-12-18", DATE, "2028-02-05")
    plt.close("all")
    sizes = rows.groupby(["reference_date", "location", "horizon"]).size()
    assert sizes.tolist() == [23] * 3 * 4 * 4
    assert sorted(set(rows["horizon"])) == [0, 1, 2, 3]
    name, *_, wis, _, covered, _, relative = capsys.readouterr().out.splitlines()[-1].split()
    scores = ej.score(rows, FOLDER / "final.csv", "wk inc flu hosp", dated="last day")
    assert (name, float(wis)) == ("all", pytest.approx(scores["wis"].mean(), rel=1e-3))
    assert float(relative) < 1
    assert float(covered) > 0.8
    assert (tmp_path / "out.png").exists()


def test_later_data_change_nothing_and_earlier_data_do(hub_rows):
    def tripled(**conditions):
        tables = files()
        for name, condition in conditions.items():
            tables[name].loc[tables[name].eval(condition), ["01", "03"]] *= 3
        return hub_rows(tables)

    plain = hub_rows(files())
    assert tripled(vintages=f"forecast_date > '{DATE}'", final=f"date >= '{JULY}'").equals(plain)
    assert not tripled(vintages=f"forecast_date < '{DATE}'").equals(plain)
    assert not tripled(final=f"date < '{JULY}'").equals(plain)


def test_the_share_that_is_reported_at_once():
    script = runpy.run_path(str(SCRIPT))
    *older, newest = script["read"](FOLDER)[2].values()
    assert script["share_known"](newest, older).tolist() == pytest.approx([0.85] * 4, abs=0.03)
    assert script["share_known"](newest, []).tolist() == pytest.approx([0.9] * 4)


def test_gaps_and_odd_locations(hub_rows):
    tables = files()
    vintages = tables["vintages"].assign(US=1, extra=1, **{"04": 0}).drop(columns="03")
    vintages.loc[vintages["date"] == "2028-01-08", "01"] = 0  # a lapse
    vintages.loc[vintages["date"] == "2027-12-25", "02"] = np.nan
    tables["vintages"] = vintages[vintages["date"] != "2027-12-11"]
    tables["final"] = tables["final"].query(f"date > '{JULY}'")
    tables["locations"].loc[4] = ["US", 21_800_000]
    found, truth = medians(hub_rows(tables)), tables["final"].set_index("date").loc[DATE]
    assert found.index.tolist() == ["01", "02", "03", "04"]
    assert (found / truth)[["01", "02"]].astype(float).between(0.5, 2).all()
    assert found["04"] <= 2 < found["03"]


def test_a_date_without_a_vintage(hub_rows, capsys):
    with pytest.raises(SystemExit):
        hub_rows(files(), "--dates", "2028-01-16")
    assert "no forecast_date 2028-01-16" in capsys.readouterr().err
