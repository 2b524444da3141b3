"""The ODE with rounded counts, guards that meet, and narrow features in a count."""

import itertools

import numpy as np
import pytest

import epijump as ej

close = pytest.approx


def solve(steps, initial, times, when=None, **arguments):
    """Each step is an arrow, a rate and perhaps a guard."""
    transitions = {
        f"step{n}": ej.Transition(arrow, rate, when=guard[0] if guard else None)
        for n, (arrow, rate, *guard) in enumerate(steps)
    }
    model = ej.Model(list("ABCD"), {"cap": 20, "beds": 20}, transitions)
    interventions = [ej.When(when, set={"D": "D + 1"})] if when else []
    return ej.simulate(
        model, initial, times, method="ode", interventions=interventions, **arguments
    )


def last(run, names):
    return [run[name][0, -1] for name in names]


@pytest.mark.parametrize("start", [100, 10_000, 10_001, 20_000])
def test_a_floor_falls_through_every_size(start):
    # A takes 1 / k to fall from k + 1 to k.
    end = start // 3
    time = (1 / np.arange(end, start)).sum()
    assert last(solve([("A -> B", "floor(A)")], {"A": start}, [0, time]), "A") == [
        close(end, abs=0.05)
    ]


@pytest.mark.parametrize(
    ("guard", "level"),
    [
        ("round(A) < 20000", 19_999.5),
        ("floor(A) <= 20000", 20_001),
        ("ceil(A) < 20000.5", 20_000),
        ("A // 1000 != 20", 20_000),
        ("100 * floor(A / 100) < 20050", 20_100),
        ("2 * round(A) < 40001", 20_000.5),
        ("A % 20000 >= A", 20_000),
    ],
)
def test_a_guard_on_a_large_rounded_count(guard, level):
    run = solve([("-> A", 1e4, guard), ("A ->", "A / 5")], {}, [0, 20])
    assert last(run, "A") == [close(level, rel=1e-9)]


@pytest.mark.parametrize("guard", ["A % 7 < 1", "A / 7 - floor(A / 7) < 1 / 7", "A // 1 % 7 == 0"])
def test_a_remainder_of_a_large_count(guard):
    run = solve([("-> A", 1), ("-> B", 1, guard)], {"A": 700_000}, [0, 70])
    assert last(run, "B") == [close(10, rel=1e-5)]


@pytest.mark.parametrize("rising", [True, False])
@pytest.mark.parametrize(
    ("condition", "firings"),
    [
        ("A % 10000 == 0", 4),
        ("A % 10000 == 7500", 4),
        ("A % 10000 <= 0", 4),
        ("A % 10000 == 10000", 0),
        ("A / 10000 == floor(A / 10000)", 4),
        ("round(A) == 20000", 1),
        ("floor(A) == 20000.5", 0),
    ],
)
def test_a_when_on_a_remainder_or_a_rounded_count(condition, firings, rising):
    step, start = ("-> A", 1) if rising else ("A ->", 45_001)
    assert last(solve([(step, 1000)], {"A": start}, [0, 45], condition), "D") == [firings]


@pytest.mark.parametrize(
    "same", ["B + A < 20", "20 - A - B > 0", "(A + B) / 20 < 1", "A + B < beds", "(A + B)**2 < 400"]
)
def test_one_cap_written_in_two_ways(same):
    steps = [
        ("-> A", 10, "A + B < cap"),
        ("-> B", 30, same),
        ("-> C", 1, f"A + B < cap and not {same}"),
        ("-> D", 1, "B + A > 20"),
        ("A ->", "A / 5"),
        ("B ->", "B / 5"),
    ]
    assert last(solve(steps, {}, [0, 100]), "ABCD") == close([5, 15, 0, 0], abs=1e-6)


@pytest.mark.parametrize("wards", ["ABC", "ABCD"])
@pytest.mark.parametrize("extreme", [False, True])
def test_patients_go_to_the_emptiest_ward(wards, extreme):
    steps = []
    for n, ward in enumerate(wards):
        rivals = [("<", wards[:n]), ("<=", wards[n + 1 :])]
        if extreme:
            rivals = [(sign, [f"min({', '.join(each)}, 1e9)"]) for sign, each in rivals if each]
        guard = " and ".join(f"{ward} {sign} {one}" for sign, each in rivals for one in each)
        steps += [(f"-> {ward}", 12, guard), (f"{ward} ->", n / 2)]
    for start in itertools.islice(itertools.permutations([1, 5, 9, 12][: len(wards)]), 0, None, 5):
        run = solve(steps, {ward: 20 + n for ward, n in zip(wards, start, strict=True)}, [0, 50])
        total = 20 * len(wards) + sum(start) + 50 * (12 - sum(range(len(wards))) / 2)
        assert last(run, wards) == close([total / len(wards)] * len(wards))


