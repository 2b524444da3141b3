"""A filter's memory, and its answer to Ctrl-C."""

import signal
import sys
import threading

import pytest

import epijump as ej
from support.fitting import ARRIVALS, ARRIVALS_DATA
from support.memory import printed_by

# On several threads the peak also depends on how the work happens to fall to each.
PEAKS = """
import sys
import pandas as pd
import epijump as ej

steps = {"in": ej.Transition("-> X", 1), "out": ej.Transition("X ->", "X")}
model = ej.Model(["X"], {}, steps, observations={"y": ej.Poisson("X + 1")})
for rows, count in [(2, 10), (2, 4000), (200, 4000), (2, 100_000)]:
    data = pd.DataFrame({"y": 2}, index=range(1, rows + 1))
    ej.log_likelihood(model, {}, data, particles=count, filters=1, threads=1, method=sys.argv[1])
    print(peak_bytes())
"""


@pytest.mark.memory
@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.parametrize("method", ["direct", "next-reaction"])
def test_memory_follows_the_particles_and_not_the_rows(method):
    _, short, long, many = printed_by(PEAKS, method)
    assert long - short < 200 * 4000 * 2  # half of what the ancestors' numbers alone would take
    assert 20 < (many - long) / 100_000 < 1000


@pytest.mark.parametrize(("threads", "filters"), [(1, 1), (2, 1), (2, 4)])
@pytest.mark.parametrize(
    "options",
    [{"method": "direct"}, {"method": "next-reaction"}, {"method": "binomial", "dt": 1e-10}],
)
def test_ctrl_c_ends_a_filter_that_would_take_hours(options, threads, filters):
    main = threading.main_thread().ident
    threading.Timer(0.05, signal.pthread_kill, (main, signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        ej.log_likelihood(
            ARRIVALS,
            {},
            ARRIVALS_DATA,
            parameters={"r": 1e11},
            threads=threads,
            filters=filters,
            **options,
        )
