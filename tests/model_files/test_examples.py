import runpy
import shutil
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest

import epijump as ej
from support.shared import ROOT, shared_data

EXAMPLES = ROOT / "examples"


@pytest.mark.parametrize("name", ["stages", "towns", "age_groups"])
def test_examples_have_an_outbreak(name):
    run = ej.read_model(EXAMPLES / f"{name}.toml").simulate(replicates=2)
    assert run.final_sizes("infection").min() > 1000


def test_the_influenza_reports_lie_within_the_ensemble():
    reported = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]  # BMJ 1978, 1:587
    run = ej.read_model(EXAMPLES / "influenza.toml").simulate(range(1, 15))
    low, middle, high = np.quantile(run["in_bed"], [0.05, 0.5, 0.95], axis=0)
    assert ((low <= reported) & (reported <= high)).all()
    assert np.corrcoef(middle, reported)[0, 1] > 0.98


def test_the_influenza_fit_and_forecast(tmp_path, monkeypatch):
    quickly = """
        [fit]
        method = "ode"
        starts = 2
        threads = 1
        [posterior]
        method = "exact"
        chains = 1
        warmup = 100
        draws = 50
        particles = 16
    """
    (tmp_path / "influenza.toml").write_text((EXAMPLES / "influenza.toml").read_text() + quickly)
    monkeypatch.chdir(tmp_path)
    with pytest.warns(UserWarning, match="effective sample size"):
        found = runpy.run_path(shutil.copy(EXAMPLES / "influenza_fit.py", tmp_path))
    plt.close("all")
    assert found["best"].parameters == pytest.approx(dict(found["school"].model.parameters), 0.15)
    assert found["table"]["counted"].tolist() == [298, 258, 233, 189, 128, 68, 29, 14, 4]
    assert (tmp_path / "influenza_forecast.png").exists()


def test_small_towns_lose_measles_and_large_ones_keep_it(tmp_path, monkeypatch, capsys):
    options = ["--years", "1950", "1953", "--replicates", "1", "--plot", str(tmp_path / "m.png")]
    monkeypatch.setattr(sys, "argv", ["measles.py", *options])
    runpy.run_path(str(EXAMPLES / "measles.py"), run_name="__main__")
    title, *_, smallest = (lines := capsys.readouterr().out.splitlines())[:4]
    assert "made-up" in title
    assert float(lines[-1].split()[-1]) < 0.1 < 0.5 < float(smallest.split()[-1])
    assert (tmp_path / "m.png").exists()


def test_the_measles_model_finds_its_own_reports_likelier_than_another_does():
    problem = runpy.run_path(str(EXAMPLES / "measles_likelihood.py"))["made_up_town"](1)
    problem |= {"data": problem["data"].iloc[:40], "particles": 300, "seed": 1}
    true, other = (ej.log_likelihood(**problem, parameters={"psi": psi}) for psi in (0.116, 0.4))
    assert true.value > other.value + 4.5 * np.hypot(true.standard_error, other.standard_error)


def test_observed_weeks_without_measles():
    path = shared_data("measles") / "ew20_measles_weekly_cases.csv"
    observed_shares = runpy.run_path(str(EXAMPLES / "measles.py"))["observed_shares"]
    shares = observed_shares(path, ["London", "Bristol", "Hastings", "Halesworth"], 1950, 1963)
    assert shares == pytest.approx([0, 0.085, 0.40, 0.89], abs=0.005)  # from the data's README