@pytest.mark.parametrize(("patches", "own"), [(3, 0.7), (10, 0.6)])
def test_guards_in_contact_rates_with_strong_visits(patches, own):
    steps = {
        "case": ej.Infection("S -> I", "I", "0.05 if I > 500 else 0.8"),
        "cure": ej.Transition("I -> R", "I / 5"),
    }
    visits = np.full((patches, patches), (1 - own) / (patches - 1))
    np.fill_diagonal(visits, own)
    model = ej.Metapopulation(ej.Model(list("SIR"), {}, steps), patches, visits=visits)
    start = {"S": np.linspace(1e5, 2e5, patches), "I": [10] + [0] * (patches - 1)}
    assert ej.simulate(model, start, [0, 100], method="ode")["I"][0, -1] == close(500)


@pytest.mark.parametrize("rtol", [1e-4, 1e-8, 1e-11])
@pytest.mark.parametrize(("sign", "firings"), [(">", 0), (">=", 1), ("==", 1)])
def test_a_when_on_a_moving_cap(sign, firings, rtol):
    steps = [("-> A", 10, "A < 20 + sin(t)"), ("A ->", "A / 5")]
    run = solve(steps, {}, [0, 45], f"A {sign} 20 + sin(t)", rtol=rtol)
    assert last(run, "AD") == [close(20 + np.sin(45), rel=1e-11), firings]


@pytest.mark.parametrize(
    ("rate", "total"),
    [
        ("exp(-(A - 200) ** 2)", np.sqrt(np.pi)),
        ("2 ** -((A - 200) ** 2)", np.sqrt(np.pi / np.log(2))),
        ("1 / (1 + (A - 200) ** 8)", np.pi / 4 / np.sin(np.pi / 8)),
        ("tanh(A - 200) - tanh(A - 201)", 2),
        ("sin(A) > 0.9", 200 * np.arccos(0.9)),
    ],
)
def test_no_feature_in_a_count_is_stepped_over(rate, total):
    run = solve([("-> A", 1), ("-> B", rate)], {}, [0, 200 * np.pi])
    assert last(run, "B") == [close(total, rel=1e-6)]


def test_a_drain_that_rises_from_zero_beside_a_trace_of_inflow():
    steps = [("-> A", 1e-230), ("A -> B", "5e7 * (t - 4)")]
    assert last(solve(steps, {}, [4, 5]), "A") == [close(0, abs=1e-200)]


def test_an_extreme_of_a_count_and_the_time():
    run = solve([("-> B", 1, "min(A, (t - 200) ** 2) < 1")], {"A": 5}, [0, 365])
    assert last(run, "B") == [close(2)]


def test_a_floor_that_rises_fast_is_not_taken_to_swing():
    run = solve([("-> A", 5000.5), ("A ->", "floor(A)")], {"A": 4900}, [0, 100], rtol=1e-3)
    assert last(run, "A") == [close(5001)]


def level_wards(wards):
    steps = {}
    for n, ward in enumerate(wards):
        rivals = [f"{ward} < {each}" for each in wards[:n]]
        rivals += [f"{ward} <= {each}" for each in wards[n + 1 :]]
        steps[ward.lower()] = ej.Transition(f"-> {ward}", 9, when=" and ".join(rivals))
    model = ej.Model(list(wards), {}, steps)
    return last(ej.simulate(model, dict.fromkeys(wards, 5), [0, 8], method="ode"), wards)


def test_many_wards_stay_level_and_too_many_are_refused():
    assert level_wards("ABCDEFGH") == close([14] * 8)
    with pytest.raises(ej.SimulationError, match="about ten counts level"):
        level_wards("ABCDEFGHIJKLM")


def test_two_caps_that_move_fast_are_not_one():
    steps = [("-> A", 3e8, "A < 1e8 * t"), ("-> B", 9e8, "B < 1e8 * t"), ("B ->", 1e8)]
    assert last(solve(steps, {"B": 1e8}, [0, 2]), "AB") == close([2e8, 2e8])
