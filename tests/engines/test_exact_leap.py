"""When exact leaping leaps, and that a leap hides nothing. The zoo tries the guarantees on it."""

import numpy as np
import pytest

import epijump as ej
from epijump import Transition as T
from epijump import _core
from support import zoo
from support.exact_leaps import DEATH, counted, forced, leap
from support.stats import assert_mean

SIR = ej.models.sir(0.6, 0.2)
MILLION = {"S": 999_000, "I": 1000}


@pytest.mark.parametrize("case", zoo.LEAPING | zoo.BATCH_LEAPING)
def test_the_zoo_leaps_and_steps(case):
    with counted() as used:
        events = zoo.run(case).n_events.sum()
    assert used["events"] > 0.2 * events
    assert used["events"] < events or "stages" in case  # whose steps are not counted as events
    assert used["exits"] > 0
    assert "single" not in case or used["singles"] > 0


@pytest.mark.parametrize(
    "case", [name for name, (_, _, how) in zoo.EXACT.items() if "method" not in how]
)
def test_a_replicate_that_never_leaps_has_the_bits_of_direct(case):
    default = zoo.run(case, replicates=12, threads=1)
    if default.method != "direct":
        pytest.skip("the model has delays")
    zoo.assert_identical(zoo.run(case, replicates=12, threads=1, method="batch-leap"), default)


@pytest.mark.parametrize("replicates", [1, 40])
def test_reviews_change_no_bit_and_leave_the_vector_paths_in_use(replicates, simd_target):
    """The population is large enough to be reviewed, but the cases are too few."""
    model = zoo.sir_with(f"beta * {zoo.SEASON} * S * I / N", beta=0.2)
    arguments = {"replicates": replicates, "threads": 1, "seed": 1}
    call = model, {"S": 10**7, "I": 700}, range(0, 200, 9)
    before = _core.vector_usage()
    with counted() as used:
        ours = ej.simulate(*call, method="batch-leap", **arguments)
    path = "guessed_steps" if replicates == 1 else "lane_rounds"
    assert _core.vector_usage()[path] > before[path] or simd_target == "portable"
    assert used["leaps"] == 0
    assert ours.n_events.mean() > 20_000
    zoo.assert_identical(ours, ej.simulate(*call, method="direct", **arguments))


AGES = ej.Metapopulation(SIR, ["young", "old"])


@pytest.mark.parametrize(
    ("model", "initial", "method"),
    [
        (SIR, {"S": 49_000, "I": 999}, "direct"),
        (SIR, {"S": 49_000, "I": 1000}, "batch-leap"),
        (SIR, {"S": "round(1e6 * beta)"}, "batch-leap"),
        (SIR, {"S": ej.PerReplicate([5] * 3)}, "batch-leap"),
        (AGES, {"S": 25_000}, "batch-leap"),
        (AGES, {"S": [49_000, 900]}, "flat-direct"),
        (AGES, {"S": {"old": 30_000}}, "flat-direct"),
        (AGES, {"S": {"old": 50_000}}, "batch-leap"),
        (ej.Metapopulation(SIR, 200), {"S": 900}, "table-direct"),
        (ej.Metapopulation(SIR, 200), {"S": 400}, "direct"),
        (zoo.staged(), {"S": 1999}, "next-reaction"),
        (zoo.staged(), {"S": 2000}, "clock-leap"),
    ],
)
def test_what_exact_stands_for(model, initial, method):
    assert ej.simulate(model, initial, [0, 1], replicates=3).method == method


def test_a_sweep_across_the_limit_equals_separate_runs():
    sizes = [300, 40_000, 70_000, 10**6] * 2
    call = {"times": range(40), "seed": 1, "replicates": len(sizes)}
    sweep = ej.simulate(SIR, {"S": ej.PerReplicate(sizes), "I": 50}, **call)
    for index, size in enumerate(sizes[:4]):
        alone = ej.simulate(SIR, {"S": size, "I": 50}, **call)
        zoo.assert_identical(sweep.select(index), alone.select(index))


