"""Tables for notebooks. Every cell is escaped, since names come from users' files."""

from collections.abc import Iterable, Sequence
from html import escape

_MOST_ROWS = 50


def _row(tag: str, cells: Iterable[object]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"


def html_table(heading: str, columns: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    body = "".join(_row("td", row) for row in rows[:_MOST_ROWS])
    if len(rows) > _MOST_ROWS:
        body += _row("td", [f"and {len(rows) - _MOST_ROWS} more"])
    return f"<div><p>{escape(heading)}</p><table>{_row('th', columns)}{body}</table></div>"
