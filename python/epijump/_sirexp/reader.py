"""Reads files in the original program's layout, a piece at a time."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from epijump._sirexp import layout
from epijump._sirexp.layout import ROW, Rows
from epijump._sirexp.model import PARAMETERS, Settings
from epijump._store.hdf5_reading import file_identity, plain_dataset, reading_hdf5
from epijump._support.checks import finite_number, positive_number, whole_number

_ROWS_AT_ONCE = 1 << 18


class Group(NamedTuple):
    name: str
    initial: tuple[int, ...]
    end: float
    every_event: bool
    exact_infection: bool
    build: Mapping[str, str]


class Entry(NamedTuple):
    """One run."""

    group: Group
    dataset: str
    seed: int
    number: int
    size: int
    parameters: Mapping[str, float]


def _single(node: Any, name: str) -> Any:
    return np.asarray(node.attrs[name]).item()


def _text(node: Any, name: str) -> str:
    value = _single(node, name) if name in node.attrs else ""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _group(name: str, node: Any) -> Group:
    options = {**Settings._field_defaults, **layout.parse_options(_text(node, "Options"))}
    susceptible, infected, recovered = (
        whole_number("an initial value", count, 0) for count in node.attrs[layout.INITIAL].tolist()
    )
    every_event, exact_infection = (
        str(options[flag]).lower() in ("1", "true", "yes", "on")
        for flag in ("exacttraj", "exactinfect")
    )
    build = {key.lower(): _text(node, key) for key in ("VERSION", "COMPILETIME", "CONFIG")}
    end = positive_number("its end time", float(options["endtime"]))
    return Group(name, (susceptible, infected, recovered), end, every_event, exact_infection, build)


def _entries(file: Any, name: str) -> list[Entry]:
    import h5py

    if not isinstance(file.get(name, getlink=True), h5py.HardLink):
        raise ValueError(f"{name} is a link")
    group, entries = _group(name, file[name]), []
    for match in filter(None, map(layout.DATASET.fullmatch, file[name])):
        path = f"{name}/{match[0]}"
        dataset = plain_dataset(file, path)
        if dataset.ndim != 1 or dataset.dtype.names != ROW.names:
            raise ValueError(f"{path} does not hold rows of s, i, r and t")
        values = {key: finite_number(key, _single(dataset, key)) for key in PARAMETERS}
        entries.append(Entry(group, path, int(match[1]), int(match[2]), len(dataset), values))
    return sorted(entries, key=lambda entry: (entry.seed, entry.number))


class SirexpFile:
    """The runs in a file. It does not keep the file open, and notices if that is replaced."""

    def __init__(self, path: Path) -> None:
        self.path, self._identity = path, file_identity(path)
        with reading_hdf5(path) as file:
            groups = layout.groups_in(file).values()
            self.entries = [entry for name in groups for entry in _entries(file, name)]
        if not self.entries:
            raise ValueError(f"{path} is a sirexp file with no runs in it")

    def pieces(self, entries: list[Entry]) -> Iterator[tuple[int, Rows]]:
        """The position of each entry, with its rows in pieces that overlap by one row.

        The first piece starts with the initial state, which the file keeps as an attribute.
        """
        if not self.path.exists() or file_identity(self.path) != self._identity:
            raise OSError(f"{self.path} has changed since this result was opened; load it again")
        with reading_hdf5(self.path) as file:
            for position, entry in enumerate(entries):
                dataset = file[entry.dataset]
                rows = np.array([(*entry.group.initial, 0.0)], dtype=ROW)
                for start in range(0, max(entry.size, 1), _ROWS_AT_ONCE):
                    rows = np.append(rows[-1:], dataset[start : start + _ROWS_AT_ONCE].astype(ROW))
                    if not (rows["t"][1:] >= rows["t"][:-1]).all():
                        raise ValueError(f"the times in {entry.dataset} are out of order")
                    yield position, rows
