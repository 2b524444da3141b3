"""The interface of the R package dizzysNewInfec, by Tran Thi Cam Giang.

See docs/reference/r-users.md.
"""

from epijump.dizzys._object import load, seirNewInfec
from epijump.dizzys._persistence import (
    confint_pers_rateNewInfec,
    pers_rate_objNewInfec,
    persNewInfec,
    surv_probNewInfec,
)
from epijump.dizzys._plots import lines, plot, plot_persNewInfec, plot_surv_probNewInfec
from epijump.dizzys._runs import (
    detSEIRNewInfec,
    globSEIRNewInfec,
    globSEIRSimulNewInfec,
    sses_adaptivetau,
    stoSEIRNewInfec,
)
from epijump.dizzys._state import equiNewInfec
from epijump.dizzys._summaries import coef, pop, summary

__all__ = [
    "coef",
    "confint_pers_rateNewInfec",
    "detSEIRNewInfec",
    "equiNewInfec",
    "globSEIRNewInfec",
    "globSEIRSimulNewInfec",
    "lines",
    "load",
    "persNewInfec",
    "pers_rate_objNewInfec",
    "plot",
    "plot_persNewInfec",
    "plot_surv_probNewInfec",
    "pop",
    "seirNewInfec",
    "sses_adaptivetau",
    "stoSEIRNewInfec",
    "summary",
    "surv_probNewInfec",
]
