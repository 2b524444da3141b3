"""How many states a chain may have, and the refusal of more."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from epijump import _core
from epijump._model.arrows import parse_arrow
from epijump._model.interventions import Intervention, When
from epijump._model.system import System
from epijump._plan.inputs import lay_out_counts
from epijump._simulate import simulate
from epijump._support.checks import Floats, whole_number
from epijump._support.machine import TooLargeError, require_memory

_USUAL_STATES = 2_000_000
_USUAL_BYTES = 400_000_000
_PILOTS = 16


def state_limit(chain: _core.MarkovChain, dimension: int, asked: int | None) -> int:
    each = 8 * dimension + 16 * chain.degree + 16
    if asked is None:
        return max(min(_USUAL_STATES, _USUAL_BYTES // each), 1)
    limit = whole_number("max_states", asked, 1, 2**31 - 1)
    require_memory(f"{limit:,} states", 4 * each * limit, "Use a smaller max_states.")
    return limit


def spreads_too_far(
    system: System,
    initial: Mapping[str, Any],
    times: Floats,
    parameters: Mapping[str, Any],
    interventions: tuple[Intervention, ...],
    most_states: int,
) -> bool:
    """Whether a few simulated paths already show that more than `most_states` are needed.

    The solver would find that out too, but only after following the whole distribution there.
    """
    model = system.model
    if any(name in model.compartments for each in interventions for name in each.set):
        return False
    jump = max(sum(parse_arrow(each.arrow)[1].values()) for each in model.transitions.values())
    start = lay_out_counts(system, initial, range(1), whole=True).sum(axis=2).max()
    ceiling = start * system.patch_count + most_states * jump
    try:
        paths = simulate(
            system.source,
            initial,
            np.unique(np.linspace(times[0], times[-1], 9)),
            method="tau",
            replicates=_PILOTS,
            seed=0,
            parameters=parameters,
            interventions=(
                *interventions,
                When(f"{' + '.join(model.compartments)} > {ceiling}", stop=True),
            ),
            record=model.compartments,
            threads=1,
            progress=False,
        )
    except _core.SimulationError:  # a leap can land on counts that the chain never reaches
        return False
    counts = np.stack([paths[name] for name in model.compartments], axis=2)
    counts = counts.reshape(*counts.shape[:2], -1).swapaxes(0, 1)
    deviations = counts - counts.mean(axis=1, keepdims=True)  # [time, replicate, count]
    # Four standard deviations along each principal axis: a third of what the solver would need.
    widths = 4 * np.linalg.svd(deviations, compute_uv=False) / math.sqrt(_PILOTS) / jump
    volume = np.prod(widths, axis=1, where=widths > 8).max()
    return bool(volume > most_states or counts.sum(axis=2).max() > ceiling)


def too_many_states(chain: _core.MarkovChain, counts: Floats) -> TooLargeError:
    total, cells = int(counts.sum()), counts.size
    if chain.open:
        extent = "the model has no bound, and needs that many to hold all but the tolerance"
    else:
        digits = math.lgamma(total + cells) - math.lgamma(total + 1) - math.lgamma(cells)
        digits /= math.log(10)
        ways = f"{math.comb(total + cells - 1, total):,}" if digits < 15 else f"1e{digits:.0f}"
        extent = f"{total:,} individuals can be spread over {cells:,} counts in {ways} ways"
    return TooLargeError(
        f"the master equation has more than {chain.most_states:,} states: {extent}. Use "
        'simulate() with many replicates, or its method="tau" or "ode"; or raise max_states='
    )
