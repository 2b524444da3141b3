"""The moves that chains try, and how warm-up shapes them."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from epijump._fit.bayes.linear import covariance, inverse_of, root_of, times
from epijump._support.checks import Floats

_FREEDOM = 6  # of the t distributions, whose tails must outlast the posterior's
_WIDENING = 0.7  # of their variance, shared among the scalars, since a filter is noisier far out
_LEAST_SHARE = 0.1  # of each kind of move


class Moves(NamedTuple):
    """The random numbers of some iterations of one chain."""

    jumps: NDArray[np.bool_]
    vectors: Floats  # where a jump lands, or else the step from where the chain is
    log_chances: Floats
    seeds: NDArray[np.int64]


class Proposal(NamedTuple):
    """A move is a normal step, or a jump to a place that does not depend on the present one.

    Jumps come from t distributions. Half are from one fitted to all chains, and the others from one
    fitted to a single chain, so that chains can cross between the modes that they have found.
    """

    steps: Floats  # their covariance
    centres: Floats  # [component, scalar]
    shapes: Floats  # [component, scalar, scalar]
    jump_share: float

    @classmethod
    def first(cls, positions: Floats, spread: Floats) -> Proposal:
        shape = np.diag(spread * spread)
        centres = np.vstack([positions.mean(axis=0), positions])
        shapes = np.array([shape + covariance(positions), *[shape] * len(positions)])
        return cls(shape * 4 / spread.size, centres, shapes, 0.25)

    @classmethod
    def fitted_to(cls, draws: Floats, chains: int) -> Proposal:
        """For a posterior like that of these positions, [draw, scalar]."""
        shape = covariance(draws)
        centres = np.tile(draws.mean(axis=0), (1 + chains, 1))
        return cls(shape * 4 / len(shape), centres, np.array([shape] * len(centres)), 0.5)

    def learnt(self, recent: Floats) -> Proposal:
        """With the shape of these positions, [chain, iteration, scalar]. Steps keep their size."""
        count = recent.shape[2]
        moves = (np.diff(recent, axis=1) != 0).any(axis=2).sum(axis=1)
        if moves.sum() <= count:
            return self
        own = np.array([covariance(chain) for chain in recent])
        within, whitener = own.mean(axis=0), inverse_of(root_of(self.steps))
        size = float((times(whitener, within).T * whitener).sum()) / count
        doubt = count * (count + 1)  # so many moves count for as much as what was known before
        trust = moves.sum() / (moves.sum() + doubt)
        steps = trust * within / size + (1 - trust) * self.steps
        trusts = (moves / (moves + 5 * doubt))[:, None, None]
        means = recent.mean(axis=1)
        shapes = [size * steps + covariance(means), *(trusts * own + (1 - trusts) * size * steps)]
        centres = np.vstack([means.mean(axis=0), means])
        return Proposal(steps, centres, np.array(shapes), self.jump_share)

    def resized(self, tried: int, accepted: int, noise: float) -> Proposal:
        """With steps that will be accepted as often as is best, given the likelihood's noise."""
        ceiling = max(math.erfc(noise / 2), 0.1)  # even the shortest are accepted no more often
        aim = 0.23 + 0.2 / len(self.steps)
        rate = min((accepted + 2) / (ceiling * tried + 2 / aim), 0.9)
        ratio = round(float(special.ndtri(aim / 2) / special.ndtri(rate / 2)), 2)
        ratio = min(ratio, 3) if accepted or ceiling * tried < 20 else 0.3
        return self._replace(steps=self.steps * (ratio * ratio))

    def shared_out(self, recent: Floats, jumps: NDArray[Any], last: bool) -> Proposal:
        """With more of the kind of move that went further. Until the `last`, half are steps."""
        strides = times(inverse_of(root_of(self.shapes[0])), np.diff(recent, axis=1))
        squares, jumped = (strides * strides).sum(axis=2), jumps[:, 1:] > 0
        by_jump, by_step = (squares[kind].sum() / (kind.sum() or 1) for kind in (jumped, ~jumped))
        share = (by_jump * by_jump + 1e-9) / (by_jump * by_jump + by_step * by_step + 2e-9)
        most = 1 - _LEAST_SHARE if last else 0.5
        return self._replace(jump_share=min(max(float(share), _LEAST_SHARE), most))


class Mover:
    """A Proposal that is ready to draw from."""

    def __init__(self, proposal: Proposal) -> None:
        self._proposal, self._step_root = proposal, root_of(proposal.steps)
        widening = 1 + _WIDENING / len(proposal.steps)
        self._roots = np.array([root_of(widening * shape) for shape in proposal.shapes])
        self._whiteners = np.array([inverse_of(root) for root in self._roots])
        self._log_weights = np.log(np.diagonal(self._whiteners, axis1=1, axis2=2)).sum(axis=1)
        self._log_weights[0] += math.log(len(self._roots) - 1)

    def moves(self, random: np.random.Generator, count: int) -> Moves:
        centres = self._proposal.centres
        jumps = random.random(count) < self._proposal.jump_share
        normals = random.standard_normal((count, centres.shape[1]))
        chains = len(centres) - 1
        components = np.maximum(random.integers(1 - chains, 1 + chains, count), 0)
        squares = np.square(random.standard_normal((count, _FREEDOM))).mean(axis=1, keepdims=True)
        landings = centres[components] + times(self._roots[components], normals) / np.sqrt(squares)
        return Moves(
            jumps,
            np.where(jumps[:, None], landings, times(self._step_root, normals)),
            -random.standard_exponential(count),
            random.integers(2**63, size=count),
        )

    def log_density(self, positions: Floats) -> Floats:
        """That of a jump to each of [position, scalar], but for a constant."""
        white = times(self._whiteners, positions[:, None] - self._proposal.centres)
        falls = np.log1p((white * white).sum(axis=2) / _FREEDOM)
        terms = self._log_weights - (_FREEDOM + positions.shape[1]) / 2 * falls
        return np.asarray(np.logaddexp.reduce(terms, axis=1))
