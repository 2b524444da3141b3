"""All that passes between Python and the core's filter. cpp/fit/pass.hpp explains each field."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epijump import _core
from epijump._run.block import TRIGGER, Ragged
from epijump._run.core_call import Request, Words
from epijump._support.checks import Floats


class Column(NamedTuple):
    observation: int
    patch: int


class Coordinate(NamedTuple):
    parameter: int
    patches: Sequence[int]
    low: float
    high: float
    step: float
    last_row: int
    copy_of: int

    @classmethod
    def held(cls, parameter: int, patches: Sequence[int]) -> "Coordinate":
        """Its position is its value, which each particle keeps from the start."""
        return cls(parameter, patches, -np.inf, np.inf, 0, 0, -1)


class Pass(NamedTuple):
    columns: Sequence[Column]
    reports: Floats
    block_of: Sequence[int]
    floor: float
    stop_if_impossible: bool = False
    dense_allowed: bool = True
    coordinates: Sequence[Coordinate] = ()
    positions: Floats = np.empty(0)
    keep_means: bool = False
    samples: int = 0
    predictive: bool = False
    draws: int = 0
    keep_paths: bool = False
    chosen: Sequence[int] = ()


class Passed(NamedTuple):
    """Variables are those selected, and last both arguments of each observation.

    If any are selected, each thinned observation's final arguments and share come between.

    In words, a count is an int64 unless the method is continuous, and all else is a float64.
    """

    terms: Floats  # [row, block]
    effective_sizes: Floats  # likewise
    meaningless: int
    first_problem: str
    complete: bool  # else no particle was left, and nothing below can be used
    dense: float
    positions: Floats  # [coordinate, draw], or without draws [coordinate, particle]
    means: Floats  # [variable, row, patch]
    samples: Words  # [variable, sample, row, patch]
    paths: Words  # [variable, draw, row, patch], with only the last row unless paths are kept
    lineages: NDArray[np.uint32]  # [row, block, draw]: the particles of the paths, if they are kept
    checkpoints: Ragged  # of each draw at the last row, with fresh streams
    triggers: Ragged  # if paths are kept
    stop_times: Floats
    founders: NDArray[np.uint32]  # the replicate number by which each drew its agents' scores

    @property
    def log_likelihood(self) -> float:
        return float(self.terms.sum())


def filter_in_core(request: Request, settings: Pass) -> Passed:
    output: dict[str, Any] = _core.filter(request, settings)
    rows, patches = len(request.times), len(settings.block_of)
    shapes = {
        "terms": (rows, -1),
        "effective_sizes": (rows, -1),
        "positions": (len(settings.coordinates), -1),
        "means": (-1, rows, patches),
        "samples": (-1, settings.samples, rows, patches),
        "paths": (-1, settings.draws, rows if settings.keep_paths else 1, patches),
        "lineages": (rows, -1, settings.draws),
    }
    for name, shape in shapes.items():
        if output[name].size:
            output[name] = output[name].reshape(shape)
    output["checkpoints"] = Ragged(*output["checkpoints"])
    output["triggers"] = Ragged(output["triggers"][0].view(TRIGGER), output["triggers"][1])
    return Passed(**output)
