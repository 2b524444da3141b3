"""Opens the files that fits write."""

import importlib
from pathlib import Path
from typing import Any

from epijump._store.fit_file import reading_record

# For each kind of record, the module whose `from_record` rebuilds it.
_MODULES = {
    "fit": "epijump._fit.maximum",
    "likelihood": "epijump._fit.likelihood",
    "pmcmc": "epijump._fit.bayes.chain_posterior",
    "profile": "epijump._fit.profile",
    "abc": "epijump._fit.bayes.abc_posterior",
}


def load_fit(path: Path) -> Any:
    """None for another kind of file."""
    with reading_record(path) as record:
        return record and importlib.import_module(_MODULES[record.kind]).from_record(record)
