"""Contact layers and two axes, against the formulas written out."""

from dataclasses import replace

import numpy as np
import pytest

import epijump as ej
from support import stats, zoo
from support.two_axes import CASES, GAMMA, full, sir

EXACT = ("direct", "next-reaction", "local-direct", "local-next-reaction")
STEPPING = {"tau": {}, "sde": {"dt": 0.004}, "dtmc": {"dt": 2e-4}, "binomial": {"dt": 0.5}}
C = np.array([[3.0, 1.0], [1.0, 2.0]])
M = zoo.VISITS


def steady_cases():
    """Those infected go to R, so that the infectious and the sizes stay as they are."""
    return ej.Model(list("SIR"), {"beta": 1.0}, {"infection": ej.Infection("S -> R", "I", "beta")})


@pytest.mark.parametrize("method", [*EXACT, *STEPPING, "ode"])
@pytest.mark.parametrize("change", ["At", "Series", "resume"])
def test_a_layer_that_changes(method, change):
    layers = {"rest": [[0.5, 1], [1, 2]], "school": [[2.5, 0], [0, 0]]}
    model = ej.Metapopulation(steady_cases(), 2, contacts=layers)
    arguments = {"method": method, "seed": 1, "replicates": 1 if method == "ode" else 150}
    arguments |= STEPPING.get(method, {})
    if change == "At":
        arguments["interventions"] = [ej.At(1, {"school": 0})]
    elif change == "Series":
        arguments["parameters"] = {"school": ej.Series([0, 1], [1, 0])}
    run = ej.simulate(model, {"S": 900, "I": 100}, [0, 1, 2], **arguments)
    if change == "resume":
        run = run.resume([2], at=1, parameters={"school": 0})
    if method == "ode":
        np.testing.assert_allclose(run["R"][0, -1], [380.75, 406.07], atol=0.005)
    else:
        stats.assert_mean(run["R"][:, -1], [380.75, 406.07])


