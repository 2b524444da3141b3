"""Makes exact leaping take long leaps at any size, and laws against which to try it.

Each law takes a number of replicates, and returns the p-value of the method's sample.
"""

from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from scipy import stats

import epijump as ej
from epijump import Transition as T
from epijump import _core
from support.spatial import CASES as TOWNS
from support.stats import fit_p, two_sample_z
from support.two_axes import CASES as COUNTRIES

# Times the usual effort on doubtful points. Either then has several of them in a leap.
METHODS = {"batch-leap": 1.1, "exact-leap": 5.0}
_TRIED = ["batch-leap"]


@contextmanager
def counted():
    """Yields a dict that afterwards has the leaps, and their events, exits and doubtful points."""
    before, used = _core.leap_usage(), {}
    yield used
    used.update({name: count - before[name] for name, count in _core.leap_usage().items()})


@contextmanager
def forced(margin=1.0, method="batch-leap"):
    """Leaps wherever it can, with so many times the usual room in a box. The laws use `method`."""
    _core.set_leap_trial(True, METHODS[method], margin)
    _TRIED.append(method)
    try:
        with counted() as used:
            yield used
    finally:
        _TRIED.pop()
        _core.set_leap_trial(False, 1.0, 1.0)


def leap(model, initial, times, replicates, **arguments):
    arguments = {"seed": 1, "method": _TRIED[-1], **arguments}
    return ej.simulate(model, initial, times, replicates=replicates, **arguments)


def _together(p_values):
    return min(1.0, min(p_values) * len(p_values))


def _same_means(first, second):
    return _together([2 * stats.norm.sf(two_sample_z(first, second))] * first[0].size)


def _same_moments(first, second):
    squares = [(each - each.mean(axis=0)) ** 2 for each in (first, second)]
    return _together([_same_means(first, second), _same_means(*squares)])


DEATH = ej.Model(["X"], {"k": 1.0}, {"death": T("X ->", "k * X")})


def binomial_death(replicates):
    left = leap(DEATH, {"X": 500}, [0, 0.7], replicates, record=["X"])["X"][:, -1]
    return fit_p(left, stats.binom.pmf(np.arange(501), 500, np.exp(-0.7)))


def birth_death(replicates):
    """Each founder's line is extinct or geometric (Kendall 1948)."""
    birth, death, end, founders = 1.0, 0.6, 0.8, 150
    model = ej.Model(["X"], {}, {"birth": T("X -> 2 X", "X"), "death": T("X ->", f"{death} * X")})
    growth = np.exp((birth - death) * end)
    extinct, ratio = np.array([death, birth]) * (growth - 1) / (birth * growth - death)
    line = np.append(extinct, (1 - extinct) * (1 - ratio) * ratio ** np.arange(1023))
    law = np.fft.irfft(np.fft.rfft(line) ** founders).clip(0)
    return fit_p(leap(model, {"X": founders}, [0, end], replicates, record=["X"])["X"][:, -1], law)


def seasonal_arrivals(replicates):
    model = ej.Model(["X"], {}, {"arrival": T("-> X", "100 * (1 + sin(3 * t))")})
    times = np.array([0, 0.6, 1.9])
    arrived = leap(model, {}, times, replicates).incidence("arrival")[:, 1:]
    means = np.diff(100 * (times - np.cos(3 * times) / 3))
    pairs = [*zip(arrived.T, means, strict=True), (arrived.sum(axis=1), means.sum())]
    return _together([fit_p(each, stats.poisson.pmf(np.arange(500), mean)) for each, mean in pairs])


def final_sizes(replicates):
    start = {"S": 80, "I": 10}
    sizes = leap(ej.models.sir(1.5, 1), start, [0, 60], replicates, record=["R"])["R"][:, -1]
    return fit_p(sizes, ej.final_size_distribution(start, 1.5, 1))


def rows_inside_a_leap(replicates):
    """Deaths between close rows are binomial, and so are those of both intervals together."""
    times = np.array([0, 0.02, 0.021, 0.03, 0.05, 0.1])
    deaths = leap(DEATH, {"X": 5000}, times, replicates, record=["death"]).incidence("death")[:, 1:]
    chances = -np.diff(np.exp(-times))
    pairs = [*zip(deaths.T, chances, strict=True), (deaths[:, 1:3].sum(axis=1), chances[1:3].sum())]
    return _together([fit_p(each, stats.binom.pmf(np.arange(400), 5000, p)) for each, p in pairs])


def a_change_inside_a_leap(replicates):
    change = ej.At(0.013, {"k": 3})
    run = leap(DEATH, {"X": 5000}, [0, 0.02], replicates, record=["X"], interventions=[change])
    chance = 1 - np.exp(-0.013 - 3 * 0.007)
    return fit_p(5000 - run["X"][:, -1], stats.binom.pmf(np.arange(400), 5000, chance))


