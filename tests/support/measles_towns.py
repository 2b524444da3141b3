"""The towns of He, Ionides and King (2010), with the model of examples/measles_likelihood.py."""

import functools
import runpy

import pandas as pd

from support.shared import ROOT, shared_data

_FILES = ("he2010_cases", "ew20_he2010_estimates", "he2010_covariates_monthly")


@functools.cache
def _example():
    example = runpy.run_path(str(ROOT / "examples" / "measles_likelihood.py"))
    return example, example["read_tables"](*(shared_data(f"measles/{each}.csv") for each in _FILES))


def published():
    """Each town's log-likelihood."""
    return _example()[1][1]["loglik"]


def one_town(town):
    example, tables = _example()
    return example["one_town"](town, *tables)


def coupled_towns(towns, away):
    example, tables = _example()
    coordinates = pd.read_csv(shared_data("measles/ew20_coordinates.csv"), index_col="town")
    return example["coupled_towns"](list(towns), *tables, coordinates, away)
