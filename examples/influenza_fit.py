"""Fits influenza.toml to the whole outbreak, and then forecasts it from its first five days.

The forecast knows nothing of the later counts, so they show how good it is. The script takes less
than a minute, and writes influenza_fit.png and influenza_forecast.png.
"""

from pathlib import Path

import epijump as ej

school = ej.read_model(Path(__file__).with_name("influenza.toml"))
counts = school.data["bed_count"]

best = school.fit()
print(best)
print(f"R0 = beta / gamma = {best.parameters['beta'] / best.parameters['gamma']:.2f}\n")
best.plot().figure.savefig("influenza_fit.png", dpi=150)

# Five days leave the parameters uncertain. A posterior carries that into the forecast.
known, later = counts.loc[:5], counts.loc[6:]
early = school.posterior(known)
print(early)
forecast = early.forecast(later.index)

table = forecast.quantiles("bed_count", [0.025, 0.5, 0.975])
table = table.pivot(index="time", columns="quantile", values="value").assign(counted=later)
print(f"\nBoys in bed, as forecast on day 5 and as counted\n{table.round().astype(int)}")

ax = early.plot_data(forecast=forecast)
ax.plot(later, "o", color="black", markerfacecolor="white", markersize=4)
ax.set(title="Forecast on day 5; open circles are the later counts", ylabel="boys in bed")
ax.figure.savefig("influenza_forecast.png", dpi=150)
