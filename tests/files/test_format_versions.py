"""Files of every released format open whole, and go on exactly as they would have.

`format_1.zip` holds, for each engine, a run saved at t = 8. Beside each is what it showed, and what
it showed once resumed to t = 20. `format_1_limits.zip` adds both sides of each limit that picks an
engine, and pickles. Never regenerate them: add a new archive, by support/archive.py.
"""

import io
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest

import epijump as ej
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
    expected = np.load(io.BytesIO(stored))
    for name, values in zoo.arrays(result).items():
        np.testing.assert_allclose(values, expected[name], rtol=1e-7, atol=1e-9, err_msg=name)


@pytest.mark.parametrize(("archive", "case"), _cases(".h5"))
def test_an_earlier_file_opens_resumes_and_replays(archive, case, tmp_path):
    with zipfile.ZipFile(archive) as files:
        result = ej.load(files.extract(f"{case}.h5", tmp_path))
        _assert_shows(result, files.read(f"{case}.saved.npz"))
        _assert_shows(result.resume([14, 20]), files.read(f"{case}.resumed.npz"))
        at = 7 if case == "three legs" else 4  # within its last leg
        _assert_shows(result.resume([8], at=at), files.read(f"{case}.saved.npz"))


@pytest.mark.parametrize(("archive", "case"), _cases(".pickle"))
def test_an_earlier_pickle_opens(archive, case):
    with zipfile.ZipFile(archive) as files:
        _assert_shows(pickle.loads(files.read(f"{case}.pickle")), files.read(f"{case}.saved.npz"))


def test_the_current_format_has_an_archive():
    from epijump._files.result_format import VERSION

    assert {int(archive.stem.split("_")[1]) for archive in ARCHIVES} == set(range(1, VERSION + 1))
