"""The files that fits have written still open."""

import json
import zipfile
from pathlib import Path

import pytest

import epijump as ej
from epijump._store.result_format import VERSION
from support.fit_archive import contents


@pytest.fixture(scope="module", params=range(2, VERSION + 1))
def folder(tmp_path_factory, request):
    unpacked = tmp_path_factory.mktemp("fits")
    with zipfile.ZipFile(Path(__file__).with_name(f"fits_{request.param}.zip")) as archive:
        archive.extractall(unpacked)
    return unpacked


def test_each_file_holds_what_it_did(folder):
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        assert contents(folder / f"{name}.h5") == pytest.approx(expected, rel=1e-9), name


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_stored_posterior_goes_on(folder):
    stored = ej.load(folder / "pmcmc.h5")
    longer = stored.resume(draws=25)["r"]
    assert longer.shape == (2, 25)
    assert (longer[:, :20] == stored["r"]).all()
