"""Work for the binomial method, and the same work in vectorised NumPy."""

import numpy as np

import epijump as ej
from epijump import Transition as T
from workloads import Call

DAYS, DT = 300, 0.25
BETA, SIGMA, GAMMA = 0.4, 0.25, 0.2
SEIR = ej.Model(
    list("SEIR"),
    {"beta": BETA, "sigma": SIGMA, "gamma": GAMMA},
    {
        "infection": ej.Infection("S -> E", "I", "beta"),
        "onset": T("E -> I", "sigma * E"),
        "recovery": T("I -> R", "gamma * I"),
    },
)


def _numpy_seir(shape, susceptible, infectious, force):
    """Keeps the counts of each day. Whatever does not change is computed once."""
    random = np.random.default_rng(1)
    s, e, i, r = (np.full(shape, count) for count in (susceptible, 0, infectious, 0))
    onset, recovery = -np.expm1(-SIGMA * DT), -np.expm1(-GAMMA * DT)
    rows = np.empty((DAYS + 1, 4, *shape), np.int64)
    rows[0] = s, e, i, r
    for day in range(1, DAYS + 1):
        for _ in range(round(1 / DT)):
            infected = random.binomial(s, -np.expm1(force(i) * -DT))
            ill, recovered = random.binomial(e, onset), random.binomial(i, recovery)
            s -= infected
            e += infected - ill
            i += ill - recovered
            r += recovered
        rows[day] = s, e, i, r
    return rows


def _our_seir(model, susceptible, infectious, **arguments):
    start = {"S": susceptible, "I": infectious}
    arguments |= {"method": "binomial", "dt": DT, "record": list("SEIR")}
    return Call(model, start, range(DAYS + 1), **arguments)


def ensemble(replicates=1000, size=10**6):
    """Our call and NumPy's."""
    return (
        _our_seir(SEIR, size - 10, 10, replicates=replicates),
        lambda: _numpy_seir((replicates,), size - 10, 10, lambda i: i * (BETA / size)),
    )


def country(regions=20, ages=16, size=200_000):
    """Our call and NumPy's, for regions that visit each other and ages that meet."""
    random = np.random.default_rng(1)
    contacts = random.random((ages, ages)) + 4 * np.eye(ages)
    contacts /= contacts.sum(axis=1).mean()
    visits = random.random((regions, regions)) + 5 * regions * np.eye(regions)
    visits /= visits.sum(axis=1, keepdims=True)
    model = ej.Metapopulation(SEIR, ages, contacts=contacts, axis="age")
    model = ej.Metapopulation(model, regions, visits=visits, axis="region")
    crowds, met = visits.T @ np.full((regions, ages), size), BETA * contacts.T

    def force(infectious):
        return visits @ (visits.T @ infectious / crowds @ met)

    return (
        _our_seir(model, size - 2, 2),
        lambda: _numpy_seir((regions, ages), size - 2, 2, force),
    )


def measles(towns=200, years=20, coupling="gravity", **arguments):
    """Endemic, with school terms, in towns of about the sizes of England's in 1950."""
    sizes = np.round(3.3e6 / np.arange(1, towns + 1) ** 0.9)
    terms = ej.Series([0, 7, 100, 115, 199, 252, 300, 308, 356], [0.7, 1.1] * 4 + [0.7], period=365)
    town = ej.Model(
        list("SEIR"),
        {"school": terms, "mu": 0.02 / 365, "size": sizes},
        {
            "infection": ej.Infection("S -> E", "I + 1e-7 * N", "4 * school"),
            "onset": T("E -> I", "E / 8"),
            "recovery": T("I -> R", "I / 5"),
            "birth": T("-> S", "mu * size"),
            **{f"death of {name}": T(f"{name} ->", f"mu * {name}") for name in "SEIR"},
        },
    )
    if coupling == "uniform":
        visits = ej.uniform_coupling(0.005 / (towns - 1))
    else:
        visits = ej.gravity_coupling(sizes, np.random.default_rng(1).random((towns, 2)), 0.005)
    start = {"S": sizes // 20, "E": sizes // 2400, "I": sizes // 3800}
    start["R"] = sizes - sum(start.values())
    model = ej.Metapopulation(town, towns, visits=visits)
    return Call(model, start, range(0, 365 * years, 7), record=["recovery"], **arguments)
