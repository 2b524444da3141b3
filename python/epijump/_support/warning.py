"""Warnings that point at the user's line."""

import sys
import warnings


def warn(*messages: str) -> None:
    """Blames the nearest caller outside the package, however deep. Empty messages are skipped."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "epijump":
        frame, level = frame.f_back, level + 1
    for message in filter(None, messages):
        warnings.warn(message, stacklevel=level)
