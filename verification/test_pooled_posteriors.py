"""Eight schools with the default effort, from reports that say little to ones that say all."""

import pytest

from support.schools import ERRORS, assert_means, schools


@pytest.mark.parametrize("method", ["exact", "ode"])
@pytest.mark.parametrize("precision", [1, 2.5, 20])
def test_eight_schools(method, precision):
    post = schools(ERRORS / precision, method=method, threads=None)
    assert_means(post, ERRORS / precision)
    assert post.draws <= 2000
    assert post.summary()["ess_bulk"].min() >= 400