def the_time_of_a_threshold(replicates):
    """The 100th death of 400 is an order statistic of their lifetimes."""
    stop = ej.When("X <= 300", stop=True)
    run = leap(DEATH, {"X": 400}, [0, 9], replicates, record=["X"], interventions=[stop])
    assert (run["X"][:, -1] == 300).all()
    return stats.kstest(1 - np.exp(-run.stop_times), stats.beta(100, 301).cdf).pvalue


def _against_master(model, start, end, watched, replicates):
    truth = ej.master_equation(model, start, [0, end])
    counts = leap(model, start, [0, end], replicates, record=[watched])[watched][:, -1]
    if counts.ndim == 1:
        return fit_p(counts, truth.marginal(watched)[-1])
    laws = [truth.marginal(watched, patch=patch)[-1] for patch in range(counts.shape[1])]
    return _together(list(map(fit_p, counts.T, laws)))


def a_guard_and_a_curved_rate(replicates):
    transitions = {
        "infection": T("S -> I", "S * I ** 1.1 / (150 + I) * (1.5 + cos(4 * t + R / 9))"),
        "recovery": T("I -> R", "0.4 * I"),
        "care": T("I -> R", "min(I, 25)", when="I > 45"),
    }
    model = ej.Model(list("SIR"), {}, transitions)
    return _against_master(model, {"S": 80, "I": 40}, 0.6, "I", replicates)


def _two_towns(infection, replicates, **coupling):
    local = ej.Model(list("SI"), {}, {"infection": infection, "recovery": T("I -> S", "I / 2")})
    model = ej.Metapopulation(local, 2, **coupling)
    return _against_master(model, {"S": [40, 25], "I": [8, 30]}, 0.6, "I", replicates)


def patches_with_contacts(replicates):
    return _two_towns(ej.Infection("S -> I", "I", 1), replicates, contacts=[[0.5, 2], [1, 0.2]])


def patches_with_visits(replicates):
    infection = ej.Infection("S -> I", "I", "2 + sin(5 * t)", probability=0.9)
    return _two_towns(infection, replicates, visits=[[0.6, 0.4], [0.3, 0.7]])


def patches_with_moves(replicates):
    """Members move independently, so those in a patch are a sum of two binomials."""
    model = ej.Metapopulation(ej.Model(["X"], {}, {}), 2, moves={"X": [[0, 2], [1, 0]]})
    counts = leap(model, {"X": [200, 50]}, [0, 0.25], replicates, record=["X"])["X"][:, -1, 0]
    mixed = 1 - np.exp(-0.75)
    stayed = stats.binom.pmf(np.arange(201), 200, 1 - 2 / 3 * mixed)
    return fit_p(counts, np.convolve(stayed, stats.binom.pmf(np.arange(51), 50, mixed / 3)))


def gamma_stages_that_move(replicates):
    model = ej.Model(["E", "I"], {}, {"onset": T("E -> I", delay=ej.Gamma(3, 0.2))})
    model = ej.Metapopulation(model, 2, moves={"E": [[0, 0.3], [0.1, 0]]})
    ill = leap(model, {"E": [250, 50]}, [0, 0.25], replicates, record=["I"])["I"][:, -1].sum(axis=1)
    return fit_p(ill, stats.binom.pmf(np.arange(301), 300, stats.gamma(3, scale=0.2).cdf(0.25)))


def rates_that_read_totals(replicates):
    """Each patch's deaths are those of one pool, until a guard shuts them."""
    death = T("X ->", "total(X / 3) * 1.5", when="total(cumulative(death)) < 105")
    model = ej.Metapopulation(ej.Model(["X"], {}, {"death": death}), 2)
    left = leap(model, {"X": 300}, [0, 0.18], replicates, record=["X"])["X"][:, -1].sum(axis=1)
    law = stats.binom(600, 1 - np.exp(-0.18))
    return fit_p(600 - left, np.append(law.pmf(np.arange(105)), law.sf(104)))


def _brief_stay(error):
    steps = {"in": T("X -> F", f"{error} * X"), "out": T("F ->", "150 * F")}
    return ej.Model(["X", "F"], {}, steps)


def _still_there(time):
    """The chances that a member of X is still there, and that it is in F."""
    return np.exp(-time), (np.exp(-time) - np.exp(-150 * time)) / 149


def a_brief_stay(replicates, error=1.0):
    run = leap(_brief_stay(error), {"X": 400}, [0, 0.3], replicates)
    laws = [stats.binom.pmf(np.arange(401), 400, chance) for chance in _still_there(0.3)]
    return _together([fit_p(run[name][:, -1], law) for name, law in zip("XF", laws, strict=True)])


