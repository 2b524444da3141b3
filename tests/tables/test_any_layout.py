"""However reports are written, they give one likelihood, or a message that names the cause."""

import collections

import pytest

import epijump as ej
from epijump._fit.problem.data import checked_data, expected_of
from epijump._model.system import system_of
from epijump._readers.tables.reports import DataSource
from support.random_reports import random_reports


def _likelihoods(case):
    """As a fit reads the table, knowing the model, and as read_data does, without."""
    start, expected = case.options["start"], expected_of(system_of(case.model))
    direct = checked_data(DataSource(case.data, **case.reader), start, expected)
    axes = [axis for axis in ("region", "age", "district") if axis in str(case.model)]
    try:
        table = ej.read_data(case.data, start=start, **case.reader)
        value = ej.log_likelihood(case.model, {}, table, **case.options).value
    except ValueError as error:
        # Without the model, a column of numbers is not known to hold labels.
        if not (axes and "patch=" in str(error)):
            raise
        value = None
    return ej.log_likelihood(case.model, {}, direct, **case.options).value, value


def check_layouts(seeds, folder):
    read = collections.Counter()
    for seed in seeds:
        case = random_reports(seed, folder)
        try:
            direct, through_reader = _likelihoods(case)
        except ValueError as error:
            if case.in_order or "is out of order" not in str(error):
                pytest.fail(f"seed {seed}: {error}")
            continue
        assert direct == pytest.approx(case.truth, rel=1e-6), seed
        assert through_reader in (None, direct), seed
        read.update([*case.kinds, "all", "read_data" if through_reader else "advised"])
    assert read["all"] > 0.75 * len(seeds)
    assert read["read_data"] > 0.5 * len(seeds)
    assert len(read) == 11


def test_any_layout_gives_the_same_likelihood(tmp_path):
    check_layouts(range(250), tmp_path)