def test_a_run_that_began_by_the_direct_method_keeps_it(tmp_path):
    call = {"model": SIR, "initial": MILLION, "times": [0, 5], "seed": 1, "replicates": 3}
    whole = ej.simulate(**call, method="direct")
    whole.select(slice(1)).save(tmp_path / "begun.h5")
    finished = ej.simulate(**call, out=tmp_path / "begun.h5")
    zoo.assert_identical(finished, whole)
    assert finished.resume([6]).method == "direct"


def test_a_large_epidemic_is_nearly_all_leaps():
    with counted() as used:
        run = leap(SIR, {"S": 10**8, "I": 100}, [0, 300], 1)
    assert run["I"][0, -1] == 0
    assert used["events"] > 0.999 * run.n_events[0] > 1000 * used["leaps"]


def test_the_logged_events_are_the_path_of_the_rows():
    times = np.linspace(0, 12, 25)
    moving = ej.Metapopulation(SIR, 2, moves={"I": [[0, 0.1], [0.3, 0]]})
    with counted() as used:
        run = leap(moving, {"S": 50_000, "I": 3000}, times, 1, events=True)
    events = run.events
    assert used["events"] > len(events) / 2
    assert len(events) == run.n_events[0]
    assert (np.diff(events["time"]) > 0).all()
    for (name, patch), each in events.groupby(["transition", "patch"], observed=True):
        logged = np.histogram(each["time"], times)[0]
        np.testing.assert_array_equal(logged, run.incidence(name)[0, 1:, patch])


@pytest.mark.parametrize("condition", ["I >= 200000", "I == 200000", "I * I >= 4e10"])
def test_a_when_fires_at_its_very_event(condition):
    with counted() as used:
        run = leap(SIR, MILLION, [0, 99], 8, interventions=[ej.When(condition, stop=True)])
    assert (run["I"][:, -1] == 200_000).all()
    assert used["events"] > 0.8 * run.n_events.sum()


@pytest.mark.parametrize("watched", ["I", "cumulative(infection)"])
def test_a_national_trigger_fires_at_its_very_event(watched):
    stop = ej.When(f"total({watched}) >= 900000", stop=True)
    model, start = zoo.country(visits=zoo.VISITS), {"S": 10**6, "I": 1000}
    with counted() as used:
        run = leap(model, start, [0, 99], 4, interventions=[stop])
    last = run["I"][:, -1] if watched == "I" else run.incidence("infection")[:, -1]
    assert (last.sum(axis=(1, 2)) == 900_000).all()
    assert used["events"] > 0.9 * run.n_events.sum()


def test_a_guard_on_a_total_leaps_on_either_side_of_its_threshold():
    steps = {"death": T("X ->", "X"), "care": T("X -> H", "X", when="total(H) < 300000")}
    model = ej.Metapopulation(ej.Model(["X", "H"], {}, steps), 20)
    with counted() as used:
        run = leap(model, {"X": 100_000}, [0, 1], 3)
    assert (run["H"][:, -1].sum(axis=1) == 300_000).all()
    assert used["events"] > 0.9 * run.n_events.sum()
    assert used["doubts"] > 5 * used["leaps"]  # so they cannot each need every patch


SMALL_COUNTS = {
    "a brief stay": {"in": T("X -> H", "X / 500"), "out": T("H ->", "1e5 * H")},
    "a small count drives a flow": {
        "in": T("-> H", 0.5),
        "out": T("H ->", "9 * H"),
        "flow": T("X ->", "X * H / 9"),
    },
    "a cap": {"in": T("X -> H", "X / 100", when="total(H) < 200"), "out": T("H ->", "20 * H")},
    "a rate falls with a total": {
        "in": T("X -> H", "X / 100 * max(1 - total(H) / 200, 0)"),
        "out": T("H ->", "20 * H"),
    },
}


@pytest.mark.parametrize("case", SMALL_COUNTS)
def test_a_few_small_counts_take_single_events_inside_long_leaps(case):
    steps = {"death": T("X ->", "X"), **SMALL_COUNTS[case]}
    model = ej.Metapopulation(ej.Model(["X", "H"], {}, steps), 20)
    with counted() as used:
        run = leap(model, {"X": 100_000}, [0, 1], 1)
    assert used["events"] > 0.9 * run.n_events.sum() > 1000 * used["leaps"]
    assert 0 < used["singles"] < used["events"] / 20


