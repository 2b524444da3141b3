"""A fit and a profile depend on the seed alone, wherever they run and however they are stopped."""

import multiprocessing
import signal
from concurrent.futures import ProcessPoolExecutor
from types import SimpleNamespace

import pandas as pd
import pytest

import epijump as ej
from epijump._fit.likelihood.functions import ParticleFilter
from epijump._store import fit_file

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

MODEL = ej.Model(
    ["X"],
    {"r": 10, "mu": 1},
    {"arrival": ej.Transition("-> X", "r"), "death": ej.Transition("X ->", "mu * X")},
    observations={"seen": ej.Poisson("X + 0.1")},
)
DATA = pd.DataFrame({"seen": [7, 15, 14, 21]}, index=[1, 2, 3, 5])
UNKNOWN = {"r": ej.Uniform(1, 40), "mu": ej.Uniform(0.05, 2)}


def fit(**arguments):
    small = {"start": 0, "seed": 2, "starts": 3, "particles": 70, "iterations": 3, "threads": 1}
    return ej.fit(MODEL, {}, DATA, UNKNOWN, **small | arguments)


def profile(best, **arguments):
    return best.profile("r", **{"points": 6, "threads": 1} | arguments)


@pytest.fixture(scope="module")
def best():
    return fit()


def assert_same(ours, theirs):
    table = "starts" if hasattr(ours, "starts") else "points"
    pd.testing.assert_frame_equal(getattr(ours, table), getattr(theirs, table), check_exact=True)
    assert repr(ours) == repr(theirs)
    if table == "starts":
        assert ours.log_likelihood.value == theirs.log_likelihood.value


@pytest.mark.threaded
def test_threads(best):
    assert_same(fit(threads=2), best)
    assert_same(profile(best, threads=3), profile(best))
    assert fit(seed=3).parameters != best.parameters


def test_an_executor(best):
    with ProcessPoolExecutor(2) as pool:
        assert_same(fit(executor=pool), best)
        assert_same(profile(best, executor=pool), profile(best))


@pytest.mark.threaded
def test_dask(best):
    distributed = pytest.importorskip("distributed")
    settings = {"processes": False, "n_workers": 1, "host": "127.0.0.1", "protocol": "tcp"}
    with (
        distributed.LocalCluster(
            **settings, dashboard_address="127.0.0.1:0", silence_logs=50
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert_same(fit(executor=client), best)


def test_files(best, tmp_path):
    best.save(tmp_path / "fit.h5")
    loaded = ej.load(tmp_path / "fit.h5")
    assert_same(loaded, best)
    profile(loaded).save(tmp_path / "profile.h5")
    assert_same(ej.load(tmp_path / "profile.h5"), profile(best))
    assert_same(fit(out=tmp_path / "fit.h5", seed=None), best)
    with pytest.raises(ValueError, match="holds other work, which differs in: starts"):
        fit(out=tmp_path / "fit.h5", starts=4)
    with pytest.raises(ValueError, match="holds other work, which differs in: kind"):
        profile(best, out=tmp_path / "fit.h5")


@pytest.fixture
def walks(monkeypatch):
    """Counts the iterations, and raises the `signal` in the one that `stop` names."""
    seen, walk = {"count": 0, "stop": None, "signal": signal.SIGINT}, ParticleFilter.walk

    def counted(*arguments):
        seen["count"] += 1
        if seen["count"] == seen["stop"]:
            signal.raise_signal(seen["signal"])
        return walk(*arguments)

    monkeypatch.setattr(ParticleFilter, "walk", counted)
    return seen


@pytest.mark.parametrize("kind", ["fit", "profile"])
def test_a_kill(kind, best, tmp_path, walks, monkeypatch):
    out, work = tmp_path / "out.h5", fit if kind == "fit" else lambda **more: profile(best, **more)
    monkeypatch.setattr(fit_file, "time", SimpleNamespace(monotonic=lambda: 0))
    monkeypatch.setattr(fit_file, "_LEAST_SECONDS_BETWEEN_WRITES", 0)
    walks.update(stop=14, signal=signal.SIGKILL)
    killed = multiprocessing.get_context("fork").Process(target=work, kwargs={"out": out})
    killed.start()
    killed.join()
    assert killed.exitcode == -signal.SIGKILL
    walks["stop"] = None
    with pytest.raises(Exception, match="has not finished; run the same call again"):
        ej.load(out)
    whole, needed = work(), walks["count"]
    monkeypatch.setattr(fit_file, "_LEAST_SECONDS_BETWEEN_WRITES", 1)
    assert_same(work(out=out), whole)
    assert walks["count"] == 2 * needed - 12
    assert_same(ej.load(out), whole)


def test_ctrl_c(best, tmp_path, walks):
    walks["stop"] = 11
    with pytest.raises(KeyboardInterrupt):
        fit(out=tmp_path / "out.h5")
    assert_same(fit(out=tmp_path / "out.h5"), best)


def test_progress(best, capsys):
    fit(progress=True)
    assert "9/9 rounds" in capsys.readouterr().err
    profile(best, progress=True)
    assert "12/12 points" in capsys.readouterr().err
