"""Files that hold a fit or a posterior, finished or not. See docs/files.md."""

import contextlib
import json
import os
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from epijump._store.hdf5_reading import (
    UnreadableFileError,
    format_of,
    read_array,
    reading_hdf5,
    text_attribute,
)
from epijump._store.hdf5_writing import put_array, replacing_hdf5
from epijump._store.locks import sole_writer
from epijump._store.result_format import VERSION, digest, from_json, to_json
from epijump._support.provenance import build_info

FORMAT = "epijump fit"
_LEAST_SECONDS_BETWEEN_WRITES = 1.0


class Record(NamedTuple):
    """Dicts hold text, finite numbers, lists, dicts and arrays of numbers."""

    kind: str
    seed: int
    problem: Mapping[str, Any]
    settings: Mapping[str, Any]  # with the above, all that decides the numbers
    state: Mapping[str, Any]  # how far the work has come


def write_record(path: str | os.PathLike[str], record: Record, scratch: Path | None = None) -> None:
    with replacing_hdf5(path, scratch, libver="v110") as (file, check):
        for name, text in {"format": FORMAT, "build": json.dumps(build_info())}.items():
            file.attrs[name] = np.bytes_(text)
        file.attrs["format_version"] = VERSION
        arrays = file.create_group("arrays")
        text = to_json(
            record._asdict(), lambda array: str(put_array(arrays, str(len(arrays)), array).name)
        )
        put_array(file, "description", np.array([text.encode()]))
        file.attrs["digest"] = np.bytes_(digest(text))
        check()


def read_record(path: Path, file: Any) -> Record:
    """From an open file of this FORMAT."""
    if file.attrs["format_version"] > VERSION:
        raise UnreadableFileError(f"cannot read {path}: a later release wrote it; upgrade epijump")
    text = read_array(file, "description")[0].decode()
    # Work goes on from the state as it stands, so an edit would lead to wrong numbers.
    if "digest" in file.attrs and text_attribute(file, "digest") != digest(text):
        raise ValueError("its description has been changed")
    return Record(**from_json(text, lambda name: read_array(file, name)))


class Journal:
    """Keeps the state of a long fit in a file, if there is one. `record` has the latest."""

    def __init__(
        self, record: Record, path: Path | None = None, scratch: Path | None = None
    ) -> None:
        self.record, self._path, self._scratch = record, path, scratch
        self._due, self._unwritten = 0.0, False

    def keep(self, state: Mapping[str, Any]) -> None:
        """The state must not be changed later. Writing takes a twentieth of the time at most."""
        self.record, self._unwritten = self.record._replace(state=state), True
        if time.monotonic() >= self._due:
            self.flush()

    def flush(self) -> None:
        if self._path is None or not self._unwritten:
            return
        began = time.monotonic()
        self._unwritten = False
        write_record(self._path, self.record, self._scratch)
        self._due = began + max(_LEAST_SECONDS_BETWEEN_WRITES, 20 * (time.monotonic() - began))


def _differences(stored: Record, wanted: Record) -> list[str]:
    if stored.kind != wanted.kind:
        return ["kind"]
    old, new = ({"seed": each.seed, **each.problem, **each.settings} for each in (stored, wanted))
    return [name for name in old | new if digest(old.get(name)) != digest(new.get(name))]


@contextlib.contextmanager
def journal_at(
    out: str | os.PathLike[str] | None, wanted: Record, any_seed: bool
) -> Iterator[Journal]:
    """Goes on with what the file holds, if the same call wrote it. Its state is else `wanted`'s.

    With `any_seed`, the journal's record has the file's seed.
    """
    if out is None:
        yield Journal(wanted)
        return
    path = Path(out).expanduser().resolve()
    with sole_writer(path) as scratch:
        if path.exists():
            with reading_hdf5(path) as file:
                stored = read_record(path, file) if format_of(file) == FORMAT else None
            if stored and any_seed:
                wanted = wanted._replace(seed=stored.seed)
            different = _differences(stored, wanted) if stored else ["kind"]
            if stored is None or different:
                raise ValueError(
                    f"{out} holds other work, which differs in: {', '.join(different)}; "
                    "repeat that call to go on with it, or use another out="
                )
            wanted = stored
        else:
            write_record(path, wanted, scratch)  # so that a bad path is refused before any work
        journal = Journal(wanted, path, scratch)
        try:
            yield journal
        finally:
            journal.flush()
