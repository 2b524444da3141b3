import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import epijump as ej
from epijump._cli.main import main
from support.fitting import ARRIVALS, ARRIVALS_DATA, ARRIVALS_FILE
from support.posteriors import arrivals, quietly

# Counts that are Poisson with mean r / 2, as the arrivals that are seen are. The ODE is then exact.
SMOOTH = (
    ARRIVALS_FILE.replace("seen.binomial", 'seen.poisson = "arrival / 2"  #') + 'method = "ode"'
)


@pytest.fixture(autouse=True)
def _model_files(tmp_path):
    (tmp_path / "model.toml").write_text(ARRIVALS_FILE)
    (tmp_path / "smooth.toml").write_text(SMOOTH)


def is_png(name):
    return Path(name).read_bytes().startswith(b"\x89PNG")


def test_the_maximum_and_its_profile(epijump):
    out = epijump("fit smooth.toml --starts 2 --seed 1 --profile --plot a.png --save a.h5")
    for figure in ("log-likelihood -5.93", "9.333", "a-profiles.png"):
        assert figure in out
    ends = re.search(r"95% interval (\S+) to (\S+)", out).groups()  # read off a smoothed curve
    assert list(map(float, ends)) == pytest.approx([5.258, 15.111], rel=1e-3)
    assert is_png("a.png")
    assert is_png("a-profiles.png")
    assert "9.333" in epijump("info a.h5")
    assert "holds a fit" in epijump("resume a.h5 --until 9", 1)


def test_a_forecast_by_another_method(epijump):
    common = "fit smooth.toml --likelihood --save-forecast f.h5 -n 3"
    Path("smooth.toml").write_text(SMOOTH + '\n[forecast]\nuntil = 4\nmethod = "binomial"\ndt = 1')
    for more, method in (("", "binomial"), ("--forecast-method direct", "direct")):
        epijump(f"{common} {more}")
        assert ej.load("f.h5").method == method
    assert "needs a step length" in epijump(f"{common} --forecast-method sde", 1)


def test_plots_of_rt_and_of_draws_over_their_priors(epijump):
    ej.simulate(ej.models.sir(), {"S": 50, "I": 2}, range(5), replicates=3, seed=1).save("r.h5")
    epijump("plot r.h5 --kind rt")
    assert "needs a posterior" in epijump("plot r.h5 --kind draws", 1)
    quietly(arrivals, chains=1, warmup=10, draws=20, particles=32).save("p.h5")
    epijump("plot p.h5 --kind draws")
    assert is_png("r.png")
    assert is_png("p.png")


def test_a_branch_from_the_past_and_whole_paths(epijump):
    common = "fit smooth.toml --likelihood --save-forecast f.h5 --show X"
    epijump(f"{common} --at 1.5 --forecast 4 --forecast-set r=4 --save-trajectories p.h5 -n 2")
    assert ej.load("p.h5")["X"][1] == pytest.approx([0, 10, 20, 30])
    assert ej.load("f.h5").incidence("arrival")[1] == pytest.approx([7, 4, 4])
    Path("smooth.toml").write_text(
        SMOOTH + "\n[forecast]\nuntil = 4\nat = 1\nreplicates = 3\nparameters.r = 2\n"
        "interventions = [{ at = 2, set.r = 1 }]"
    )
    epijump(f"{common} --forecast-intervene 'at = 3, set.r = 0'")
    assert ej.load("f.h5")["X"][2] == pytest.approx([12, 13, 13])
    assert "--at: at is t = 5, but must be" in epijump(f"{common} --at 5", 1)
    assert "--at is for a forecast" in epijump("fit model.toml --at 1", 1)


@pytest.mark.filterwarnings("ignore:the chains have not mixed")
def test_starting_from_a_file(epijump):
    short = "--posterior --chains 1 --draws 40 --seed 1"
    epijump(f"fit smooth.toml {short} --warmup 30 --until 2 --save last.h5")
    out = epijump(f"fit smooth.toml {short} --starts last.h5")
    assert "after 166 of warm-up" in out
    assert "4 of 4 start(s)" in epijump("fit smooth.toml --starts last.h5")
    assert "give a file, or --chains" in epijump("fit smooth.toml --posterior --starts 3", 1)
    Path("smooth.toml").write_text(SMOOTH + '\n[posterior]\nstarts = "last.h5"')
    assert epijump(f"fit smooth.toml {short}") == out