@pytest.mark.parametrize("name", CASES)
def test_the_ode_follows_the_formula(name):
    case = replace(CASES[name], leaving=0.1)
    times = [0, 0.3] if case.beta.size > 20 else [0, 1, 2]
    ours = case.ours(times, method="ode", rtol=1e-10)[0]
    np.testing.assert_allclose(ours, case.solve(times), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("name", ["visits", "inner visits", "contacts", "contacts the other way"])
@pytest.mark.filterwarnings("ignore:this reproduction number is too high")  # in such small patches
def test_the_reproduction_number_follows_the_formula(name):
    case = replace(CASES[name], leaving=0.2, initial=CASES[name].initial + 1)
    sizes, susceptible = case.initial.sum(axis=2), case.initial[..., 0]
    regions, ages = sizes.shape
    one_case = np.eye(sizes.size).reshape(-1, regions, ages)
    new = np.transpose([(susceptible * case.force(sizes, each, 0)).ravel() for each in one_case])
    arriving = np.kron(np.roll(np.eye(regions), 1, axis=0), np.eye(ages))
    leaving = (GAMMA + case.leaving) * np.eye(sizes.size) - case.leaving * arriving
    truth = np.abs(np.linalg.eigvals(new @ np.linalg.inv(leaving))).max()
    assert ej.reproduction_number(case.model(), case.start()).value == pytest.approx(truth)


@pytest.mark.parametrize("method", ["direct", "next-reaction", "tau"])
@pytest.mark.parametrize("name", CASES)
def test_escape_from_steady_cases_is_binomial(name, method):
    case = CASES[name]
    sizes, cases = case.initial.sum(axis=2), case.initial[..., 1]
    hazard = np.trapezoid([case.force(sizes, cases, t) for t in (0, 1.5, 3)], dx=1.5, axis=0)
    if case.regions:  # two straight weights multiply, for which Simpson's rule is exact
        hazard = (hazard * 4 - 1.5 * sum(case.force(sizes, cases, t) for t in (0, 3))) / 3
    left = case.ours([0, 3], steady_cases(), method=method, replicates=600, seed=2)[:, -1, ..., 0]
    chance, exposed = np.exp(-hazard), case.initial[..., 0]
    stats.assert_mean(left.sum(axis=2), (exposed * chance).sum(axis=1))
    stats.assert_mean(left.sum(axis=1), (exposed * chance).sum(axis=0))
    stats.assert_variance(left.sum(axis=(1, 2)), (exposed * chance * (1 - chance)).sum())


@pytest.mark.parametrize("name", ["visits", "inner visits", "contacts", "uniform visits"])
def test_exact_runs_follow_changing_crowds(name):
    """Leaping reads the true rates, and with so few people it takes one event at a time."""
    case = replace(CASES[name], leaving=0.6)
    case.initial = case.initial // 4 * (np.arange(len(case.initial)) % 3 < 2)[:, None, None]
    replicates = 2000 if case.beta.size < 20 else 400
    exact = case.ours([0, 2], replicates=2 * replicates, seed=3)[:, -1]
    stepped = case.ours([0, 2], method="tau", epsilon=0.005, replicates=replicates // 4, seed=4)
    stats.assert_same_moments(exact.sum(axis=1), stepped[:, -1].sum(axis=1))
    assert stats.two_sample_z(exact.sum(axis=2), stepped[:, -1].sum(axis=2)) < stats.Z


@pytest.mark.parametrize("name", ["visits", "contacts"])
def test_large_populations_follow_the_ode(name):
    case = replace(CASES[name], leaving=0.3, initial=CASES[name].initial * 30)
    stats.assert_mean(case.ours([0, 3], replicates=40, seed=5)[:, -1], case.solve([0, 3])[-1])


def nested_and_flat(kind):
    """Both have ageing and migration."""
    ageing, migration = np.array([[0, 0.3], [0, 0]]), M / 4
    moves = {"I": np.kron(np.eye(3), ageing) + np.kron(migration, np.eye(2))}
    local, inner, outer, flat = {
        "contacts": (sir(), {"contacts": C}, {"contacts": M}, {"contacts": np.kron(M, C)}),
        "inner": (sir(), {"contacts": C}, {}, {"contacts": np.kron(np.eye(3), C)}),
        "outer": (sir(), {}, {"contacts": M}, {"contacts": np.kron(M, np.eye(2))}),
        "visits": (sir(), {}, {"visits": M}, {"visits": np.kron(M, np.eye(2))}),
        "probability": (sir(probability=0.8), {}, {"visits": M}, {"visits": np.kron(M, np.eye(2))}),
        "inner probability": (
            sir(probability=0.8),
            {"visits": ej.uniform_coupling(0.3)},
            {},
            {"visits": np.kron(np.eye(3), full(ej.uniform_coupling(0.3), 2))},
        ),
        "none": (sir(), {}, {}, {}),
    }[kind]
    ages = ej.Metapopulation(local, 2, moves={"I": ageing}, axis="age", **inner)
    nested = ej.Metapopulation(ages, 3, moves={"I": migration}, axis="region", **outer)
    return nested, ej.Metapopulation(local, 6, moves=moves, **flat)


@pytest.mark.parametrize(
    "kind", ["contacts", "inner", "outer", "visits", "probability", "inner probability", "none"]
)
def test_two_axes_equal_the_kronecker_product(kind):
    nested, flat = nested_and_flat(kind)
    start = {"S": [1, 0, 0, 1, 1, 0], "I": [1, 0, 0, 0, 0, 0]}
    ours, truth = (ej.master_equation(each, start, [0, 2]) for each in (nested, flat))
    assert ours.states.shape[1:] == (3, 2, 3)
    means = [truth.mean("R", patch=patch)[-1] for patch in range(6)]
    np.testing.assert_allclose(ours.mean("R", patch=(1, 1))[-1], means[3], rtol=1e-7)
    np.testing.assert_allclose(ours.mean("R", patch={"age": 0})[-1], sum(means[::2]), rtol=1e-7)
    for method in EXACT[:2]:
        run = ej.simulate(nested, start, [0, 2], method=method, replicates=20_000, seed=6)
        stats.assert_mean(run["R"][:, -1].reshape(-1, 6), means)
    large = {"S": np.arange(6) * 100, "I": 5}
    ours, truth = (ej.simulate(each, large, [0, 3], method="ode")["I"] for each in (nested, flat))
    np.testing.assert_allclose(ours.reshape(truth.shape), truth, rtol=1e-5)


def test_a_weight_by_patch_scales_its_row_and_can_be_swept():
    model = ej.Metapopulation(steady_cases(), 2, contacts={"all": C})
    weights = np.array([[1, 0], [0.5, 2]])
    parameters = {"all": ej.PerReplicate(weights)}
    run = ej.simulate(
        model, {"S": 900, "I": 100}, [0, 1], method="ode", parameters=parameters, replicates=2
    )
    np.testing.assert_allclose(run["S"][:, 1], 900 * np.exp(-weights * C.sum(axis=1) / 10), 1e-5)


@pytest.mark.parametrize("method", EXACT)
def test_bounds_follow_rates_that_rise_from_nothing(method):
    """The contact rate reads counts, the susceptibles are born, and a shut layer is opened."""
    transitions = {
        "birth": ej.Transition("-> S", "2", when="S + R < 3"),
        "infection": ej.Infection("S -> R", "I", "beta * (R + 0.2) * (S > 1)", susceptibility="s"),
    }
    local = ej.Model(list("SIR"), {"beta": 2.0, "s": 0.1, "late": 0}, transitions)
    ages = ej.Metapopulation(local, 2, contacts={"early": C / 9, "late": C.T[::-1]})
    model = ej.Metapopulation(ages, ["a", "b"], visits=[[0.7, 0.3], [0.4, 0.6]], axis="region")
    acts = [ej.At(1, {"late": 1}, patches=[("b", 1)]), ej.At(1.5, {"s": 1}, patches=["a"])]
    start = {"I": {("a", 0): 2, ("b", 1): 1}, "R": {"b/0": 3}}
    truth = ej.master_equation(model, start, [0, 3], interventions=acts)
    run = ej.simulate(
        model, start, [0, 3], interventions=acts, method=method, replicates=6000, seed=7
    )
    means = [truth.mean("R", patch=patch)[-1] for patch in run.patches]
    stats.assert_mean(run["R"][:, -1].reshape(-1, 4), means)


@pytest.mark.parametrize("method", ["direct", "next-reaction", "tau", "ode"])
def test_a_weight_that_turns_negative_is_an_error(method):
    model = ej.Metapopulation(sir(), 2, contacts={"home": C, "school": C / 9})
    acts = [ej.At(0.1, {"school": -1})]
    with pytest.raises(ej.SimulationError, match=r"'infection'.*-1"):
        ej.simulate(model, {"S": 90, "I": 10}, [0, 1], interventions=acts, method=method, seed=1)


@pytest.mark.parametrize("method", ["direct", "tau"])
def test_the_last_susceptibles_among_billions_take_few_candidates(method):
    """Room for a share of the patch's size would cost a hundred million for each replicate."""
    model = ej.Metapopulation(steady_cases(), 2, contacts={"home": C / 4, "work": C / 4})
    start = {"S": 1000, "I": 10**10}
    run = ej.simulate(model, start, [0, 1], method=method, replicates=30, seed=1)
    hazards = C.sum(axis=1) / 2
    stats.assert_mean(run["S"][:, -1], 1000 * np.exp(-hazards))
    assert stats.mean_z(run["S"][:, -1], 1000 * np.exp(-1.05 * hazards)) > stats.Z


def test_a_layer_whose_name_has_another_job_is_pointed_out():
    sir, layer = ej.models.sir(), np.eye(2)
    ages = ej.Metapopulation(sir, 2, contacts={"work": layer}, axis="age")
    with pytest.warns(UserWarning, match="both axes have a layer 'work'"):
        ej.Metapopulation(ages, 2, contacts={"work": layer})
    for inner, name, reader in ((sir, "beta", "infection"), (ages, "gamma", "recovery")):
        with pytest.warns(UserWarning, match=f"layer '{name}'.*transition '{reader}' reads too"):
            ej.Metapopulation(inner, 2, contacts={name: layer})
