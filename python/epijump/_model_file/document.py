"""Parses TOML within limits, with hints for the usual slips."""

import re
import tomllib
from typing import Any

from epijump._readers.text import FilePath, read_text
from epijump._support.checks import shown

MOST_BYTES = 10_000_000
MOST_DEPTH = 32

_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}'
    r"|'''(?:[^']|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]|\\.)*+"?'
    r"|'[^'\n]*+'?"
    r"|#[^\n]*+",
    re.DOTALL,
)
_LONG_KEY = re.compile(rf"\.(?:[^.,=\n]*+\.){{{MOST_DEPTH}}}")
_HINTS = {
    r"[“”„‘’]": 'use straight quotation marks (")',
    r"\\": "write paths with /, since a backslash starts an escape",
    r"=\s*-?\d+,\d": "write numbers with a decimal point and without thousands separators",
    r"=\s*-?\.\d": "write a 0 before the decimal point",
    r"=\s*(True|False|TRUE|FALSE|yes|no)\b": "write true or false",
    r"\{[^}]*$": "a table in braces must fit on one line",
    r"=\s*([^\W\d]|[\d.]+\s*[*/])": "put names and formulas in quotes",
    r"^\s*[^\x00-\x7f][^=]*=": 'put a key with other letters than A to Z in quotes, as in "β" = 1',
}


def _check_depth(text: str) -> None:
    """Before parsing, since tomllib recurses on brackets and is quadratic in a key's parts."""
    bare = _STRING_OR_COMMENT.sub("", text)
    depth = 0
    for bracket in re.finditer(r"[][{}]", bare):
        depth = depth + 1 if bracket[0] in "[{" else max(depth - 1, 0)
        if depth > MOST_DEPTH:
            break
    if depth > MOST_DEPTH or _LONG_KEY.search(bare):
        raise ValueError(f"it is nested more than the limit of {MOST_DEPTH} deep")


def parse_toml(text: str) -> dict[str, Any]:
    _check_depth(text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"\(at line (\d+), column \d+\)$", str(error))
        line = (text.split("\n")[int(place[1]) - 1] if place else text.split("\n")[-1])[:500]
        hints = [f"; {hint}" for pattern, hint in _HINTS.items() if re.search(pattern, line)]
        quoted = f" in {shown(line.strip())}" if line.strip() else ""
        raise ValueError(f"not valid TOML: {error}{quoted}{''.join(hints[:1])}") from None


def read_toml(path: FilePath) -> dict[str, Any]:
    text = read_text(path, MOST_BYTES)
    try:
        return parse_toml(text)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
