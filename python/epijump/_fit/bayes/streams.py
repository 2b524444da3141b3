"""The random numbers of a posterior. Each purpose has streams of its own."""

import enum

import numpy as np
from numpy.typing import NDArray

from epijump._fit.jobs.workers import seed_for
from epijump._fit.problem.unknowns import Unknowns
from epijump._support.checks import Floats


class Purpose(enum.IntEnum):
    START = 0
    NOISE = 1
    MOVES = 2
    SIMULATIONS = 3
    CHOICE = 4
    PARENTS = 5


def stream(seed: int, purpose: Purpose, *path: int) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(seed_for(seed, purpose, *path)))


def new_seed(random: np.random.Generator) -> int:
    return int(random.integers(2**63))


def prior_positions(unknowns: Unknowns, random: np.random.Generator, count: int) -> Floats:
    shares = np.maximum(random.random((count, len(unknowns))), 2.0**-53)
    return unknowns.positions_at(shares)


def at_shares(weights: Floats, shares: Floats) -> NDArray[np.intp]:
    """The item at each share of the total weight."""
    edges = np.cumsum(weights)
    return np.asarray(np.searchsorted(edges[:-1], shares * edges[-1], side="right"))


def resampled(weights: Floats, count: int, random: np.random.Generator) -> NDArray[np.intp]:
    """Systematic resampling."""
    return at_shares(weights, (np.arange(count) + random.random()) / count)
