"""Opens result files. Nothing in one is trusted until it has been checked."""

from __future__ import annotations

import contextlib
import json
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epijump._checks import increasing_times, whole_number
from epijump._files.description import rebuild_plan
from epijump._files.result_format import FORMAT, VERSION, dataset_paths, from_json, part_path
from epijump._machine import TooLargeError, require_memory
from epijump._run.block import LOGS, TOTALS, Chain, Ragged, Source, in_memory
from epijump._run.plan import Plan
from epijump._run.resume import Run

_READ_AT_ONCE_BYTES = 16 << 20  # a larger file is read as its variables are asked for


class Opened(NamedTuple):
    run: Run
    build: dict[str, str]
    job: str


class _RefusedError(ValueError):
    """Already says what is wrong with the file."""


def _identity(path: Path) -> tuple[int, int, int]:
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


@contextlib.contextmanager
def reading_hdf5(path: Path) -> Iterator[Any]:
    """Turns whatever goes wrong while the file is being read into one clear error."""
    import h5py

    path.open("rb").close()  # a missing or forbidden file gets the system's own message
    try:
        with h5py.File(path, "r", locking=False, rdcc_nbytes=0) as file:
            yield file
    except (TooLargeError, _RefusedError):
        raise
    except (
        OSError,
        LookupError,
        ValueError,
        TypeError,
        AttributeError,
        RuntimeError,
        OverflowError,
    ) as error:
        raise _RefusedError(
            f"cannot read {path}: it is damaged, or not a result file ({error}); "
            "restore it from a copy, or run the simulation again"
        ) from None


def _dataset(file: Any, path: str) -> Any:
    """Only data in the file itself: HDF5 would also follow links to any other file."""
    import h5py

    node = file
    for name in path.strip("/").split("/"):
        if not isinstance(node.get(name, getlink=True), h5py.HardLink):
            raise KeyError(f"{path} is missing")
        node = node[name]
    if node.external or node.is_virtual or node.dtype.hasobject:
        raise ValueError(f"{path} is not plain data")
    return node


def _read(file: Any, path: str, rows: slice | None = None) -> NDArray[Any]:
    dataset = _dataset(file, path)
    shape = dataset.shape if rows is None else (rows.stop - rows.start, *dataset.shape[1:])
    size = math.prod(shape) * dataset.dtype.itemsize
    require_memory(path, size, "Read some of the replicates, with select(slice(0, 1000)).")
    return np.asarray(dataset[() if rows is None else rows])


def _text(file: Any, name: str) -> str:
    value = file.attrs[name]
    return value.decode() if isinstance(value, bytes) else str(value)


class FileSource:
    """A Source on disk. It holds no file open, and notices if its file has been replaced."""

    def __init__(self, path: Path, plan: Plan, held: range, rows: slice, identity: Any) -> None:
        self._path, self._plan, self._held, self._rows, self._identity = (
            path,
            plan,
            held,
            rows,
            identity,
        )
        self.replicates = held[rows]

    def _open(self) -> contextlib.AbstractContextManager[Any]:
        if not self._path.exists() or _identity(self._path) != self._identity:
            raise OSError(f"{self._path} has changed since this result was opened; load it again")
        return reading_hdf5(self._path)

    def variable(self, name: str) -> NDArray[Any]:
        return self.total(dataset_paths(self._plan.selection)[name])

    def total(self, name: str) -> NDArray[Any]:
        with self._open() as file:
            return _read(file, name, self._rows)

    def log(self, name: str) -> Ragged:
        with self._open() as file:
            offsets = _read(file, f"{name}/offsets", slice(self._rows.start, self._rows.stop + 1))
            stored = len(_dataset(file, f"{name}/items"))
            if offsets[0] < 0 or offsets[-1] > stored or (offsets[1:] < offsets[:-1]).any():
                raise ValueError(f"the index of its {name} is out of order")
            items = _read(file, f"{name}/items", slice(int(offsets[0]), int(offsets[-1])))
            _check_log(self._plan, name, items)
            return Ragged(items, offsets - offsets[0])

    def part(self, start: int, stop: int) -> Source:
        rows = slice(self._rows.start + start, self._rows.start + stop)
        return FileSource(self._path, self._plan, self._held, rows, self._identity)


