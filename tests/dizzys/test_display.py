import runpy

import matplotlib.pyplot as plt
import numpy as np
import pytest

from epijump import dizzys as dz
from support.shared import ROOT


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def run():
    first = dz.globSEIRNewInfec(
        duration=73, nbVilles=3, S=[900, 500, 100], E=0, I=9, N=1000, gamma=[0.2, 0.25], seed=1
    )
    return dz.globSEIRSimulNewInfec(first, continue_=True, sigma=0.5)


def test_pop_combines_all_but_time_b19(run):
    total = dz.pop(run)
    assert total.time.equals(run.pop[0].time)
    assert total.P.equals(sum(each.P for each in run.pop))
    assert dz.pop(run, [1, 3], "mean").S.equals((run.pop[0].S + run.pop[2].S) / 2)
    assert dz.pop(run, fct=np.quantile, q=0).R.equals(dz.pop(run, fct="min").R)
    assert dz.pop(run, 2, None)[0] is run.pop[1]
    assert isinstance(dz.pop(dz.globSEIRSimulNewInfec(run, nbVilles=1)), list)
    with pytest.warns(UserWarning, match="subset has 4, which is left out"):
        assert dz.pop(run, [1, 4]).equals(run.pop[0])
    with pytest.raises(TypeError, match="unknown argument 'subst'"):
        dz.pop(run, subst=1)


def test_every_city_is_reported_rightly_b19(run, capsys):
    smooth = dz.globSEIRSimulNewInfec(run, type="det")
    assert [each.attrs["name"] for each in smooth.pop] == ["pop 1", "pop 2", "pop 3"]
    dz.summary(run)
    heading, _, second, _ = capsys.readouterr().out.split("\n\n")
    assert "duration: 146 days" in heading
    assert "gamma = 0.25 (mean infectious period 4 days)\n" in second
    assert "sigma = 0.5 (mean latency 2 days) in years 0.2 to 0.4" in second
    assert "life expectancy 70 years" in second
    assert list(dz.coef(run)[["gamma1", "gamma2", "sigma3"]]) == [0.2, 0.25, 0.5]
    for text in (capsys.readouterr().out, repr(run)):
        assert "gamma 0.2 0.25 0.2" in " ".join(text.split())


def test_plot_and_lines(run):
    axes = dz.plot(run, col=["red", 4], unitTIME=7, lwd=2)
    assert [line.get_color() for line in axes.lines] == ["red", "#2297E6", "red"]
    np.testing.assert_array_equal(axes.lines[2].get_xydata(), run.pop[2][["time", "P"]] / [7, 1])
    assert dz.lines(run, "S", 5, pop=2, type="p", lty=2) is axes
    np.testing.assert_array_equal(axes.lines[3].get_xydata(), run.pop[1][["S", "R"]])
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("time", "#infected")
    assert dz.plot(run, add=True, xlim=(1, 2)).get_xlim() == axes.get_xlim() == (1, 2)
    with pytest.raises(ValueError, match="ylim must be a pair"):
        dz.lines(run, add=True, ylim=3)


def test_limits_span_all_cities(run):
    peak = max(each.P.max() for each in run.pop)
    assert dz.plot(run, pop=3).get_ylim() == pytest.approx((-0.04 * peak, 1.04 * peak))


def test_projections(run):
    axes = dz.plot(run, z="S", pop=1, proj=[("time", "P")])
    curve, shadow = (np.array(line.get_data_3d()) for line in axes.lines)
    np.testing.assert_array_equal(curve.T, run.pop[0][["time", "P", "S"]])
    np.testing.assert_array_equal(shadow[:2], curve[:2])
    assert set(shadow[2]) == {0.99 * min(each.S.min() for each in run.pop)}
    assert len(dz.lines(run, z=2).lines) == 5
    with pytest.raises(ValueError, match="three axes"):
        dz.lines(run)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": "p"}, "did you mean 'P'"),
        ({"y": 0}, "y must be at least 1"),
        ({"pop": 0}, "numbered from 1 to 3"),
        ({"xlb": "t"}, "did you mean 'xlab'"),
        ({"col": "reed"}, "did you mean 'red'"),
        ({"lwd": "thick"}, "lwd must be a number"),
        ({"proj": [("time", "P")]}, "give z"),
        ({"z": "S", "proj": [("time", "R")]}, "pairs of the plot's axes"),
    ],
)
def test_bad_plots_open_no_figure(run, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        dz.plot(run, **arguments)
    assert not plt.get_fignums()


def test_the_tour_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "examples" / "dizzys_tour.py"))
    assert len(list(tmp_path.glob("dizzys_*.png"))) == 7
