"""The binomial method's vector paths are in use, and give the bits of its scalar form."""

import numpy as np
import pytest

import epijump as ej
from epijump import _core
from support import zoo

REPORTED = ej.Model(
    list("SIR"),
    {"beta": zoo.TERMS, "gamma": ej.PerReplicate(np.linspace(0.1, 0.3, 37))},
    ej.models.sir().transitions,
    definitions={"share": "I / N + t"},
)
MEASURES = [
    ej.At(2.2, {"beta": "beta / 2"}, duration=1.15, every=6),
    ej.When("I > 500", {"gamma": 1}, duration=2.05),
    ej.At(1, move={"S -> R": 0.1}, every=7.5),
]
CASES = {
    **{name: each for name, each in zoo.EXACT.items() if name in ("power", "entangled", "large")},
    "crowd": (ej.models.seir(0.9, 0.5, 0.2, mu=0.05), zoo.CROWD, {}),
    "every arrow": (zoo.noisy(), {"S": 5000, "I": 100}, {}),
    "interventions": (zoo.noisy(), zoo.START, {"interventions": zoo.LOCKDOWN, "extinction": True}),
    "measures": (ej.models.sir(0.6, 0.2), zoo.CROWD, {"interventions": MEASURES}),
    "stages and a counter": (
        zoo.erlang().model,
        zoo.CROWD,
        {"interventions": [ej.When("cumulative(onset) > 900", {"beta": 0.3})]},
    ),
    "definitions": (REPORTED, zoo.CROWD, {}),
}


def counted(path, *arguments, **keywords):
    before = _core.vector_usage()[path]
    result = ej.simulate(*arguments, **{"method": "binomial", "seed": 1, **keywords})
    return result, _core.vector_usage()[path] - before


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("dt", [0.1, 0.37])
@pytest.mark.filterwarnings("ignore:.*stops it at a limit")
def test_replicates_in_lanes_have_the_bits_of_those_run_alone(case, dt, simd_target):
    model, initial, arguments = CASES[case]
    call = ("binomial_replicate_steps", model, initial, [0, 1e-15, 0.3, 1, 1.01, 5, 7.5, 20])
    arguments = {"dt": dt, "replicates": 37, **arguments}
    in_lanes, steps = counted(*call, threads=1, **arguments)
    assert steps > 0.6 * np.nan_to_num(in_lanes.stop_times, nan=20).sum() / dt
    # With this many threads, none has enough replicates to fill lanes.
    alone, steps = counted(*call, threads=10, **arguments)
    assert steps == 0
    zoo.assert_identical(in_lanes, alone)
    for name in model.definitions:
        np.testing.assert_array_equal(in_lanes[name], alone[name])
    states = (each._run.source.log("checkpoints").items for each in (in_lanes, alone))
    np.testing.assert_array_equal(*states)


@pytest.mark.timeout(60, method="thread")  # no signal ends a loop in the core
def test_noisy_replicates_go_on_beside_the_lane_of_one_that_stopped(simd_target):
    """Alarms at a Series' changes keep a replicate's own engine stepping, ahead of its lane."""
    daily = ej.Series(np.arange(60), 1 + np.arange(60) % 2 / 10)
    transitions = {
        "death": ej.Transition("X ->", "k * X", noise=0.1),
        "birth": ej.Transition("-> X", "10"),
    }
    model = ej.Model(["X"], {"k": daily, "z": 0}, transitions)
    whens = [ej.When("X > 22", stop=True), ej.When("X > 15", {"z": 1})]
    call = ("binomial_replicate_steps", model, {"X": 15}, [0, 50])
    arguments = {"dt": 1, "replicates": 32, "interventions": whens}
    in_lanes, steps = counted(*call, threads=1, **arguments)
    alone, no_steps = counted(*call, threads=10, **arguments)
    assert steps > no_steps == 0
    zoo.assert_identical(in_lanes, alone)


@pytest.mark.parametrize("patches", [9, 150])
def test_patches_in_lanes_have_the_bits_of_a_few_run_alone(patches, simd_target):
    def towns(count):
        model = ej.Metapopulation(zoo.noisy(), count)
        start = {"S": [30 ** (town % 5) for town in range(count)], "I": 20}
        return counted("binomial_patch_steps", model, start, [0, 5, 10], dt=0.25, replicates=3)

    (many, steps), (few, no_steps) = towns(patches), towns(4)
    assert (steps, no_steps) == (3 * 40 * patches, 0)
    for name in many.transitions:
        np.testing.assert_array_equal(many.incidence(name)[..., :4], few.incidence(name))


def test_coupled_patches_have_the_same_bits_on_every_target(simd_target):
    def run():
        start = {"S": 20_000, "I": {0: 50}}
        visits = ej.gravity_coupling([1e4] * 43, np.random.default_rng(1).random((43, 2)), 0.1)
        model = ej.Metapopulation(zoo.noisy(), 43, visits=visits)
        return ej.simulate(model, start, [0, 20], method="binomial", dt=0.5, seed=1)

    found = run()
    _core.select_simd_target("portable")
    zoo.assert_identical(found, run())
