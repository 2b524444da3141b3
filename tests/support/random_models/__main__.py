"""`python -m support.random_models CHECK SEED...` prints a small form of each model that fails."""

import sys
from functools import partial

from support.random_models.checks import CHECKS, FAILURES
from support.random_models.outcome import Undecided
from support.random_models.shrink import shrink

check = {str(each): each for each in CHECKS}[sys.argv[1]]


def failure(case):
    try:
        check.compare(case, check.method)
    except Undecided:
        pass
    except FAILURES as error:
        return error
    return None


def fails_like(error, case):
    return type(failure(case)) is type(error)


for seed in sys.argv[2:]:
    if first := failure(check.case(seed)):
        small = shrink(check.case(seed), partial(fails_like, first))
        print(check.report(seed, small, failure(small)), end="\n\n", flush=True)
