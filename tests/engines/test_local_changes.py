"""Changes to single patches among many, after which only those patches start afresh."""

import functools

import numpy as np
import pytest

import epijump as ej
from epijump import Transition as T
from support import zoo
from support.stats import Z, assert_mean, two_sample_z

PATCHES = 64
ARRIVALS = ej.Metapopulation(ej.Model(["X", "Y"], {"k": 1}, {"in": T("-> X", "k")}), PATCHES)
METHODS = ["local-direct", "local-next-reaction"]


def test_exact_picks_a_local_method_only_for_local_changes_to_many_patches():
    def method(model, **arguments):
        return ej.simulate(model, {}, [0], **arguments).method

    brake = [ej.When("X > 3", {"k": 0})]
    knots = {"k": [ej.Series([0, patch + 1], [1, 2]) for patch in range(PATCHES)]}
    assert method(ARRIVALS, interventions=brake) == "local-direct"
    assert method(ARRIVALS, parameters=knots) == "local-direct"
    assert method(ARRIVALS, interventions=[ej.At(1, {"k": 0})]) == "direct"
    assert method(ej.Metapopulation(ARRIVALS.model, PATCHES - 1), interventions=brake) == "direct"
    staged = ej.Metapopulation(zoo.staged(), PATCHES)
    seeding = [ej.At(1, {"I": 1}, patches=[3])]
    assert method(staged, interventions=seeding) == "local-next-reaction"


@pytest.mark.parametrize("method", METHODS)
def test_a_knot_and_an_at_for_each_patch(method):
    starts = np.linspace(0.1, 1.9, PATCHES)
    knots = [ej.Series([0, start, start + 1], [0.2, 0.2, 4], "linear") for start in starts]
    ends = [ej.At(start + 1.5, {"k": 0}, patches=[p]) for p, start in enumerate(starts)]
    result = ej.simulate(
        ARRIVALS,
        {},
        [0, 5],
        parameters={"k": knots},
        interventions=ends,
        method=method,
        replicates=500,
        seed=1,
    )
    assert_mean(result["X"][:, -1], 0.2 * starts + 2.1 + 2)
    assert_mean(result["X"][:, -1].mean(axis=1), 4.3)


@pytest.mark.parametrize("method", ["direct", *METHODS, "tau", "ode"])
def test_a_when_for_each_patch_keeps_its_own_numbers(method):
    whens = [ej.When(f"X >= {p % 5 + 1}", {"k": 0, "Y": p}, patches=[p]) for p in range(1, PATCHES)]
    whens += [ej.When("X >= 2", {"Y": "Y + 1000"}, patches=[1, 2]), ej.When("t > 70", patches=[0])]
    result = ej.simulate(ARRIVALS, {}, [0, 2], interventions=whens, method=method, seed=1)
    result = result.resume([80])
    np.testing.assert_allclose(result["X"][0, -1, 1:], np.arange(1, PATCHES) % 5 + 1)
    assert result["Y"][0, -1].tolist() == [0, 1001, *range(2, PATCHES)]
    assert len(result.intervention_times) == PATCHES + 2


@functools.cache
def _outbreaks(method, seed, raised=3):
    """Each patch changes its contact rate, its probability and its size, at times of its own."""
    case = ej.Infection("S -> I", "I", f"beta * {zoo.SEASON}", "p")
    local = ej.Model(
        ["S", "I", "R"], {"beta": 0.5, "p": 0.3}, {"case": case, "cure": T("I -> R", "I / 3")}
    )
    model = ej.Metapopulation(local, 12, visits=ej.uniform_coupling(0.03))
    changes = [ej.When("R >= 2", {"beta": f"beta * {raised}"})]
    for patch in range(12):
        changes.append(ej.At(1 + patch / 7, {"p": 0.5 + patch / 30}, patches=[patch]))
        changes.append(ej.At(2 + patch / 5, {"S": "S + 15", "I": "I + 1"}, patches=[patch]))
    start = {"S": 20, "I": 2}
    return ej.simulate(
        model, start, [0, 3, 7], interventions=changes, method=method, replicates=1500, seed=seed
    )


@pytest.mark.parametrize("method", METHODS)
def test_local_restarts_have_the_law_of_full_ones(method):
    truth = _outbreaks("direct", 1)["S"][:, 1:]
    ours = _outbreaks(method, 2)["S"][:, 1:]
    assert two_sample_z(ours, truth) < Z
    assert two_sample_z(ours.sum(axis=2), truth.sum(axis=2)) < Z
    wrong = _outbreaks(method, 2, raised=3.15)["S"][:, 1:]
    assert two_sample_z(wrong.sum(axis=2), truth.sum(axis=2)) > Z


def test_many_resumes_that_each_add_an_at():
    result = ej.simulate(ARRIVALS.model, {}, [0], parameters={"k": 0}, extinction="Y")
    for day in range(30):
        later = [ej.At(day + 2.5, {"Y": f"Y + {day}"})]
        result = result.resume([day + 1], interventions=later)
    assert result["Y"][0, -1] == sum(range(28))
    assert result.intervention_times["intervention"].tolist() == list(range(28))


def test_an_unfinished_job_goes_on_with_its_own_method(tmp_path):
    call = {"interventions": [ej.When("X > 3", {"k": 0})], "seed": 1, "out": tmp_path / "run.h5"}
    ej.simulate(ARRIVALS, {}, [0, 5], method="direct", replicates=2, **call)
    assert ej.simulate(ARRIVALS, {}, [0, 5], replicates=4, **call).method == "direct"
