"""Times one SIR outbreak at each size, prints the table, and draws it.

Run `python benchmarks/population_sizes.py docs/images/speed.png` with the benchmark extra.
"""

import sys
import time

import matplotlib.pyplot as plt

import peers
import workloads

POWERS = range(2, 11)
SIMULATORS = {
    "epijump": workloads.sir_of,
    "rebop": peers.rebop_outbreak_call,
    "batss": peers.batss_outbreak_call,
}
PATIENCE = 60  # seconds: a simulator that has taken longer is not given a larger population


def best_seconds(call):
    """Of as many calls as fit in about a second."""
    times = []
    while sum(times) < 1 and len(times) < 30:
        started = time.process_time()
        call()
        times.append(time.process_time() - started)
    return min(times)


def measure(make_call):
    seconds = {}
    for power in POWERS:
        seconds[power] = best_seconds(make_call(10**power))
        if seconds[power] > PATIENCE:
            break
    return seconds


def table(results):
    rows = [["N", *(f"{name}, ms" for name in results)], ["---"] * (1 + len(results))]
    for power in POWERS:
        times = (each.get(power) for each in results.values())
        cells = (
            "not run" if each is None else f"{float(f'{each * 1e3:.3g}'):,g}" for each in times
        )
        rows.append([f"1e{power}", *cells])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def draw(results, path):
    figure, axes = plt.subplots(figsize=(6, 3.6), layout="constrained")
    for name, seconds in results.items():
        axes.loglog([10**power for power in seconds], list(seconds.values()), "o-", label=name)
    axes.set(xlabel="population", ylabel="seconds", title="One exact SIR outbreak, 301 rows")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=130)


if __name__ == "__main__":
    measured = {name: measure(make_call) for name, make_call in SIMULATORS.items()}
    print(table(measured))
    for path in sys.argv[1:]:
        draw(measured, path)
