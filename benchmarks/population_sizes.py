"""Times one outbreak of three models at each size, prints the times, and draws them.

Run `python benchmarks/population_sizes.py docs/images/speed.png` with the benchmark extra.
"""

import functools
import sys
import time

import matplotlib.pyplot as plt

import peers
import workloads
from patch_workloads import epidemic_in_towns

PATIENCE = 2  # seconds: a simulator that has taken longer is not given a larger size
# For each title and label of the sizes: the sizes, and each simulator's style and call.
PANELS = {
    ("SIR", "population"): (
        [10**power for power in range(2, 11)],
        {
            "epijump": ("C0o-", workloads.sir_of),
            "rebop": ("C1o-", peers.rebop_outbreak_call),
            "batss": ("C2o-", peers.batss_outbreak_call),
        },
    ),
    ("SEIR with delays", "population"): (
        [10**power for power in range(3, 9)],
        {
            "epijump, gamma": (
                "C0o-",
                functools.partial(workloads.seir_with_delays, stays="gamma stays"),
            ),
            "epijump, other laws": ("C0s--", workloads.seir_with_delays),
            "rebop, gamma": ("C1o-", peers.rebop_stages_call),
        },
    ),
    ("SEIR in towns of 10,000", "towns"): (
        [2, 5, 10, 20, 50, 100, 300, 1000],
        {"epijump": ("C0o-", epidemic_in_towns), "rebop": ("C1o-", peers.rebop_towns_call)},
    ),
}


def best_seconds(call):
    """Of as many calls as fit in about half a second."""
    times = []
    while sum(times) < 0.5 and len(times) < 30:
        started = time.process_time()
        call()
        times.append(time.process_time() - started)
    return min(times)


def measure(make_call, sizes):
    seconds = {}
    for size in sizes:
        seconds[size] = best_seconds(make_call(size))
        if seconds[size] > PATIENCE:
            break
    return seconds


def main(paths):
    figure, panels = plt.subplots(1, len(PANELS), figsize=(10, 3.4), sharey=True)
    for axes, ((title, label), (sizes, simulators)) in zip(panels, PANELS.items(), strict=True):
        for name, (style, make_call) in simulators.items():
            seconds = measure(make_call, sizes)
            axes.loglog(list(seconds), list(seconds.values()), style, markersize=4, label=name)
            shown = ", ".join(f"{size:g}: {taken:.3g} s" for size, taken in seconds.items())
            print(f"{title}, {name}. {shown}", flush=True)
        axes.set(xlabel=label, title=title)
        axes.grid(alpha=0.3)
        axes.legend(loc="lower right", fontsize="small")
    panels[0].set(ylabel="seconds for one exact outbreak")
    figure.tight_layout()
    for path in paths:
        figure.savefig(path, dpi=110)


if __name__ == "__main__":
    main(sys.argv[1:])
