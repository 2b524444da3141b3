"""method="binomial", against closed forms and a plain NumPy version."""

import numpy as np
import pytest
from scipy import stats

import epijump as ej
from epijump import Transition as T
from epijump._cli.main import main
from support import binomial as plain
from support import zoo
from support.stats import assert_distribution, assert_mean, assert_same_moments, assert_variance


def run(model, initial, times, dt, replicates=20_000, **arguments):
    arguments = {"method": "binomial", "dt": dt, "replicates": replicates, "seed": 1, **arguments}
    return ej.simulate(model, initial, times, **arguments)


def model_of(names, *transitions, **parameters):
    return ej.Model(list(names), parameters, {f"k{i}": each for i, each in enumerate(transitions)})


def poisson(mean):
    return stats.poisson.pmf(np.arange(int(3 * mean) + 30), mean)


def binomial(trials, probability):
    return stats.binom.pmf(np.arange(trials + 1), trials, probability)


def test_exits_compete():
    model = model_of("XAB", T("X -> A", "X"), T("X -> B", "2 * X"))
    result = run(model, {"X": 1000}, [0, 1], 1, 100_000)
    first, second = result["A"][:, 1], result["B"][:, 1]
    assert_mean(first, 316.74)
    assert_mean(second, 633.48)
    assert_distribution(first, binomial(1000, -np.expm1(-3) / 3))
    assert_distribution(first + second, binomial(1000, -np.expm1(-3)))
    assert (result["X"][:, 1] + first + second == 1000).all()


@pytest.mark.parametrize("members", [3, 200, 10**6, 2**53 - 1])
@pytest.mark.parametrize("rate", [1e-13, 0.01, 0.13, 4])
def test_a_step_keeps_its_digits(members, rate):
    gone = run(model_of("XY", T("X -> Y", f"{rate} * X")), {"X": members}, [0, 1], 1)["Y"][:, 1]
    chance = -np.expm1(-rate)
    if members * chance < 1e-6:
        assert not gone.any()
        return
    assert_mean(gone - members * chance, 0)
    assert_variance(gone - members * chance, members * chance * (1 - chance))


@pytest.mark.parametrize("dt", [1, 0.3, 0.01])
def test_noise_leaves_the_same_share_whatever_the_step(dt):
    model = model_of("X", T("X ->", "X", noise=0.5))
    left = run(model, {"X": 10**9}, [0, 1], dt)["X"][:, 1] / 10**9
    assert_mean(left, 0.4096)
    assert stats.kstest(-np.log(left), stats.gamma(4, scale=0.25).cdf).pvalue > 1e-5


def test_noise_is_drawn_for_each_patch_and_transition():
    arrivals = [T(f"-> {name}", 20, noise="sigma") for name in "XY"]
    towns = ej.Metapopulation(model_of("XY", *arrivals, sigma=[0.5, 0.5, 0, 1e-200]), 4)
    result = run(towns, {}, [0, 2], 0.7)
    x, y = result["X"][:, 1], result["Y"][:, 1]
    assert_distribution(x[:, 0], stats.nbinom.pmf(np.arange(300), 8, 1 / 6))
    assert_distribution(x[:, 2:].ravel(), poisson(40))
    assert_mean((x[:, :1] - 40) * (np.c_[x[:, 1], y[:, 0]] - 40), 0)


@pytest.mark.parametrize("mean", [0.01, 3, 29.9, 30, 800])
def test_arrivals_are_poisson(mean):
    counts = run(model_of("X", T("-> X", mean)), {}, [0, 1], 1, 100_000)["X"][:, 1]
    assert_distribution(counts, poisson(mean))


def test_other_arrows_are_cut_to_what_the_exits_leave():
    model = model_of("XYZ", T("3 X -> X + Y", 4), T("X -> Z", "0.5 * X"), T("-> X", 50))
    pairs = run(model, {"X": 12}, [0, 1], 1)["Y"][:, 1]
    random = np.random.default_rng(1)
    room = np.maximum(random.binomial(12, np.exp(-0.5), 20_000) - 1, 0) // 2
    assert_same_moments(pairs, np.minimum(random.poisson(4, 20_000), room))

    both = model_of("ABC", T("A + B -> C", 1e6), T("A + B -> 2 B", 1e6))
    assert run(both, {"A": 9, "B": 4}, [0, 1], 1, 1)["B"][0, 1] == 5


def test_an_arrow_that_takes_nobody_does_not_compete():
    model = model_of("IV", T("I -> I + V", "3 * I"), T("I ->", "I"))
    result = run(model, {"I": 10}, [0, 1], 1)
    assert_distribution(result["V"][:, 1], poisson(30))
    assert_distribution(result["I"][:, 1], binomial(10, np.exp(-1)))


@pytest.mark.parametrize("members", [4, 5000])
def test_moves_compete_with_other_exits(members):
    rates = np.zeros((6, 6))
    rates[2] = [0.1, 0.5, 0, 0, 0.2, 0.3]
    rates[0, 1] = 9  # those who arrive cannot leave in the same step
    towns = ej.Metapopulation(model_of("XD", T("X -> D", "0.9 * X")), 6, moves={"X": rates})
    result = run(towns, {"X": {2: members}}, [0, 1], 1)
    for patch, rate in enumerate(rates[2]):
        chance = np.exp(-2) if patch == 2 else -np.expm1(-2) * rate / 2
        assert_distribution(result["X"][:, 1, patch], binomial(members, chance))
    assert ((result["X"] + result["D"]).sum(axis=2) == members).all()


