"""Writes that either complete or leave the earlier file as it was."""

from __future__ import annotations

import contextlib
import errno
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO


def require_folder(folder: Path, file: str | os.PathLike[str]) -> None:
    if not folder.is_dir():
        raise FileNotFoundError(f"cannot write {file}: there is no folder {folder}")


def sync_folder(folder: Path) -> None:
    """A new name is on the disk only once its folder is."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:  # not every folder can be read, nor every file system sync one
        if error.errno not in (errno.EACCES, errno.EINVAL, errno.ENOTSUP, errno.EBADF):
            raise


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str], scratch: Path | None = None) -> Iterator[BinaryIO]:
    """A new file that takes the place of `path` once the block has ended and it is on the disk.

    Until then it lies in the folder `scratch`, by default that of `path`.
    """
    target = Path(path).expanduser().resolve()
    require_folder(target.parent, path)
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
        sync_folder(target.parent)
    except OSError as error:
        if error.errno is None:
            raise
        raise type(error)(error.errno, f"cannot write {path}: {error.strerror}") from None
    finally:
        temporary.unlink(missing_ok=True)
