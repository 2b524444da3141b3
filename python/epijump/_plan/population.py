"""Whether a run starts with enough individuals for exact leaping to pay."""

from collections.abc import Mapping

import numpy as np

from epijump import _core
from epijump._model.system import System
from epijump._model.values import PerReplicate, Value
from epijump._plan.inputs import lay_out_counts


def may_leap(system: System, initial: Mapping[str, Value]) -> bool:
    """A sweep of the counts always may, since no replicate may depend on the values of another.

    The engine has the same limit, so the sweep's small replicates step as they would alone.
    """
    patches, individuals = system.patch_count, 0.0
    for name, value in initial.items():
        if type(value) is float:
            individuals += value * patches
        elif isinstance(value, PerReplicate):
            return True
        elif isinstance(value, np.ndarray) and value.size == patches:
            individuals += value.sum()
        else:
            counts = lay_out_counts(system, {name: value}, range(1), whole=True)[0]
            individuals += counts.sum() * patches / len(counts)
    return individuals >= _core.fewest_for_leaps(patches)
