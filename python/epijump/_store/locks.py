"""A lock on a folder that ends with the process that took it."""

import contextlib
import errno
import fcntl
import os
from collections.abc import Iterator
from pathlib import Path

from epijump._store.atomic import require_folder, sync_folder
from epijump._store.result_format import parts_folder

_held: set[int] = set()


def _disown() -> None:
    """A forked child shares its parent's locks, and would keep them after the parent's death."""
    while _held:
        os.close(_held.pop())


os.register_at_fork(after_in_child=_disown)


@contextlib.contextmanager
def locked_folder(folder: Path, refusal: str) -> Iterator[None]:
    """Makes the folder if need be. Raises OSError(refusal) if another has the lock."""
    folder.mkdir(exist_ok=True)
    descriptor = os.open(folder, os.O_RDONLY)
    _held.add(descriptor)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:  # some cluster file systems have no locks at all
            if error.errno == errno.EWOULDBLOCK:
                raise OSError(refusal) from None
        if not folder.exists() or not os.path.samestat(os.fstat(descriptor), folder.stat()):
            raise OSError(refusal)  # which has removed the folder since it was opened
        yield
    finally:
        if descriptor in _held:
            _held.remove(descriptor)
            with contextlib.suppress(OSError):  # for a child that was forked behind Python's back
                fcntl.flock(descriptor, fcntl.LOCK_UN)
            os.close(descriptor)


@contextlib.contextmanager
def sole_writer(path: Path) -> Iterator[Path]:
    """Yields the folder in which a job keeps what is not yet in `path`."""
    folder = parts_folder(path)
    require_folder(path.parent, path)
    with locked_folder(folder, f"another job is writing {path}; wait for it, or use another out="):
        try:
            sync_folder(path.parent)
            for leftover in folder.glob(".*.tmp"):
                leftover.unlink()
            yield folder
        finally:
            with contextlib.suppress(OSError):  # it stays while it holds unmerged work
                folder.rmdir()
