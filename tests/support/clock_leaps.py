"""Laws against which to try clock leaping.

Each takes a number of replicates, and returns the p-value of the method's sample. With `speed`, one
rate or stay of the method's model is that many times as fast as it should be.
"""

from decimal import Decimal, localcontext
from math import comb

import numpy as np
from scipy import integrate, stats

import epijump as ej
from epijump import Transition as T
from support import zoo
from support.exact_leaps import _same_moments, _together
from support.stats import fit_p


def leap(model, initial, times, replicates, speed=1.0, **arguments):
    arguments = {"seed": 1, "method": "clock-leap", **arguments}
    arguments["parameters"] = {"k": speed, **arguments.get("parameters", {})}
    return ej.simulate(model, initial, times, replicates=replicates, **arguments)


def model_of(names, parameters=None, **transitions):
    return ej.Model(list(names), {"k": 1.0, **(parameters or {})}, transitions)


def _binomial_p(counts, trials, chance):
    return fit_p(counts, stats.binom.pmf(np.arange(trials + 1), trials, chance))


def occupancy(replicates, speed=1.0):
    """Seasonal arrivals pass through three stays, of which most of the first are very short.

    As in an M/G/infinity queue, the number in each is Poisson.
    """
    first, fixed, last, end = stats.gamma(0.3, scale=0.3), 0.02, stats.lognorm(0.5, scale=0.4), 1.1
    model = model_of(
        "ABCD",
        arrival=T("-> A", "k * 150 * (1 + sin(4 * t))"),
        first=T("A -> B", delay=ej.Gamma(0.3, 0.3)),
        second=T("B -> C", delay=ej.Fixed(fixed)),
        third=T("C -> D", delay=ej.LogNormal(np.log(0.4), 0.5)),
    )

    def arrived(time):
        time = np.maximum(time, 0)
        return 150 * (time + (1 - np.cos(4 * time)) / 4)

    shares = (np.arange(1500) + 0.5) / 1500
    one, three = first.ppf(shares), last.ppf(shares)[:, None]
    passed = [
        arrived(end - stay).mean() for stay in (np.zeros(1), one, one + fixed, one + fixed + three)
    ]
    run = leap(model, {}, [0, end], replicates, speed)
    laws = (stats.poisson.pmf(np.arange(500), mean) for mean in -np.diff([*passed, 0]))
    return _together([fit_p(run[name][:, -1], law) for name, law in zip("ABCD", laws, strict=True)])


def _final_sizes(stay, transform, replicates, speed):
    """Ball (1986) gives their law from the Laplace transform of the infectious period."""
    susceptible, cases = 60, 15
    model = model_of("SIR", case=T("S -> I", "k * S * I / 50"), recovery=T("I -> R", delay=stay))
    with localcontext(prec=80):
        law = []
        for size in range(susceptible + 1):
            escape = transform(Decimal(susceptible - size) / 50)
            known = (
                comb(susceptible - fewer, size - fewer) * chance / escape ** (fewer + cases)
                for fewer, chance in enumerate(law)
            )
            law.append((comb(susceptible, size) - sum(known)) * escape ** (size + cases))
    run = leap(model, {"S": susceptible, "I": cases}, [0, 200], replicates, speed, record=["R"])
    return fit_p(run["R"][:, -1] - cases, np.array(law, float))


def final_sizes_with_fixed_stays(replicates, speed=1.0):
    """The first cases all recover at one instant."""
    return _final_sizes(ej.Fixed(1), lambda rate: (-rate).exp(), replicates, speed)


def final_sizes_with_short_stays(replicates, speed=1.0):
    return _final_sizes(ej.Gamma(0.5, 2), lambda rate: 1 / (1 + 2 * rate).sqrt(), replicates, speed)


def competing_risks(replicates, speed=1.0):
    """Two delays and a seasonal rate compete for a cohort. One outcome then splits at once."""
    people, age, end = 300, 0.2, 0.9
    one, other = stats.weibull_min(2, scale=1.2), stats.uniform(0, 3)
    model = model_of(
        "EPABCD",
        one=T("E -> P", delay=ej.Weibull(2, 1.2)),
        other=T("E -> B", delay=ej.Uniform(0, 3)),
        death=T("E -> D", ej.SeasonalHazard("k * E", 0.8, period=1)),
        mild=T("P -> A", weight=3),
        grave=T("P -> C", weight=1),
    )

    def left_by(hazard):
        def density(t):
            alive = np.exp(-t - 0.8 * np.sin(2 * np.pi * t) / (2 * np.pi))
            return hazard(t) * alive * one.sf(age + t) * other.sf(age + t)

        return integrate.fixed_quad(density, 0, end, n=30)[0] / one.sf(age) / other.sf(age)

    split, second = (left_by(lambda t, x=x: x.pdf(age + t) / x.sf(age + t)) for x in (one, other))
    dead = left_by(lambda t: 1 + 0.8 * np.cos(2 * np.pi * t))
    run = leap(model, {"E": people}, [0, end], replicates, speed, ages={"E": age})
    chances = {"A": 0.75 * split, "B": second, "C": 0.25 * split, "D": dead}
    return _together([_binomial_p(run[name][:, -1], people, p) for name, p in chances.items()])