def test_a_when_that_is_added_inside_a_leap_fires_at_its_very_event():
    run = leap(DEATH, {"X": 10**9}, [0, 0.001], 1)
    level = int(run["X"][0, -1]) - 3
    assert run.resume([1], interventions=[ej.When(f"X == {level}", stop=True)])["X"][0, -1] == level


def test_extinctions_are_timed_while_other_patches_leap():
    """Four members die out after 1/4 + 1/3 + 1/2 + 1 on average."""
    model = ej.Metapopulation(DEATH, 2, parameters={"k": [0.001, 1]})
    with counted() as used:
        run = leap(model, {"X": [10**8, 4]}, [0, 30], 200, extinction=["X"])
    spells = run.extinction.spells
    assert used["events"] > 0.9 * run.n_events.sum()
    assert_mean(spells["start"][~spells["infected"]].to_numpy(), 25 / 12)


def test_a_watch_far_from_its_threshold_changes_no_bit():
    watched = leap(SIR, MILLION, range(99), 2, extinction=True)
    np.testing.assert_array_equal(watched["I"], leap(SIR, MILLION, range(99), 2)["I"])


def test_a_fixed_rate_empties_its_input_and_no_more():
    model = ej.Model(["S", "V"], {}, {"dose": T("S -> V", 1e9)})
    run = leap(model, {"S": 10**9}, [0, 0.5, 2], 20)
    assert_mean(run["V"][:, 1], 5e8)
    assert (run["V"][:, 2] == 10**9).all()


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ("1000 * (500000.5 - X)", r"rate -500 at .*X = 500001\)"),
        ("1e7 * (1 - t)", r"at t = 1\b"),
        ("1e4 * sqrt(400000.5 - X)", r"rate NaN .*X = 400001\)"),
    ],
)
def test_no_leap_passes_a_rate_without_meaning(rate, message):
    model = zoo.arrivals(rate)
    with pytest.raises(ej.SimulationError, match=message):
        leap(model, {}, [0, 50], 1)


def test_an_overflow_is_reported():
    model = zoo.arrivals(1e7)
    with pytest.raises(ej.SimulationError, match="overflow"):
        leap(model, {"X": 2**53 - 10**7}, [0, 2], 1)


@pytest.mark.parametrize(
    "formula",
    [
        "abs(X - 250) + X % 7",
        "floor(X / 9) * (2 + sin(X / 5)) + cos(X * t) ** 2",
        "exp(-X / 200) * sqrt(X) * log(2 + X) + 9 * tanh(X / 300)",
        "(X - 260) ** 2 / 20 + max(X, 240) / min(X, 255) + 9 * (X == 251)",
        "X ** (1 - t / 9) / (1 + (t - 1) * (t - 1)) / 4",
    ],
)
def test_every_operation_is_bounded(formula):
    """X only falls, and Y counts arrivals at the formula's rate."""
    steps = {"death": T("X ->", "X / 4"), "arrival": T("-> Y", formula)}
    call = ej.Model(["X", "Y"], {}, steps), {"X": 290}, [0, 1], 3000
    with forced() as used:
        ours = leap(*call)["Y"][:, -1]
    assert used["events"] > 3 * used["leaps"] > 0
    assert_mean(ours - leap(*call, method="direct", seed=2)["Y"][:, -1], 0)


def test_leaps_do_not_pass_what_steps_refuse():
    steps = {"case": ej.Infection("S -> I", "I", 1e-6), "birth": ej.Transition("-> S", 1e6)}
    local = ej.Model(["S", "I"], {}, steps, definitions={"N": "1.2e6 - S"})
    outgrown = ej.Metapopulation(local, 2, contacts=np.eye(2))
    with pytest.raises(ej.SimulationError, match="has N = 0"):
        ej.simulate(outgrown, {"S": 1e6, "I": 1e4}, [0, 1], method="batch-leap", seed=1)
    hole = ej.Transition("-> Y", "1e6 + tanh(log(abs(Y - 2e5)) * (Y - 2e5))")
    with pytest.raises(ej.SimulationError, match="rate NaN"):
        ej.simulate(ej.Model(["X", "Y"], {}, {"a": hole}), {"X": 1e6}, [0, 1], seed=1)
