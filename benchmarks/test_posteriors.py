"""NUTS and Laplace's approximation with hundreds of unknowns, and NUTS beside NumPyro's."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import epijump as ej
import gradient_workloads as work
from epijump._fit.bayes.diagnostics import diagnose

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PEER_DRAWS = 100
_MEASURE_MEMORY = """
import resource, epijump, gradient_workloads
epijump.posterior(**gradient_workloads.regions({}), algorithm="nuts", seed=1, threads=2)
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def timed(benchmark, arguments, **options):
    """The posterior, and the seconds that it took by the clock and in the processor."""
    began = time.process_time()
    post = benchmark.pedantic(
        lambda: ej.posterior(**arguments, seed=1, progress=False, **options), rounds=1
    )
    return post, benchmark.stats.stats.min, time.process_time() - began


def all_draws(post):
    return np.dstack(
        [post.to_pandas().to_numpy().reshape(post.chains, post.draws, -1), post.innovations]
    )


def least_size(draws):
    return min(diagnose(scalar).ess_bulk for scalar in np.moveaxis(draws, 2, 0))


@pytest.mark.timeout(1200)
@pytest.mark.parametrize(("regions", "target"), [(10, 20), (23, 60)])
def test_time_to_mix(benchmark, report, regions, target):
    post, seconds, used = timed(benchmark, work.regions(regions), algorithm="nuts", threads=2)
    draws = all_draws(post)
    size = least_size(draws)
    assert size >= 400
    name = f"NUTS, {draws.shape[2]} unknowns, two cores"
    detail = (
        f"least effective size {size:.0f} in 4 x {post.draws} draws of "
        f"{post.gradients.mean():.0f} gradients; {used:.0f} processor seconds"
    )
    report(name, "seconds until mixed", seconds, detail, at_most=target)
    if regions > 10 and sys.platform == "linux":
        command = [sys.executable, "-c", _MEASURE_MEMORY.format(regions)]
        kilobytes = subprocess.run(
            command, cwd=Path(__file__).parent, capture_output=True, check=True
        )
        report(name, "peak memory, MB", int(kilobytes.stdout) / 1024, at_most=1000)


def test_laplace_for_many_states(benchmark, report):
    post, _, seconds = timed(benchmark, work.states(), algorithm="laplace", threads=1)
    name = f"Laplace, 52 states, {all_draws(post).shape[2]:,} unknowns"
    report(name, "processor seconds", seconds, f"efficiency {post.efficiency:.0%}", at_most=5)


@pytest.mark.timeout(3600)
def test_beside_numpyro(benchmark, report):
    pytest.importorskip("numpyro")
    import numpyro_peer

    arguments = work.regions()
    post, _, seconds = timed(benchmark, arguments, algorithm="nuts", threads=1)
    ours, reports = all_draws(post), arguments["data"].to_numpy().reshape(work.DAYS, -1, work.AGES)
    theirs, peer_seconds, gradients = numpyro_peer.sample(post, reports, PEER_DRAWS)
    shifts = (theirs.mean(axis=0) - ours.mean(axis=(0, 1))) / ours.std(axis=(0, 1))
    assert np.sqrt(np.mean(shifts**2)) < 0.3, "they must solve one problem"
    # Ours pays for its checks, search and warm-up. NumPyro pays only for its draws.
    mine, peer = least_size(ours) / seconds, least_size(theirs[None]) / peer_seconds
    detail = (
        f"{mine:.3g} a processor second, against {peer:.3g} with an effective size of "
        f"{peer * peer_seconds:.0f} at {gradients / PEER_DRAWS:.0f} gradients a draw"
    )
    measure = "effective draws of the worst, over NumPyro's"
    report("NUTS, 225 unknowns", measure, mine / peer, detail, at_least=10)
