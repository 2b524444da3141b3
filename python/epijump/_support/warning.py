"""Warnings that point at the user's line."""

import sys
import warnings


def warn(message: str) -> None:
    """Blames the nearest caller outside the package, however deep the call."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "epijump":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