def _check_log(plan: Plan, name: str, items: NDArray[Any]) -> None:
    system = plan.system
    patches = 2**32 if system.pairing else system.patch_count
    limits = {
        "events": {
            "transition": len(system.transition_names),
            "patch": patches,
            "destination": patches,
        },
        "marks": {
            "intervention": len(plan.legs[-1].interventions) + bool(plan.infected),
            "patch": patches,
        },
    }
    for column, limit in limits.get(name, {}).items():
        if items.size and not -1 <= int(items[column].min()) <= int(items[column].max()) < limit:
            raise ValueError(f"its {name} refer to a {column} that the model lacks")


def _check_version(path: Path, file: Any) -> None:
    if "format" not in file.attrs or _text(file, "format") != FORMAT:
        raise _RefusedError(f"{path} is an HDF5 file, but not an epijump result")
    version = whole_number("its format version", file.attrs["format_version"], 1)
    if version > VERSION:
        raise _RefusedError(
            f"{path} has format version {version}, from a newer epijump; this one reads up to "
            f"version {VERSION}, so upgrade it"
        )


def _check_shapes(file: Any, plan: Plan, count: int, times: int) -> None:
    selection = plan.selection
    rows = (count, times) if selection.patches is None else (count, times, selection.patch_count)
    numbers = (np.dtype("i8"), np.dtype("f8"))
    expected: dict[str, Any] = dict.fromkeys(dataset_paths(selection).values(), (rows, numbers))
    expected |= dict.fromkeys(TOTALS, ((count,), numbers))
    for name, dtype in LOGS.items():
        expected[f"{name}/offsets"] = (count + 1,), numbers[:1]
        expected[f"{name}/items"] = (len(_dataset(file, f"{name}/items")),), (dtype,)
    for path, (shape, dtypes) in expected.items():
        dataset = _dataset(file, path)
        if dataset.shape != shape or dataset.dtype not in dtypes:
            raise ValueError(f"{path} has the wrong shape or type")


def _open_one(path: Path) -> Opened:
    identity = _identity(path)
    with reading_hdf5(path) as file:
        _check_version(path, file)
        text = _read(file, "description")[0].decode()
        plan = rebuild_plan(from_json(text, lambda name: _read(file, name)))
        times = increasing_times("its times", _read(file, "time"))
        first = whole_number("its first replicate", file.attrs["first_replicate"], 0)
        held = range(first, first + len(_dataset(file, "replicate")))
        if times[-1] != plan.legs[-1].times[-1] or held.stop > plan.replicates:
            raise ValueError("its times or replicates do not fit its description")
        _check_shapes(file, plan, len(held), times.size)
        build = {str(key): str(value) for key, value in json.loads(_text(file, "build")).items()}
        source = FileSource(path, plan, held, slice(0, len(held)), identity)
        return Opened(Run(plan, times, source), build, _text(file, "job"))


def open_result(path: str | os.PathLike[str]) -> Opened:
    """The file, followed by any parts that an unfinished streamed job has left beside it."""
    where = Path(path).expanduser().resolve()
    opened = _open_one(where)
    sources, plan = [opened.run.source], opened.run.plan
    size = where.stat().st_size
    while opened.job and (next_path := part_path(where, sources[-1].replicates.stop)).exists():
        part = _open_one(next_path)
        held = part.run.source.replicates
        if part.job != opened.job or not held or held.start != sources[-1].replicates.stop:
            break
        sources.append(part.run.source)
        plan, size = part.run.plan, size + next_path.stat().st_size
    source = sources[0] if len(sources) == 1 else Chain(sources)
    if size <= _READ_AT_ONCE_BYTES:
        source = in_memory(source, plan.selection.variables)
    return opened._replace(run=Run(plan, opened.run.times, source))
