"""One SIR model by five methods, and how the run time of each grows with the population.

The direct method and the DTMC agree with the master equation. From a single case, the ODE is too
high, since it never dies out, and the SDE too low, since it dies out too often.
"""

import time

import matplotlib.pyplot as plt
import numpy as np

import epijump as ej

SIR = ej.models.sir(beta=1, gamma=0.1)
TIMES = np.linspace(0, 50, 101)
REPLICATES = 1000
# Each method's line, and the largest population to time it at.
METHODS = {
    "ODE": ("-", 1e5),
    "SDE": ("-", 1e5),
    "direct": ("-", 1e4),
    "DTMC": ("--", 1e4),
    "master equation": (":", 400),
}


def mean_infectious(method, people):
    start = {"S": people - 1, "I": 1}
    if method == "master equation":
        return ej.master_equation(SIR, start, TIMES).mean("I")
    # The total rate stays below N / 2, so the chain's probabilities per step stay below 0.1.
    steps = {"SDE": 0.01, "DTMC": 0.2 / people}
    run = ej.simulate(
        SIR,
        start,
        TIMES,
        method=method.lower(),
        dt=steps.get(method),
        replicates=1 if method == "ODE" else REPLICATES,
        seed=1,
        threads=1,
    )
    return run.mean("I").value


def seconds(method, people):
    started = time.perf_counter()
    mean_infectious(method, people)
    return time.perf_counter() - started


figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
for number, (method, (line, largest)) in enumerate(METHODS.items()):
    color = "black" if method == "master equation" else f"C{number}"
    curve = mean_infectious(method, 100)
    print(f"{method}: the mean of I peaks at {curve.max():.1f}, at t = {TIMES[curve.argmax()]:g}")
    left.plot(TIMES, curve, line, color=color, label=method)
    sizes = [size for size in (25, 50, 100, 200, 400, 2000, 10_000, 100_000) if size <= largest]
    right.loglog(sizes, [seconds(method, size) for size in sizes], "o" + line, color=color)
left.set(xlabel="time", ylabel="mean number infectious", title="S = 99, I = 1")
left.legend()
right.set(xlabel="N", ylabel="seconds", title=f"One solution, or {REPLICATES} replicates")
figure.savefig("compare_methods.png", dpi=120)
