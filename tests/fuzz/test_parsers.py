"""Whatever the text, the answer is a value or a clear error."""

import contextlib
import math

from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

import epijump as ej
from epijump._compile.intervals import bounds
from epijump._compile.scope import TIME
from epijump._model.expression import number, rewrite, walk
from epijump._model.parser import parse
from support.fuzzing import accepted, accepting

PIECES = [
    *"XYkt N+-*/^()<>=,.%_'[]#\\\n0129eβ",
    "**",
    "->",
    "exp(",
    "min(",
    "total(",
    "cumulative(",
    "a)",
    " if ",
    " else ",
    " and ",
    "not ",
    "1e308",
]
SOUP = st.lists(st.sampled_from(PIECES), max_size=14).map("".join) | st.text(max_size=20)
SIDES = st.sampled_from(["", "X", "Y", "2 X", "X + Y", "X+X", "3Y", "0 X", "-X", "X +", "Z"])
ARROWS = st.builds("{} -> {}".format, SIDES, SIDES)

FUNCTIONS = ["-", "not ", "abs", "sin", "cos", "exp", "floor", "tanh", "sqrt", "log"]
OPERATORS = ["+", "-", "*", "/", "%", "**", "<", ">=", "==", "and"]
UNARY = [*(f"({name}({{}}))" for name in FUNCTIONS), "({}) ** 2"]
BINARY = [f"(({{}}) {operator} ({{}}))" for operator in OPERATORS]
BINARY += ["min({}, {})", "max({}, {})", "where({}, {}, t)"]


def formulas(leaves):
    def grow(inner):
        unary = st.builds(str.format, st.sampled_from(UNARY), inner)
        return unary | st.builds(str.format, st.sampled_from(BINARY), inner, inner)

    return st.recursive(st.sampled_from(leaves), grow, max_leaves=6)


@accepting(10)
@given(ARROWS | SOUP)
def test_any_arrow(arrow):
    with contextlib.suppress(ValueError):
        model = ej.Model(["X", "Y"], {}, {"a": ej.Transition(arrow, 1)})
        assert ej.simulate(model, {"X": 5}, [0, 2], seed=1)["X"].min() >= 0
        accepted()


def _outcome(model, method, times, later=None, **options):
    try:
        run = ej.simulate(
            model, {"X": 6}, times, method=method, replicates=9, seed=1, threads=1, **options
        )
        counts = (run.resume(later, threads=1) if later else run)["X"].tolist()
    except ej.SimulationError:
        return None
    accepted()
    return counts


@accepting(10)
@given(
    SOUP | formulas(["X", "Y", "N", "t", "k", "0", "1", "2.5", "total(X)", "cumulative(a)"]),
    st.sampled_from(["direct", "next-reaction", "tau"]),
)
def test_any_rate_runs_or_is_refused_alike_on_every_path(rate, method):
    try:
        model = ej.Model(["X", "Y"], {"k": 0.5}, {"a": ej.Transition("X -> Y", rate)})
    except ValueError:
        return
    unbroken = _outcome(model, method, [0, 1, 3])
    assert _outcome(model, method, [0, 1], later=[3]) == unbroken
    if method != "tau":  # logging events takes the path that checks every step
        assert _outcome(model, method, [0, 1, 3], events=True) == unbroken


@accepting(10)
@settings(max_examples=settings().max_examples // 2)
@given(
    formulas(["X", "t", "k", "2.5", "total(Y)", "total(X * k, 'age')", "total(cumulative(a))"]),
    st.sampled_from(["{}", "total({})", "total({}, 'town')", "total(X, {})"]),
)
@example("log(total(Y) % total(Y) >= t ** 2)", "{}")
def test_any_total_on_two_axes_resumes_or_is_refused_alike(formula, around):
    try:
        model = ej.Model(["X", "Y"], {"k": 0.5}, {"a": ej.Transition("X -> Y", "k * X")})
        model = ej.Metapopulation(ej.Metapopulation(model, 2, axis="age"), 2, axis="town")
        trigger = [ej.When(f"{around.format(formula)} > 3", {"k": 2}, duration=0.7)]
        unbroken = _outcome(model, "exact", [0, 1, 3], interventions=trigger)
    except ValueError:
        return
    assert _outcome(model, "exact", [0, 1], later=[3], interventions=trigger) == unbroken


def _at(node, time):
    return rewrite(node, lambda each: time if each.op == "name" or each is TIME else None)


@given(
    formulas(["t", "t", "0.3", "0", "1", "2", "-1.5"]),
    st.floats(-9, 9),
    st.floats(0, 4),
    st.floats(0, 1),
)
@example("(0.3 / t) % -1.5", 0.0, 0.23828125, 6.213349202036543e-211)
@example("(0.3 / t) % -1.5", 0.0, 0.21875, 6.213349202036543e-211)
def test_bounds_enclose_the_value(formula, start, width, share):
    node = _at(parse("formula", formula), TIME)
    low, high = (each.value for each in bounds(node, (number(start), number(start + width))))
    *parts, value = (_at(part, number(start + share * width)).value for part in walk([node]))
    assume(all(map(math.isfinite, [*parts, value])))  # a comparison can hide an undefined part
    slack = 1e-12 * (1 + abs(value))
    assert not low > value + slack
    assert not high < value - slack
