"""Reproduction numbers and growth rates, against closed forms and simulated outbreaks."""

import pickle

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import epijump as ej
from epijump import Transition as T
from epijump._cli.main import main
from support.stats import Z, assert_mean, mean_z
from support.zoo import VISITS

ALL = {"S": 1000}
CATCH = ej.Infection("S -> I", "I", 0.6)
RECOVER = T("I -> R", "I / 5")
MIXING = np.array([[3, 1, 0.2], [0.5, 2, 1], [0, 1.5, 1]])
SIZES = np.array([500.0, 2000, 900])


def model(*steps, parameters=None, **definitions):
    words = (word for each in steps for word in each.arrow.split() if word.isalpha())
    transitions = {f"step {n}": each for n, each in enumerate(steps)}
    return ej.Model(dict.fromkeys(words), parameters, transitions, definitions=definitions)


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


def root(function, low=-0.19):
    return optimize.brentq(function, low, 5, xtol=1e-13)


@pytest.mark.parametrize("beta", [0.9, 0.1, 0])
def test_seir_with_births_and_deaths(beta):
    found = ej.reproduction_number(ej.models.seir(beta, 0.5, 0.2, mu=0.05), {"S": 800, "R": 200})
    value = 0.8 * beta * 0.5 / 0.55 / 0.25
    rates = np.linalg.eigvals([[-0.55, 0.8 * beta], [0.5, -0.25]])
    assert found.infected == ("E", "I")
    assert (found.value, found.growth_rate) == pytest.approx((value, rates.max()), abs=1e-9)
    np.testing.assert_allclose(found.matrix, [[value, 0.8 * beta / 0.25], [0, 0]])
    assert pickle.loads(pickle.dumps(found)).value == found.value
    assert repr(found).startswith(f"Reproduction number {value:.4g}, growth rate")


@pytest.mark.parametrize(
    "infection",
    [
        CATCH,
        ej.Infection("S -> I", "I", 6, 0.2, susceptibility=0.5),
        T("S -> I", "0.6 * S * I / N"),
        T("S -> I", "0.6 * S * I / (S + I + R)"),
        T("S -> I", "S * force"),
        T("S + I -> 2 I", "0.6 * S * I / N"),
        T("S -> I", "S * (1 - exp(-0.6 * I / N))"),
        T("S -> I", "0.6 * S * max(0, I) / (1 + 3 * I) / N", when="I > 0"),
        T("S -> I", "where(I > 50, 0.6, 9) * S * I / N"),
        T("S -> I", "0.75 * (1 - R / N) * S * I / N"),
        T("S -> I", ej.SeasonalHazard("0.4 * S * I / N", 0.5)),
    ],
)
def test_ways_to_write_sirs(infection):
    sirs = model(infection, RECOVER, T("R -> S", "R / 90"), force="0.6 * I / N")
    found = ej.reproduction_number(sirs, {"S": 700, "I": 100, "R": 200})
    assert found.infected == ("I",)
    assert (found.value, found.growth_rate) == pytest.approx((2.1, 0.22))


