"""The interface of the R package dizzysNewInfec, by Tran Thi Cam Giang.

See docs/reference/r-users.md.
"""

from epijump.dizzys._continuation import globSEIRSimulNewInfec
from epijump.dizzys._equilibrium import equiNewInfec
from epijump.dizzys._object import load, seirNewInfec
from epijump.dizzys._persistence import (
    confint_pers_rateNewInfec,
    pers_rate_objNewInfec,
    persNewInfec,
    surv_probNewInfec,
)
from epijump.dizzys._persistence_plots import plot_persNewInfec, plot_surv_probNewInfec
from epijump.dizzys._plots import lines, plot
from epijump.dizzys._reports import coef, pop, summary
from epijump.dizzys._runs import (
    detSEIRNewInfec,
    globSEIRNewInfec,
    sses_adaptivetau,
    stoSEIRNewInfec,
)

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
