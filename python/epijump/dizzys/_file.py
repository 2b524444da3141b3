"""The file that holds a run. Old versions must stay readable. See docs/reference/r-users.md."""

import copy
import itertools
import json
import os
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from epijump._load import load
from epijump._result.result import Result
from epijump._store.hdf5_reading import (
    UnreadableFileError,
    read_array,
    reading_hdf5,
    require_format,
    text_attribute,
)
from epijump._store.hdf5_writing import put_array, replacing_hdf5
from epijump._support.checks import finite_array, increasing_times, whole_number
from epijump.dizzys._history import History, Segment
from epijump.dizzys._settings import PER_CITY, checked_settings

_FORMAT = "epijump dizzys"
_VERSION = 1
_COLUMNS = ("S", "E", "P", "R", "I")


def _packed(result: Result) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "result.h5")
        result.save(path)
        return np.fromfile(path, np.uint8)


def _unpacked(content: Any) -> Result:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "result.h5")
        content.tofile(path)
        try:
            result: Result = load(path)
            return copy.copy(result)  # the copy is in memory, so it outlives the file
        except ValueError as error:
            raise ValueError(str(error).replace(str(path), "a result inside it")) from None


def _write_segment(file: Any, group: str, segment: Segment) -> None:
    arguments = segment.settings.arguments()
    for name in PER_CITY:
        put_array(file, f"{group}/{name}", arguments.pop(name))
    put_array(file, f"{group}/initial", segment.initial)
    put_array(file, f"{group}/switch_times", np.concatenate(segment.switches))
    put_array(file, f"{group}/switch_counts", [times.size for times in segment.switches])
    described = {**arguments, "start": segment.start, "end": segment.end}
    file[group].attrs["settings"] = np.bytes_(json.dumps(described))


def _read_segment(file: Any, group: str, cities: int) -> Segment:
    described = json.loads(text_attribute(file[group], "settings"))
    rates = {name: read_array(file, f"{group}/{name}") for name in PER_CITY}
    settings = checked_settings({**described, **rates})
    initial = finite_array("its initial state", read_array(file, f"{group}/initial"))
    counts = read_array(file, f"{group}/switch_counts")
    if (settings.nbVilles, initial.shape, counts.shape) != (cities, (4, cities), (cities,)):
        raise ValueError(f"{group} has the wrong number of cities")
    times = finite_array("its switch times", read_array(file, f"{group}/switch_times"))
    switches = tuple(np.split(times, np.cumsum(counts)[:-1]))
    return Segment(settings, float(described["start"]), float(described["end"]), initial, switches)


def write(path: str | os.PathLike[str], history: History, with_persistence: bool) -> None:
    with replacing_hdf5(path, libver="v110") as (file, check):
        file.attrs["format"] = np.bytes_(_FORMAT)
        file.attrs["format_version"] = _VERSION
        file.attrs["persistence"] = int(with_persistence)
        time = put_array(file, "time", history.times)
        time.make_scale("time")
        for name, values in zip(_COLUMNS, history.values, strict=True):
            put_array(file, f"pop/{name}", values).dims[0].attach_scale(time)
            check()
        for index, segment in enumerate(history.segments):
            _write_segment(file, f"segments/{index}", segment)
        for index, result in enumerate(history.results):
            put_array(file, f"results/{index}", _packed(result))
            check()


def _check_format(path: Path, file: Any) -> None:
    require_format(path, file, _FORMAT, "It was not saved from a dizzys run")
    version = whole_number("its format version", file.attrs["format_version"], 1)
    if version > _VERSION:
        raise UnreadableFileError(
            f"{path} has format version {version}, and this epijump reads dizzys runs up to "
            f"version {_VERSION}; upgrade it"
        )


def read(path: str | os.PathLike[str]) -> tuple[History, bool]:
    where = Path(path).expanduser()
    with reading_hdf5(where) as file:
        _check_format(where, file)
        times = increasing_times("its times", read_array(file, "time"))
        values = np.stack([read_array(file, f"pop/{name}") for name in _COLUMNS])
        if values.ndim != 3 or values.shape[1] != times.size or values.dtype.kind not in "if":
            raise ValueError("its tables do not fit its times")
        segments = tuple(
            _read_segment(file, f"segments/{index}", values.shape[2])
            for index in range(len(file["segments"]))
        )
        results = tuple(
            _unpacked(read_array(file, f"results/{index}")) for index in range(len(file["results"]))
        )
        joints = [(times[0], segments[0].start), (segments[-1].end, times[-1])]
        joints += [(one.end, other.start) for one, other in itertools.pairwise(segments)]
        joints += [(results[0].times[0], times[0]), (results[-1].times[-1], times[-1])]
        if any(end != start for end, start in joints):
            raise ValueError("its segments do not cover its times")
        return History(times, values, segments, results), bool(file.attrs["persistence"])