def moves_with_clocks(replicates, speed=1.0):
    """People move to and fro, often within the leap in which their clocks run out."""
    stay = ej.Empirical([0.1, 0.3, 9], [2, 1, 1])
    local = model_of(
        "EIR", onset=T("E -> I", delay=stay), end=T("I -> R", delay=ej.Fixed("0.1 / k"))
    )
    model = ej.Metapopulation(local, 2, moves={name: [[0, 4], [2, 0]] for name in "EI"})
    run = leap(model, {"E": [120, 0]}, [0, 0.35, 0.39], replicates, speed)

    def away(time):
        return 2 / 3 * (1 - np.exp(-6 * time))

    chances = {"E": away(0.39) / 4, "I": away(0.39) / 4, "R": away(0.2) / 2}
    return _together([_binomial_p(run[name][:, -1, 1], 120, p) for name, p in chances.items()])


def _against_steps(model, initial, times, replicates, speed, read=None, **arguments):
    def flows(run):
        return np.stack([run.incidence(name) for name in run.transitions], axis=1).astype(float)

    ours = leap(model, initial, times, replicates, speed, **arguments)
    theirs = leap(model, initial, times, replicates, method="next-reaction", seed=2, **arguments)
    return _same_moments((read or flows)(ours), (read or flows)(theirs))


def _seir(latent, infectious, **more):
    infection = ej.Infection("S -> E", "I", "k * beta")
    onset, recovery = T("E -> I", delay=latent), T("I -> R", delay=infectious)
    parameters = {"beta": 2, "scale": 1}
    return model_of("SEIR", parameters, infection=infection, onset=onset, recovery=recovery, **more)


def extinction_times(replicates, speed=1.0):
    model = _seir(ej.LogNormal(-2, 1.5), ej.Weibull(2, 0.5))
    stop = [ej.When("E + I == 0", stop=True)]

    def read(run):
        return np.stack([np.log(run.stop_times), run["R"][:, -1]], axis=1)

    start = {"S": 400, "I": 60}
    return _against_steps(model, start, [0, 1e5], replicates, speed, read, interventions=stop)


def a_change_of_competing_delays(replicates, speed=1.0):
    """Running clocks keep their ages, and people are added and taken out."""
    more = {"isolation": T("I -> R", delay=ej.Fixed("0.9 * scale"))}
    model = _seir(ej.Exponential(9), ej.Gamma(2.5, "0.3 * scale"), **more)
    changes = [ej.At(0.41, {"scale": 0.6, "E": "E + 20"}), ej.At(0.2, move={"I -> E": 0.3})]
    start, times = {"S": 300, "I": 80}, [0, 0.3, 0.5, 1]
    return _against_steps(model, start, times, replicates, speed, interventions=changes)


def a_queue_for_beds(replicates, speed=1.0):
    """The guards are far from their thresholds at first, and then at them."""
    model = model_of(
        "SPWHRD",
        case=T("S -> P", "k * S * (1 + sin(3 * t))"),
        mild=T("P -> R", weight=1),
        grave=T("P -> W", weight=2),
        admission=T("W -> H", weight=1, when="H < 130"),
        discharge=T("H -> D", delay=ej.Weibull(1.5, 1), when="D < 110"),
    )
    return _against_steps(model, {"S": 400}, [0, 0.3, 0.8, 1.6], replicates, speed)


def _towns(replicates, speed, **coupling):
    local = _seir(
        ej.LogNormal(-2, 1), ej.Weibull(2, "scale"), death=T("E ->", "E * total(I) / 200")
    )
    model = ej.Metapopulation(local, 3, **coupling, parameters={"scale": [0.5, 1, 1]})
    start = {"S": [150, 200, 60], "I": [40, 30, 0]}
    return _against_steps(model, start, [0, 0.3, 0.8], replicates, speed)


def towns_with_visits_and_moves(replicates, speed=1.0):
    return _towns(replicates, speed, visits=zoo.VISITS, moves={"I": 6 * zoo.VISITS})


def towns_with_layers(replicates, speed=1.0):
    return _towns(replicates, speed, contacts={"near": np.eye(3) / 2, "far": zoo.VISITS})


LAWS = [
    occupancy,
    final_sizes_with_fixed_stays,
    final_sizes_with_short_stays,
    competing_risks,
    moves_with_clocks,
    extinction_times,
    a_change_of_competing_delays,
    a_queue_for_beds,
    towns_with_visits_and_moves,
    towns_with_layers,
]
