"""A core whose leaps and tables drop the points in doubt, to show that tests would notice.

It is the target `faulty_core` of CMakeLists.txt, which scripts/test and scripts/verify build.
This module must not import epijump, since a worker first has to put that core in place.
"""

import importlib.util
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pytest


def _replace_core(path):
    spec = importlib.util.spec_from_file_location("epijump._core", path)
    sys.modules[spec.name] = core = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(core)


def _with_forced_leaps(function, *arguments):
    from support.exact_leaps import forced

    with forced():
        return function(*arguments)


@pytest.fixture(scope="module")
def with_dropped_points():
    """Calls a function with its arguments, in a process that has that core and forces leaps."""
    if not (path := os.environ.get("EPIJUMP_FAULTY_CORE")):
        pytest.skip("set EPIJUMP_FAULTY_CORE to the file that the target faulty_core builds")
    with ProcessPoolExecutor(1, get_context("spawn"), _replace_core, (path,)) as pool:
        yield lambda *call: pool.submit(_with_forced_leaps, *call).result()
