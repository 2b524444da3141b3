"""Observations disturb nothing, and do not show where a run was resumed."""

import numpy as np
import pytest

import epijump as ej
from support import zoo

COUNTRY = zoo.observed(zoo.country(visits=zoo.VISITS), zoo.REPORTS)
START = {"S": 90, "I": 4}
TIMES = [0, 2, 4, 6, 8]
RECORDS = [
    None,
    {"variables": ["I", "cases", "national"], "patches": {"region": [2, 0], "age": ["old"]}},
    ["regional"],
]


def simulate(times=TIMES, **changes):
    return ej.simulate(COUNTRY, START, times, seed=5, replicates=3, threads=1, **changes)


def assert_same_reports(run, whole):
    rows = np.searchsorted(whole.times, run.times)
    np.testing.assert_array_equal(whole.times[rows], run.times)
    assert run.observations
    for name in run.observations:
        np.testing.assert_array_equal(run[name], whole[name][:, rows], name, strict=True)


@pytest.mark.parametrize("case", zoo.ALL)
def test_observations_change_no_other_number(case):
    model, initial, arguments = zoo.ALL[case]
    plain = zoo.run(case, [0, 3, 8], replicates=2, threads=1)
    count, firings = plain.compartments[1], plain.transitions[0]
    formula = f"total({count} + {firings}) + N + t"
    if plain.method != "tau":  # whose steps allow for every counter
        formula += f" + cumulative({firings})"
    model = zoo.observed(model, {"y": ej.Normal(formula, 1)})
    run = ej.simulate(model, initial, [0, 3, 8], seed=7, replicates=2, threads=1, **arguments)
    assert run.method == plain.method
    shown = zoo.arrays(run)
    for name, values in zoo.arrays(plain).items():
        if name not in plain.observations:
            np.testing.assert_allclose(shown[name], values, rtol=1e-12 * (name == "n_events"))


@pytest.mark.parametrize("record", RECORDS)
@pytest.mark.parametrize("append", [True, False])
@pytest.mark.parametrize(
    ("at", "times"), [(None, [4, 6, 8]), (None, [6, 8]), (2, [2, 4, 6]), (2, [4, 6]), (3, [4, 6])]
)
def test_resuming_is_invisible(record, append, at, times):
    first = simulate(TIMES[:3], record=record)
    assert_same_reports(first.resume(times, at=at, append=append), simulate(record=record))


@pytest.mark.parametrize(("record", "append"), [(RECORDS[0], False), (RECORDS[1], True)])
def test_branches_of_branches(record, append, tmp_path):
    run, whole = simulate(record=record), simulate(record=record)
    for at in 2.5, 3, 3, 3.5, 1, 5, 4:
        run.resume([time for time in TIMES if time > at], at=at, append=append).save(tmp_path / "a")
        run = ej.load(tmp_path / "a")
        assert_same_reports(run, whole)


@pytest.mark.parametrize("record", RECORDS[:2])
@pytest.mark.parametrize("at", [2.5, 3])
def test_a_branch_may_add_a_row(record, at):
    run = simulate(record=record).resume([4, 6], at=2.5).resume([at, 4, 6], at=at)
    whole = simulate([0, 2, at, 4, 6], record=record)
    assert_same_reports(run, whole)
    assert_same_reports(run.resume([4, 6], at=at), whole)
    assert_same_reports(run.resume([4, 6], at=3.5), whole)


def test_a_row_that_append_left_out_still_ends_an_interval():
    last = simulate(TIMES[:4]).resume([8], append=False)
    for at, times in (6, [6, 8]), (6, [8]), (4, [6, 8]), (5, [6, 8]):
        assert_same_reports(last.resume(times, at=at), simulate())


@pytest.mark.parametrize(
    "options",
    [
        *({"method": name} for name in ("next-reaction", "batch-leap", "tau")),
        *({"method": name, "dt": 0.25} for name in ("binomial", "sde")),
    ],
    ids=lambda options: options["method"],
)
def test_every_method_resumes(options):
    whole, first = simulate(**options), simulate(TIMES[:3], **options)
    assert_same_reports(first.resume([6, 8]), whole)
    assert_same_reports(whole.resume([4, 6, 8], at=2), whole)
    if options["method"] != "tau":  # a stop between rows changes its steps
        assert_same_reports(whole.resume([4, 6, 8], at=3), whole)


def test_an_ode_resumes_to_its_tolerance():
    whole = simulate(method="ode")
    for run in whole.resume([4, 6, 8], at=3), simulate(TIMES[:3], method="ode").resume([6, 8]):
        for name in whole.observations:
            np.testing.assert_allclose(run[name], whole[name], atol=1e-6)
    plain = ej.simulate(zoo.country(visits=zoo.VISITS), START, TIMES, method="ode")
    np.testing.assert_array_equal(whole["I"][:1], plain["I"])


def test_a_pairing_resumes(tmp_path):
    model = ej.Pairing(dt=0.25, observations={"cases": ej.Binomial("infection", 0.5)})
    whole = ej.simulate(model, zoo.START, TIMES, seed=1, replicates=3)
    whole.save(tmp_path / "run.h5")
    assert ej.load(tmp_path / "run.h5").model == model
    assert_same_reports(ej.load(tmp_path / "run.h5").resume([4, 6, 8], at=3), whole)


@pytest.mark.parametrize("append", [True, False])
def test_the_shared_row_keeps_its_report(append):
    first = simulate(TIMES[:3])
    changes = {"parameters": {"gamma": 0.9}, "interventions": [ej.At(4, {"I": "I + 500"})]}
    later = first.resume([4, 6], append=append, **changes)
    for name in first.observations:
        np.testing.assert_array_equal(later[name][:, -2], first[name][:, -1])
    assert (later["I"][:, -2] >= 500).all()


def test_reports_alone_show_that_a_replay_differs():
    run = simulate(record="national")
    run["national"][1, 1] += 1
    with pytest.raises(ValueError, match="the replay of replicate 1 differs"):
        run.resume([6], at=4)