STRUCTURES = {
    "hospital": (
        [CATCH, T("I -> H", "I / 10"), T("H -> R", "H"), RECOVER, T("S -> V", "S * H / N")],
        "I",
        2,
    ),
    "vector": (
        [T("S -> I", "S * W / 1000"), RECOVER, T("M -> W", "M * I / 500"), T("W -> M", "W / 2")],
        "IW",
        np.sqrt(2 * 5 * 100 / 500),
    ),
    "water": (
        [T("S -> I", "S * W / 1e4"), RECOVER, T("I -> I + W", "3 * I"), T("W ->", "W / 2")],
        "IW",
        3,
    ),
    "reinfection": (
        [
            *(T("S -> L", "S * I / N"), T("L -> I", "L * I / N"), T("L -> I", "L / 10")),
            *(T("L ->", "L / 10"), RECOVER),
        ],
        "LI",
        2.5,
    ),
    "relapse": ([CATCH, RECOVER, T("R -> I", "R"), T("R ->", "3 * R")], "IR", 4),
    "at birth": ([CATCH, RECOVER, T("-> I", "I / 10"), T("-> S", "S + R")], "I", 3.5),
    "triage": (
        [
            *(ej.Infection("S -> C", "I + A / 2", 0.6), T("C -> I", weight=1)),
            *(T("C -> A", weight="3 * C"), RECOVER, T("A -> R", "A / 4")),
            T("C -> R", weight=9, when="S < 5"),
        ],
        "CIA",
        0.6 * (5 / 4 + 3 / 4 * 2),
    ),
    "branching": ([T("I -> 2 I", "I"), RECOVER, T("S ->", "S")], "I", 5),
    "no recovery": ([CATCH], "I", np.inf),
    "no way out": ([CATCH, T("I -> A", "I"), T("A -> I", "A")], "IA", np.inf),
}


@pytest.mark.parametrize("name", STRUCTURES)
def test_structures(name):
    steps, infected, value = STRUCTURES[name]
    start = {**ALL, "M": 100} if name == "vector" else ALL
    found = ej.reproduction_number(model(*steps), start)
    assert ("".join(found.infected), found.value) == (infected, pytest.approx(value))
    # The mean of a few cases follows the ODE.
    if name != "triage":
        options = {"method": "ode", "rtol": 1e-10, "atol": 1e-60}
        still = [each for each in steps if each.arrow not in ("-> S", "S ->")]
        start = {key: start[key] for key in start if key in model(*still).compartments}
        cases = ej.simulate(model(*still), {**start, "I": 1e-40}, [0, 60, 61], **options)["I"][0]
        assert found.growth_rate == pytest.approx(np.log(cases[2] / cases[1]), rel=1e-5)


@pytest.mark.parametrize("beta", [0.6, 0.1])
def test_gamma_stages(beta):
    stages = [T("E -> I", delay=ej.Gamma(3, 0.7)), T("I -> R", delay=ej.Gamma(4, "d / 4"))]
    seir = model(ej.Infection("S -> E", "I", beta), *stages, parameters={"d": 1})
    found = ej.reproduction_number(seir, ALL, parameters={"d": 5})
    # Wearing, Rohani and Keeling (2005).
    rate = root(lambda r: beta * (1 - (1 + 1.25 * r) ** -4) / r / (1 + 0.7 * r) ** 3 - 1)
    assert (found.value, found.growth_rate) == pytest.approx((5 * beta, rate), rel=1e-9)


LAWS = [
    (ej.Fixed(4), lambda age: age < 4),
    (ej.Exponential(0.3), stats.expon(scale=1 / 0.3).sf),
    (ej.Gamma(0.4, 9), stats.gamma(0.4, scale=9).sf),
    (ej.Weibull(2, 5), stats.weibull_min(2, scale=5).sf),
    (ej.LogNormal(1.5, 0.5), stats.lognorm(0.5, scale=np.exp(1.5)).sf),
    (ej.Uniform(2, 7), stats.uniform(2, 5).sf),
    (ej.Empirical([7, 2, 4], [1, 2, 1]), lambda age: (2 * (age < 2) + (age < 4) + (age < 7)) / 4),
]


@pytest.mark.parametrize("first", range(len(LAWS)))
def test_delays_compete_with_each_other_and_with_rates(first):
    (law, survival), (rival, rival_survival) = LAWS[first], LAWS[first - 2]
    steps = [T("I -> R", delay=law), T("I -> R", delay=rival), T("I ->", "I / 20")]
    found = ej.reproduction_number(model(CATCH, *steps, T("I ->", delay=law, when="S < 1")), ALL)

    def offspring(r):
        def infectious(age):
            return 0.6 * survival(age) * rival_survival(age) * np.exp(-(r + 0.05) * age)

        return integrate.quad(infectious, 0, 200, points=[2, 4, 7, 30])[0]

    assert (offspring(0), offspring(found.growth_rate)) == pytest.approx((found.value, 1), rel=1e-7)


