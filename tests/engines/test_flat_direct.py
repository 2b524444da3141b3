"""A few patches as one row. The zoo checks its bits, and the random models more of its law."""

from dataclasses import replace

import numpy as np
import pytest

import epijump as ej
from epijump import Transition as T
from epijump import _core
from support import stats, two_axes, zoo

FLAT = "flat-direct"
PAIR = np.array([[0.8, 0.2], [0.35, 0.65]])
WAVE = "(1 + 0.9 * cos(3 * t + phi))"


def sir(contact_rate="beta", infectious="I", extra=None, definitions=None, **infection):
    transitions = {
        "infection": ej.Infection("S -> I", infectious, contact_rate, **infection),
        "recovery": T("I -> R", "0.5 * I"),
    }
    parameters = {"beta": 2.0, "phi": 0.0, "p": 0.5, "size": 9.0}
    return ej.Model(list("SIR"), parameters, transitions | (extra or {}), definitions=definitions)


def pair(local, **mixing):
    mixing = mixing or {"visits": PAIR}
    return ej.Metapopulation(
        local, ["a", "b"], parameters={"phi": [0, 2], "p": [0.9, 0.4]}, **mixing
    )


SMALL = {
    "visits": pair(sir(susceptibility="2 * p")),
    "seasons by place": pair(sir(f"beta * {WAVE}", probability="p")),
    "seasonal probability": pair(sir(f"beta * {WAVE}", probability=f"p * {WAVE} / 2")),
    "seasonal contacts": pair(sir(f"beta * {WAVE}"), contacts=3 * PAIR),
    "behaviour": pair(sir(f"beta * {WAVE} / (1 + I)", "I + R / 3", when="R < 2")),
    "changing crowds": pair(
        sir(extra={"death": T("I ->", "0.6 * I")}), visits=PAIR, moves={"S": PAIR, "I": PAIR.T}
    ),
    "a given size": pair(sir(definitions={"N": "size"})),
    "layers": pair(sir(f"beta * {WAVE}"), contacts={"home": np.eye(2), "p": 2 * PAIR}),
}
FEW = {"S": [3, 4], "I": [1, 0]}


@pytest.mark.parametrize("case", SMALL)
def test_the_law_is_that_of_the_master_equation(case):
    times, changes = [0, 0.7, 2], [ej.At(1.1, {"beta": 3.0}, patches=["b"])]
    truth = ej.master_equation(SMALL[case], FEW, times, interventions=changes, tolerance=1e-5)
    run = ej.simulate(
        SMALL[case], FEW, times, interventions=changes, method=FLAT, replicates=20_000, seed=1
    )
    for name in "SIR":
        for index, patch in enumerate("ab"):
            stats.assert_mean(run[name][:, 1:, index], truth.mean(name, patch=patch)[1:])


