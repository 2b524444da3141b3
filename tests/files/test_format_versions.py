"""Files of every released format open whole, resume and branch.

Tau-leaping and the ODE keep their stored rows. Every other method goes on bit for bit as it did.

`format_1.zip` holds, for each engine, a run saved at t = 8. Beside each is what it showed, and what
it showed once resumed to t = 20. `format_1_limits.zip` adds both sides of each limit that picks an
engine, and pickles. Never regenerate them: add a new archive, by support/archive.py.
"""

import io
import pickle
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest

import epijump as ej
from epijump._store.result_format import VERSION
from support import zoo

ARCHIVES = sorted(Path(__file__).parent.glob("format_*.zip"))


def _cases(suffix):
    return [
        pytest.param(archive, name.removesuffix(suffix), id=f"{archive.stem}-{name}")
        for archive in ARCHIVES
        for name in zipfile.ZipFile(archive).namelist()
        if name.endswith(suffix)
    ]


def _assert_shows(result, stored):
    zoo.assert_same_arrays(zoo.arrays(result), np.load(io.BytesIO(stored)))


def _assert_goes_on(result, stored, kept):
    """The first rows are those stored. An ODE's others are nearly so, and tau's are sound."""
    expected, shown = np.load(io.BytesIO(stored)), zoo.arrays(result)
    np.testing.assert_array_equal(result.times, expected["times"])
    for name in (*result.compartments, *result.transitions):
        np.testing.assert_array_equal(shown[name][:, :kept], expected[name][:, :kept], name)
        assert (shown[name] >= -1e-8).all()
    assert (result.n_events > 0).all()
    for name, values in shown.items() if result.method == "ode" else ():
        np.testing.assert_allclose(values, expected[name], rtol=1e-5, atol=1e-5, err_msg=name)


@pytest.mark.parametrize(("archive", "case"), _cases(".h5"))
def test_an_earlier_file_opens_resumes_and_branches(archive, case, tmp_path):
    with zipfile.ZipFile(archive) as files, warnings.catch_warnings(action="error"):
        result = ej.load(files.extract(f"{case}.h5", tmp_path))
        saved, resumed = (files.read(f"{case}.{each}.npz") for each in ("saved", "resumed"))
        _assert_shows(result, saved)
        if result.method in ("tau", "ode"):
            _assert_goes_on(result.resume([14, 20]), resumed, kept=3)
            warnings.filterwarnings("ignore", "the replay of .* differs from what is stored")
            _assert_goes_on(result.resume([8], at=4), saved, kept=2)
        else:
            _assert_shows(result.resume([14, 20]), resumed)
            _assert_shows(result.resume([8], at=7 if case == "three legs" else 4), saved)


@pytest.mark.parametrize(("archive", "case"), _cases(".pickle"))
def test_an_earlier_pickle_opens(archive, case):
    with zipfile.ZipFile(archive) as files:
        _assert_shows(pickle.loads(files.read(f"{case}.pickle")), files.read(f"{case}.saved.npz"))


def test_the_current_format_has_an_archive():

    assert {int(archive.stem.split("_")[1]) for archive in ARCHIVES} == set(range(1, VERSION + 1))
