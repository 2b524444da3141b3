"""The arguments of simulate, and what a Result offers."""

import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import epijump as ej
from support import zoo
from support.memory import printed_by


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"initial": {"s": 1}}, "unknown compartment 's'; did you mean 'S'"),
        ({"initial": {"S": -1}}, "S must not be negative, but it is -1"),
        ({"initial": {"S": 1.5}}, "S must be a whole number.*1.5"),
        ({"initial": {"S": 2**53}}, "below 2\\*\\*53"),
        ({"initial": {"S": 10**400}}, "finite"),
        ({"initial": {"S": [1, 2]}}, "no patches.*PerReplicate"),
        ({"initial": [990, 10]}, "must be a dict"),
        ({"times": [0, 2, 1]}, "1 at index 2 follows 2"),
        ({"times": [0, 1, 1]}, "strictly increasing"),
        ({"times": [0, np.nan]}, "nan at index 1"),
        ({"times": []}, "one or more times"),
        ({"times": 100}, "such as range"),
        ({"times": ["0", "1"]}, "must be numbers"),
        ({"times": range(10**13)}, "GB of memory"),
        ({"replicates": 10**10}, "GB of memory.*record="),
        ({"replicates": 0}, "at least 1"),
        ({"replicates": 2.5}, "whole number"),
        ({"seed": -1}, "at least 0"),
        ({"threads": 0}, "at least 1"),
        ({"parameters": {"gama": 1}}, "did you mean 'gamma'"),
        ({"parameters": {"beta": ej.PerReplicate([1, 2])}}, "2 values, but replicates=1"),
        ({"method": "gillespie"}, "unknown method"),
        ({"method": "sde"}, "needs a step length"),
        ({"method": "tau", "epsilon": 2}, "below 1"),
        ({"epsilon": 0.1}, "belongs to 'tau'"),
        ({"method": "ode", "events": True}, "no single events"),
        ({"record": ["infections"]}, "did you mean 'infection'"),
        ({"record": {"I": [0]}}, "unknown key 'I'"),
        ({"interventions": ["t > 1"]}, "At, a When or Movements"),
        ({"executor": "dask"}, "concurrent.futures"),
        ({"model": "sir"}, "expected a Model"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ej.simulate(
            **{"model": ej.models.sir(), "initial": zoo.START, "times": range(99), **arguments}
        )


def test_shapes_and_types():
    result = zoo.run("sir")
    assert result["I"].shape == result.incidence("infection").shape == (7, 21)
    assert result["I"].dtype == result.n_events.dtype == np.int64
    assert result["R"][:, 0].tolist() == result.incidence("recovery")[:, 0].tolist() == [0] * 7
    assert zoo.run("towns")["I"].shape == (7, 21, 3)
    assert (result.seed, result.replicates, result.method) == (7, 7, "direct")


def test_record_keeps_less_and_still_resumes():
    kept = zoo.run("sir", range(9), record=["recovery", "I"]).resume(range(8, 21))
    whole = zoo.run("sir")
    np.testing.assert_array_equal(kept["I"], whole["I"])
    np.testing.assert_array_equal(kept.incidence("recovery"), whole.incidence("recovery"))
    np.testing.assert_array_equal(zoo.run("sir", record=[]).n_events, whole.n_events)
    for name, message in (
        ("S", "not recorded"),
        ("i", "did you mean 'I'"),
        ("recovery", "incidence"),
    ):
        with pytest.raises(KeyError, match=message):
            kept[name]


def test_later_changes_to_the_callers_arrays_alter_nothing():
    times, betas = np.arange(5.0), np.array([0.5, 1.0])
    result = zoo.run("sir", times, replicates=2, parameters={"beta": ej.PerReplicate(betas)})
    times[:], betas[:] = 0, 0
    zoo.assert_identical(result.resume([3, 4], at=2), result)


def _named_towns(names=("=A1", "<b>$x$</b>", "Åre")):
    model = ej.Metapopulation(zoo.towns().model, names, visits=zoo.VISITS)
    return ej.simulate(model, zoo.START, range(5), replicates=2, seed=1)


def test_tables_have_named_axes():
    result = _named_towns()
    table, dataset = result.to_pandas(), result.to_xarray()
    row = table.query("replicate == 1 and time == 3 and patch == 'Åre'").squeeze()
    assert (row["I"], row["onset"]) == (result["I"][1, 3, 2], result.incidence("onset")[1, 3, 2])
    assert dataset["I"].dims == ("replicate", "time", "patch")
    assert dataset["I"].sel(replicate=1, time=3, patch="Åre") == row["I"]
    assert list(zoo.run("sir").to_pandas()) == [
        "replicate",
        "time",
        *"SIR",
        "infection",
        "recovery",
    ]


def test_csv_keeps_names_as_text(tmp_path):
    result = _named_towns()
    result.to_csv(tmp_path / "run.csv")
    table = pd.read_csv(tmp_path / "run.csv")
    assert table["patch"][:3].tolist() == ["'=A1", "<b>$x$</b>", "Åre"]
    np.testing.assert_array_equal(table["I"], result["I"].ravel())


def test_printing():
    result = zoo.run("sir")
    assert "7 replicates, 21 times from 0 to 20, method direct, seed 7" in repr(result)
    assert f"{result['R'][:, -1].mean():.4g}" in repr(result)
    model = ej.Model(["X"], {}, {"<script>": ej.Transition("-> X", "X < 1")})
    for shown in (model, ej.simulate(model, {}, [0, 1]), ej.Metapopulation(model, ["<script>"])):
        assert "<script>" not in shown._repr_html_()
        assert "&lt;script&gt;" in shown._repr_html_()


def test_plots_show_the_data():
    result = zoo.run("sir")
    ax = result.plot("I")
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), np.median(result["I"], axis=0))
    assert len(ax.collections) == 2
    np.testing.assert_array_equal(result.plot_phase().lines[3].get_xdata(), result["S"][3])
    towns = _named_towns()
    ax = towns.plot("I", patches=towns.patches)
    np.testing.assert_array_equal(ax.lines[2].get_ydata(), np.median(towns["I"][..., 2], axis=0))
    ax = towns.plot_heatmap(replicate=1)
    np.testing.assert_array_equal(ax.collections[0].get_array(), towns["I"][1].T)
    ax.figure.canvas.draw()
    plt.close("all")


def test_a_progress_bar_appears_only_when_wanted(capsys):
    zoo.run("sir")
    assert capsys.readouterr().err == ""
    zoo.run("sir", progress=True)
    assert "7/7 replicates" in capsys.readouterr().err


def test_heavy_libraries_are_imported_on_first_use():
    script = (
        "import sys, epijump as ej\n"
        "ej.simulate(ej.models.sir(), {'S': 9, 'I': 1}, [0, 1])\n"
        "print(*{'scipy', 'pandas', 'h5py', 'matplotlib', 'tqdm'} & set(sys.modules), end='')"
    )
    assert subprocess.check_output([sys.executable, "-c", script]) == b""


PEAK_MEMORY = """
import epijump as ej
ej.simulate(ej.models.sir(), {{"S": {size}, "I": 1000}}, range(300), replicates=8, seed=1)
print(peak_bytes())
"""


@pytest.mark.memory
def test_memory_does_not_grow_with_population_or_events():
    small, large = (printed_by(PEAK_MEMORY.format(size=size))[0] for size in (1e3, 3e6))
    assert large < 1.05 * small
