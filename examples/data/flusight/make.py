"""Writes the made-up files of this folder: two seasons of influenza in four states."""

from pathlib import Path

import numpy as np
import pandas as pd

import epijump as ej

HERE, WEEK = Path(__file__).parent, pd.Timedelta(days=7)
PEOPLE = pd.Series({"01": 12_000_000, "02": 6_000_000, "03": 3_000_000, "04": 800_000})
DELAYS = [0.85, 0.1, 0.05]  # the shares reported at once, and one and two weeks later
SEIR = ej.Model(
    ["S", "E", "I", "R"],
    {"drift": ej.RandomWalk(0.36, sd=0.05, every=7, memory=0.6, shared=0.7)},
    {
        "infection": ej.Transition("S -> E", rate="S * (beta * I / N + 5e-6)"),
        "onset": ej.Transition("E -> I", rate="E / 1.5"),
        "recovery": ej.Transition("I -> R", rate="I / 2.5"),
    },
    definitions={"beta": "drift * (1 - 0.3 * cos(2 * pi * t / 365))"},
    observations={"admissions": ej.NegativeBinomial("0.005 * onset", 200)},
)


def season(july):
    weeks = pd.period_range(july, periods=52, freq="W-SAT").end_time.normalize()
    states, times = ej.Metapopulation(SEIR, list(PEOPLE.index)), 7 * np.arange(53)
    run = ej.simulate(states, {"S": PEOPLE}, times, method="binomial", dt=0.25, seed=weeks[0].year)
    return pd.DataFrame(run["admissions"][0, 1:], weeks.rename("date"), PEOPLE.index)


earlier, latest = season("2026-07-01"), season("2027-07-01")
known = np.random.default_rng(1).multinomial(latest, DELAYS).cumsum(axis=2)
vintages = {}
for rows in range(24, 32):
    ages = np.minimum(np.arange(rows)[::-1], len(DELAYS) - 1)
    table = pd.DataFrame(known[range(rows), :, ages], latest.index[:rows], PEOPLE.index)
    vintages[table.index[-1] + WEEK] = table
pd.concat(vintages, names=["forecast_date"]).to_csv(HERE / "vintages.csv")
pd.concat([earlier, latest]).to_csv(HERE / "final.csv")
PEOPLE.rename("population").to_csv(HERE / "locations.csv", index_label="location")
