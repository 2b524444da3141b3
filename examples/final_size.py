"""The bimodal final size of a small outbreak, and the Monte Carlo error of P(R >= 40)."""

import matplotlib.pyplot as plt
import numpy as np

import epijump as ej

START, BETA, GAMMA, MAJOR = {"S": 99, "I": 1}, 2, 1, 40

run = ej.simulate(ej.models.sir(BETA, GAMMA), START, [0, 100], replicates=100_000, seed=1)
exact = ej.final_size_distribution(START, BETA, GAMMA)
summary = f"P(R ≥ {MAJOR}) = {run.outbreak_probability(MAJOR)}, exactly {exact[MAJOR:].sum():.6f}"
print(summary)

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
run.plot_final_sizes(ax=left)
left.plot(np.arange(1, exact.size), exact[1:], "k.", markersize=3, label="exact")
left.axvline(MAJOR - 0.5, color="grey", linestyle=":")
left.set(title=summary, yscale="log", ylim=(1e-4, 1))
left.legend()

counts = np.geomspace(10, run.replicates, 40).astype(int)
estimates = [ej.estimate(run.final_sizes()[:count] >= MAJOR) for count in counts]
low, high = np.transpose([each.interval(0.95) for each in estimates])
right.fill_between(counts, low, high, alpha=0.25, label="95% interval")
right.plot(counts, [each.value for each in estimates], label="estimate")
right.axhline(exact[MAJOR:].sum(), color="black", linewidth=1, label="exact")
right.set(xscale="log", xlabel="replicates", ylabel=f"P(R ≥ {MAJOR})")
right.legend()
figure.savefig("final_size.png", dpi=120)