@pytest.mark.parametrize("name", list(two_axes.CASES)[:5])
def test_two_axes_have_the_law_of_the_direct_method(name):
    case = two_axes.CASES[name]
    case = replace(case, initial=case.initial // 4)
    local = two_axes.sir()
    if "steady" not in name:  # deaths change the crowds
        deaths = {**local.transitions, "death": T("I ->", "0.7 * I")}
        local = ej.Model(local.compartments, local.parameters, deaths)
    flat, direct = (
        case.ours([0, 1.5], local, method=method, replicates=1500, seed=seed)[:, -1]
        for seed, method in enumerate((FLAT, "direct"))
    )
    assert stats.two_sample_z(flat, direct) < stats.Z


def test_large_towns_have_the_law_of_the_direct_method():
    """With counts like these a replicate alone takes guessed steps."""
    arguments = zoo.towns(), {"S": [900, 300, 600], "I": [40, 0, 0]}, [0, 6, 12]
    flat, direct = (
        ej.simulate(*arguments, method=method, replicates=500, seed=seed)["I"][:, 1:]
        for seed, method in enumerate((FLAT, "direct"))
    )
    stats.assert_same_moments(flat, direct)


@pytest.mark.parametrize("case", SMALL)
def test_lanes_guesses_and_logged_steps_give_the_same_bits(case, simd_target):
    start = {"S": [3000, 4000], "I": [500, 0]}
    arguments = {"method": FLAT, "seed": 3, "threads": 1, "parameters": {"size": 9000}}
    before = _core.vector_usage()["lane_rounds"]
    in_lanes = ej.simulate(SMALL[case], start, range(4), replicates=9, **arguments)
    assert _core.vector_usage()["lane_rounds"] > before
    for events in (False, True):
        alone = ej.simulate(SMALL[case], start, range(4), events=events, **arguments)
        zoo.assert_identical(in_lanes.select(slice(1)), alone)


def test_the_event_log_adds_up_to_the_rows():
    run = ej.simulate(SMALL["changing crowds"], FEW, [0, 9], method=FLAT, events=True, seed=2)
    events = run.events
    for name in run.transitions:
        logged = events["patch"][events["transition"] == name].value_counts()
        assert [logged.get(patch, 0) for patch in "ab"] == list(run.incidence(name)[0, -1])
    assert events["time"].is_monotonic_increasing
    assert run.incidence("move S").any()


@pytest.mark.parametrize("variables", [["I", "move I", "infection"], ["I", "ill"]])
def test_lanes_record_chosen_patches_and_definitions(variables):
    local = sir(definitions={"ill": "I / (1 + N)"})
    model = ej.Metapopulation(local, 3, visits=zoo.VISITS, moves={"I": zoo.VISITS})
    arguments = {"method": FLAT, "replicates": 20, "seed": 1, "threads": 1}
    call = model, {"S": 300, "I": [9, 0, 0]}, np.arange(80) / 2
    some = ej.simulate(*call, record={"variables": variables, "patches": [2, 0]}, **arguments)
    everything = ej.simulate(*call, record=variables, events=True, **arguments)
    for name in variables:
        read = ej.Result.incidence if name in some.transitions else ej.Result.__getitem__
        np.testing.assert_array_equal(read(some, name), read(everything, name)[..., [2, 0]])


def test_opposite_alarms_in_two_patches_are_both_heard():
    model = ej.Metapopulation(ej.Model(["X"]), 2, moves={"X": np.ones((2, 2))})
    arguments = {"interventions": [ej.When("X > 0", {})], "replicates": 9, "seed": 1}
    run = ej.simulate(model, {"X": [1, 0]}, [0, 30], method=FLAT, **arguments)
    arrivals = run.intervention_times.query("time > 0").groupby("replicate").size()
    np.testing.assert_array_equal(arrivals, run.n_events)


def chosen(model, **arguments):
    return ej.simulate(model, {"S": 50, "I": 5}, [0], **arguments).method


def test_exact_picks_it_by_the_model_alone():
    three = ej.Metapopulation(sir(), 3, visits=zoo.VISITS)
    for arguments in ({}, {"replicates": 200}, {"events": True}, {"threads": 2}):
        assert chosen(three, **arguments) == FLAT
    assert chosen(sir()) == "direct"
    assert chosen(ej.Metapopulation(sir(), 12, visits=ej.uniform_coupling(0.01))) == "direct"
    assert chosen(three, interventions=[ej.When("total(I) > 9", stop=True)]) == FLAT


@pytest.mark.parametrize("patches", range(2, 7))
@pytest.mark.parametrize(
    "watching",
    [
        {"extinction": True},
        {"interventions": [ej.When(f"I > {limit}", {"beta": 0}) for limit in (700, 800, 900)]},
        {"interventions": [ej.When("cumulative(infection) > 900 + t", stop=True)]},
        {"interventions": [ej.When("total(I) > 900", {"beta": 0})]},
        {"interventions": [ej.When("total(I / N / 3) > 0.2 and total(R) > 900", stop=True)]},
    ],
    ids=["extinction", "thresholds", "a counter against time", "a total", "a total that flips"],
)
def test_watching_changes_no_number_under_exact(patches, watching):
    model = ej.Metapopulation(sir(), patches, visits=ej.uniform_coupling(0.02))
    call = model, {"S": 50, "I": 5}, [0, 1, 2]
    plain, watched = (ej.simulate(*call, seed=1, **extra) for extra in ({}, watching))
    assert watched.method == plain.method
    np.testing.assert_array_equal(watched["I"], plain["I"])


def test_a_trigger_on_a_total_does_not_change_the_method_of_many_patches():
    many = ej.Metapopulation(sir(), 64)
    assert chosen(many, interventions=[ej.When("total(I) > 900", {"beta": 0})]) == chosen(many)


def test_it_says_what_it_cannot_run():
    with pytest.raises(ValueError, match=r'48 transitions.*most is 47; use method="direct"'):
        chosen(ej.Metapopulation(sir(), 24), method=FLAT)
    with pytest.raises(ValueError, match=r"uses total\(\)"):
        chosen(pair(sir("beta / (1 + total(I))")), method=FLAT)


def test_a_resumption_that_adds_a_total_stops_on_it(tmp_path):
    first = ej.simulate(SMALL["visits"], {"S": 90, "I": 5}, [0, 0.2], replicates=30, seed=1)
    assert first.resume([1]).method == FLAT
    enough = [ej.When("total(R) >= 40", stop=True)]
    second = first.resume([50], interventions=enough)
    assert second.method == FLAT
    assert (second["R"][:, -1].sum(axis=1) == 40).all()
    second.save(tmp_path / "run.h5")
    zoo.assert_identical(second, ej.load(tmp_path / "run.h5"))


def test_totals_that_only_actions_read_are_no_obstacle():
    model = ej.Metapopulation(ej.Model(["X", "Y"], {}, {"arrival": T("-> X", 5)}), 3)
    census = [ej.At(2, {"Y": "total(X)"})]
    run = ej.simulate(model, {}, [0, 2, 3], interventions=census, method=FLAT, replicates=9, seed=1)
    np.testing.assert_array_equal(run["Y"][:, -1, 0], run["X"][:, 1].sum(axis=1))


@pytest.mark.parametrize("replicates", [1, 20])
@pytest.mark.parametrize(
    ("local", "message"),
    [
        (sir("beta - phi * 1.1"), r"contact rate -0.2.* t = 0 in patch 'b'"),
        (sir("beta - phi * R / 20"), r"contact rate -0.1.* in patch 'b'"),
        (sir("beta - phi * t / 3"), r"'infection' has .* -.* t = 3.* in patch 'b'"),
        (sir(probability="p + phi * t / 10"), r"probability 1.* t = 3.* in patch 'b'"),
        (sir(infectious="I - phi * R / 4"), r"infectious count -.* in patch 'b'"),
        (sir(susceptibility="1 - phi"), r"susceptibility -1 .* in patch 'b'"),
        (sir(definitions={"N": "200 - 110 * phi"}), r"N = -20 .* in patch 'b'"),
        (sir(extra={"x": T("-> R", "9 - phi * R")}), r"'x' has rate -1 .* in patch 'b'"),
        (sir(extra={"x": T("-> R", "phi * exp(R)")}), r"'x' has rate .*too fast.* in patch 'b'"),
    ],
)
def test_a_failure_names_its_cause_and_patch(local, message, replicates):
    with pytest.raises(ej.SimulationError, match=message):
        ej.simulate(
            pair(local), {"S": 90, "I": 9}, [0, 40], method=FLAT, replicates=replicates, seed=1
        )


def test_an_overflow_names_the_transition():
    model = ej.Metapopulation(ej.Model(["X"], {}, {"birth": T("-> X", 1)}), 2)
    with pytest.raises(ej.SimulationError, match="'birth' makes the counts overflow"):
        ej.simulate(model, {"X": 2**52 - 9}, [0, 99], method=FLAT, replicates=9, seed=1)
