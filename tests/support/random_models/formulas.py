"""The values of formulas. They are drawn from the part of the language that is also Python."""

import math
import re
from bisect import bisect_right
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from support.random_models.case import Series

FUNCTIONS = {
    "__builtins__": {"abs": abs, "min": min, "max": max},
    **{name: getattr(math, name) for name in ("exp", "cos", "sin", "sqrt", "floor", "pi")},
    "round": lambda x: math.floor(x + 0.5),
    "where": lambda condition, a, b: a if condition else b,
}


@cache
def _compiled(formula):
    quoted = re.sub(r"\b(total|cumulative)\(((?:[^(),]|\(\w+\))*)", r'\1("\2"', str(formula))
    return compile(quoted, "formula", "eval")


def reads(formula, name):
    return name in _compiled(formula).co_names


def series_value(series, t):
    times, values = series.times, series.values
    if series.period:
        t = times[0] + (t - times[0]) % series.period
        times, values = [*times, times[0] + series.period], [*values, values[0]]
    k = bisect_right(times, t) - 1
    if k < 0 or k == len(times) - 1 or series.interpolate == "step":
        return values[max(k, 0)]
    return values[k] + (values[k + 1] - values[k]) * (t - times[k]) / (times[k + 1] - times[k])


def patch_parameters(parameters, patch):
    return {name: v[patch] if isinstance(v, list) else v for name, v in parameters.items()}


class Measure(NamedTuple):
    position: int
    end: float
    formulas: dict
    held: dict  # the counts and t when it began


class Measured(NamedTuple):
    """A parameter's formula of what the parameters would otherwise be."""

    formula: str | float
    held: dict
    otherwise: dict


def begun(position, action, scope):
    formulas = {name: each for name, each in action.set.items() if name in scope.parameters}
    held = {name: scope[name] for name in (*scope.case.compartments, "t")}
    return Measure(position, scope["t"] + action.duration, formulas, held)


def under(measures, parameters):
    for each in measures:
        changed = {n: Measured(f, each.held, parameters) for n, f in each.formulas.items()}
        parameters = parameters | changed
    return parameters


def assigned(action, scope, parameters):
    """The values that stay. That of a parameter sees it as in `parameters`, without measures."""
    values = {}
    for name, formula in action.set.items():
        if name not in parameters:
            values[name] = scope(formula)
        elif not action.duration:
            values[name] = scope.with_parameters(scope.parameters | {name: parameters[name]})(
                formula
            )
    return values


class Place(NamedTuple):
    patch: int
    fired: dict  # there, since the start
    scope_of: Callable  # any patch


class Scope(dict):
    """The names of one patch at one moment. Call it with a formula.

    Step Series are read at `series_time`, which lags `t` while the clocks of an instant run out.
    """

    def __init__(self, case, counts, parameters, t, series_time, place=None):
        super().__init__(counts, t=t)
        self.place = place
        self.case, self.parameters, self.series_time = case, parameters, series_time

    def __call__(self, formula):
        return eval(_compiled(formula), FUNCTIONS, self)

    def with_parameters(self, parameters):
        counts = {name: self[name] for name in self.case.compartments}
        return Scope(self.case, counts, parameters, self["t"], self.series_time, self.place)

    def total(self, formula, axis=None):
        patch, _, scope_of = self.place
        inner, kept = self.case.shape[1], {"age": 0, "patch": 1}.get(axis)
        return sum(
            scope_of(other)(formula)
            for other in range(self.case.patches)
            if kept is None or divmod(other, inner)[kept] == divmod(patch, inner)[kept]
        )

    def cumulative(self, name):
        return self.place.fired[name]

    def __missing__(self, name):
        if name in self.parameters:
            value = self.parameters[name]
            if isinstance(value, Measured):
                otherwise = self.with_parameters(value.otherwise)
                read = {n: otherwise[n] for n in value.otherwise if reads(value.formula, n)}
                value = Scope(self.case, value.held, read, value.held["t"], None)(value.formula)
            elif isinstance(value, Series):
                step = value.interpolate == "step"
                value = series_value(value, self.series_time if step else self["t"])
        elif name in self.case.definitions:
            value = self(self.case.definitions[name])
        elif name in ("total", "cumulative"):
            return getattr(self, name)
        elif name == "N":
            value = sum(self[each] for each in self.case.compartments)
        else:
            return FUNCTIONS.get(name) or FUNCTIONS["__builtins__"][name]
        self[name] = value
        return value
