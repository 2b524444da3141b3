import gc
import os

import pytest
from hypothesis import HealthCheck, settings

os.environ["MPLBACKEND"] = "Agg"
# support/fuzzing.py counts the inputs that are refused, which are meant to be many.
_COMMON = settings(
    deadline=None, database=None, suppress_health_check=[HealthCheck.filter_too_much]
)
settings.register_profile("seeded", _COMMON, derandomize=True, max_examples=50)
settings.register_profile("long", _COMMON, derandomize=False, max_examples=3000)
settings.load_profile("seeded")


def pytest_collection_modifyitems(config, items):
    if config.getoption("hypothesis_profile", None) == "long":
        for item in items:
            item.add_marker(pytest.mark.timeout(900))


def pytest_collection_finish():
    # Otherwise every full garbage collection walks all the collected tests again.
    gc.collect()
    gc.freeze()