@pytest.mark.parametrize("moves", [None, {"I": MIXING / 9}])
def test_declines_under_delays(moves):
    def rate(beta, law):
        local = model(ej.Infection("S -> I", "I", beta), T("I ->", delay=law))
        return ej.reproduction_number(ej.Metapopulation(local, 3, moves=moves), ALL).growth_rate

    assert rate(0.3, ej.Gamma(1, 2)) == pytest.approx(-0.2)
    if moves is None:  # with moves, a rate this near the tail's takes seconds
        assert rate(0.01, ej.Gamma(1, 2)) == pytest.approx(-0.49)
        assert rate(0, ej.Gamma(3, 2)) == pytest.approx(-0.5)
    assert rate(0, ej.Fixed(3)) == -np.inf
    survival, r = stats.lognorm(0.3, scale=np.e).sf, rate(0.2, ej.LogNormal(1, 0.3))
    offspring = integrate.quad(lambda age: 0.2 * survival(age) * np.exp(-r * age), 0, 25)[0]
    assert offspring == pytest.approx(1)


def test_a_delay_that_leads_back():
    splitting = model(T("I -> 3 I", delay=ej.Fixed(2)), T("I ->", "I / 10"))
    found = ej.reproduction_number(splitting, {}, infected=["I"])
    assert found.growth_rate == pytest.approx(np.log(3) / 2 - 0.1)


def test_age_groups():
    gamma, immune = np.array([0.2, 0.3, 0.5]), np.array([0, 500, 100])
    sir = model(CATCH, T("I -> R", "gamma * I"), parameters={"gamma": gamma})
    ages = ej.Metapopulation(sir, 3, contacts=MIXING)
    found = ej.reproduction_number(ages, {"S": SIZES - immune, "R": immune})
    new = 0.6 * (SIZES - immune)[:, None] * MIXING / SIZES
    np.testing.assert_allclose(found.matrix, new / gamma)
    assert found.value == pytest.approx(radius(new / gamma))
    assert found.growth_rate == pytest.approx(np.linalg.eigvals(new - np.diag(gamma)).real.max())


@pytest.mark.parametrize("chance", [0.1, [0.1, 0.2, 0.05], MIXING / 10])
def test_visits_and_moves(chance):
    def towns(*stages):
        sir = model(
            ej.Infection("S -> I", "I + J", "k", chance), *stages, parameters={"k": [9, 2, 4]}
        )
        return ej.Metapopulation(sir, 3, visits=VISITS, moves=dict.fromkeys("IJ", MIXING / 7))

    chain = towns(T("I -> J", "I / 2"), T("J ->", "J / 2"))
    found = ej.reproduction_number(chain, {"S": SIZES})
    options = {"method": "ode", "rtol": 1e-10, "atol": 1e-60}
    cases = ej.simulate(chain, {"S": SIZES, "I": 1e-40}, [0, 40, 41], **options)["I"][0, :, 0]
    assert found.growth_rate == pytest.approx(np.log(cases[2] / cases[1]), rel=1e-5)
    assert found.value == pytest.approx(radius(found.matrix))
    # A clock goes along with its owner, as a stage does.
    clocked = towns(T("I ->", delay=ej.Gamma(2, 2)), T("J ->", "J"))
    same = ej.reproduction_number(clocked, {"S": SIZES})
    assert (same.value, same.growth_rate) == pytest.approx((found.value, found.growth_rate))


