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
    assert used("lane_rounds", model, initial, replicates=2, method="direct", **arguments)[0] == 0


def test_one_large_replicate_takes_most_steps_in_vectors(simd_target):
    if simd_target == "portable":
        pytest.skip("this target may have no vectors")
    start = {"S": 200_000, "I": 2000}
    guessed, events = used("guessed_steps", ej.models.sir(0.6, 0.2), start, method="direct")
    assert guessed > 0.9 * events
