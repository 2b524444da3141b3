"""The pages of the API reference, which autodoc fills from the docstrings."""

import inspect
import re
import sys
from pathlib import Path
from typing import Any

from sitebuilder.public import names, topics

_INTRODUCTION = "Examples assume `import epijump as ej` and `import numpy as np`."


def _page(topic: str, members: dict[str, Any]) -> str:
    lines = [topic, "=" * len(topic), ""]
    lines += [f".. automodule:: {topic}" if topic in sys.modules else _INTRODUCTION, ""]
    for name, value in members.items():
        if inspect.isclass(value):
            lines += [f".. autoclass:: {name}", "   :members:", ""]
        else:
            lines += [f".. autofunction:: {name}", ""]
    return "\n".join(lines)


def write_reference(source: Path) -> list[str]:
    """Writes a page for each topic, and returns their paths within `source`."""
    (source / "reference").mkdir()
    written = []
    for topic, members in topics().items():
        written.append(f"reference/{re.sub('[ .]', '-', topic.lower())}.rst")
        (source / written[-1]).write_text(_page(topic, members))
    return written


def link_returned_class(
    app: Any, what: str, name: str, value: Any, options: Any, signature: str, returns: str
) -> tuple[str, str] | None:
    """Signatures show no types, except that of a result which has an entry of its own."""
    annotation = getattr(value, "__annotations__", {}).get("return")
    for full_name, public in names().items():
        if inspect.isclass(public) and annotation in (public, public.__name__):
            return signature, f"~{full_name}"
    return None