def test_coupled_towns_agree_with_plain_numpy():
    contacts, times, dt = np.array([[2, 0.3, 0], [0.1, 1, 0.4], [0, 1, 3]]), [1, 2.2, 4, 7], 0.5
    births = ej.Series([0, 3.1, 8], [0, 40, 5], "linear")
    model = model_of(
        "SIR",
        ej.Infection("S -> I", "I", "1 + 0.5 * cos(t)", when="t < 5.2", noise=0.3),
        T("S ->", "0.05 * S"),
        T("I -> R", "0.7 * I"),
        T("-> S", "births"),
        births=births,
    )
    start = {"S": [900, 50, 4000], "I": [20, 0, 3], "R": [0, 0, 0]}
    result = run(ej.Metapopulation(model, 3, contacts=contacts), start, times, dt, 8000)

    random, rows = np.random.default_rng(2), []
    s, i, r = (np.tile(start[name], (8000, 1)) for name in "SIR")
    for t, length, recorded in plain.steps(times, dt):
        force = (1 + 0.5 * np.cos(t)) * (t < 5.2) * (i / (s + i + r)) @ contacts.T
        force *= plain.noise(random, 0.3, length, s.shape)
        infected, died = plain.exits(random, s, [force, 0.05], length)
        (recovered,) = plain.exits(random, i, [0.7], length)
        born = random.poisson(np.interp(t, births.times, births.values) * length, s.shape)
        s, i, r = s + born - infected - died, i + infected - recovered, r + recovered
        rows += [(s, i, r)] * int(recorded)
    for name, expected in zip("SIR", np.transpose(rows, (1, 2, 0, 3)), strict=True):
        assert_same_moments(result[name][:, 1:], expected)


def test_the_boarding_school_has_its_published_likelihood():
    """A bootstrap filter, with the forward algorithm's answer for steps of 1/12."""
    reports = [1, 6, 26, 73, 222, 293, 258, 236, 191, 124, 69, 26, 11, 4]
    random, particles = np.random.default_rng(1), 20_000
    state, total = {"S": np.full(particles, 762), "I": np.full(particles, 1)}, 0
    model = model_of("SI", T("S -> I", "1.9 * S * I / 763"), T("I ->", "0.5 * I"))
    for day, report in enumerate(reports):
        start = {name: ej.PerReplicate(each) for name, each in state.items()}
        result = run(model, start, [day, day + 1], 1 / 12, particles, seed=day)
        weights = stats.poisson.pmf(report, 0.95 * result["I"][:, 1] + 1e-6)
        total += np.log(weights.mean())
        chosen = random.choice(particles, particles, p=weights / weights.sum())
        state = {name: result[name][chosen, 1] for name in state}
    assert total == pytest.approx(-62.211007, abs=0.4)  # the filter's deviation is about 0.08


CLOCK = model_of("X", T("-> X", "1e12 * t"), unread=0)


def starts_times_lengths(times, dt, model=CLOCK, **arguments):
    return pytest.approx(run(model, {}, times, dt, 1, **arguments)["X"][0, -1] / 1e12, abs=1e-4)


def test_rows_and_interventions_cut_a_step_but_leave_the_grid():
    assert starts_times_lengths([1, 4], 2) == 1 * 2 + 3 * 1
    cut = 1 * 0.5 + 1.5 * 1.5 + 3 * 1
    assert starts_times_lengths([1, 1.5, 4], 2) == cut
    for each in (ej.At(1.5, {"unread": 1}), ej.When("t >= 1.5", {"unread": 1})):
        assert starts_times_lengths([1, 4], 2, interventions=[each]) == cut
    assert starts_times_lengths([1, 2, 4], 1e12) == 1 * 1 + 2 * 2


@pytest.mark.parametrize("replicates", [1, 9])
def test_the_end_of_a_measure_cuts_a_step(replicates):
    model = model_of("X", T("-> X", "1e12 * t * k"), k=1)
    for each in (ej.At(1, {"k": 2}, duration=0.5), ej.When("X == 0", {"k": 2}, duration=0.5)):
        result = run(model, {}, [1, 4], 2, replicates, interventions=[each], threads=1)
        assert result["X"][:, 1] / 1e12 == pytest.approx(2 * 0.5 + 1.5 * 1.5 + 3 * 1, abs=1e-4)


def test_series_and_comparisons_cut_no_step():
    series = ej.Series([0, 1.5, 2.5, 3.5], [1, 9, 2, 9])
    model = model_of("X", T("-> X", "1e12 * (k + (t > 1.2))"), k=series)
    idle = [ej.When("t > 1.7 and X < 0", stop=True), ej.When("t < 2.1"), ej.When("X < -t")]
    assert starts_times_lengths([1, 4], 2, model, interventions=idle) == 1 * 2 + 3 * 1


