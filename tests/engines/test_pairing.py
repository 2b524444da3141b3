import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import epijump as ej
from support.pairing import INFECTIOUS, RECOVERED, literal_pairing
from support.stats import SMALLEST_P, Z, assert_mean, assert_same_moments, two_sample_z
from support.zoo import assert_identical

START = {"S": 55, "I": 5}
SPREAD = np.linspace(0.05, 0.95, 60)
SOURCES = {
    "mixture": ej.ScoreMixture((0.3, 0.7), 0.2, weight=0.4),
    "scipy": stats.beta(2, 3),
    "number": 0.5,
    "array": SPREAD,
    "sweep": ej.PerReplicate(np.outer([1, 0.5, 0.7, 0.9], SPREAD)),
}
if hasattr(stats, "Uniform"):
    SOURCES["random variable"] = stats.Uniform(a=0.2, b=0.9)


def run(model, times=range(21), initial=START, **options):
    return ej.simulate(model, initial, times, **{"replicates": 4, "seed": 3, **options})


def test_the_table():
    """Mean and sd of 2000 runs of a literal NumPy version. Both sides have sampling error."""
    start = {"S": 995, "I": 5}
    result = run(ej.Pairing(dt=1 / 3), [0, 10, 30, 200], start, replicates=4000)
    table = [("I", 1, 31.6, 19.0), ("I", 2, 190.2, 42.9), ("R", 1, 20.0, 9.3)]
    for name, row, mean, sd in [*table, ("R", 2, 364.5, 126.5), ("R", 3, 838.4, 102.9)]:
        values = result[name][:, row]
        scale = Z * np.sqrt(1 / 2000 + 1 / 4000)
        assert abs(values.mean() - mean) < scale * sd
        assert abs(values.var() - sd**2) < scale * ((values - values.mean()) ** 2).std()
    assert result["I"][:, 3].mean() < 0.05


def outcomes(agents, infectious, score_factor=1):
    """I and R after each of the first steps: ours, and the literal version's."""
    scores, dt, replicates = np.linspace(0, 1, agents) ** 2 / 2.2, 2, 30_000
    random = np.random.default_rng(1)
    steps = literal_pairing(random, np.tile(scores, (replicates, 1)), infectious, 0.15, dt, 4)
    literal = [[(each == kind).sum(axis=1) for kind in (INFECTIOUS, RECOVERED)] for each in steps]
    model = ej.Pairing(scores * score_factor, recovery_rate=0.15, dt=dt)
    start = {"S": agents - infectious, "I": infectious}
    ours = run(model, np.arange(5) * dt, start, replicates=replicates, threads=1)
    return np.dstack([ours["I"], ours["R"]])[:, 1:], np.transpose(literal, (2, 0, 1))


@pytest.mark.parametrize(("agents", "infectious"), [(2, 1), (3, 1), (6, 3), (7, 4), (15, 2)])
def test_the_law_is_that_of_shuffling_everyone(agents, infectious):
    ours, literal = outcomes(agents, infectious)
    assert_same_moments(ours, literal)
    for step in range(4):
        cells = [each[:, step] @ [agents + 1, 1] for each in (ours, literal)]
        table = np.array([np.bincount(each, minlength=(agents + 1) ** 2) for each in cells])
        assert stats.chi2_contingency(table[:, table.sum(axis=0) > 20]).pvalue > SMALLEST_P


def test_scores_that_are_five_percent_wrong_are_noticed():
    assert two_sample_z(*outcomes(15, 2, score_factor=1.05)) > Z


def test_new_cases_neither_transmit_nor_recover_in_their_first_step():
    result = run(ej.Pairing(1, recovery_rate=1, dt=1), [0, 0.9, 1], {"S": 99, "I": 1})
    assert_array_equal(result["I"], 1)
    assert_array_equal(result["R"], [[0, 0, 1]] * 4)


def test_who_is_infected_follows_the_scores():
    scores = np.array([0, 0.2, 0.9, 1.0])
    model = ej.Pairing(scores, recovery_rate=0, dt=1)
    events = run(model, [0, 1], {"S": 3, "I": 1}, replicates=20_000, events=True, threads=1).events
    seen = np.zeros((20_000, 4, 4))
    seen[events["replicate"], events["infector"], events["agent"]] = 1
    assert_mean(seen, (scores[:, None] + scores) / 2 * (1 - np.eye(4)) / (4 * 3))


@pytest.mark.parametrize("source", SOURCES)
def test_threads_output_times_and_resuming_change_nothing(source, tmp_path):
    model = ej.Pairing(SOURCES[source], dt=0.3)
    whole = run(model, threads=1, events=True)
    assert_identical(whole, run(model, threads=3, events=True))
    assert_array_equal(run(model, [0, 0.4, 20])["R"][:, -1], whole["R"][:, -1])
    run(model, range(8), events=True).save(tmp_path / "run.h5")
    resumed = ej.load(tmp_path / "run.h5").resume(range(7, 21))
    assert_identical(whole, resumed)
    assert_allclose(resumed.agents(2), whole.agents(2), rtol=1e-14)


