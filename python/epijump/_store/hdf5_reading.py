"""Reads HDF5 files that may be damaged."""

import contextlib
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epijump._store.shutdown import delaying_exit
from epijump._support.machine import TooLargeError, require_memory

_CONTENTS = {
    "epijump result": "a result of simulate, which opens with epijump.load",
    "epijump fit": "a likelihood, fit, profile or posterior, which opens with epijump.load",
    "epijump dizzys": "a run of epijump.dizzys, which opens with dizzys.load",
    "sirexp": "runs of sirexp, which opens with epijump.load",
}


class UnreadableFileError(ValueError):
    """Its message says what is wrong with the file, so `reading_hdf5` lets it through."""


def file_identity(path: Path) -> tuple[int, int, int]:
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


def _opened(path: Path) -> Any:
    """Without a lock, unless this process has the file open: HDF5 then insists on the same kind."""
    import h5py

    for locking in (False, None, True, "best-effort"):
        try:
            return h5py.File(path, "r", locking=locking, rdcc_nbytes=0)
        except OSError as error:
            if not re.search("locking.* match|already open|unable to lock", str(error)):
                raise
    raise UnreadableFileError(
        f"cannot read {path}: another program has it open for writing, or ended without closing "
        "it; close it there, or clear its mark with `h5clear -s`"
    )


@contextlib.contextmanager
def reading_hdf5(path: Path) -> Iterator[Any]:
    """Turns whatever goes wrong while the file is being read into one clear error."""
    path.open("rb").close()  # a missing or forbidden file gets the system's own message
    try:
        with delaying_exit(), _opened(path) as file:
            yield file
    except (TooLargeError, UnreadableFileError):
        raise
    except (
        OSError,
        LookupError,
        ValueError,
        TypeError,
        AttributeError,
        RuntimeError,
        ArithmeticError,
    ) as error:
        raise UnreadableFileError(
            f"cannot read {path}: it is damaged, or not a result file ({error}); "
            "restore it from a copy, or run the simulation again"
        ) from None


def plain_dataset(file: Any, path: str) -> Any:
    """Only data in the file itself: HDF5 would also follow links to any other file."""
    import h5py

    node = file.id  # h5py's own lookups take up to twice as long
    for name in path.strip("/").encode().split(b"/"):
        present = isinstance(node, h5py.h5g.GroupID) and node.links.exists(name)
        if not present or node.links.get_info(name).type != h5py.h5l.TYPE_HARD:
            raise KeyError(f"{path} is missing")
        node = h5py.h5o.open(node, name)
    dataset = h5py.Dataset(node, readonly=True) if isinstance(node, h5py.h5d.DatasetID) else None
    if dataset is None or dataset.external or dataset.is_virtual or dataset.dtype.hasobject:
        raise ValueError(f"{path} is not plain data")
    return dataset


def read_array(file: Any, path: str, rows: slice | None = None) -> NDArray[Any]:
    dataset = plain_dataset(file, path)
    shape = dataset.shape if rows is None else (rows.stop - rows.start, *dataset.shape[1:])
    size = math.prod(shape) * dataset.dtype.itemsize
    some = "Read some of the replicates, with select(slice(0, 1000))."
    require_memory(path, size, "Open it where there is more." if rows is None else some)
    return np.asarray(dataset[() if rows is None else rows])


def text_attribute(file: Any, name: str) -> str:
    value = file.attrs[name]
    return value.decode() if isinstance(value, bytes) else str(value)


def format_of(file: Any) -> str | None:
    """Which of our formats the file has. None if another program wrote it."""
    return text_attribute(file, "format") if "format" in file.attrs else None


def require_format(path: Path, file: Any, wanted: str, advice: str = "") -> None:
    """Refuses a file of any other format, and says what it holds."""
    found = format_of(file) or ("sirexp" if "trajectory" in file else "")
    if found != wanted:
        contents = _CONTENTS.get(found, "HDF5 data that epijump did not write")
        raise UnreadableFileError(". ".join(filter(None, [f"{path} holds {contents}", advice])))
