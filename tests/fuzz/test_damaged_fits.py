"""A damaged file of a fit gives its own numbers or a clear error, and never anything else."""

import json
import zipfile

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import epijump as ej
from support.damage import ODD_VALUES, edit_description
from support.fit_archive import contents
from support.fuzzing import accepted, accepting
from support.shared import ROOT

ARCHIVE = zipfile.Path(ROOT / "tests" / "files" / "fits_3.zip")
EXPECTED = json.loads((ARCHIVE / "expected.json").read_text())
FILES = {name: (ARCHIVE / f"{name}.h5").read_bytes() for name in EXPECTED}
NAMES = st.sampled_from(sorted(FILES))

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged")


@accepting(1)
@given(name=NAMES, place=st.floats(0, 1, exclude_max=True), change=st.integers(1, 255))
@example(name="fit", place=0, change=0)  # checksums cover nearly every byte
def test_a_damaged_byte(folder, name, place, change):
    damaged = bytearray(FILES[name])
    damaged[int(place * len(damaged))] ^= change
    (path := folder / f"{name}.h5").write_bytes(damaged)
    try:
        found = contents(path)
    except ValueError:
        return
    accepted()
    assert found == pytest.approx(EXPECTED[name], rel=1e-9)


@accepting(5)
@given(name=NAMES, place=st.integers(0, 10**6), value=st.sampled_from(ODD_VALUES))
@example(name="abc", place=965, value=None)
@example(name="abc", place=103, value=-1)
def test_an_edited_description(folder, name, place, value):
    (path := folder / f"{name}.h5").write_bytes(FILES[name])
    edit_description(path, place, value, keep_digest=False)  # which would refuse any edit
    try:
        loaded = ej.load(path)
    except ValueError:
        return
    accepted()
    assert repr(loaded)
