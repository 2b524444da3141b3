"""Finds the parameters of influenza.toml, by least squares on the square roots of the counts."""

import tomllib
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

import epijump as ej

PATH = Path(__file__).with_name("influenza.toml")
school = ej.read_model(PATH)
observed = np.array(tomllib.loads(PATH.read_text())["observations"][0]["values"])
names = list(school.model.parameters)


def fit(infectious):
    """The misfit and the best parameters, for a number of boys infectious on day 1."""

    def residuals(logarithms):
        run = school.simulate(
            range(1, 15),
            method="ode",
            replicates=1,
            parameters=dict(zip(names, np.exp(logarithms), strict=True)),
            initial={"S": 760 - infectious, "I": infectious},
        )
        return np.sqrt(run["in_bed"][0]) - np.sqrt(observed)

    best = least_squares(residuals, np.log([2, 1, 2]), diff_step=1e-4, bounds=(-3, 3))
    return 2 * best.cost, np.exp(best.x)


for infectious in range(1, 7):
    misfit, values = fit(infectious)
    found = ", ".join(f"{name} = {value:.2f}" for name, value in zip(names, values, strict=True))
    print(f"I = {infectious}: {found}, sum of squares {misfit:.1f}")
