"""Thinning from tables. The zoo checks its bits too, and the random models more of its law."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import poisson

import epijump as ej
from epijump import Transition as T
from support import faulty_core, stats, tables, zoo
from support.tables import LAWS, TABLE, counted

with_dropped_points = faulty_core.with_dropped_points

REPLICATES = 4000


@pytest.mark.parametrize("name", LAWS)
def test_the_law_is_right_and_a_wrong_rate_is_noticed(name):
    with counted() as used:
        assert LAWS[name](REPLICATES) > stats.SMALLEST_P
    assert used["events"] > 5 * REPLICATES
    assert used["candidates"] > used["events"]
    assert min(used["excesses"], used["exits"]) > 300
    assert used["doubts"] > 300 or name in ("visits", "extinction")  # exact bounds
    assert LAWS[name](REPLICATES, 1.05) < stats.SMALLEST_P


@pytest.mark.parametrize("name", ["visits", "seasons", "a cap", "changing crowds", "a country"])
def test_dropping_the_points_in_doubt_is_noticed(name, with_dropped_points):
    assert with_dropped_points(LAWS[name], REPLICATES) < stats.SMALLEST_P


def _country(times, forced=True, **arguments):
    arguments = {"method": TABLE, "seed": 1, "replicates": 2, **arguments}
    with counted(forced):
        return ej.simulate(*tables.country(), times, **arguments)


def test_rows_logs_stops_and_instruction_sets_change_no_bit(simd_target, tmp_path):
    times = np.linspace(0, 4, 9)
    whole = _country(times)
    logged = _country(np.linspace(0, 4, 65), events=True)
    np.testing.assert_array_equal(logged["S"][:, ::8], whole["S"])
    assert len(logged.events) == whole.n_events.sum()
    assert logged.events.groupby("replicate")["time"].is_monotonic_increasing.all()
    _country(times[:4]).save(tmp_path / "run.h5")
    with counted(forced=True) as used:
        zoo.assert_identical(ej.load(tmp_path / "run.h5").resume(times[3:]), whole)
    assert used["events"] > 500


@pytest.mark.parametrize(
    "watching",
    [
        {"extinction": ["A", "B"]},
        {"interventions": [ej.When("H > 13", {"k": 0})]},
        {"interventions": [ej.When("total(H) > 12 or total(A) > 5000", stop=True)]},
    ],
)
def test_a_condition_that_never_acts_changes_nothing(watching):
    zoo.assert_identical(_country(range(5), **watching), _country(range(5)))


@pytest.mark.parametrize(("local", "national", "limit"), [(0, 1, 150), (1, 0, 90), (1, 1, 200)])
def test_a_condition_acts_at_the_very_event(local, national, limit):
    terms = ["R"] * local + ["total(R)"] * national
    stop = [ej.When(f"{' + '.join(terms)} >= {limit}", stop=True)]
    stopped, free = _country([0, 9], interventions=stop), _country([0, 9], events=True)
    for replicate, events in free.events.groupby("replicate"):
        ends = events[events["transition"].isin(["end A", "end B"])]
        most_in_a_patch = (ends.groupby(["region", "age"]).cumcount() + 1).cummax()
        value = local * most_in_a_patch + national * np.arange(1, len(ends) + 1)
        assert stopped.stop_times[replicate] == ends["time"][value >= limit].iloc[0]


def test_a_condition_added_on_resuming_is_heard():
    with counted(forced=True):
        run = _country([0, 1]).resume([9], interventions=[ej.When("total(R) >= 150", stop=True)])
    assert (run["R"][:, -1].sum(axis=(1, 2)) == 150).all()


def test_changes_in_single_patches_keep_the_tables_and_the_law():
    """Each death is at the pace that its patch has just then."""
    local = ej.Model(["X"], {"pace": 1.0}, {"death": T("X ->", "pace * X")})
    changes = [ej.At(0.1, {"pace": 4}, patches=[0]), ej.At(0.2, {"X": 300}, patches=[1])]
    arguments = {"method": TABLE, "seed": 1, "replicates": 1000, "interventions": changes}
    with counted(forced=True) as used:
        run = ej.simulate(ej.Metapopulation(local, 40), {"X": 5}, [0, 0.21], **arguments)
    assert used["tables"] < 1500
    expected = [5 * np.exp(-0.54), 300 * np.exp(-0.01), 5 * np.exp(-0.21)]
    stats.assert_mean(run["X"][:, -1, :3], expected)


def test_a_filter_gives_each_particle_a_future_of_its_own():
    """The counts of arrivals are reported without error, so the likelihood is Poisson."""
    arrivals, reports = {"arrival": T("-> X", "6")}, {"seen": ej.Binomial("arrival", 1)}
    model = ej.Metapopulation(ej.Model(["X"], {}, arrivals, observations=reports), 2)
    data = pd.DataFrame({("seen", 0): [5, 7, 6], ("seen", 1): [6, 4, 8]}, index=[1, 2, 3])
    with counted(forced=True) as used:
        found, again = (
            ej.log_likelihood(
                model, {}, data, method=TABLE, particles=3000, seed=1, threads=threads
            )
            for threads in (1, 2)
        )
    assert used["events"] > 50_000
    assert found.value == again.value
    assert abs(found.value - poisson.logpmf(data, 6).sum()) < stats.Z * found.standard_error


def test_it_steps_where_tables_do_not_pay_and_resumes_there():
    """Nearly all are ill, so nearly every contact is wasted."""
    transitions = {"infection": ej.Infection("S -> I", "I", 500), "recovery": T("I -> S", "I")}
    model = ej.Metapopulation(ej.Model(["S", "I"], {}, transitions), 3, visits=zoo.VISITS)
    times = np.linspace(0, 60, 13)
    with counted() as used:
        whole = ej.simulate(model, {"I": 200}, times, method=TABLE, seed=1)
    assert used["retreats"] > 1
    assert 0 < used["events"] < whole.n_events[0] / 2
    pieces = ej.simulate(model, {"I": 200}, times[:1], method=TABLE, seed=1)
    for time in times[1:]:
        pieces = pieces.resume([time])
    zoo.assert_identical(pieces, whole)


@pytest.mark.parametrize(
    ("rate", "message"),
    [("30 - R", "has rate -1"), ("I * (1 - t)", "has rate -"), ("I / (R < 30)", "has rate inf")],
)
def test_a_rate_that_turns_invalid_is_reported(rate, message):
    transitions = {"recovery": T("I -> R", "I"), "other": T("I ->", rate)}
    model = ej.Metapopulation(ej.Model(["I", "R"], {}, transitions), 2)
    with counted(forced=True), pytest.raises(ej.SimulationError, match=f"'other' {message}"):
        ej.simulate(model, {"I": 500}, [0, 2], method=TABLE, seed=1)


def _chosen(patches, initial, other=None, **arguments):
    transitions = {"infection": ej.Infection("S -> I", "I", 1), "recovery": T("I -> R", "I")}
    local = ej.Model(list("SIR"), {}, transitions | ({"other": other} if other else {}))
    model = ej.Metapopulation(local, patches, visits=ej.uniform_coupling(0.001))
    return ej.simulate(model, initial, [0], **arguments).method


def test_exact_picks_it_for_patches_of_middling_size():
    for arguments in ({}, {"replicates": 200}, {"events": True}, {"extinction": True}):
        assert _chosen(10, {"S": 5000}, **arguments) == TABLE
    assert _chosen(10, {"S": 5000, "I": ej.PerReplicate([1, 10**6])}, replicates=2) == TABLE
    assert _chosen(10, {"S": 5000, "R": 10**6}) == TABLE
    assert _chosen(10, {"S": 8000}) == "batch-leap"
    assert _chosen(10, {"S": ej.PerReplicate([10, 5000])}, replicates=2) == "batch-leap"
    assert _chosen(10, {"S": 400}) == "direct"
    assert _chosen(2, {"S": 5000}) == "flat-direct"


def test_exact_leaps_where_the_immune_are_busy_or_most_events_change_a_total_in_a_rate():
    immune = {"S": 5000, "R": 10**6}
    assert _chosen(10, immune, T("R ->", "R / 9")) == TABLE
    assert _chosen(10, immune, T("R -> S", "R / 9")) == "batch-leap"
    capped = T("I -> R", "I", when="total(I) < 900")
    assert _chosen(10, {"S": 5000}, capped) == "batch-leap"
    assert _chosen(10, {"S": 600}, capped) == TABLE
    assert _chosen(10, {"S": 5000}, interventions=[ej.When("total(I) > 900", stop=True)]) == TABLE


@pytest.mark.parametrize("condition", ["total(X) >= 23000", "total(Y) <= 17000"])
def test_a_total_that_is_followed_loosely_acts_at_the_very_event(condition):
    """The At takes the total most of the way at once."""
    flows = {"up": T("Y -> X", "Y"), "down": T("X -> Y", "X / 2")}
    model = ej.Metapopulation(ej.Model(["X", "Y"], {}, flows), 4)
    jump = ej.At(0.5, {"X": "X + 3000", "Y": "Y - 3000"}, patches=[1])
    arguments = {"method": TABLE, "seed": 1, "replicates": 20}
    with counted() as used:
        run = ej.simulate(
            model,
            {"Y": 10_000},
            [0, 9],
            interventions=[jump, ej.When(condition, stop=True)],
            **arguments,
        )
    assert used["events"] > 0.9 * run.n_events.sum()
    free = ej.simulate(
        model, {"Y": 10_000}, [0, 1.3], interventions=[jump], events=True, **arguments
    )
    for replicate, events in free.events.groupby("replicate"):
        steps = np.where(events["transition"] == "up", 1, -1)
        totals = np.cumsum(steps) + 3000 * (events["time"] > 0.5)
        assert run.stop_times[replicate] == events["time"][totals >= 23_000].iloc[0]


def test_it_only_steps_where_it_cannot_use_tables():
    moving = {"interventions": [ej.When("I > 70 - 5 * t", stop=True)]}
    assert _chosen(10, {"S": 1000}, **moving) == "direct"
    with counted(forced=True) as used:
        run = ej.simulate(zoo.towns(), {"S": 900, "I": 9}, [0, 5], method=TABLE, seed=1, **moving)
    assert used["tables"] == 0 < run.n_events[0]
