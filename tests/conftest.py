import gc
import os

import pytest
from hypothesis import settings

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.register_profile("long", deadline=None, database=None, max_examples=3000)
settings.load_profile("seeded")


def pytest_collection_modifyitems(config, items):
    if config.getoption("hypothesis_profile", None) == "long":
        for item in items:
            item.add_marker(pytest.mark.timeout(900))


def pytest_collection_finish():
    # Otherwise every full garbage collection walks all the collected tests again.
    gc.collect()
    gc.freeze()
