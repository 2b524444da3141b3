"""Names and encodings for writing and reading result files. See docs/reference/files.md."""

import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from epijump._plan.selection import Selection

FORMAT = "epijump result"
VERSION = 3


def dataset_paths(selection: Selection) -> dict[str, str]:
    groups = {
        "compartments": selection.compartments,
        "incidence": selection.transitions,
        "definitions": selection.definitions,
        "observations": selection.observations,
    }
    return {
        name: f"{group}/{name.replace('%', '%25').replace('/', '%2F').replace('.', '%2E')}"
        for group, names in groups.items()
        for name in names
    }


def to_json(description: Any, put_array: Callable[[Any], str]) -> str:
    """`put_array` stores an array elsewhere, and returns the name to refer to it by."""
    return json.dumps(
        description, default=lambda array: {"array": put_array(array)}, allow_nan=False
    )


def from_json(text: str, get_array: Callable[[str], Any]) -> Any:
    return json.loads(
        text, object_hook=lambda item: get_array(item["array"]) if list(item) == ["array"] else item
    )


def digest(description: Any) -> str:
    def of_array(array: Any) -> str:
        return f"{array.shape} {hashlib.sha256(np.ascontiguousarray(array).data).hexdigest()}"

    return hashlib.sha256(to_json(description, of_array).encode()).hexdigest()


def parts_folder(path: Path) -> Path:
    """Where a streamed job keeps its finished blocks until they are merged into `path`."""
    return path.with_name(path.name + ".parts")


def part_path(path: Path, first_replicate: int) -> Path:
    return parts_folder(path) / f"{first_replicate}.h5"
