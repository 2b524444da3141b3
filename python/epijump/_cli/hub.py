"""The options with which `epijump fit` writes its forecast for a hub."""

import argparse
from collections.abc import Mapping
from typing import Any

import numpy as np

from epijump._fit.predict.states import DEFAULT_REPLICATES
from epijump._fit.problem.data import Data
from epijump._model.system import System
from epijump._model_file import keys
from epijump._plan.selection import Selection
from epijump._result.coverage import Rows
from epijump._result.hub import WEEK, reference_day, target_rows
from epijump._support.checks import require_known, whole_number
from epijump._support.warning import rewording

# The attribute of each option, by its argument of to_hub and its key in a model file.
_OPTIONS = {
    "name": "hub_name",
    "reference_date": "reference_date",
    "target": "target",
    "samples": "samples",
    "horizons": "horizons",
    "location": "location",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("a file for a forecast hub")
    group.add_argument("--hub", metavar="FILE.csv", help="write the forecast's weekly quantiles")
    group.add_argument("--reference-date", metavar="DATE", help="the last day of horizon 0")
    group.add_argument("--target", metavar="TEXT", help="the hub's name, like 'wk inc flu hosp'")
    group.add_argument("--hub-name", metavar="NAME", help="by default the data's only report")
    group.add_argument("--samples", type=int, metavar="N", help="add so many sample paths")
    group.add_argument("--horizons", type=int, nargs="+", metavar="N", help="keep only these")
    group.add_argument("--location", metavar="CODE", help="that of a model without patches")


def add_defaults(own: Mapping[str, Any], arguments: argparse.Namespace) -> None:
    """Gives the arguments what [forecast.hub] has and they lack."""
    writes = arguments.hub or "file" in own
    for key, option in {"file": "hub", **_OPTIONS}.items():
        if getattr(arguments, option) is None:
            setattr(arguments, option, own.get(key))
        elif not writes:
            raise ValueError(f"--{option.replace('_', '-')} is for a hub; add --hub FILE.csv")


def checked(
    system: System, data: Data, times: Any, arguments: argparse.Namespace
) -> dict[str, Any]:
    """The arguments of to_hub, checked before the fit. `times` are the forecast's intervals."""
    if not arguments.hub:
        return {}
    given = {key: getattr(arguments, option) for key, option in _OPTIONS.items()}
    observed = list(dict.fromkeys(name for name, _ in data.columns))
    given["name"] = name = given["name"] or (observed[0] if len(observed) == 1 else "")
    for key in ("name", "reference_date", "target"):
        if not given[key]:
            flag = _OPTIONS[key].replace("_", "-")
            raise ValueError(f"--hub needs --{flag}, or {key} under [forecast.hub]; add it")
    if times is None:
        raise ValueError("--hub is for a forecast; add --forecast TIME")
    with keys.inside("--hub"), rewording(r"horizons=\[(.*)\]", r"--horizons with some of \1"):
        selection, calendar = Selection(system, None), data.calendar_with_weeks()
        require_known("--hub-name", "name", [name], selection.variables)
        if given["location"] is not None and selection.held_axes(name):
            raise ValueError("the patches' labels are the locations; leave out --location")
        replicates = arguments.replicates or DEFAULT_REPLICATES
        given["samples"] = whole_number("--samples", given["samples"] or 0, 0, replicates)
        reference, ends = reference_day(calendar, given["reference_date"]), times.right.to_numpy()
        report = system.model.observations.get(name)
        begins = ends - report.window if report and report.window else times.left.to_numpy()
        rows = Rows(np.empty(0), ends, begins if name in selection.flows else None)
        assert calendar
        target_rows(rows, calendar, reference, WEEK, given["horizons"])
    return given
