"""Warnings that point at the user's line, and advice that fits the user's call."""

import contextlib
import re
import sys
import warnings
from collections.abc import Iterator
from typing import Any


def warn(*messages: str) -> None:
    """Blames the nearest caller outside the package, however deep. Empty messages are skipped."""
    if not any(messages):
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "epijump":
        frame, level = frame.f_back, level + 1
    for message in filter(None, messages):
        warnings.warn(message, stacklevel=level)


@contextlib.contextmanager
def rewording(pattern: str, advice: str) -> Iterator[None]:
    """Replaces advice in an error, where it names an argument that the user's call lacks."""
    try:
        yield
    except ValueError as error:
        if re.search(pattern, str(error)):
            error.args = (re.sub(pattern, advice, str(error)),)
        raise


@contextlib.contextmanager
def without_repeats() -> Iterator[list[str]]:
    """Hides each warning that differs from an earlier one only in its numbers, and lists those."""
    show, kinds, hidden = warnings.showwarning, set[str](), list[str]()

    def show_first(message: Warning | str, *rest: Any, **named: Any) -> None:
        kind = re.sub(r"\d+([.,]\d+)*", "0", str(message))
        if is_open and kind in kinds:
            hidden.append(str(message))
        else:
            kinds.add(kind)
            show(message, *rest, **named)

    warnings.showwarning, is_open = show_first, True
    try:
        yield hidden
    finally:
        warnings.showwarning, is_open = show, False  # another thread may yet put ours back
