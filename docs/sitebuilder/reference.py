"""The pages of the API reference, and the Sphinx extension that helps autodoc to fill them."""

import inspect
import re
import sys
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx.addnodes import pending_xref
from sphinx.ext.napoleon import Config, GoogleDocstring

import epijump as ej
from sitebuilder.public import EXPORTED_RESULTS, names, topics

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


def _signature(
    app: Any, what: str, name: str, value: Any, options: Any, signature: str, returns: str
) -> tuple[str, str] | None:
    """Shows no types, except that of a result which has an entry of its own."""
    if what == "class" and ("._" in name or name.rpartition(".")[2] in EXPORTED_RESULTS):
        return "", ""  # users never call these constructors
    annotation = getattr(value, "__annotations__", {}).get("return")
    for full_name, public in names().items():
        if inspect.isclass(public) and annotation in (public, public.__name__):
            return signature, f"~{full_name}"
    return None


def _sections(app: Any, what: str, name: str, value: Any, options: Any, lines: list[str]) -> None:
    """Reads Args: and Attributes:. In a property, Napoleon would take any colon to end a type."""
    if what != "property":
        lines[:] = GoogleDocstring(lines, Config(napoleon_use_ivar=True), what=what).lines()


def _skip(app: Any, what: str, name: str, value: Any, skip: bool, options: Any) -> bool:
    """A named tuple's fields are described in its own docstring."""
    return skip or (value.__doc__ or "").startswith("Alias for field number")


def _link_names(app: Any, page: nodes.document) -> None:
    """In the overview of the API, a name that starts a row leads to its entry."""
    if app.env.docname != "docs/reference/api":
        return
    for row in page.findall(nodes.row):
        section = row
        while not isinstance(section, nodes.section):
            section = section.parent
        of_result = section[0].astext() == "Result"
        owner, prefix = (ej.Result, "epijump.Result.") if of_result else (ej, "epijump.")
        for code in list(row[0].findall(nodes.literal)):
            name = code.astext().partition("(")[0].removeprefix("ej.")
            if name in dir(owner):
                link = pending_xref("", refdomain="py", reftype="obj", reftarget=prefix + name)
                code.parent.replace(code, link)
                link += code


def setup(app: Any) -> None:
    app.connect("autodoc-process-signature", _signature)
    app.connect("autodoc-process-docstring", _sections)
    app.connect("autodoc-skip-member", _skip)
    app.connect("doctree-read", _link_names)
