"""A small dated run of three regions by three ages, for tests of tables and plots."""

import numpy as np
import pandas as pd

import epijump as ej

REGIONS, AGES = ["North", "South", "West"], ["young", "adult", "old"]
DATES = pd.date_range("2027-01-04", periods=12, freq="7D")
_BY_AGE = ej.Metapopulation(ej.models.sir(0.3, 0.1), AGES, contacts=np.eye(3), axis="age")
_COUNTRY = ej.Metapopulation(_BY_AGE, REGIONS, visits=ej.uniform_coupling(0.05), axis="region")


def country_run(beta=0.3, **options):
    options |= {"replicates": 6, "seed": 1, "threads": 1, "parameters": {"beta": beta}}
    return ej.simulate(_COUNTRY, {"S": 100, "I": 3}, DATES, **options)
