"""Runs a page's Python blocks in order, and keeps what a notebook would show for each."""

import ast
import contextlib
import hashlib
import io
import json
import shutil
import tempfile
import warnings
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.artist import Artist

from sitebuilder.pages import ROOT, code_blocks

_PIXELS_PER_INCH = 90


def _last_value(code: str, name: str, namespace: dict[str, Any]) -> Any:
    """Runs the code. Returns the value of its last statement, if that is an expression."""
    tree = ast.parse(code, name)
    last = tree.body.pop() if tree.body and isinstance(tree.body[-1], ast.Expr) else None
    exec(compile(tree, name, "exec"), namespace)
    return last and eval(compile(ast.Expression(last.value), name, "eval"), namespace)


def _is_drawing(value: Any) -> bool:
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = list(value.flat)
    if isinstance(value, list | tuple):
        return any(isinstance(each, Artist) for each in value)
    return isinstance(value, Artist)


def _print_warning(message: Warning | str, category: type[Warning], *_: Any) -> None:
    print(f"{category.__name__}: {message}")


def _save_figures(folder: Path, stem: str) -> list[tuple[str, int]]:
    """Saves the figures that are new or were drawn on again. Returns their names and widths."""
    saved = []
    for figure in map(plt.figure, plt.get_fignums()):
        if figure.stale:
            path = folder / f"{stem}-{len(saved) + 1}.png"
            # Twice the pixels, for dense screens.
            figure.savefig(path, dpi=2 * _PIXELS_PER_INCH)
            figure.stale = False
            saved.append((path.name, round(figure.get_figwidth() * _PIXELS_PER_INCH)))
    return saved


def _output(code: str, name: str, namespace: dict[str, Any]) -> dict[str, Any]:
    html = ""
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.redirect_stderr(printed):
        value = _last_value(code, name, namespace)
        if hasattr(type(value), "_repr_html_") and not _is_drawing(value):
            html = value._repr_html_()
        elif value is not None and not _is_drawing(value):
            print(repr(value))
    return {"text": printed.getvalue().rstrip(), "html": html}


def _stem(page: Path) -> str:
    """Starts the names of a page's files. Pages in different folders may share a name."""
    return f"{page.parent.name}-{page.stem}"


def run_page(page: Path, figures: Path | None = None) -> list[dict[str, Any]]:
    """Runs the blocks in one namespace, in a temporary folder that holds a copy of the examples.

    Returns the "text" and "html" of each block, and its "figures" if given a folder for them.
    """
    namespace, outputs = {"__name__": "__main__"}, []
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        warnings.catch_warnings(),
        np.printoptions(threshold=100, linewidth=88),
        pd.option_context("display.max_rows", 20, "display.min_rows", 6),
        pd.option_context("display.max_columns", 20, "display.width", 100),
    ):
        shutil.copytree(ROOT / "examples", "examples")
        warnings.filterwarnings("error", module="epijump")
        warnings.showwarning = _print_warning
        plt.close("all")
        for number, code in enumerate(code_blocks(page), 1):
            output = _output(code, f"{page.name}, block {number}", namespace)
            drawn = _save_figures(figures, f"{_stem(page)}-{number}") if figures else []
            outputs.append({**output, "figures": drawn})
        plt.close("all")
    return outputs


def kept_outputs(page: Path, folder: Path) -> list[dict[str, Any]]:
    """Runs the page, unless the folder already has the output of the same code."""
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{_stem(page)}.json"
    digest = hashlib.sha256(repr(code_blocks(page)).encode()).hexdigest()
    if not path.exists() or json.loads(path.read_text())["code"] != digest:
        path.write_text(json.dumps({"code": digest, "outputs": run_page(page, folder)}))
    return json.loads(path.read_text())["outputs"]
