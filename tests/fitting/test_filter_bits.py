"""A pass depends on its seed alone, and not on how or where the work is done."""

import json
from concurrent.futures import ProcessPoolExecutor

import h5py
import numpy as np
import pytest

import epijump as ej
from epijump import _core
from epijump._fit.likelihood.functions import LikelihoodFunction, ParticleFilter
from support.filter_zoo import CASES, outputs
from support.fitting import DEATHS, DEATHS_DATA, DEATHS_START
from support.memory import printed_by
from support.random_models.filtering import MARKOV, problem_of, share_in_lanes

pytestmark = pytest.mark.filterwarnings("ignore:the delay of .* changes during the run")


def assert_same(first, second):
    for ours, theirs in zip(first, second, strict=True):
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("name", CASES)
def test_dense_particles_have_the_bits_of_saved_ones(name):
    assert_same(outputs(name), outputs(name, dense_allowed=False))


@pytest.mark.parametrize("family", MARKOV)
def test_random_models_have_the_bits_of_saved_particles(family):
    problems = filter(None, (problem_of(family, seed) for seed in range(4)))
    assert max(map(share_in_lanes, problems)) > 0.5


@pytest.mark.parametrize("family", MARKOV)
def test_random_odes_have_the_bits_of_saved_particles(family):
    problems = list(filter(None, (problem_of(family, seed, "ode") for seed in range(3))))
    for problem in problems:  # the particles differ once they walk
        problem.cache["likelihood"] = ParticleFilter(problem)
    assert max(map(share_in_lanes, problems)) > 0.5


@pytest.mark.threaded
@pytest.mark.parametrize("dense", [True, False])
@pytest.mark.parametrize("name", CASES)
def test_threads(name, dense):
    assert_same(outputs(name, dense_allowed=dense), outputs(name, 3, dense_allowed=dense))


@pytest.mark.parametrize("name", CASES)
def test_instruction_sets(name, simd_target):
    ours = outputs(name)
    _core.select_simd_target(_core.simd_targets()[-1])
    assert_same(ours, outputs(name))


def value(**arguments):
    return ej.log_likelihood(
        DEATHS, DEATHS_START, DEATHS_DATA, particles=200, filters=5, **{"seed": 3, **arguments}
    ).value


def test_threads_and_executors():
    with ProcessPoolExecutor(2) as pool:
        assert value(threads=1) == value(threads=2) == value(threads=7) == value(executor=pool)
    assert value() != value(seed=4)


def test_a_file_keeps_the_filters(tmp_path):
    out = tmp_path / "filters.h5"
    assert value(out=out) == value() == value(out=out, seed=None) == ej.load(out).value
    with pytest.raises(ValueError, match="holds other work, which differs in: floor"):
        value(out=out, floor=1e-9)


def test_an_interrupted_job_runs_only_the_filters_that_are_left(tmp_path, monkeypatch):
    out, whole, run, calls = tmp_path / "filters.h5", value(), LikelihoodFunction.evaluate, []

    def interrupted_once(*arguments):
        calls.append(arguments)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return run(*arguments)

    monkeypatch.setattr(LikelihoodFunction, "evaluate", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        value(out=out, threads=1)
    with pytest.raises(ValueError, match="has not finished; run the same call again"):
        ej.load(out)
    assert value(out=out, threads=1) == whole == ej.load(out).value
    assert len(calls) == 5 + 1


def test_a_file_without_its_seed_is_not_given_a_new_one(tmp_path):
    value(out=(out := tmp_path / "filters.h5"))
    with h5py.File(out, "r+") as file:
        del file.attrs["digest"]
        description = json.loads(file.pop("description")[0]) | {"seed": None}
        file["description"] = np.array([json.dumps(description).encode()])
    with pytest.raises(ValueError, match=r"damaged.*seed"):
        ej.load(out)


PEAK_MEMORY = """
import sys
import pandas as pd
import epijump as ej

model = ej.Model(
    ["X"],
    {"r": ej.RandomWalk(20, 0.05, every=1, memory=0.9)},
    {"arrival": ej.Transition("-> X", "r"), "exit": ej.Transition("X ->", "X")},
    observations={"seen": ej.Normal("arrival", 30, delay=ej.Gamma(2.2, 0.3))},
)
pause = ej.When("X > 32", set={"r": "r / 2"}, duration=2)
for rows in (100, 600):
    data = pd.DataFrame({"seen": 20}, index=range(1, rows + 1))
    arguments = {"method": "binomial", "dt": 1, "interventions": [pause], "filters": 1}
    ej.log_likelihood(model, {}, data, start=0, particles=5000, threads=1, seed=1, **arguments)
    print(peak_bytes())
"""


@pytest.mark.memory
def test_memory_does_not_grow_with_the_data():
    short, long = printed_by(PEAK_MEMORY)
    assert long - short < 500 * 5000 * 2, "two bytes for each further row of each particle"
