"""The measles model of He, Ionides and King (2010, J. R. Soc. Interface 7:271), and its likelihood.

By default it makes up three years of reports for a town, and filters those. For real towns, name
three CSV files. Several towns are coupled by gravity, and filtered in blocks:

    python measles_likelihood.py --cases cases.csv --covariates covariates.csv \\
        --estimates estimates.csv --towns London Bristol --coordinates coordinates.csv --away 0.001

Time is in days since 1 January 1950, and the parameters are per year, as in the paper.
"""

import argparse

import numpy as np
import pandas as pd

import epijump as ej

YEAR = 365.25
START = -2  # a week before the first report
SETTINGS = {"start": START, "method": "binomial", "dt": 1, "floor": 1e-18}
TERMS = [(7, 100), (115, 199), (252, 300), (308, 356)]  # days of the year
# The paper's estimates for London. The population P and the yearly births B are round figures.
LONDON = {
    "R0": 56.8,
    "amplitude": 0.554,
    "alpha": 0.976,
    "iota": 2.9,
    "sigmaSE": 0.0878,
    "sigma": 28.9,
    "gamma": 30.4,
    "mu": 0.02,
    "cohort": 0.557,
    "rho": 0.488,
    "psi": 0.116,
    "S_0": 0.0297,
    "E_0": 5.17e-5,
    "I_0": 5.14e-5,
    "R_0": 0.97,
    "P": 3.3e6,
    "B": 55_000,
}
INITIAL = {name: f"round(P * {name}_0 / (S_0 + E_0 + I_0 + R_0))" for name in "SEI"}

TOWN = ej.Model(
    ["S", "E", "I"],
    LONDON,
    {
        # An Infection divides by N, but that leaves out the immune, so P takes its place.
        "infection": ej.Infection(
            "S -> E", "(I + iota) ** alpha * N", "beta / P", noise=f"sigmaSE * sqrt({YEAR})"
        ),
        "onset": ej.Transition("E -> I", rate=f"sigma / {YEAR} * E"),
        "recovery": ej.Transition("I ->", rate=f"gamma / {YEAR} * I"),
        **{f"death_{each}": ej.Transition(f"{each} ->", f"mu / {YEAR} * {each}") for each in "SEI"},
        # A share of each year's children join on the first day of school.
        "birth": ej.Transition("-> S", rate=f"B * ((1 - cohort) / {YEAR} + cohort * first_day)"),
    },
    definitions={
        "day": f"t % {YEAR}",
        "in_term": " or ".join(f"(day >= {first} and day <= {last})" for first, last in TERMS),
        "first_day": "day >= 250.75 and day <= 251.5",
        "season": "1 + amplitude * (in_term * 0.2411 / 0.7589 - (1 - in_term))",
        "beta": f"R0 * (1 - exp(-(gamma + mu) / {YEAR})) * season",
    },
    observations={
        "cases": ej.Normal(
            "rho * recovery",
            "sqrt(rho * recovery * (1 - rho + psi ** 2 * rho * recovery))",
            rounded=True,
        )
    },
)


def parameters_of(town, estimates, covariates):
    rows = covariates[covariates["town"] == town]
    days = rows["month"] * YEAR / 12
    values = {name: estimates.loc[town, name] for name in LONDON if name in estimates}
    return values | {
        "P": ej.Series(days, rows["pop"], "linear"),
        "B": ej.Series(days, rows["birthrate"], "linear"),
    }


def one_town(town, cases, estimates, covariates):
    """The arguments of ej.log_likelihood."""
    data = cases[[town]].set_axis(["cases"], axis=1)
    parameters = parameters_of(town, estimates, covariates)
    return {"model": TOWN, "initial": INITIAL, "data": data, "parameters": parameters, **SETTINGS}


def coupled_towns(towns, cases, estimates, covariates, coordinates, away):
    """The same for towns whose people make the share `away` of their contacts in the others."""
    values = {town: parameters_of(town, estimates, covariates) for town in towns}
    parameters = {name: {town: values[town][name] for town in towns} for name in LONDON}
    sizes = np.array([values[town]["P"].values[0] for town in towns])
    places = coordinates.loc[towns, ["long", "lat"]].to_numpy()
    shares = ej.gravity_coupling(sizes, places, away, geographic=True)
    contacts = shares * sizes[:, None] / sizes  # so each town's cases count against its own P
    model = ej.Metapopulation(TOWN, towns, contacts=contacts, parameters=parameters)
    return {"model": model, "initial": INITIAL, "data": cases[towns], "blocks": True, **SETTINGS}


def made_up_town(seed):
    weeks = np.arange(START, 3 * YEAR, 7)
    run = ej.simulate(TOWN, INITIAL, weeks, method="binomial", dt=1, seed=seed)
    data = pd.DataFrame({"cases": run["cases"][0, 1:]}, index=weeks[1:])
    return {"model": TOWN, "initial": INITIAL, "data": data, **SETTINGS}


def read_tables(cases, estimates, covariates):
    return (
        pd.read_csv(cases, index_col="day"),
        pd.read_csv(estimates, index_col="town"),
        pd.read_csv(covariates),
    )


def parse_arguments():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--cases", help="weekly reports: a column day, and one for each town")
    add("--estimates", help="a column town, and one for each parameter")
    add("--covariates", help="columns town, month (since 1950), pop and birthrate (a year)")
    add("--coordinates", help="columns town, long and lat")
    add("--towns", nargs="+", default=["London"])
    add("--away", type=float, default=0.0, help="the share of contacts made in other towns")
    add("--particles", type=int, default=2000)
    add("--seed", type=int, default=1)
    add("--plot", default="measles_likelihood.png")
    arguments = parser.parse_args()
    if (
        len({each is None for each in (arguments.cases, arguments.estimates, arguments.covariates)})
        > 1
    ):
        parser.error("give all of --cases, --estimates and --covariates, or none")
    if len(arguments.towns) > 1 and None in (arguments.cases, arguments.coordinates):
        parser.error("several towns need --cases and --coordinates")
    return arguments


def main():
    arguments = parse_arguments()
    if arguments.cases is None:
        problem = made_up_town(arguments.seed)
    else:
        tables = read_tables(arguments.cases, arguments.estimates, arguments.covariates)
        if len(arguments.towns) == 1:
            problem = one_town(arguments.towns[0], *tables)
        else:
            coordinates = pd.read_csv(arguments.coordinates, index_col="town")
            problem = coupled_towns(arguments.towns, *tables, coordinates, arguments.away)
    found = ej.log_likelihood(**problem, particles=arguments.particles, seed=arguments.seed)
    print(found)
    found.plot().figure.savefig(arguments.plot)


if __name__ == "__main__":
    main()
