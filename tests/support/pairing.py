"""The pairing model to the letter: everyone is shuffled in every step."""

import numpy as np

SUSCEPTIBLE, INFECTIOUS, RECOVERED = range(3)


def mixture_scores(random, shape, centres=(0.25, 0.6), sd=0.07, weight=0.7756):
    means = np.where(random.random(shape) < weight, *centres)
    scores = np.zeros(shape)
    while (outside := (scores <= 0) | (scores >= 1)).any():
        scores[outside] = random.normal(means[outside], sd)
    return scores


def literal_pairing(random, scores, infectious, recovery_rate, dt, steps):
    """The status [replicate, agent] after each step, for `scores` [replicate, agent].

    A replicate's agents are paired among themselves, and all replicates step at once.
    """
    replicates, agents = scores.shape
    numbers = np.arange(scores.size).reshape(scores.shape)
    scores = scores.ravel()
    status = np.full(scores.size, SUSCEPTIBLE, dtype=np.int8)
    status[random.permuted(numbers, axis=1)[:, :infectious]] = INFECTIOUS
    half = agents // 2
    for _ in range(steps):
        order = random.permuted(numbers, axis=1)
        left, right = order[:, :half], order[:, half : 2 * half]
        mixed = status[left] + status[right] == SUSCEPTIBLE + INFECTIOUS
        left, right = left[mixed], right[mixed]
        passed = random.random(left.size) < dt * (scores[left] + scores[right]) / 2
        ill = np.flatnonzero(status == INFECTIOUS)
        status[left[passed]] = status[right[passed]] = INFECTIOUS
        status[ill[random.random(ill.size) < recovery_rate * dt]] = RECOVERED
        yield status.reshape(replicates, agents).copy()
