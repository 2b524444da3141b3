"""What becomes of a case that arrives in one compartment, with later times discounted."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse, special

from epijump._r0.flows import Flows
from epijump._r0.mixing import move_rates
from epijump._r0.perron import spectral_radii
from epijump._r0.stays import Stay, stay_under
from epijump._support.checks import Floats

_SLOWEST = 1e-30  # stands in for the hazard of a case that never leaves
_MOST_MOVES = 20_000
_MOST_DENSE = 64  # units, up to which dense products are quicker

Entries = tuple[Any, Any, Any]  # rows, columns and values


class Unbounded(ArithmeticError):
    """Cases last too long for a discount as negative as this."""


class Overflowing(Unbounded):
    """They do not, but what they add up to is beyond a double."""


class Passage:
    """A unit is one patch of one state. Matrices are [unit where it happens, unit of arrival]."""

    def __init__(self, flows: Flows, name: str) -> None:
        self._name = name
        self._hazards = flows.hazards[name].ravel()
        self._weights = {key: weight.ravel() for key, weight in flows.immediates[name].items()}
        self._total = sum(self._weights.values(), np.zeros(self._hazards.size))
        self._moves: Any = None
        if (rates := move_rates(flows.limit.system, name)) is not None:
            self._moves = sparse.kron(sparse.identity(flows.limit.shape[0]), rates.T, "csr")
            self._hazards = self._hazards + np.asarray(self._moves.sum(axis=0)).ravel()

        self._groups: list[tuple[Any, list[str], Stay]] = []
        self._memoryless = self._total == 0
        if flows.clocks[name]:
            self._group_by_clocks(flows)

    def _group_by_clocks(self, flows: Flows) -> None:
        clocks = flows.clocks[self._name]
        running = [clock.enabled.ravel() & (self._total == 0) for clock in clocks]
        arguments = [[argument.ravel() for argument in clock.arguments] for clock in clocks]
        table = np.column_stack([*running, *(column for some in arguments for column in some)])
        _, firsts, kinds = np.unique(table, axis=0, return_index=True, return_inverse=True)
        kinds = kinds.ravel()
        if self._moves is not None and np.not_equal(*kinds[np.array(self._moves.nonzero())]).any():
            raise ValueError(
                f"members of {self._name} move between patches in which its delays differ, which "
                "the reproduction number cannot follow; write the delays as stages with rates"
            )
        for kind, first in enumerate(firsts):
            if chosen := [n for n in range(len(clocks)) if running[n][first]]:
                laws = (
                    (clocks[n].law, tuple(float(x[first]) for x in arguments[n])) for n in chosen
                )
                units, names = np.flatnonzero(kinds == kind), [clocks[n].name for n in chosen]
                self._groups.append((units, names, stay_under(tuple(laws))))
                self._memoryless[units] = False

    def plain_moves(self) -> Entries:
        """The rates of those moves that count as a new arrival, since no clock goes along."""
        if self._moves is None:
            return np.empty(0, int), np.empty(0, int), np.empty(0)
        moves = self._moves.tocoo()
        return moves.row, moves.col, moves.data * self._memoryless[moves.col]

    def outcomes(self, discount: float) -> Iterator[tuple[str, Entries]]:
        """The time spent in the compartment, and the chance of each delay or immediate exit."""
        leaving = self._hazards + discount
        units = np.flatnonzero(self._memoryless)
        if (leaving[units] < 0).any():
            raise Unbounded
        yield self._name, (units, units, 1 / np.maximum(leaving[units], _SLOWEST))
        units = np.flatnonzero(self._total)
        for name, weights in self._weights.items():
            yield name, (units, units, weights[units] / self._total[units])
        for units, names, stay in self._groups:
            if self._moves is None:
                found: Any = [(units, units, share) for share in _staying(stay, leaving[units])]
            else:
                matrices = _moving(stay, leaving[units], self._moves[units][:, units])
                found = [(units[matrix.row], units[matrix.col], matrix.data) for matrix in matrices]
            yield from zip([self._name, *names], found, strict=True)


def _check_size(stay: Stay, exponents: Floats) -> None:
    if exponents.max() > 690:
        raise Overflowing if stay.tail == np.inf else Unbounded


def _staying(stay: Stay, leaving: Floats) -> Floats:
    """With T the stay and s the rate of leaving: E (1 - exp(-s T)) / s, then each E exp(-s T)."""
    rates, places = np.unique(leaving, return_inverse=True)
    exponents = -np.outer(stay.lengths, rates)
    if rates[0] + stay.tail < 0:
        raise Unbounded
    _check_size(stay, exponents)
    time = stay.chances.sum(axis=0) * stay.lengths @ special.exprel(exponents)
    return np.asarray(np.vstack([time, stay.chances @ np.exp(exponents)])[:, places])


def _moving(stay: Stay, leaving: Floats, moves: Any) -> list[Any]:
    """The same with a matrix for s, by uniformization.

    exp(-s T) is exp(growth T) times the mean of step ** Poisson(pace T), where `growth` is what it
    takes to keep the powers of the step from growing.
    """
    growth = max((np.asarray(moves.sum(axis=0)).ravel() - leaving).max(), 0)
    pace = max((leaving + growth).max(), 2 * growth, _SLOWEST)
    step = moves / pace + sparse.diags(1 - (leaving + growth) / pace)
    if growth > stay.tail:
        (radius,) = spectral_radii(lambda vectors: (step @ vectors.T).T, 1, leaving.size)
        if growth - pace * (1 - radius) > stay.tail:
            raise Unbounded
    _check_size(stay, growth * stay.lengths)
    means, net = pace * stay.lengths, pace - growth
    chances, grown = stay.chances.sum(axis=0), stay.chances * np.exp(growth * stay.lengths)
    power = sparse.identity(leaving.size, format="csr")
    if leaving.size <= _MOST_DENSE:
        step, power = step.toarray(), power.toarray()
    sums = [0 * power] * (1 + len(grown))
    for count in range(_MOST_MOVES):
        with np.errstate(divide="ignore"):
            reached = np.log(special.gammainc(count + 1, net * stay.lengths))
        time = chances @ np.exp(count * np.log(pace / net) + reached) / net
        exactly = np.exp(special.xlogy(count, means) - means - special.gammaln(count + 1))
        shares = [time, *grown @ exactly]
        sums = [total + share * power for total, share in zip(sums, shares, strict=True)]
        power = step @ power
        left = grown.sum(axis=0) @ special.gammainc(count + 1, means) * power.sum(axis=0).max()
        if left <= 1e-12 * min(1, float(chances @ means)):
            return list(map(sparse.coo_array, sums))
    raise ValueError(
        f"a case can move over {_MOST_MOVES:,} times during one delay, which is too often to "
        "follow; write the delay as stages with rates"
    )
