"""An unfinished fit goes on by the same call, and never with work that has another meaning."""

import json
import warnings
import zipfile
from pathlib import Path

import pytest

import epijump as ej
from epijump._fit.bayes import simulations
from epijump._fit.jobs import task_log
from epijump._fit.likelihood.functions import LikelihoodFunction
from epijump._fit.mle import log_likelihood
from support.posteriors import arrivals
from support.unfinished_fits import JOBS, numbers, stop

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

# Their numbers are no longer those of the release.
CHANGED = ["fit with blocks", "profile with blocks", "fit by the ODE with a Binomial"]
LATER = ["pmcmc of a live epidemic", "nuts", "laplace"]  # than that release


def released(name, folder, version=2):
    """The path of the file that the release left, and the numbers with which it finished."""
    with zipfile.ZipFile(Path(__file__).with_name(f"unfinished_fits_{version}.zip")) as archive:
        path = Path(archive.extract(f"{name}.h5", folder))
        return path, json.loads(archive.read("expected.json"))[name]


def finished(name, path):
    """The numbers, and whether the work was done again."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = numbers(JOBS[name][0](out=path))
    return found, any("done again" in str(warning.message) for warning in caught)


def correct_the_numbers(monkeypatch):
    """Stands for a later build, whose likelihoods and simulations differ a little."""
    run, simulate = LikelihoodFunction.evaluate, simulations.simulate_at

    def corrected(self, point, *arguments, **settings):
        passed = run(self, point, *arguments, **settings)
        return passed._replace(terms=passed.terms * 1.01)

    monkeypatch.setattr(LikelihoodFunction, "evaluate", corrected)
    monkeypatch.setattr(task_log, "version", lambda: ("9.9", "1234567"))
    monkeypatch.setattr(
        simulations, "simulate_at", lambda problem, at, *rest: simulate(problem, at * 1.05, *rest)
    )


@pytest.mark.parametrize(
    ("name", "version"),
    [(name, 3) for name in JOBS] + [(name, 2) for name in JOBS if name not in CHANGED + LATER],
)
def test_an_archived_file_is_finished_as_its_release_did(name, version, tmp_path):
    path, expected = released(name, tmp_path, version)
    assert finished(name, path) == (pytest.approx(expected, rel=1e-9, nan_ok=True), False)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("name", CHANGED)
def test_a_file_whose_numbers_have_changed_is_finished_as_a_new_call_is(name, tmp_path):
    path, _ = released(name, tmp_path)
    assert finished(name, path) == (finished(name, None)[0], True)


@pytest.mark.parametrize("source", ["the release", "this build"])
@pytest.mark.parametrize("name", ["likelihood", "fit", "pmcmc in warm-up", "pmcmc", "abc"])
def test_work_with_other_numbers_is_kept_aside_and_done_again(name, source, tmp_path, monkeypatch):
    path = tmp_path / f"{name}.h5"
    released(name, tmp_path) if source == "the release" else stop(name, path)
    before = path.read_bytes()
    correct_the_numbers(monkeypatch)
    assert finished(name, path) == (finished(name, None)[0], True)
    assert Path(f"{path}.old").read_bytes() == before


def test_another_build_with_the_same_numbers_repeats_one_task(tmp_path, monkeypatch):
    path, run, seeds = tmp_path / "work.h5", LikelihoodFunction.evaluate, []
    stop("likelihood", path)
    monkeypatch.setattr(task_log, "version", lambda: ("9.9", "1234567"))
    monkeypatch.setattr(
        LikelihoodFunction, "evaluate", lambda *given: seeds.append(given[3]) or run(*given)
    )
    assert finished("likelihood", path) == finished("likelihood", None)
    assert seeds[:2] == seeds[-2:]  # the third filter again, and the fourth
    assert len(seeds) == 2 + 4


def test_a_task_with_other_arguments_is_refused(tmp_path, monkeypatch):
    path = tmp_path / "work.h5"
    stop("likelihood", path)
    before = path.read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(log_likelihood, "seed_for", lambda seed, number: number)
        with pytest.raises(ValueError, match="task 1 in .* is not the one"):
            finished("likelihood", path)
    assert path.read_bytes() == before
    assert finished("likelihood", path) == finished("likelihood", None)


def test_a_chain_is_not_resumed_under_another_likelihood(monkeypatch):
    settings = {"chains": 1, "warmup": 10, "particles": 8}
    short = arrivals(draws=10, **settings)
    correct_the_numbers(monkeypatch)
    with pytest.warns(UserWarning, match="done again"):
        longer = short.resume(20)
    assert numbers(longer) == numbers(arrivals(draws=20, **settings))


def test_fewer_draws_leave_the_file_as_it_is(tmp_path):
    path = tmp_path / "post.h5"
    settings = {"chains": 1, "warmup": 10, "particles": 8, "out": path}
    many = arrivals(draws=50, **settings)
    before = path.read_bytes()
    assert (arrivals(draws=10, **settings)["r"] == many["r"][:, :10]).all()
    assert path.read_bytes() == before
    assert ej.load(path).draws == 50


# On the data, whose largest report is at time 2, it agrees with the job's own.
OTHER_SUMMARY = {"summary": lambda table: table["seen"].loc[2]}


def test_abc_refuses_another_summary_that_agrees_on_the_data(tmp_path):
    path, call = tmp_path / "abc.h5", JOBS["abc with a summary"][0]
    found = call(out=path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match="another summary"):
        call(out=path, **OTHER_SUMMARY)
    with pytest.raises(ValueError, match="another summary"):
        found.resume(**OTHER_SUMMARY)
    assert path.read_bytes() == before


def test_abc_of_format_2_is_done_again_for_another_summary(tmp_path):
    path, call = released("abc with a summary", tmp_path)[0], JOBS["abc with a summary"][0]
    with pytest.warns(UserWarning, match="or with another summary"):
        found = call(out=path, **OTHER_SUMMARY)
    assert numbers(found) == numbers(call(**OTHER_SUMMARY))
