"""The files that fits have written still open."""

import json
import zipfile
from pathlib import Path

import pytest

import epijump as ej
from support.fit_archive import CONTENTS, contents


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    unpacked = tmp_path_factory.mktemp("fits")
    with zipfile.ZipFile(Path(__file__).with_name("fits_2.zip")) as archive:
        archive.extractall(unpacked)
    return unpacked


@pytest.mark.parametrize("name", CONTENTS)
def test_a_file_holds_what_it_did(folder, name):
    expected = json.loads((folder / "expected.json").read_text())[name]
    assert contents(folder / f"{name}.h5") == pytest.approx(expected, rel=1e-9)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_stored_posterior_goes_on(folder):
    stored = ej.load(folder / "pmcmc.h5")
    longer = stored.resume(draws=25)["r"]
    assert longer.shape == (2, 25)
    assert (longer[:, :20] == stored["r"]).all()
