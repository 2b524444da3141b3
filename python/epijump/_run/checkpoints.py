"""The words of a checkpoint that every engine shares. They mirror cpp/run/checkpoint.cpp."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epijump._checks import Floats
from epijump._model.interventions import When
from epijump._run.block import Ragged
from epijump._run.plan import Plan

Words = NDArray[np.uint64]

_HEAD = 7  # the method, the time, the stop time and the generator
_FLAGS_PER_WORD = 64


class Patches(NamedTuple):
    """Each is [replicate, patch, column]."""

    counts: Floats
    parameters: Floats
    following: NDArray[np.bool_]  # whether the parameter follows its Series
    truths: Floats  # of the extinction watch, if any, and of each When


def watch_count(plan: Plan) -> int:
    return sum(isinstance(each, When) for each in plan.legs[-1].interventions) + bool(plan.infected)


def unpacked(plan: Plan, checkpoints: Ragged) -> Patches:
    """Of checkpoints saved at the end of the plan."""
    system = plan.system
    count = len(system.parameters)
    flags = -(-count // _FLAGS_PER_WORD)
    ends = np.cumsum([len(system.model.compartments), count, flags, watch_count(plan)])
    size = system.patch_count * ends[-1]
    if (np.diff(checkpoints.offsets) < _HEAD + size).any():
        raise ValueError(
            "the saved engine state is damaged (it ends early); run the simulation again from its "
            "seed"
        )
    words = checkpoints.items[checkpoints.offsets[:-1, None] + _HEAD + np.arange(size)]
    counts, values, packed, truths = np.split(
        words.reshape(len(words), system.patch_count, -1), ends[:-1], axis=2
    )
    bits = np.unpackbits(packed.astype("<u8", order="C").view("u1"), 2, count, "little")
    return Patches(counts.view(float), values.view(float), bits.astype(bool), truths.view(float))


def packed(
    method: int,
    time: float,
    stop_times: Floats,
    generators: Words,
    patches: Patches,
    engine: Floats,
) -> Ragged:
    """`engine` holds the engine's own numbers, which all replicates share."""
    count = len(stop_times)
    bits = np.pad(
        patches.following, [(0, 0), (0, 0), (0, -patches.following.shape[2] % _FLAGS_PER_WORD)]
    )
    flags = np.packbits(bits, axis=2, bitorder="little").view("<u8")
    counts, values, truths = (
        each.view(np.uint64) for each in (patches.counts, patches.parameters, patches.truths)
    )
    words = np.column_stack(
        [
            np.full(count, method, np.uint64),
            np.full(count, time, float).view(np.uint64),
            np.where(np.isnan(stop_times), np.inf, stop_times).view(np.uint64),
            generators,
            np.concatenate([counts, values, flags, truths], axis=2).reshape(count, -1),
            np.tile(engine.view(np.uint64), (count, 1)),
        ]
    )
    return Ragged(words.ravel(), np.arange(count + 1) * words.shape[1])
