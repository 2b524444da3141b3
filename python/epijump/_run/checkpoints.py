"""The words of a checkpoint that every engine shares. They mirror cpp/run/checkpoint.cpp."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epijump._compile.interventions import watch_count
from epijump._model.interventions import When
from epijump._plan.plan import Plan
from epijump._run.block import Ragged
from epijump._run.core_call import Words
from epijump._support.checks import Floats

_HEAD = 7  # the method, the time, the stop time and the generator
_FLAGS_PER_WORD = 64
_ONLY_WATCHERS = np.uint64(1 << 32)
_MEASURES = 1 << 33


class Patches(NamedTuple):
    """Each is [replicate, patch, column]."""

    counts: Floats  # the hidden ones too
    parameters: Floats
    following: NDArray[np.bool_]  # whether the parameter follows its Series


def _truth_counts(plan: Plan, only_watchers: bool) -> NDArray[np.int64]:
    """How many conditions each patch has a word for."""
    system = plan.system
    counts = np.full(system.patch_count, watch_count(plan.infected))
    for each in plan.legs[-1].interventions:
        if not isinstance(each, When):
            continue
        if only_watchers and system.places and each.patches is not None:
            counts[system.places.chosen("When", each.patches)] += 1
        else:
            counts += 1
    return counts


def unpacked(plan: Plan, checkpoints: Ragged) -> Patches:
    """Of checkpoints saved at the end of the plan."""
    system = plan.system
    count = len(system.parameters)
    all_counts = len(system.model.compartments) + plan.legs[-1].hidden.size(system.model)
    ends = np.cumsum([all_counts, count, -(-count // _FLAGS_PER_WORD)])
    lengths, firsts = np.diff(checkpoints.offsets), checkpoints.offsets[:-1]
    whole = bool((lengths >= _HEAD).all())
    if whole:
        # Replicates of one streamed job may come from releases that differ in this.
        flagged = (checkpoints.items[firsts] & _ONLY_WATCHERS != 0).astype(int)
        sizes = ends[-1] + np.stack([_truth_counts(plan, each) for each in (False, True)])[flagged]
        whole = (lengths >= _HEAD + sizes.sum(axis=1)).all()
    if not whole:
        raise ValueError(
            "the saved engine state is damaged (it ends early); run the simulation again from its "
            "seed"
        )
    starts = firsts[:, None] + _HEAD + np.cumsum(sizes, axis=1) - sizes
    words = checkpoints.items[starts[:, :, None] + np.arange(ends[-1])]
    counts, values, flags = np.split(words, ends[:-1], axis=2)
    bits = np.unpackbits(flags.astype("<u8", order="C").view("u1"), 2, count, "little")
    return Patches(counts.view(float), values.view(float), bits.astype(bool))


def saved_times(checkpoints: Ragged) -> Floats:
    """Each is that of the last row, or later by rounding if the row waited for a change."""
    return np.asarray(checkpoints.items[checkpoints.offsets[:-1] + 1].view(float))


def packed(
    method: int,
    time: float,
    stop_times: Floats,
    generators: Words,
    patches: Patches,
    engine: Floats,
    measures: Sequence[Words] = (),
) -> Ragged:
    """`engine` holds the engine's own numbers, which all replicates share. No When is known.

    `measures` has the words for those in force in each replicate, if the run has any.
    """
    count = len(stop_times)
    bits = np.pad(
        patches.following, [(0, 0), (0, 0), (0, -patches.following.shape[2] % _FLAGS_PER_WORD)]
    )
    flags = np.packbits(bits, axis=2, bitorder="little").view("<u8")
    counts, values = (each.view(np.uint64) for each in (patches.counts, patches.parameters))
    words = np.column_stack(
        [
            np.full(count, method | _MEASURES * bool(measures), np.uint64),
            np.full(count, time, float).view(np.uint64),
            np.where(np.isnan(stop_times), np.inf, stop_times).view(np.uint64),
            generators,
            np.concatenate([counts, values, flags], axis=2).reshape(count, -1),
        ]
    )
    engines = np.tile(engine.view(np.uint64), (count, 1))
    whole = Ragged(words.ravel(), np.arange(count + 1) * words.shape[1])
    if measures:
        offsets = np.cumsum([0, *map(len, measures)])
        whole = whole.followed_by(Ragged(np.concatenate(measures), offsets))
    return whole.followed_by(Ragged(engines.ravel(), np.arange(count + 1) * engine.size))
