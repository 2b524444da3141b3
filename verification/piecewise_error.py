"""Prints the errors of the piecewise season, for the tables of docs/internals/verification.md."""

import numpy as np

import epijump as ej
from epijump._sirexp.model import Settings, sirexp_model

AMPLITUDE = 0.6
# The population, the number of replicates, and the time of year at which the run starts.
ENSEMBLES = [
    (size, replicates, start)
    for size, replicates in ((2000, 200_000), (5000, 100_000), (20_000, 40_000), (100_000, 10_000))
    for start in (0.25, 0.75)
]


def clock_error(rate):
    """The largest gap between the two distribution functions, over all starting times."""
    starts = np.linspace(0, 1, 400, endpoint=False)[:, None]
    waits = np.linspace(0, 15 / rate, 6000)
    held = rate * (1 + AMPLITUDE * np.cos(2 * np.pi * starts))
    exact = ej.SeasonalHazard(rate, AMPLITUDE).cdf(starts + waits, t0=starts)
    return np.abs(-np.expm1(-held * waits) - exact).max()


def infections(settings, replicates, start, exact, method, seed):
    """In the half year from `start`."""
    run = ej.simulate(
        sirexp_model(settings.parameters(), exact),
        dict(zip("SIR", settings.initial(), strict=True)),
        [start, start + 0.5],
        method=method,
        replicates=replicates,
        seed=seed,
        record=["infection"],
    )
    return ej.estimate(run.incidence("infection")[:, -1])


def difference(estimate, truth):
    ratio = estimate.value / truth.value
    error = ratio * np.hypot(*(each.standard_error / each.value for each in (estimate, truth)))
    return f"{ratio - 1:+.1%} ± {error:.1%}"


def main():
    print("| Events a year | Largest error in probability |\n|---|---|")
    for rate in (1, 10, 100, 1000, 10_000):
        print(f"| {rate:,} | {clock_error(rate):.2g} |")
    print("\n| N | First cases | Season | Replicates | Thinning | Root finding | Piecewise |")
    print("|---" * 7 + "|")
    for row, (size, replicates, start) in enumerate(ENSEMBLES):
        settings = Settings(size=size, beta1=AMPLITUDE)
        ways = [(True, "direct"), (True, "next-reaction"), (False, "next-reaction")]
        truth, *others = (
            infections(settings, replicates, start, *way, seed=3 * row + column)
            for column, way in enumerate(ways)
        )
        cells = [
            f"{size:,}",
            str(settings.initial()[1]),
            "falling" if start < 0.5 else "rising",
            f"{replicates:,}",
            f"{truth.value:,.2f}",
            *(difference(each, truth) for each in others),
        ]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
