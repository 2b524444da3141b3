"""An unfinished fit goes on by the same call, and never with work that has another meaning."""

import json
import zipfile
from pathlib import Path

import pytest

from support.unfinished_fits import JOBS, numbers

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def released(name, folder):
    """The path of the file that the release left, and the numbers with which it finished."""
    with zipfile.ZipFile(Path(__file__).with_name("unfinished_fits_2.zip")) as archive:
        path = Path(archive.extract(f"{name}.h5", folder))
        return path, json.loads(archive.read("expected.json"))[name]


@pytest.mark.parametrize("name", JOBS)
def test_a_file_of_format_2_is_finished_as_the_release_did(name, tmp_path):
    path, expected = released(name, tmp_path)
    assert numbers(JOBS[name][0](out=path)) == pytest.approx(expected, rel=1e-9, nan_ok=True)
