"""The vector paths give the same bits as the scalar one, so only a count shows their use."""

import pytest

import epijump as ej
from epijump import _core
from support import zoo


def used(path, model, initial, **arguments):
    before = _core.vector_usage()[path]
    result = ej.simulate(model, initial, [0, 20], seed=1, threads=1, **arguments)
    return _core.vector_usage()[path] - before, result.n_events.sum()


@pytest.mark.parametrize("case", ["sir", "demography", "seasonal", "interventions", "two banks"])
def test_an_ensemble_runs_in_lanes(case, simd_target):
    model, initial, arguments = zoo.EXACT[case]
    assert used("lane_rounds", model, initial, replicates=32, method="direct", **arguments)[0] > 0
    few = 1 if case == "interventions" else 2  # its conditions make lanes pay from two on
    assert used("lane_rounds", model, initial, replicates=few, method="direct", **arguments)[0] == 0


def test_one_large_replicate_takes_most_steps_in_vectors(simd_target):
    if simd_target == "portable":
        pytest.skip("this target may have no vectors")
    start = {"S": 200_000, "I": 2000}
    guessed, events = used("guessed_steps", ej.models.sir(0.6, 0.2), start, method="direct")
    assert guessed > 0.9 * events


@pytest.mark.threaded
@pytest.mark.parametrize("case", ["sir", "flat towns"])
def test_many_threads_still_use_lanes(case):
    alone = zoo.run(case, replicates=128, threads=1)
    for threads in (25, 32, 40):
        before = _core.vector_usage()["lane_rounds"]
        zoo.assert_identical(alone, zoo.run(case, replicates=128, threads=threads))
        assert _core.vector_usage()["lane_rounds"] > before


def test_a_few_replicates_leave_their_lanes_only_if_guessing_is_faster(simd_target):
    if simd_target == "portable":
        pytest.skip("this target may have no vectors")
    steps = {"on": ej.Transition("S -> I", "k * S"), "off": ej.Transition("I -> S", "k * I")}
    for size, least, most in ((4, 0, 0.01), (4000, 0.9, 1)):
        model = ej.Model(["S", "I"], {"k": 1000 / size}, steps)
        guessed, events = used("guessed_steps", model, {"S": size}, replicates=3, method="direct")
        assert least <= guessed / events <= most
