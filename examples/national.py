"""An epidemic in a made-up country of 16 ages by 20 regions, with and without measures."""

from pathlib import Path

import pandas as pd

import epijump as ej

DATA = Path(__file__).parent / "data" / "national"
tables = {path.stem: pd.read_csv(path, index_col=0) for path in DATA.glob("*.csv")}
ages, regions = tables["ages"], tables["regions"]
seir = ej.Model(
    compartments=["S", "E", "I", "H", "R", "V"],
    parameters={"beta": 0.035, "severe": 0, "rank": 0, "youngest": 15, "doses": 20_000},
    definitions={"eligible": "S * (rank >= youngest)"},
    transitions={
        "infection": ej.Infection("S -> E", infectious="I", contact_rate="beta"),
        "onset": ej.Transition("E -> I", delay=ej.Gamma(shape=2, scale=1.5)),
        "recovery": ej.Transition("I -> R", rate="(1 - severe) * I / 5"),
        "admission": ej.Transition("I -> H", rate="severe * I / 5"),
        "discharge": ej.Transition("H -> R", rate="H / 10"),
    },
)
layers = {name: tables[name] for name in ("home", "school", "work", "other")}
ageing = dict.fromkeys("SRV", tables["ageing"])
by_age = ej.Metapopulation(
    seir, list(ages.index), contacts=layers, moves=ageing, parameters=dict(ages), axis="age"
)
visits = ej.gravity_coupling(regions["population"], regions[["x", "y"]], away=0.05)
country = ej.Metapopulation(by_age, list(regions.index), visits=visits, axis="region")
share = "(rank >= youngest) * doses / max(total(eligible), doses)"
measures = [
    ej.At("2027-02-15", set={"school": 0}, duration=42),
    ej.When("total(H) > 2000", set={"work": "work / 3", "other": "other / 4"}, duration=28),
    ej.At("2027-03-01", move={"S -> V": share}, every=1),
    ej.When("total(eligible) < doses and youngest > 4", set={"youngest": "youngest - 1"}),
]
start = {"S": tables["people"], "I": {"R01": 5}}
dates = pd.date_range("2027-01-04", "2027-10-04")
options = {"method": "binomial", "dt": 0.25, "replicates": 10, "seed": 1}
options["record"] = ["H", "V", "admission"]

if __name__ == "__main__":
    print(f"R0 = {ej.reproduction_number(country, start).value:.2f}")
    scenarios = {"no measures": [], "vaccination": measures[2:], "all measures": measures}
    runs = {
        name: ej.simulate(country, start, dates, interventions=interventions, **options)
        for name, interventions in scenarios.items()
    }
    comparison = ej.compare(runs)
    comparison.plot("H", by="age").figure.savefig("national.png")
    print("Admissions averted:", comparison.averted("admission").round().to_string(), sep="\n")
