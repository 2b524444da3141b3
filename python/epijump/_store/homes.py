"""Tracks which files hold the replicates of a result that is read lazily."""

from __future__ import annotations

import contextlib
import weakref
from pathlib import Path

from epijump._store.hdf5_reading import file_identity

Identity = tuple[int, int, int]


class Home:
    """One version of a file, and the files that this process has copied its replicates to."""

    def __init__(self, path: Path, identity: Identity, first_replicate: int) -> None:
        self.path, self._identity, self.first_replicate = path, identity, first_replicate
        self.copies: list[tuple[range, Home]] = []

    def holding(self, replicates: range) -> Home:
        """This file, or a copy of the replicates if it has been replaced or removed."""
        homes = [self]
        for home in homes:
            with contextlib.suppress(FileNotFoundError):
                if file_identity(home.path) == home._identity:
                    return home
            for copied, copy in home.copies:
                covers = copied.start <= replicates.start and replicates.stop <= copied.stop
                if covers and copy not in homes:
                    homes.append(copy)
        raise OSError(f"{self.path} has changed since this result was opened; load it again")


_homes: weakref.WeakValueDictionary[object, Home] = weakref.WeakValueDictionary()


def home_of(path: Path, identity: Identity, first_replicate: int) -> Home:
    """All results that read one version of a file share one Home."""
    key = (path, identity, first_replicate)
    return _homes.setdefault(key, Home(*key))
