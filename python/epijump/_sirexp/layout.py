"""The names and types in the original program's files."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

ROW = np.dtype([("s", "<i8"), ("i", "<i8"), ("r", "<i8"), ("t", "<f8")])
GROUP = re.compile(r"trajectory([0-9]{0,18})")
DATASET = re.compile(r"dset(-?[0-9]{1,20})-([0-9]{1,18})")
INITIAL = "Initial Values"
Rows = NDArray[np.void]


def counts_in(rows: Rows) -> NDArray[np.int64]:
    """A view [row, compartment]."""
    return rows.view("<i8").reshape(-1, 4)[:, :3]


def groups_in(file: Any) -> dict[int, str]:
    """By number and in order. The first group, with no number in its name, is 0."""
    matches = filter(None, map(GROUP.fullmatch, file))
    return dict(sorted((int(match[1] or 0), match[0]) for match in matches))


def options_text(options: Mapping[str, Any]) -> str:
    entries = "".join(
        f"<option><name>{name}</name><values><value>{str(value).lower()}</value></values></option>"
        for name, value in options.items()
        if value is not None
    )
    return f"<options>{entries}</options>"


def parse_options(text: str) -> dict[str, str]:
    """The original closes each <option> with </options>, so no XML parser will read it."""
    return dict(re.findall(r"<name>([^<]*)</name>\s*<values>\s*<value>([^<]*)</value>", text))