@pytest.mark.parametrize(
    "infection",
    [
        T("S -> I", "0.6 * S * (I / N + total(w * I) / total(N))"),
        T("S -> I", "0.6 * S * (I / N + total(total(w * I) / 3) / total(S + I + R))"),
        ej.Infection(
            "S -> I", "I + N * total(w * I) / total(N)", "0.6 / (1 + cumulative('step 0'))"
        ),
    ],
)
def test_infection_through_totals(infection):
    towns = ej.Metapopulation(model(infection, RECOVER, parameters={"w": [1, 2, 0]}), 3)
    found = ej.reproduction_number(towns, {"S": SIZES - 100, "I": 100})
    new = 0.6 * (SIZES - 100)[:, None] * (np.diag(1 / SIZES) + np.array([1, 2, 0]) / SIZES.sum())
    np.testing.assert_allclose(found.matrix, 5 * new)
    assert (found.value, found.growth_rate) == pytest.approx((5 * radius(new), radius(new) - 0.2))


def test_infection_through_the_total_of_one_axis():
    local = model(T("S -> I", "0.6 * S * total(I, 'age') / total(N, 'age')"), RECOVER)
    country = ej.Metapopulation(ej.Metapopulation(local, 3, axis="age"), 2, axis="region")
    found = ej.reproduction_number(country, {"S": np.array([SIZES, SIZES / 2])})
    within = 3 * np.outer(SIZES, np.ones(3)) / SIZES.sum()
    np.testing.assert_allclose(found.matrix, np.kron(np.eye(2), within))


def test_many_weakly_coupled_patches_of_which_one_is_empty():
    sir = model(
        ej.Infection("S -> I", "I", "k"), RECOVER, parameters={"k": np.linspace(1, 1.1, 150)}
    )
    towns = ej.Metapopulation(sir, 150, visits=ej.uniform_coupling(1e-6))
    found = ej.reproduction_number(towns, {"S": np.arange(150) * 10})
    assert found.value == pytest.approx(radius(found.matrix), rel=1e-9)


def test_the_simulated_early_growth():
    steps = [T("E -> I", delay=ej.LogNormal(0.5, 0.4)), T("I -> R", delay=ej.Weibull(2, 4))]
    seir = model(
        ej.Infection("S -> E", "I", 0.8), *steps, T("I -> R", "I / 10"), T("E ->", "E / 20")
    )
    start = {"S": 10**12, "E": 20}
    cases = ej.simulate(seir, start, [0, 16, 24], replicates=100, seed=1)["I"]
    excess = cases[:, 2] - cases[:, 1] * np.exp(8 * ej.reproduction_number(seir, start).growth_rate)
    assert abs(excess.mean()) < 4 * stats.sem(excess) < 0.03 * cases[:, 2].mean()


def test_time_formulas_and_chosen_compartments():
    sir = ej.models.sir(ej.Series(["2027-01-01", "2027-02-01"], [0.3, 0.2]), 0.1)
    found = ej.reproduction_number(sir, {"S": "100 * beta", "R": 20}, time="2027-02-15")
    assert float(found) == pytest.approx(1)
    with pytest.raises(TypeError, match="'beta' has dates.*time="):
        ej.reproduction_number(sir, ALL)
    strains = model(CATCH, RECOVER, ej.Infection("S -> J", "J", 0.4), T("J -> R", "J / 5"))
    start = {"S": 600, "I": 400}
    assert ej.reproduction_number(strains, start).value == pytest.approx(1.8)
    assert ej.reproduction_number(strains, start, infected=["J"]).value == pytest.approx(1.2)


@pytest.mark.parametrize(
    "beta", ["0.4 - t / 200", "b", ej.SeasonalHazard("0.2 * S * I / N", 0.5, period=160)]
)
def test_a_date_counts_from_the_start(beta):
    infection = ej.Infection("S -> I", "I", beta) if isinstance(beta, str) else T("S -> I", beta)
    level = ej.Series([0, 30], [0.4, 0.2]) if beta == "b" else 1
    sir = model(infection, RECOVER, parameters={"b": level})
    for time in ("2027-02-10", 40):
        found = ej.reproduction_number(sir, ALL, time=time, start="2027-01-01")
        assert found.value == pytest.approx(1)
    with pytest.warns(UserWarning, match="follows t.*start="):
        ej.reproduction_number(sir, ALL, time="2027-02-10")


