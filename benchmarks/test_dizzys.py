"""Whole calls of the R interface, with the equilibrium start and the tables."""

import pytest

from epijump import dizzys
from peers import SIR_EVENTS, rebop_sir_call

# dizzysNewInfec 0.4 took the seconds below on a machine where rebop's SIR event took this long.
REBOP_SECONDS_PER_EVENT = 25e-9
WORK = {
    "one city of 1e7, 5 years": ({"N": 1e7, "duration": 1825}, 0.44, 4),
    "30 cities of 1e5, 1 year": ({"N": 1e5, "nbVilles": 30, "duration": 365}, 14, 200),
}


@pytest.mark.parametrize("forcing", [0, 0.1])
@pytest.mark.parametrize("work", WORK)
def test_against_the_r_package(race, report, work, forcing):
    arguments, original, target = WORK[work]
    ours, peer = race(
        lambda: dizzys.globSEIRNewInfec(**arguments, nbCONTACT1=forcing, seed=1).pop,
        rebop_sir_call(),
    )
    scaled = original * peer / (SIR_EVENTS * REBOP_SECONDS_PER_EVENT)
    report(
        f"globSEIRNewInfec, {work}, nbCONTACT1={forcing}",
        "times faster than dizzysNewInfec (scaled by rebop)",
        scaled / ours,
        f"{ours * 1e3:.0f} ms",
        at_least=target,
    )
