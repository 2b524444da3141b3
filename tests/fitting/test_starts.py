"""Posteriors and fits that begin from earlier ones."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epijump as ej
from support.fitting import ARRIVALS, ARRIVALS_DATA
from support.posteriors import PRIOR, TOWNS, TOWNS_DATA, arrivals, assert_law, quietly

LAW = stats.gamma(16, scale=0.4)  # of r, given all three reports
WRONG = stats.gamma(16, scale=0.4 * 1.05)
FIRST = ARRIVALS_DATA[:1]
SMALL = {"chains": 2, "particles": 32}
ABC = {"algorithm": "abc", "summary": lambda reports: reports.sum(axis=1), "vectorized": True}


@functools.cache
def last_week():
    """Its mean is 3.3, and that of LAW 6.4."""
    return quietly(arrivals, data=FIRST, warmup=100, draws=200, **SMALL)


def test_chains_that_take_over_reach_the_new_posterior_after_a_shorter_warmup():
    post = arrivals(starts=last_week(), draws=1500, **SMALL)
    assert post.warmup == 166
    for first in post._problem.unknowns.values(post._state.positions[:, 0]).ravel():
        assert np.isclose(last_week()["r"], first).any()
    assert_law(post, "r", LAW)
    with pytest.raises(AssertionError):
        assert_law(post, "r", WRONG)


@pytest.mark.parametrize("rate", ["walk", "level"])
def test_chains_leave_draws_that_revised_data_contradict(rate):
    walks = {"walk": ej.RandomWalk("level", 5, every=1, scale="linear")} if rate == "walk" else {}
    model = ej.Model(
        ["X"],
        {"level": 100, **walks},
        {"arrival": ej.Transition("-> X", rate=rate)},
        observations={"seen": ej.Normal("arrival", 3)},
    )
    data = pd.DataFrame({"seen": [101, 108, 104]}, index=[1, 2, 3])
    run = functools.partial(quietly, arrivals, model, unknown={"level": ej.Uniform(50, 150)})
    settings = {"method": "ode", "dt": 1, "chains": 2, "particles": 32}
    earlier = run(data=data[:1] - 30, warmup=50, draws=50, **settings)
    post = run(data=data, starts=earlier, warmup=0, draws=1, **settings)
    assert earlier["level"].max() < 85 < post["level"].min()


def test_abc_weighs_its_proposals_from_earlier_draws_back_to_the_prior():
    post = arrivals(starts=last_week(), draws=2000, **ABC)
    assert post.tolerance == 0
    assert_law(post, "r", LAW)
    with pytest.raises(AssertionError):
        assert_law(post, "r", WRONG)
    # This budget ends with the first generation, which accepts everything.
    first = quietly(arrivals, starts=last_week(), draws=2000, budget=4000, **ABC)
    assert_law(first, "r", stats.gamma(2))


def test_new_patches_start_as_usual():
    settings = {"unknown": {"r": ej.PerPatch(PRIOR["r"])}, "method": "ode", "chains": 2}
    alone = ej.Metapopulation(TOWNS.model, ["b"])
    earlier = quietly(arrivals, alone, TOWNS_DATA[["b"]], warmup=50, draws=50, **settings)
    post = quietly(arrivals, TOWNS, TOWNS_DATA, starts=earlier, draws=400, **settings)
    assert post.warmup == 500
    assert_law(post, "r[a]", LAW)
    assert_law(post, "r[b]", stats.gamma(5, scale=0.4))


def test_values_outside_the_new_priors_are_not_taken():
    short = {"starts": last_week(), "warmup": 0, "draws": 1, "chains": 1, "particles": 32}
    with pytest.warns(UserWarning, match="not mixed"):
        post = arrivals(unknown={"r": ej.Uniform(0, 4)}, **short)
    kept = post._record.settings["starts"]["values"]
    assert kept.size == (last_week()["r"] < 4).sum()
    with pytest.warns(UserWarning, match="not mixed|outside") as caught:
        post = arrivals(unknown={"r": ej.Uniform(6, 20)}, **short)
    assert "most values of ['r'] in starts lie outside the new priors" in str(caught[0].message)
    assert 6 < post["r"].item() < 20


def test_pooled_unknowns_are_taken_over_by_their_values():
    pooled = {"r": ej.PerPatch(ej.LogNormal("mu", 0.5)), "mu": ej.Normal(1, 1)}
    settings = {"method": "ode", "chains": 1, "draws": 1, "warmup": 0}
    earlier = quietly(arrivals, TOWNS, TOWNS_DATA, pooled, **settings | {"draws": 100})
    post = quietly(arrivals, TOWNS, TOWNS_DATA, pooled, starts=earlier, **settings)
    first = post._problem.unknowns.values(post._state.positions[0, 0])
    assert np.isclose(earlier._points, first).all(axis=1).any()
    wider = pooled | {"r": ej.PerPatch(ej.LogNormal("mu", 2))}
    searched = quietly(arrivals, TOWNS, TOWNS_DATA, wider, starts=earlier, **settings)
    assert "particles" not in searched._record.settings["starts"]


def test_fits_and_posteriors_begin_from_each_other():
    settings = {"start": 0, "method": "ode", "seed": 1, "threads": 1}
    problem = TOWNS.model, {}, ARRIVALS_DATA, PRIOR
    best = ej.fit(*problem, starts=last_week(), **settings)
    assert len(best.starts) == 4
    assert best.parameters["r"] == pytest.approx(28 / 3, rel=1e-3)
    again = ej.fit(*problem, starts=best, **settings)
    assert again._state.traces[0][0, 0] == pytest.approx(best._position[0])
    post = quietly(ej.posterior, *problem, starts=best, chains=2, warmup=100, draws=400, **settings)
    assert_law(post, "r", LAW)
    with pytest.raises(ValueError, match="give a Posterior and not a Fit"):
        arrivals(starts=best, **ABC)


@pytest.mark.parametrize(
    ("settings", "more"),
    [
        ({"warmup": 20, "draws": 10, **SMALL}, {"draws": 20}),
        ({"draws": 50, "budget": 100, **ABC}, {"budget": 300}),
    ],
)
def test_starts_belong_to_the_job(tmp_path, settings, more):
    path, run = tmp_path / "job.h5", functools.partial(quietly, arrivals)
    last_week().save(tmp_path / "last.h5")
    run(starts=last_week(), out=path, **settings)
    whole = run(starts=ej.load(tmp_path / "last.h5"), threads=2, **settings | more)
    summary = {"summary": ABC["summary"]} if "budget" in more else {}
    assert np.array_equal(quietly(ej.load(path).resume, **more, **summary)["r"], whole["r"])
    for other in (None, whole):
        with pytest.raises(ValueError, match="differs in: starts"):
            run(starts=other, out=path, **settings)


def test_bad_starts_are_refused():
    with pytest.raises(TypeError, match="must be a Fit or a Posterior, not 'last.h5'; open"):
        arrivals(starts="last.h5")
    renamed = ej.Model(
        ["X"],
        {"q": 1},
        {"arrival": ej.Transition("-> X", rate="q")},
        observations=ARRIVALS.observations,
    )
    with pytest.raises(ValueError, match=r"values of \['r'\], but the unknowns are \['q'\]"):
        arrivals(renamed, unknown={"q": PRIOR["r"]}, starts=last_week())
