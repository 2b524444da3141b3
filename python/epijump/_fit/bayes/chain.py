"""The iterations of one Metropolis-Hastings chain, with a proposal that stays as it is."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epijump._fit.bayes.estimator import Estimator
from epijump._fit.bayes.proposals import Mover, Moves
from epijump._fit.bayes.streams import Purpose, stream
from epijump._fit.losses import Losses
from epijump._fit.problem import Problem
from epijump._fit.workers import Effort
from epijump._support.checks import Floats

_BLOCK = 64  # iterations that share a stream, so that a chain may stop and go on anywhere
_AHEAD = 8  # steps whose priors are worked out in one call, in case the chain stays where it is


class Tip(NamedTuple):
    chain: int
    position: Floats
    log_likelihood: float


class Stretch(NamedTuple):
    """Where the chain was after each iteration."""

    positions: Floats
    log_likelihoods: Floats
    jumps: NDArray[np.bool_]
    losses: Losses


def moves_of(mover: Mover, seed: int, chain: int, iterations: range) -> Moves:
    blocks = range(iterations.start // _BLOCK, (iterations.stop - 1) // _BLOCK + 1)
    drawn = [mover.moves(stream(seed, Purpose.MOVES, chain, each), _BLOCK) for each in blocks]
    first = iterations.start % _BLOCK
    fields = zip(*drawn, strict=True)
    return Moves(*(np.concatenate(each)[first : first + len(iterations)] for each in fields))


def advance(
    problem: Problem,
    mover: Mover,
    particles: int,
    seed: int,
    iterations: range,
    tip: Tip,
    effort: Effort,
) -> Stretch:
    unknowns, estimate = problem.unknowns, Estimator(problem)
    chain, position, log_likelihood = tip
    jumps, vectors, log_chances, seeds = moves_of(mover, seed, chain, iterations)
    count, steps = len(iterations), np.flatnonzero(~jumps)
    proposed = np.where(jumps[:, None], vectors, position + vectors)
    points, priors = unknowns.values(proposed), unknowns.log_prior(proposed)
    densities = mover.log_density(proposed)
    prior, density = float(unknowns.log_prior(position)), mover.log_density(position[None])[0]
    stale = count  # the first iteration whose step is not from the present position
    positions, log_likelihoods = np.empty(proposed.shape), np.empty(count)
    for at, jump in enumerate(jumps.tolist()):
        if at >= stale and not jump:
            ahead = steps[np.searchsorted(steps, at) :][:_AHEAD]
            proposed[ahead] = near = position + vectors[ahead]
            points[ahead], priors[ahead] = unknowns.values(near), unknowns.log_prior(near)
            densities[ahead], stale = mover.log_density(near), ahead[-1] + 1
        if math.isfinite(priors[at]):
            found = estimate(points[at], particles, int(seeds[at]), effort.part(at, count))
            gain = priors[at] - prior + (density - densities[at] if jump else 0)
            if found > -math.inf and found - log_likelihood + gain > log_chances[at]:
                position, log_likelihood, stale = proposed[at], found, at
                prior, density = priors[at], densities[at]
        positions[at], log_likelihoods[at] = position, log_likelihood
    return Stretch(positions, log_likelihoods, jumps, estimate.losses)
