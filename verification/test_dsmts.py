"""Every case of the SBML stochastic suite, in both levels and by both exact methods.

The suite asks for |Z| < 3 and |Y| < 5 at every time, which a correct simulator now and then misses
by chance. A fault grows with the number of runs. So a case that misses is run again with ten times
as many, where a real bias at the edge of those ranges would score above 9 or 15.
"""

import pytest

from support import stats
from support.dsmts import CASES, HEAVY_TAILED, LEVELS, METHODS, run_case, worst_scores

pytest.importorskip("libsbml")

REPLICATES = 10_000


def scores_of(case, level, method, replicates):
    seed = 1000 * replicates + 10 * case + 2 * LEVELS.index(level) + METHODS.index(method)
    variables = run_case(case, level, method, replicates, seed)
    z, y = worst_scores(variables, normal_tails=case != HEAVY_TAILED)
    print(f"\ncase {case} {level} {method}, n = {replicates}: |Z| {z:.2f}, |Y| {y:.2f}")
    return z, y


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize("case", CASES)
def test_case(case, level, method):
    z, y = scores_of(case, level, method, REPLICATES)
    if z >= 3 or y >= 5:
        z, y = scores_of(case, level, method, 10 * REPLICATES)
    assert z < stats.Z
    assert y < 5
