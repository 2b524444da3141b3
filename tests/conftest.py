import os

import pytest
from hypothesis import settings

from epijump import _core

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.register_profile("long", deadline=None, database=None, max_examples=3000)
settings.load_profile("seeded")


@pytest.fixture(params=_core.simd_targets())
def simd_target(request):
    before = _core.simd_target()
    _core.select_simd_target(request.param)
    yield request.param
    _core.select_simd_target(before)