def test_the_agents_tell_the_same_story_as_the_counts():
    result = run(ej.Pairing(SPREAD, dt=0.25), events=True)
    agents = result.agents(1)
    assert_array_equal(agents["score"], SPREAD)
    for column, counts in (("infected_at", 55 - result["S"]), ("recovered_at", result["R"])):
        assert_array_equal([(agents[column] <= t).sum() for t in result.times], counts[1])
    cases = agents[agents["infector"] >= 0]
    infectors = agents.loc[cases["infector"]].set_index(cases.index)
    assert len(cases) > 10
    assert (infectors["infected_at"].fillna(0) < cases["infected_at"]).all()
    assert (infectors["recovered_at"].fillna(np.inf) >= cases["infected_at"]).all()
    assert not (cases["recovered_at"] <= cases["infected_at"]).any()


@pytest.mark.parametrize("source", ["mixture", "scipy"])
def test_each_replicate_draws_its_own_scores(source):
    result = run(ej.Pairing(SOURCES[source]), [0])
    assert not np.isin(result.agents(0)["score"], result.agents(1)["score"]).any()
    assert result.select(1).agents().equals(result.agents(1))


@pytest.mark.parametrize(("centres", "sd"), [((0.25, 0.6), 0.07), ((0, 0.9), 0.3), ((0, 1), 1.1)])
def test_the_mixture_is_of_truncated_normals(centres, sd):
    mixture = ej.ScoreMixture(centres, sd, weight=0.7)
    first, second = (stats.truncnorm(-c / sd, (1 - c) / sd, c, sd) for c in centres)
    scores = run(ej.Pairing(mixture), [0], {"S": 50_000}, replicates=1).agents()["score"]
    fit = stats.kstest(scores, lambda x: 0.7 * first.cdf(x) + 0.3 * second.cdf(x))
    assert fit.pvalue > SMALLEST_P
    assert mixture.mean == pytest.approx(0.7 * first.mean() + 0.3 * second.mean())
    assert ej.ScoreMixture(centres, sd, mean=mixture.mean).weight == pytest.approx(0.7)


def test_the_default_weight():
    assert ej.ScoreMixture().weight == pytest.approx(0.7756, abs=5e-5)


def test_interventions_move_agents_and_change_recovery():
    acts = [ej.At(2, {"S": "S - 40", "I": "I + 40"}), ej.At(4, {"recovery_rate": 0.2})]
    model = ej.Pairing(0, recovery_rate=0, dt=1)
    result = run(model, range(7), {"S": 60}, interventions=acts, replicates=3000, threads=1)
    assert_mean(result["I"], [0, 0, 40, 40, 40, 32, 25.6])


def test_when_stops_at_the_end_of_a_step():
    result = run(ej.Pairing(0.9, dt=0.25), interventions=[ej.When("I >= 12", stop=True)])
    assert (result["I"][:, -1] >= 12).all()
    assert not (result.stop_times % 0.25).any()


def test_resuming_with_another_step_and_rate():
    model = ej.Pairing(0, recovery_rate=0.5, dt=1)
    first = run(model, [0, 2], {"I": 64}, replicates=3000, threads=1)
    later = first.resume([3], dt=0.5, parameters={"recovery_rate": 1}, threads=1)
    assert_mean(later["I"], [64, 16, 4])


def test_a_million_agents():
    result = run(ej.Pairing(), [0, 200], {"S": 999_900, "I": 100}, replicates=1)
    assert 0.8e6 < result["R"][0, -1] < 0.9e6


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ej.ScoreMixture((0.32, 0.33), 0.2), r"cannot be reached.*from 0.34\d* to 0.35"),
        (lambda: ej.ScoreMixture(mean=0.3, weight=0.5), "not both"),
        (lambda: ej.ScoreMixture(weight=2.83), "between 0 and 1"),
        (lambda: ej.ScoreMixture((0.2, 1.5)), "centres must be"),
        (lambda: ej.ScoreMixture(sd=0), "sd must be above 0"),
        (lambda: ej.Pairing(dt=8), "recovery per step.*smaller dt"),
        (lambda: ej.Pairing(recovery_rate=-1), "recovery_rate must not be negative"),
        (lambda: ej.Pairing([0.1, -0.2]), "negative"),
        (lambda: ej.Pairing(np.ones((2, 60))), "PerReplicate"),
        (lambda: ej.Pairing(stats.beta), r"needs its parameters, as in beta\(a, b\)"),
        (lambda: run(ej.Pairing(0.5, dt=4)), "per step above 1.*dt=2"),
        (lambda: run(ej.Pairing(), parameters={"recovery_rate": 48}), "per step is 2.*dt=0.02"),
        (lambda: run(ej.Pairing(stats.norm())), "negative"),
        (lambda: run(ej.Pairing([0.1, 0.2])), "60 agents"),
        (lambda: run(ej.Pairing(), method="ode"), "cannot run a Pairing"),
        (lambda: run(ej.Pairing(), initial={"S": 10**12}), "at most"),
        (lambda: run(ej.Pairing(), interventions=[ej.At(1, {"I": "I + 1"})]), "number of agents"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ValueError, match=message):
        make()