@pytest.mark.parametrize(
    ("options", "times", "step"),
    [
        ({"method": "binomial", "dt": 0.5}, [0], 0.5),
        ({"method": "binomial", "dt": 0.1}, [0, 1, 2], 0.1),
        ({"method": "binomial", "dt": 2}, [0, 1, 2], 1),
        ({"method": "sde", "dt": 0.5}, [0, 1], 1e-12),
    ],
)
def test_a_step_lengthens_the_infectious_period(options, times, step):
    run = ej.simulate(ej.models.sir(0.48, 0.5), ALL, times, seed=1, **options)
    np.testing.assert_allclose(run.reproduction_number(), 0.48 * step / -np.expm1(-0.5 * step))
    assert run.resume([5], method="ode").reproduction_number()[0, -1] == pytest.approx(0.96)


@pytest.mark.parametrize(
    ("steps", "moves"),
    [
        ([T("I -> R", delay=ej.Gamma(3, 0.8)), T("I ->", "I / 4")], {"I": [[0, 0.7], [0.7, 0]]}),
        ([T("I -> R", "I / 2", noise=1.5), T("I -> J", "I / 3")], None),
        # A third of the susceptibles leave in each step, and are replaced.
        ([RECOVER, T("S -> R", "S / 2", noise=1), T("-> S", "1e9 / 3")], None),
    ],
)
def test_the_offspring_under_binomial_steps(steps, moves):
    def stepped(made, start, times, **options):
        infection = ej.Infection(f"S -> {made}", "I + J", "6e-10 * N")
        towns = ej.Metapopulation(model(infection, *steps, T("J ->", "J", noise=1)), 2, moves=moves)
        return ej.simulate(towns, start, times, method="binomial", dt=1, seed=1, **options)

    value = stepped("I", {"S": 10**9}, [0]).reproduction_number()[0, 0]
    # The new cases are set aside, so that only one generation is counted.
    run = stepped("New", {"S": 10**9, "I": 100}, [0, 60], replicates=1500)
    offspring = run.final_sizes("New") / 200
    assert_mean(offspring, value)
    assert mean_z(offspring, 1.05 * value) > Z


def test_few_neighbours_are_pointed_out(recwarn):
    sir, link = ej.models.sir(1, 0.2), np.roll(np.eye(50), 1, axis=1)
    ring = ej.Metapopulation(sir, 50, contacts=link + link.T)
    homes = ej.Metapopulation(sir, 50, contacts=ej.uniform_coupling(0.001, own=0.5))
    crowd = ej.Metapopulation(sir, 500, contacts=ej.uniform_coupling(0.001, own=0))
    village = ej.Metapopulation(sir, 2, visits=[[0.999, 0.001], [0.5, 0.5]])
    for fine, people in ((ring, 1000), (ring, 0.5), (crowd, 1), (village, [10**5, 20]), (sir, 1)):
        ej.reproduction_number(fine, {"S": people})
    ej.simulate(homes, {"S": 4}, [0], method="ode").reproduction_number()
    assert not recwarn
    for small, people in ((ring, 1), (homes, 4)):
        with pytest.warns(UserWarning, match="too high.*few people to infect"):
            ej.reproduction_number(small, {"S": people})
        with pytest.warns(UserWarning, match="too high.*few people to infect"):
            ej.simulate(small, {"S": people}, [0, 1]).reproduction_number()


