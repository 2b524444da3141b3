"""What the tests, the verification suite and the benchmarks share."""

import signal
from pathlib import Path

import pytest

from epijump import _core

_TESTS = Path(__file__).parent / "tests"


def pytest_configure():
    # A shell starts a background job with Ctrl-C ignored, and some tests wait for one.
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_modifyitems(items):
    """The time limit of pyproject.toml is for the tests alone."""
    for item in items:
        if not item.path.is_relative_to(_TESTS):
            item.add_marker(pytest.mark.timeout(0))


@pytest.fixture(params=_core.simd_targets())
def simd_target(request):
    before = _core.simd_target()
    _core.select_simd_target(request.param)
    yield request.param
    _core.select_simd_target(before)
