"""The problem `regions` of gradient_workloads.py, written in JAX for NumPyro's NUTS.

The walk is not centred, and the steps are the same Runge-Kutta steps, in double precision.
"""

import time

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions
from numpyro.infer import NUTS, init_to_value

import gradient_workloads as work

numpyro.enable_x64()
WARMUP = 30


def onsets(level, first, steps):
    """[day, region, age]"""
    count = level.size
    visits = np.full((count, count), work.VISITS / (count - 1))
    np.fill_diagonal(visits, 1 - work.VISITS)
    rates = level * jnp.exp(jnp.vstack([jnp.zeros(count), steps]).cumsum(axis=0))
    present = (visits.T @ (work.SIZE + 2 * first))[:, None]

    def slopes(state, rate):
        susceptible, exposed, infectious, _ = state
        force = visits @ (rate[:, None] * (visits.T @ infectious / present) @ work.CONTACTS.T)
        infection, onset = susceptible * force, exposed / work.LATENCY
        return jnp.stack(
            [-infection, infection - onset, onset - infectious / work.INFECTIOUS, onset]
        )

    def day(state, rate):
        a = slopes(state, rate)
        b = slopes(state + a / 2, rate)
        c = slopes(state + b / 2, rate)
        d = slopes(state + c, rate)
        after = state + (a + 2 * b + 2 * c + d) / 6
        return after.at[3].set(0), after[3]

    seeded = jnp.broadcast_to(first[:, None], (count, work.AGES))
    start = jnp.stack([jnp.full(seeded.shape, work.SIZE, float), seeded, seeded, 0 * seeded])
    return jax.lax.scan(day, start, jnp.repeat(rates, 7, axis=0))[1]


def log_likelihood(reports, level, first, share, weekday, steps):
    """Without the terms that no unknown changes."""
    days = np.arange(1, work.DAYS + 1) % 7
    means = onsets(level, first, steps) * share * weekday[days, None, None]
    size = work.DISPERSION
    return (reports * jnp.log(means) - (reports + size) * jnp.log(means + size)).sum()


def model(reports):
    count = reports.shape[1]
    level = numpyro.sample("level", distributions.LogNormal(*work.LEVEL).expand([count]))
    first = numpyro.sample("first", distributions.LogNormal(*work.FIRST).expand([count]))
    share = numpyro.sample("share", distributions.Uniform().expand([work.AGES]))
    weekday = numpyro.sample("weekday", distributions.LogNormal(*work.WEEKDAY).expand([7]))
    scores = numpyro.sample("scores", distributions.Normal().expand([work.DAYS // 7 - 1, count]))
    steps = work.DRIFT * scores
    numpyro.factor("reports", log_likelihood(reports, level, first, share, weekday, steps))


def sample(post, reports, draws):
    """Returns one chain in our order, and the processor seconds and gradients of its draws.

    Its own warm-up would take many minutes. So it is given one of our draws and the variances that
    it would learn, and tunes only its step.
    """
    known = {name: post[name].reshape(post.chains * post.draws, -1) for name in post}
    known["scores"] = (
        post.innovations.reshape(len(known["level"]), -1, reports.shape[1]) / work.DRIFT
    )
    free = {name: np.log(known[name]) for name in post} | {"scores": known["scores"]}
    free["share"] -= np.log(1 - known["share"])
    kernel = NUTS(
        model,
        step_size=0.01,
        inverse_mass_matrix=np.concatenate(
            [free[name].var(axis=0).ravel() for name in sorted(free)]
        ),
        adapt_mass_matrix=False,
        init_strategy=init_to_value(values={name: own[0] for name, own in known.items()}),
    )
    state = kernel.init(jax.random.key(1), WARMUP, model_args=(reports,))
    step = jax.jit(lambda state: kernel.sample(state, (reports,), {}))
    for _ in range(WARMUP):
        state = jax.block_until_ready(step(state))
    began, gradients, kept = time.process_time(), 0, []
    for _ in range(draws):
        state = step(state)
        gradients += int(state.num_steps)
        kept.append(state.z)
    seconds, values = time.process_time() - began, map(kernel.postprocess_fn((reports,), {}), kept)
    rows = [[*(one[name] for name in post), work.DRIFT * one["scores"].ravel()] for one in values]
    return np.array([np.concatenate(row) for row in rows]), seconds, gradients