@pytest.mark.filterwarnings("ignore:the chains have not mixed")
def test_posteriors_by_the_gradient(epijump):
    Path("smooth.toml").write_text(SMOOTH + '\n[posterior]\nalgorithm = "laplace"\ndraws = 30')
    assert "30 independent draws" in epijump("fit smooth.toml --posterior --save last.h5")
    line = "fit smooth.toml --posterior --algorithm nuts --starts last.h5 --seed 1 --forecast 5"
    assert "divergence" in epijump(line + " --out nuts.h5 --csv ahead.csv")
    assert ej.load("nuts.h5")["r"].shape == (4, 30)


def test_the_likelihood_and_a_forecast(epijump):
    Path("other.csv").write_text("day,seen\n1,3\n2,7\n3,4\n4,90")
    out = epijump(
        "fit model.toml --likelihood --data other.csv --until 3 --set r=8 --particles 99 --seed 1 "
        "--forecast 5.5 -n 20 --csv f.csv --save-forecast f.h5 --save a.h5"
    )
    options = {"start": 0, "parameters": {"r": 8}, "particles": 99, "seed": 1, "threads": 1}
    expected = ej.log_likelihood(ARRIVALS, {}, ARRIVALS_DATA, **options)
    assert out.startswith(repr(expected))
    seen = expected.forecast([4, 5], replicates=20, threads=1)["seen"]
    np.testing.assert_array_equal(ej.load("f.h5")["seen"], seen)
    np.testing.assert_array_equal(pd.read_csv("f.csv")["seen"], seen.ravel())
    last = [float(each) for each in out.splitlines()[-3].split()]
    assert last == [5, *np.sort(seen[:, 1])[[0, 4, 9, 14, 19]]]
    epijump("plot a.h5")
    assert is_png("a.png")


@pytest.mark.filterwarnings("ignore:the chains have not mixed")
def test_a_posterior(epijump):
    line = "fit model.toml --posterior --chains 2 --draws 30 --warmup 50 --particles 16 --seed 1"
    assert "r_hat" in epijump(line + " --out a.h5 --plot a.png")
    assert is_png("a-draws.png")
    assert ej.load("a.h5")["r"].shape == (2, 30)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--draws 9", "--draws has no effect on a search"),
        ("--likelihood --starts 9", "--starts has no effect on --likelihood"),
        ("--csv a.csv", "--csv is for a forecast"),
        ("--forecast 3", "the last report is at t = 3"),
        ("--forecast 2027-01-01", "plain numbers"),
        ("--forecast 9 --step 0", "--step must be above 0"),
        ("--until 0", "only begin at t = 1"),
        ("--start 2", "before the start"),
        ("--profile q", "--profile: unknown name 'q'"),
        ("--set r=3", "no parameter to find"),
        ("--show sen", "did you mean 'seen'"),
        ("--data none.csv", "cannot read none.csv"),
        ("--data a.csv --forecast 9 --csv a.csv", "would overwrite the input"),
        ("--plot a.txt", "image format"),
    ],
)
def test_refusal_before_the_work(epijump, options, message):
    assert message in epijump(f"fit model.toml {options}", 1)


def test_a_file_with_nothing_to_fit(epijump):
    Path("sir.toml").write_text('model = "sir"')
    assert "sir.toml has no [reports]" in epijump("fit sir.toml", 1)


def test_profiles_of_similar_labels_have_their_own_files(epijump):
    labels = ["<65", "65+", "a", "A", "b"]
    columns = "\n".join(f'seen."{label}" = [3, 7, {4 + at}]' for at, label in enumerate(labels))
    text = SMOOTH.replace("seen = [3, 7, 4]", columns).replace(
        "r.uniform", "r.per_patch = true\nr.uniform"
    )
    Path("towns.toml").write_text(f"{text}\n[metapopulation]\npatches = {labels}")
    epijump("fit towns.toml --starts 1 --iterations 1 --seed 1 --profile --out w.h5")
    names = [*(f"w-profile.{number}.h5" for number in (1, 2, 3, 4)), "w-profile-r-b.h5"]
    assert [ej.load(name).name for name in names] == [f"r[{label}]" for label in labels]

    Path("w-profile.2.h5").rename("w-profile-r-65.h5")  # as release 0.2.0 named it
    epijump("fit towns.toml --starts 1 --iterations 1 --seed 1 --profile --out w.h5")
    assert not Path("w-profile.2.h5").exists()


def test_a_saved_fit_in_place_of_the_model_draws_advice(tmp_path, capsys):
    ej.log_likelihood(ARRIVALS, {}, ARRIVALS_DATA, particles=50, seed=1).save(tmp_path / "fit.h5")
    assert main(["fit", str(tmp_path / "fit.h5")])
    assert re.search("give the model file.*--starts.*epijump.load", capsys.readouterr().err)
