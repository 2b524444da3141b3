"""Reference data that belong to others, and are not part of the checkout."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]

_NAMED = os.environ.get("EPIJUMP_REFERENCE_DATA")
# Resolved now, since tests change the working directory.
_FOLDER = Path(_NAMED).expanduser().resolve() if _NAMED else ROOT.parent / "shared" / "data"


def shared_data(name):
    if _NAMED and not _FOLDER.is_dir():
        pytest.fail(f"EPIJUMP_REFERENCE_DATA is {_NAMED}, which is no folder; correct or unset it")
    path = _FOLDER / name
    if not path.exists():
        pytest.skip(f"{path} is missing; EPIJUMP_REFERENCE_DATA names the folder of reference data")
    return path