@pytest.mark.parametrize(
    ("refused", "options", "message"),
    [
        (model(CATCH, RECOVER, T("-> I", 0.1)), {}, "no disease-free state: transition 'step 2'"),
        (model(CATCH, RECOVER, T("S -> I", "S / 1e6")), {}, "no disease-free state"),
        (model(ej.Infection("S -> I", "I + 1", 1), RECOVER), {}, "no disease-free state"),
        (model(T("S -> I", "S * (I + 1)"), RECOVER), {}, "no disease-free state"),
        (model(CATCH, T("S -> I", delay=ej.Fixed(1))), {}, "no disease-free state"),
        (model(T("S -> I", "S"), RECOVER), {}, "no disease-free state.*infected="),
        (model(T("S -> I", "S * I ** 0.9"), RECOVER), {}, "the rate inf for each case"),
        (model(CATCH, T("I -> R", 3)), {}, "does not slow down"),
        (model(CATCH), {"infected": ["i"]}, "did you mean 'I'"),
        (ej.models.sir(ej.PerReplicate([1, 2])), {}, "once for each value"),
        (ej.Pairing(), {}, "a Pairing has no next-generation matrix"),
    ],
)
def test_refusals(refused, options, message):
    with pytest.raises(ValueError, match=message):
        ej.reproduction_number(refused, ALL, **options)


def test_each_row_has_the_parameters_then_in_force(tmp_path):
    sir = ej.models.sir(ej.Series([0, 10], [0.9, 0.4], "linear"), ej.PerReplicate([0.1, 0.2]))
    acts = [ej.When("I > 60", {"gamma": "2 * gamma"}), ej.At(8, {"beta": "beta / 2"})]
    first = ej.simulate(
        sir, {"S": 990, "I": 10}, range(11), replicates=2, seed=1, interventions=acts
    )
    first.resume(range(10, 14), parameters={"beta": 1}).save(tmp_path / "run.h5")
    run, t = ej.load(tmp_path / "run.h5"), np.arange(14)
    beta = np.select([t < 8, t < 10], [0.9 - 0.05 * t, 0.25], 1)
    fired = run.intervention_times.query("intervention == 0").groupby("replicate")["time"]
    gamma = np.array([0.1 * (1 + n) * 2.0 ** np.searchsorted(times, t) for n, times in fired])
    expected = beta / gamma * run["S"] / 1000
    np.testing.assert_allclose(run.reproduction_number(), expected)
    np.testing.assert_allclose(run.select(1).reproduction_number(), expected[1:])


def test_rows_of_patches_with_delays():
    steps = [ej.Infection("S -> I", "I", "k * (2 + cos(t))"), T("I -> R", delay=ej.Gamma(2, "d"))]
    towns = ej.Metapopulation(model(*steps, parameters={"k": 0.2, "d": 2}), 3, visits=VISITS)
    acts = [ej.At(2.5, {"d": 1}, patches=[1])]
    run = ej.simulate(
        towns, {"S": SIZES, "I": 9}, range(5), replicates=2, seed=1, interventions=acts
    )
    for (replicate, t), value in np.ndenumerate(run.reproduction_number()):
        counts, d = {name: run[name][replicate, t] for name in "SIR"}, [2, 1 if t > 2 else 2, 2]
        alone = ej.reproduction_number(towns, counts, parameters={"d": d}, time=t)
        assert value == pytest.approx(alone.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"record": ["S", "I"]}, "record= left"),
        ({"interventions": [ej.At(0.5, {"beta": "1 / S"})]}, "gave beta was not kept"),
    ],
)
def test_rows_that_do_not_tell(options, message):
    with pytest.raises(ValueError, match=message):
        ej.simulate(ej.models.sir(), ALL, [0, 1], **options).reproduction_number()


@pytest.mark.parametrize(
    ("text", "printed"),
    [
        ('model = "sir"\nparameters = { beta = 0.5, gamma = 0.25 }', "number 2, growth rate 0.25"),
        ('compartments = ["S"]', "No reproduction number"),
    ],
)
def test_the_command_line(tmp_path, capsys, text, printed):
    (tmp_path / "m.toml").write_text(text + "\ninitial.S = 100")
    assert not main(["info", str(tmp_path / "m.toml")])
    assert printed in capsys.readouterr().out
