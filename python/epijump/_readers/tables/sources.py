"""Opens a table, whether it is a file or is in memory."""

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, TypeAlias

from epijump._readers.tables.table import Table

if TYPE_CHECKING:
    import pandas as pd

TableSource: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | pd.Series"


def open_table(
    source: TableSource,
    expected: Iterable[object],
    encoding: str | None,
    decimal: str | None,
    stacked: bool = False,
) -> Table:
    """The other arguments are those of Table."""
    if isinstance(source, str | os.PathLike):
        return Table(source, expected, encoding, decimal, stacked)
    from epijump._readers.tables.frame import FrameTable  # since pandas is slow to import

    return FrameTable(source, decimal)
