"""All that passes between Python and the core in a run. cpp/bindings/request.cpp reads it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epijump import _core
from epijump._compile.records import InitialAges, Selection
from epijump._plan.windows import Windows
from epijump._support.checks import Floats

Words = NDArray[np.uint64]


class Saved(NamedTuple):
    """The checkpoints to go on from."""

    words: Words
    offsets: NDArray[np.int64]
    changed_parameters: Sequence[int]
    known_interventions: int  # those numbered lower were there when it was saved
    restructured: bool  # the method, its options or the kinds of rates have changed
    new_counters: int = 0  # the last so many counts are not saved, but among the initial ones
    renewed: bool = False  # all that was drawn about the future is drawn again, from the seed


class Request(NamedTuple):
    net: _core.Net
    method: str
    options: dict[str, float]  # the engine reads its own by name
    times: Floats
    seed: int
    first_replicate: int
    replicates: int
    initial: Floats  # [replicate or 1, patch or 1, compartment]
    parameters: Floats  # likewise
    series: list[list[_core.Series]]
    ages: Sequence[InitialAges]
    scores: Any  # of a Pairing's agents
    saved: Saved | None
    selection: Selection
    clock_limit: float
    event_limit: int  # 0: no event log
    threads: int
    progress: Callable[[float], None] | None
    flat: _core.FlatNet | None = None  # for "flat-direct"
    carried: Floats | None = None  # see Rows::carried in cpp/state/recorder.hpp
    windows: Windows | None = None


class Output(NamedTuple):
    """Each log is its items, as words, and the offset of each replicate's first."""

    rows: Words  # [variable, replicate, time, patch]
    firings: Floats
    stop_times: Floats
    checkpoints: tuple[Words, NDArray[np.int64]]
    events: tuple[Words, NDArray[np.int64]]
    triggers: tuple[Words, NDArray[np.int64]]


def run_in_core(request: Request) -> Output:
    return Output(**_core.run(request))
