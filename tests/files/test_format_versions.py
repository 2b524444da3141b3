"""Files of every released format open whole, and go on exactly as they would have.

`format_1.zip` holds, for each engine, a run saved at t = 8. Beside each is what it showed, and what
it showed once resumed to t = 20. Never regenerate it: add a new archive for a new format.
"""

import io
import zipfile
from pathlib import Path

import numpy as np
import pytest

import epijump as ej
from support import zoo

ARCHIVES = sorted(Path(__file__).parent.glob("format_*.zip"))
CASES = [
    pytest.param(archive, name.removesuffix(".h5"), id=f"{archive.stem}-{name}")
    for archive in ARCHIVES
    for name in zipfile.ZipFile(archive).namelist()
    if name.endswith(".h5")
]


def _assert_shows(result, stored):
    expected = np.load(io.BytesIO(stored))
    for name, values in zoo.arrays(result).items():
        np.testing.assert_allclose(values, expected[name], rtol=1e-7, atol=1e-9, err_msg=name)


@pytest.mark.parametrize(("archive", "case"), CASES)
def test_an_earlier_file_opens_resumes_and_replays(archive, case, tmp_path):
    with zipfile.ZipFile(archive) as files:
        result = ej.load(files.extract(f"{case}.h5", tmp_path))
        _assert_shows(result, files.read(f"{case}.saved.npz"))
        _assert_shows(result.resume([14, 20]), files.read(f"{case}.resumed.npz"))
        _assert_shows(result.resume([8], at=4), files.read(f"{case}.saved.npz"))


def test_the_current_format_has_an_archive():
    from epijump._files.result_format import VERSION

    assert [archive.stem for archive in ARCHIVES] == [f"format_{n + 1}" for n in range(VERSION)]
