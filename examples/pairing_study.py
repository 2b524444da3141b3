"""Kaisman's (2024) study of step length and spread of scores, with every mean score equal."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import epijump as ej

START, DAYS = {"S": 995, "I": 5}, np.arange(201)
MEAN, RECOVERY = 2.3 / 7, 1 / 7
SPREADS = (0.01, 0.04, 0.08, 0.2)
ODE = ej.simulate(ej.models.sir(MEAN, RECOVERY), START, DAYS, method="ode")


def draw(ax, label, scores, hours=1):
    model = ej.Pairing(scores, recovery_rate=RECOVERY, dt=hours / 24)
    run = ej.simulate(model, START, DAYS, replicates=4000, seed=1, record=["I", "R"])
    curve = run.mean("I").value
    day = curve.argmax()
    peak, final = ej.estimate(run["I"][:, day]), ej.estimate(run.final_sizes())
    print(f"  {label}: peak {peak} on day {day}, final size {final}")
    ax.plot(DAYS, curve, linewidth=1, label=label)


def begin(ax, title):
    print(title)
    ax.plot(DAYS, ODE["I"][0], "k:", label="ODE")
    ax.set(title=title, xlim=(0, 90))
    return ax


print(f"ODE: peak {ODE.peak().size[0]:.1f}, final size {ODE.final_sizes()[0]:.1f}")
figure, axes = plt.subplots(2, 2, figsize=(11, 7.5), sharey=True, layout="constrained")

ax = begin(axes[0, 0], "Step length: centres (0.25, 0.6), sd 0.07")
for hours in (1, 2, 4, 8):
    draw(ax, f"{hours} h", ej.ScoreMixture(), hours)

for ax, centres in ((axes[0, 1], (0.32, 0.33)), (axes[1, 0], (0.25, 0.41))):
    begin(ax, f"Centres {centres}")
    for sd in SPREADS:
        try:
            scores = ej.ScoreMixture(centres, sd, mean=MEAN)
        except ValueError as refusal:
            print(f"  sd {sd}: {refusal}")
        else:
            draw(ax, f"sd {sd}", scores)

ax = begin(axes[1, 1], "Wider spreads: beta distributions")
draw(ax, "equal scores", MEAN)
for sd in (0.1, 0.2, 0.3, 0.4):
    total = MEAN * (1 - MEAN) / sd**2 - 1
    draw(ax, f"sd {sd}", stats.beta(MEAN * total, (1 - MEAN) * total))

for ax in axes.flat:
    ax.legend()
figure.supxlabel("day")
figure.supylabel("mean number infectious")
figure.savefig("pairing_study.png", dpi=120)
