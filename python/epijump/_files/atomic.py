"""Writes that either complete or leave the earlier file as it was."""

from __future__ import annotations

import contextlib
import io
import os
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str], scratch: Path | None = None) -> Iterator[BinaryIO]:
    """A new file that takes the place of `path` once the block has ended and it is on the disk.

    Until then it lies in the folder `scratch`, by default that of `path`.
    """
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: there is no folder {target.parent}")
    if target.exists() and not target.is_file():
        raise IsADirectoryError(f"cannot write {path}: it is not a regular file; give a file name")
    temporary = (scratch or target.parent) / f".{target.name[:40]}.{os.urandom(4).hex()}.tmp"
    try:
        with temporary.open("x+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        if error.errno is None:
            raise
        raise type(error)(error.errno, f"cannot write {path}: {error.strerror}") from None
    finally:
        temporary.unlink(missing_ok=True)


class _Unfailing(io.RawIOBase):
    """HDF5 cannot close a file after a failed write, and may crash at exit. So it is never told.

    What could not be written is kept in memory until the writer next checks, which is soon.
    """

    def __init__(self, file: BinaryIO) -> None:
        self._descriptor = file.fileno()
        self._position = 0
        self._size = os.fstat(self._descriptor).st_size
        self._unwritten: list[tuple[int, bytes]] = []
        self._failure: OSError | None = None

    def check(self) -> None:
        if self._failure:
            raise self._failure

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        view, start = memoryview(buffer).cast("B"), self._position
        view[:] = os.pread(self._descriptor, len(view), start).ljust(len(view), b"\0")
        for place, data in self._unwritten:
            low, high = max(place, start), min(place + len(data), start + len(view))
            if low < high:
                view[low - start : high - start] = data[low - place : high - place]
        self._position += len(view)
        return len(view)

    def write(self, data: Any) -> int:
        view, done = memoryview(data).cast("B"), 0
        try:
            while done < len(view) and not self._failure:
                done += os.pwrite(self._descriptor, view[done:], self._position + done)
        except OSError as error:
            self._failure = error
        if self._failure:
            self._unwritten.append((self._position, bytes(view)))
        self._position += len(view)
        self._size = max(self._size, self._position)
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        try:
            os.ftruncate(self._descriptor, self._size)
        except OSError as error:
            self._failure = self._failure or error
        return self._size


@contextlib.contextmanager
def _interrupts_deferred() -> Iterator[Callable[[], None]]:
    """Ctrl-C inside one of HDF5's writes would be a failed write, so it waits for a check."""
    import signal
    import threading

    pending: list[Any] = []
    handler = signal.getsignal(signal.SIGINT)
    defers = callable(handler) and threading.current_thread() is threading.main_thread()

    def deliver() -> None:
        if pending and callable(handler):
            handler(*pending.pop())

    if defers:
        signal.signal(signal.SIGINT, lambda *details: pending.append(details))
    try:
        yield deliver
    finally:
        if defers:
            signal.signal(signal.SIGINT, handler)
    deliver()


@contextlib.contextmanager
def replacing_hdf5(
    path: str | os.PathLike[str],
    scratch: Path | None = None,
    *,
    extend: bool = False,
    libver: str | None = None,
) -> Iterator[tuple[Any, Callable[[], None]]]:
    """Like `replacing`, for an h5py file that starts empty, or with `extend` as a copy of `path`.

    Call the second value between large writes: it raises for a failed write or a Ctrl-C.
    """
    import h5py

    with replacing(path, scratch) as raw, _interrupts_deferred() as deliver:
        if extend:
            with Path(path).expanduser().open("rb") as earlier:
                shutil.copyfileobj(earlier, raw)
            raw.flush()
        guarded = _Unfailing(raw)

        def check() -> None:
            guarded.check()
            deliver()

        versions = (libver, libver) if libver else None
        with h5py.File(guarded, "r+" if extend else "w", libver=versions) as file:
            yield file, check
        guarded.check()
