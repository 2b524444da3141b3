"""Every case of the SBML stochastic suite, briefly. verification/test_dsmts.py is the full run."""

import numpy as np
import pytest

from support import stats
from support.dsmts import CASES, HEAVY_TAILED, LEVELS, METHODS, read_case, run_case, scores

pytest.importorskip("libsbml")

REPLICATES = 500
# These two have thousands of events in a unit of time, and the first is soon nearly extinct.
UNTIL = {HEAVY_TAILED: 10, 5: 2, 23: 2}


@pytest.mark.parametrize(("level", "method"), list(zip(LEVELS, METHODS, strict=True)))
@pytest.mark.parametrize("case", CASES)
def test_means_and_variances(case, level, method):
    variables = run_case(case, level, method, REPLICATES, seed=case, until=UNTIL.get(case, 50))
    assert np.abs(scores(variables)[0]).max() < stats.Z
    for samples, _, sd in variables:
        stats.assert_variance(samples[:, -1], sd[-1] ** 2)


@pytest.mark.parametrize("case", CASES)
def test_both_levels_give_one_model(case):
    second, third = (read_case(case, level) for level in LEVELS)
    assert second == third


@pytest.mark.parametrize(("case", "name"), [(1, "Mu"), (21, "Alpha"), (31, "k1")])
def test_a_rate_five_percent_out_is_noticed(case, name):
    wrong = {name: 1.05 * read_case(case, "l3v2").model.parameters[name]}
    z, _ = scores(run_case(case, "l3v2", "direct", REPLICATES, seed=case, parameters=wrong))
    assert np.abs(z).max() > stats.Z
