"""Hands a posterior to ArviZ."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from epijump._fit.problem.problem import Problem
from epijump._support.checks import Floats

_DRAWS = ("chain", "draw")


def inference_data(
    problem: Problem, draws: xr.Dataset, statistics: Mapping[str, Any], terms: Floats | None
) -> Any:
    """`terms` are the log-densities of the reports that are not missing, [draw, report].

    All reports are one variable, since ArviZ compares models by one, and cannot skip a gap.
    """
    import arviz

    rows, columns = np.nonzero(~np.isnan(problem.data.values))
    _, names, patches, _ = map(np.array, zip(*problem.columns(), strict=True))
    labels = {"time": np.asarray(problem.table_labels()[0])[rows], "observation": names[columns]}
    labels |= {"patch": patches[columns]} if problem.system.places else {}
    reports: dict[str, Any] = {key: ("report", own) for key, own in labels.items()}
    reports["report"] = range(rows.size)
    chains = {axis: draws[axis] for axis in _DRAWS}
    values = {"reports": ("report", problem.data.values[rows, columns])}
    groups: dict[str, Any] = {"posterior": draws, "observed_data": xr.Dataset(values, reports)}
    if statistics:
        named = {name: (_DRAWS, own) for name, own in statistics.items()}
        groups["sample_stats"] = xr.Dataset(named, chains)
    if terms is not None:
        by_chain = terms.reshape(draws.sizes["chain"], -1, rows.size)
        pointwise = {"reports": ((*_DRAWS, "report"), by_chain)}
        groups["log_likelihood"] = xr.Dataset(pointwise, chains | reports)
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)