def extinction_after_brief_stays(replicates, error=1.0):
    stop = ej.When("X + F == 0", stop=True)
    run = leap(_brief_stay(error), {"X": 60}, [0, 40], replicates, interventions=[stop])
    return stats.kstest(run.stop_times, lambda time: (1 - sum(_still_there(time))) ** 60).pvalue


def a_small_count_that_drives_a_large_flow(replicates, error=1.0):
    def model(error):
        steps = {
            "wake": T("Asleep -> Awake", "20 * Asleep"),
            "sleep": T("Awake -> Asleep", "40 * Awake"),
            "prey": T("X ->", f"{error} * X * Awake"),
            "death": T("X ->", "X / 4"),
        }
        return ej.Model(["X", "Asleep", "Awake"], {}, steps)

    start, times = {"X": 300, "Asleep": 2}, [0, 0.8]
    truth = ej.master_equation(model(1.0), start, times)
    run = leap(model(error), start, times, replicates)
    return _together([fit_p(run[name][:, -1], truth.marginal(name)[-1]) for name in ("X", "Awake")])


def _same_totals(run, truth, names):
    totals = {name: run[name][:, -1].sum(axis=1) for name in names}
    return _together([fit_p(totals[name], truth.marginal(name)[-1]) for name in names])


def a_cap_at_its_threshold(replicates, error=1.0):
    """The patches together are one pool, whichever of them a patient is moved to."""

    def model(beds, error):
        steps = {
            "admission": T("X -> H", "X / 2", when=f"{beds} < 6"),
            "discharge": T("H ->", f"{error} * 10 * H"),
            "death": T("X ->", "X / 4"),
        }
        return ej.Model(["X", "H"], {}, steps)

    truth = ej.master_equation(model("H", 1.0), {"X": 300}, [0, 0.6])
    pool = ej.Metapopulation(model("total(H)", error), 3, moves={"H": np.eye(3, k=1) * 4})
    run = leap(pool, {"X": [150, 100, 50]}, [0, 0.6], replicates)
    return _same_totals(run, truth, "XH")


def infections_that_a_total_shuts(replicates, error=1.0):
    """Two patches of one size that mix evenly are one pool."""
    pool = {"infection": T("S -> I", "S * I / 25", when="I < 40"), "recovery": T("I -> R", "I")}
    truth = ej.master_equation(ej.Model(list("SIR"), {}, pool), {"S": 82, "I": 38}, [0, 0.8])
    steps = {
        "infection": ej.Infection("S -> I", "I", 2.4, when="total(I) < 40"),
        "recovery": T("I -> R", f"{error} * I"),
    }
    model = ej.Metapopulation(ej.Model(list("SIR"), {}, steps), 2, contacts=np.ones((2, 2)))
    run = leap(model, {"S": [52, 30], "I": [8, 30]}, [0, 0.8], replicates)
    return _same_totals(run, truth, "IR")


# "batch-leap" takes single events inside their leaps. `error` multiplies one of their rates.
WITH_SINGLE_EVENTS = [
    a_brief_stay,
    extinction_after_brief_stays,
    a_small_count_that_drives_a_large_flow,
    a_cap_at_its_threshold,
    infections_that_a_total_shuts,
]
LAWS = [
    *WITH_SINGLE_EVENTS,
    binomial_death,
    birth_death,
    seasonal_arrivals,
    final_sizes,
    rows_inside_a_leap,
    a_change_inside_a_leap,
    the_time_of_a_threshold,
    a_guard_and_a_curved_rate,
    patches_with_contacts,
    patches_with_visits,
    patches_with_moves,
    gamma_stages_that_move,
    rates_that_read_totals,
]


def _against_direct(simulate, replicates):
    ours = simulate(method=_TRIED[-1], replicates=replicates, seed=1)
    theirs = simulate(method="direct", replicates=replicates, seed=2)
    return _same_moments(ours.astype(float), theirs.astype(float))


def towns(name, replicates):
    """Open towns with seasons, of which one is empty. The direct method never forms their force."""
    case = replace(TOWNS[name], initial=8 * TOWNS[name].initial)
    return _against_direct(lambda **how: case.ours([0, 0.5], **how)[:, -1], replicates)


def two_axes(name, replicates):
    case = replace(COUNTRIES[name], initial=4 * COUNTRIES[name].initial)
    return _against_direct(lambda **how: case.ours([0, 0.5], **how)[:, -1], replicates)


COUPLED = [
    *((towns, name) for name in TOWNS),
    *((two_axes, name) for name in COUNTRIES),
]