def test_a_knot_that_misses_the_grid_by_rounding_is_on_it():
    assert 3 * 0.3 < 0.9
    model = model_of("X", T("-> X", "1e12 * k"), k=ej.Series([0, 0.9], [0, 1]))
    assert starts_times_lengths([0, 1.2], 0.3, model) == 0.3
    assert starts_times_lengths([0, 3 * 0.3, 1.2], 0.3, model) == 0.3


def test_rows_on_the_grid_change_nothing():
    model, start = ej.models.sir(0.6, 0.2), zoo.CROWD
    fine = run(model, start, np.arange(201) / 10, 0.1, 3)
    np.testing.assert_array_equal(run(model, start, [0, 20], 0.1, 3)["I"], fine["I"][:, ::200])


def test_a_when_on_counts_fires_at_the_end_of_a_step():
    stop = ej.When("X > 1e6", stop=True)
    result = run(model_of("X", T("-> X", 1e6)), {}, [0, 5], 0.75, 3, interventions=[stop])
    assert result.stop_times.tolist() == [1.5] * 3


def test_a_resumed_run_keeps_its_grid_unless_dt_changes():
    first = run(CLOCK, {}, [0, 1], 4, 1)
    assert first.resume([6])["X"][0, -1] / 1e12 == pytest.approx(1 * 3 + 4 * 2, abs=1e-4)
    assert first.resume([6], dt=3)["X"][0, -1] / 1e12 == pytest.approx(1 * 3 + 4 * 2, abs=1e-4)
    assert first.resume([6], dt=2)["X"][0, -1] / 1e12 == pytest.approx(2 + 6 + 5, abs=1e-4)


NOISY = model_of("X", T("X ->", "X", noise="sigma"), sigma=0.5)


def test_the_ode_follows_the_mean_rate():
    assert ej.simulate(NOISY, {"X": 1}, [0, 1], method="ode")["X"][0, 1] == pytest.approx(1 / np.e)


@pytest.mark.parametrize("method", ["exact", "direct", "next-reaction", "tau", "sde", "dtmc"])
def test_other_methods_refuse_noise(method):
    with pytest.raises(ValueError, match=r"'k0' has noise.*binomial"):
        ej.simulate(NOISY, {"X": 9}, [0, 1], method=method)
    with pytest.raises(ValueError, match=r"'k0' has noise.*binomial"):
        run(NOISY, {"X": 9}, [0, 1], 1, 1).resume([2], method=method)


def test_refusals():
    with pytest.raises(ValueError, match=r"'k0' has noise.*binomial"):
        ej.master_equation(NOISY, {"X": 9}, [0, 1])
    with pytest.raises(ValueError, match="needs a step length"):
        run(NOISY, {"X": 9}, [0, 1], None)
    with pytest.raises(ValueError, match="no single events"):
        run(NOISY, {"X": 9}, [0, 1], 1, events=True)
    with pytest.raises(ValueError, match="noise must not be negative"):
        T("X ->", "X", noise=-1)
    with pytest.raises(ValueError, match="noise multiplies an ordinary rate"):
        T("X ->", delay=ej.Fixed(1), noise=1)
    with pytest.raises(ValueError, match=r"noise of transition 'k0'.*sigma"):
        model_of("X", T("X ->", "X", noise="sigma"))


@pytest.mark.parametrize("replicates", [1, 40])
@pytest.mark.parametrize(
    ("transition", "message"),
    [
        (T("X ->", "X / 99", noise="1 - t"), "'k0' has noise -1 at t = 2"),
        (T("-> X", "1 - t"), "'k0' has rate -1 at t = 2"),
        (T("X -> 2 X", "1e5 * X"), "'k0' makes the counts overflow"),
        (T("X -> X", 1e300), "'k0' makes the counts overflow"),
    ],
)
def test_a_run_that_turns_meaningless_says_so(transition, message, replicates):
    with pytest.raises(ej.SimulationError, match=message):
        run(model_of("X", transition), {"X": 9}, [0, 9], 1, replicates, threads=1)


def test_a_model_file_runs_on_the_command_line(tmp_path):
    (tmp_path / "noisy.toml").write_text("""
        compartments = ["S", "I"]
        parameters = { sigma = 0.2 }
        initial = { S = 500, I = 50 }
        [transitions]
        k0 = { arrow = "S -> I", infectious = "I", contact_rate = 2, noise = "sigma" }
        k1 = { arrow = "I ->", rate = "I", noise = 0.1 }
        [simulate]
        times = [0, 1, 2]
    """)
    out = tmp_path / "noisy.h5"
    options = ["--method", "binomial", "--dt", "0.3", "--seed", "1", "--out", str(out)]
    assert not main(["run", str(tmp_path / "noisy.toml"), *options])
    infection = ej.Infection("S -> I", "I", 2, noise="sigma")
    model = model_of("SI", infection, T("I ->", "I", noise=0.1), sigma=0.2)
    assert ej.load(out).model == model
    zoo.assert_identical(ej.load(out), run(model, {"S": 500, "I": 50}, [0, 1, 2], 0.3, 1))
