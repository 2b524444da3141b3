"""A posterior that is killed or interrupted loses little, and goes on to the same bits."""

import contextlib
import multiprocessing
import os
import signal

import numpy as np
import pytest

import epijump as ej
from epijump._store import fit_file
from support.posteriors import arrivals, quietly

JOBS = {
    "pmcmc": {"chains": 2, "warmup": 20, "draws": 100, "particles": 8},
    "abc": {"algorithm": "abc", "draws": 100, "budget": 1500},
}
pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork")


def signalled_while_writing(job, path, number, reached):
    """Writes at every chance, and is sent the signal once the file shows enough work."""
    write = fit_file.write_record

    def written(path, record, scratch):
        write(path, record, scratch)
        if reached(record.state):
            os.kill(os.getpid(), number)

    fit_file.write_record = written
    keep = fit_file.Journal.keep
    fit_file.Journal.keep = lambda self, state: (keep(self, state), self.flush())
    with contextlib.suppress(KeyboardInterrupt):
        quietly(arrivals, **JOBS[job], out=path)


def stopped(*arguments):
    child = multiprocessing.get_context("fork").Process(
        target=signalled_while_writing, args=arguments
    )
    child.start()
    child.join()
    return child.exitcode


@pytest.mark.parametrize("job", JOBS)
def test_a_killed_job_goes_on_to_the_same_bits(job, tmp_path):
    whole, path = quietly(arrivals, **JOBS[job]), tmp_path / "post.h5"
    early, late = (
        lambda state: ("positions" in state and state["positions"].shape[1] > 3) or "last" in state,
        lambda state: state.get("draws") or state.get("simulations", 0) > 500,
    )
    assert stopped(job, path, signal.SIGKILL, early) == -signal.SIGKILL
    if job == "pmcmc":
        with pytest.raises(ValueError, match="warm-up"):
            ej.load(path)
    assert stopped(job, path, signal.SIGKILL, late) == -signal.SIGKILL
    partial = ej.load(path)
    assert "unfinished" in repr(partial)
    assert np.array_equal(quietly(partial.resume, threads=1)["r"], whole["r"])
    assert np.array_equal(quietly(arrivals, **JOBS[job], out=path)["r"], whole["r"])
    assert repr(ej.load(path)) == repr(whole)


@pytest.mark.threaded
def test_ctrl_c_stops_chains_on_threads():
    def interrupt(*_):
        raise KeyboardInterrupt

    before = signal.signal(signal.SIGVTALRM, interrupt)
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.3)
    try:
        with pytest.raises(KeyboardInterrupt):
            arrivals(particles=10**6, threads=2)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)
