"""What the plot of data, fitted bands and forecasts holds."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epijump as ej
from epijump._fit.jobs.workers import Resources
from epijump._fit.predict.data_plot import draw_data
from epijump._fit.predict.states import Sampler
from epijump._fit.problem.problem import Problem
from support.fitting import DEATHS, DEATHS_DATA, DEATHS_START
from support.hidden_states import COUNTS, laws, likelihood


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def heights(ax):
    return [list(line.get_ydata()) for line in ax.lines]


def test_data_bands_sizes_and_a_fan():
    fit = likelihood(particles=4000)
    run = fit.forecast([4, 5])
    ax = fit.plot(forecast=run, bands=[0.9])
    shares = laws([0.8] * 3)[0] @ stats.binom.cdf(COUNTS, COUNTS[:, None], 0.5)
    low, median, high = ((shares < level).sum(axis=1) for level in (0.05, 0.5, 0.95))
    assert heights(ax)[:3] == [[9, 5, 7], list(median), list(np.median(run["seen"], axis=0))]
    corners = ax.collections[0].get_paths()[0].vertices
    assert set(corners[corners[:, 0] == 1, 1]) == {low[0], high[0]}
    assert [text.get_text() for text in ax.get_legend().texts] == ["data", "filtered", "forecast"]
    assert heights(ax.figure.axes[1])[0] == pytest.approx(fit.effective_sizes)


def test_a_panel_for_each_town():
    towns = list("abcde")
    columns = {town: DEATHS_DATA["seen"] + shift for shift, town in enumerate(towns)}
    data = pd.DataFrame(columns).set_axis(pd.date_range("2024-03-02", periods=3))
    model = ej.Metapopulation(DEATHS, towns)
    fit = likelihood(model, data=data, start="2024-03-01", blocks=True, particles=200)
    run = fit.forecast(["2024-03-05"], replicates=51)
    panels = fit.plot(forecast={"base": run}).figure.axes[1:]
    assert [each.get_title() for each in panels] == towns
    for at, panel in enumerate(panels):
        assert heights(panel)[0] == list(data[towns[at]])
        assert heights(panel)[2] == [np.median(run["seen"][:, 0, at])]
    own = plt.subplots()[1]
    assert fit.plot(patches="d", ax=own) is own
    assert heights(own) == heights(panels[3])[:2]


def test_impossible_data_are_marked():
    with pytest.warns(UserWarning, match="-inf"):
        fit = likelihood(data=DEATHS_DATA.replace(5, 21))
    assert list(fit.plot().figure.axes[1].lines[1].get_xdata()) == [2]


def test_many_draws():
    problem = Problem(DEATHS, DEATHS_START, DEATHS_DATA, {"mu": ej.Uniform(0, 50)}, start=0)
    sampler = Sampler(problem, [[0.22], [40], [0.23]], 500, 1, Resources(threads=1))
    ax = draw_data(sampler, None, None, [0.5], None, None)
    assert heights(ax)[1][:2] == [8, 6]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"names": "X"}, "observation with data 'X'"),
        ({"patches": ["a"]}, "patch with data 'a'"),
        ({"bands": [95]}, "bands"),
        ({"forecast": [4, 5]}, r"what forecast\(times\) returned"),
        ({"ax": []}, "an Axes for each"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        likelihood().plot(**arguments)
    assert not plt.get_fignums()
