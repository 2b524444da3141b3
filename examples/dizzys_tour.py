"""The tour that comes with the R package dizzysNewInfec. Its plots go to the current folder."""

import matplotlib.pyplot as plt

from epijump import dizzys as dz

YEAR = 365
IN_YEARS = {"unitTIME": YEAR, "xlab": "time (years)"}
COLOURS = ["red", "blue", "darkgreen"]


def keep(name):
    plt.savefig(f"dizzys_{name}.png", dpi=110)
    plt.close()
    print(f"wrote dizzys_{name}.png")


# Ten deterministic years, then twenty with more contacts and weaker seasons.
first = dz.globSEIRNewInfec(type="det", duration=10 * YEAR, N=1e7, nbCONTACT0=100, nbCONTACT1=0.1)
whole = dz.globSEIRSimulNewInfec(
    first, continue_=True, append=True, duration=20 * YEAR, nbCONTACT0=105, nbCONTACT1=0.05
)
dz.summary(whole)
dz.plot(whole, col="red", main="Deterministic", label="continued", **IN_YEARS)
dz.lines(first, unitTIME=YEAR, label="first run")
keep("deterministic")
dz.plot(whole, z="S", col="red", proj=[("time", "P"), ("P", "S")], **IN_YEARS)
keep("3d")

# Five years, event by event.
city = dz.globSEIRNewInfec(duration=5 * YEAR, N=1e7, nbCONTACT0=100, nbCONTACT1=0.1, seed=1)
dz.plot(city, main="Direct method", **IN_YEARS)
keep("direct")

# Three cities for five years and then ten more, by each method.
for method in ("direct", "adaptivetau"):
    cities = dz.globSEIRNewInfec(
        method=method, duration=5 * YEAR, nbVilles=3, N=[1e7, 3e6, 1e6], nbCONTACT1=0.1, seed=2
    )
    cities = dz.globSEIRSimulNewInfec(cities, continue_=True, duration=10 * YEAR, method=method)
    dz.plot(
        cities, col=COLOURS, main=method, label=["10 million", "3 million", "1 million"], **IN_YEARS
    )
    keep(f"cities_{method}")

# Both methods on one plot.
exact = dz.globSEIRNewInfec(nbCONTACT0=10000, nbCONTACT1=0.01, N=1e6, probVISITER=0, seed=3)
leaps = dz.globSEIRSimulNewInfec(exact, method="adaptivetau", seed=4)
dz.plot(exact, col="red", label="direct", **IN_YEARS)
dz.lines(leaps, col="blue", unitTIME=YEAR, label="adaptivetau")
keep("methods")

# How long the infection lasts in small towns.
towns = dz.persNewInfec(dz.globSEIRNewInfec(nbVilles=12, N=2e5, probVISITER=0, seed=5))
print(towns.persistence)
_, (left, middle, right) = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
dz.plot_persNewInfec(towns, curvetype="pop", col=range(1, 9), vilabline=[1, 3], ax=left)
dz.plot_persNewInfec(towns, ax=middle)
dz.plot_surv_probNewInfec(towns, ax=right)
keep("persistence")
