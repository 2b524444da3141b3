"""Models whose rates depend on something that a leap could overlook, at counts where it leaps."""

from typing import NamedTuple

import numpy as np

import epijump as ej
from epijump import Transition as T


class Case(NamedTuple):
    model: object
    start: dict
    end: float

    def run(self, method, rows=1, **arguments):
        times = np.linspace(0, self.end, rows + 1)
        return ej.simulate(self.model, self.start, times, method=method, **arguments)


def _model(names, *steps, **arguments):
    return ej.Model(list(names), {}, {f"step {n}": T(*s) for n, s in enumerate(steps)}, **arguments)


def _tally(rate, start=1000, end=10, **arguments):
    """X grows steadily, and Y counts the firings at `rate`."""
    return Case(_model("XY", ("-> X", 2000), ("-> Y", rate), **arguments), {"X": start}, end)


def _spillover(contact_rate, coupling, *, probability=None, when=None, more=()):
    """The susceptibles of one patch meet the cases of another, whose own rates are all zero."""
    steps = {"case": ej.Infection("S -> R", "I", contact_rate, probability=probability, when=when)}
    local = ej.Model(list("SIRV"), {"away": 0}, steps | {s[0]: T(*s) for s in more})
    model = ej.Metapopulation(local, 2, **coupling, parameters={"away": [1, 0]})
    return Case(model, {"S": [0, 1_000_000], "I": [10_000, 0]}, 10)


_CONTACTS = {"contacts": [[1, 0], [1, 1]]}
_VISITS = {"visits": [[0.9, 0.1], [0, 1]]}
_SEASON = "(1 + cos(2 * pi * t))"
_HOME_SEASON = f"(1 - away) * {_SEASON}"

CASES = {
    "season by contacts": _spillover(f"0.001 * {_HOME_SEASON}", _CONTACTS),
    "season by visits": _spillover(_HOME_SEASON, _VISITS),
    "seasonal probability": _spillover(2, _VISITS, probability=f"0.4 * {_HOME_SEASON}"),
    "size of another patch": _spillover(0.005, _CONTACTS, more=[("-> V", "5000 * away")]),
    "guard of a coupled infection": _spillover(0.002, _CONTACTS, when="R < 5000"),
    "guard of counts and time": _spillover(2e-4, _CONTACTS, when="R + 100 * t < 900"),
    "N": _tally("4e7 / N", start=5000),
    "N from nothing": Case(_model("XY", ("-> X", 2000), ("-> Y", "0.2 * N")), {}, 5),
    "definition": _tally("load", definitions={"load": "1e-9 * (N - Y) ** 3"}),
    "difference": _tally("max(0, 12000 - X)"),
    "rate that is zero at first": _tally("20 * (X - 100000)", start=100_000, end=1),
    "steep power": _tally("5000 * X ** 60 / (X ** 60 + 15000 ** 60)"),
    "steep switch": _tally("5000 * (1 + tanh((X - 110000) / 20))", start=100_000),
    "narrow bump": _tally("1e5 * exp(-((X - 110000) / 100) ** 2)", start=100_000),
    "narrow peak": _tally("1e5 / (1 + ((X - 110000) / 50) ** 2)", start=100_000),
    "remainder": _tally("X % 3000", start=100_000),
    "floor": _tally("500 * floor(X / 7000 - 14)", start=100_000),
    "distance": _tally("abs(X - 102000)", start=100_000, end=2),
    "wave in a count": _tally("1000 * (1 + 0.1 * cos(X / 400))", start=100_000),
    "curved threshold": _tally("5000 * ((X - 100000) ** 2 > 1e6)", start=100_000, end=2),
    "faint quick cycle": _tally("5000 * (1 + 0.04 * cos(8 * pi * t))", start=10**6, end=16),
    "faint jump": _tally("5000 * (1 + 0.09 * (t > 0.2))", start=10**6, end=0.5),
    "pulse": _tally("1e5 * max(0, 0.1 - abs(t - 7))", start=10**6),
    "season that wakes": Case(
        _model("XAY", ("-> X", 2000), ("-> A", "5 * (A < 1)"), ("-> Y", f"1000 * A * {_SEASON}")),
        {"X": 10**6},
        10,
    ),
    "empty chain": Case(
        _model("ABCD", ("A -> B", "0.01 * A"), ("B -> C", "30 * B"), ("C -> D", "C")),
        {"A": 10**6},
        2,
    ),
    "fixed drain": Case(
        _model("ABC", ("A -> B", "A"), ("B -> C", 4000)), {"A": 20_000, "B": 500}, 4.9
    ),
    "births that nearly match deaths": Case(
        _model("X", ("X -> 2 X", "1.04 * X"), ("X ->", "X")), {"X": 2000}, 40
    ),
    "counts that drive each other": Case(
        _model("XY", ("-> X", 1e4), ("X ->", "Y"), ("-> Y", "X"), ("Y ->", 1e4)),
        {"X": 10_000, "Y": 10_300},
        10,
    ),
}
