"""A quick sample of the comparisons on random models, and tests of the comparisons themselves."""

import ast
from dataclasses import replace
from pathlib import Path

import pytest

from support import random_models
from support.random_models import comparisons as c
from support.random_models import plain, product
from support.random_models.agreement import Mismatch
from support.random_models.case import At, Case, Delay, Infection, Transition, When
from support.random_models.checks import CHECKS, Check
from support.random_models.families import FAMILIES, generate
from support.random_models.shrink import shrink


@pytest.mark.parametrize("check", [check for check in CHECKS if check.quick], ids=str)
@pytest.mark.filterwarnings("ignore:.*stops it at a limit")
def test_random_models(check):
    assert check.run(range(check.quick)) >= check.quick // 2


ARRIVALS = Case(["X"], {"X": [0]}, [0, 3], 1, {"size": 1}, {}, {"step": Transition("-> X", "90")})
WAIT = replace(
    ARRIVALS,
    initial={"X": [3]},
    transitions={"step": Transition("X ->", delay=Delay("Fixed", (3,)))},
)
OUTBREAK = Case(
    ["S", "I"],
    {"S": [950], "I": [50]},
    [0, 3, 6],
    parameters={"size": 1000},
    transitions={"step": Infection("S -> I", "I", "0.8"), "cure": Transition("I ->", "0.2 * I")},
)


@pytest.mark.parametrize(
    ("compare", "case", "method"),
    [
        (c.plain_exactly, WAIT, "next-reaction"),
        (c.plain_in_law, ARRIVALS, "direct"),
        (c.master_equation, ARRIVALS, "direct"),
        (c.exact_at_small_counts, ARRIVALS, "dtmc"),
        (c.exact_limit, OUTBREAK, "ode"),
        *((c.exact_at_large_counts, OUTBREAK, method) for method in ("tau", "sde")),
        *((c.scipy_limit, OUTBREAK, method) for method in ("ode", "tau", "sde")),
    ],
)
def test_a_rate_that_is_5_percent_wrong_is_noticed(compare, case, method):
    compare(case, method)
    with pytest.raises(Mismatch):
        compare(case, method, given=case.with_faster("step", 0.95))


def test_the_plain_simulator_keeps_the_order_of_an_instant():
    """At 2 the clocks run out, the At opens the door, all go through, and then a When looks."""
    steps = {
        "wait": Transition("A -> B", delay=Delay("Fixed", (2,))),
        "door": Transition("B -> C", weight="open"),
    }
    actions = [When("B > 0", {}, stop=True), When("C == 3", {"A": 1}), At(2, {"open": "B"})]
    case = Case(list("ABC"), {"A": [3], "B": [0], "C": [0]}, [0, 2], 1, {"open": 0}, {}, steps)
    case = replace(case, interventions=actions, extinction=["A"])
    for number in range(10):
        outcome = plain.simulate(case, 1, number, plain.Reading(number))
        assert [outcome.rows[name][0, -1, 0] for name in "ABC"] == [1, 0, 3]
        assert outcome.firings == [[(2, 1, 0), (2, 2, 0)]]
        assert outcome.spells == [[(0, 0, True)]]


def test_the_truths_import_nothing_from_the_product():
    folder = Path(random_models.__file__).parent
    users = {
        path.stem
        for path in folder.glob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Import | ast.ImportFrom) and "epijump" in ast.unparse(node)
    }
    assert users == {"product", "filtering"}  # which compares two of its paths


@pytest.mark.parametrize("family", FAMILIES)
def test_a_seed_fixes_a_model(family):
    assert generate(family, 1) == generate(family, 1) != generate(family, 2)


def test_a_failure_prints_the_seed_and_code_that_runs():
    def disagree(case, method):
        raise Mismatch("wrong")

    with pytest.raises(pytest.fail.Exception, match="seed 7: wrong") as failure:
        Check(disagree, "delayed", "next-reaction", 1, 1).run([7])
    names = {}
    exec(str(failure.value), names)
    assert names["run"].method == "next-reaction"


def test_shrinking_keeps_only_what_the_failure_needs():
    small = shrink(OUTBREAK, lambda case: "cure" in case.transitions)
    assert list(small.transitions) == ["cure"]


def test_a_run_that_goes_on_too_long_is_ended(monkeypatch):
    monkeypatch.setattr(product, "STALL_SECONDS", 0.1)
    with pytest.raises(TimeoutError):
        product.simulate(OUTBREAK.sized(10**12), "direct")
