"""The command line and model files name periods as the data do."""

from pathlib import Path

import numpy as np
import pytest

import epijump as ej

MODEL = """
compartments = ["X"]
transitions.arrival = { arrow = "-> X", rate = "10" }
reports.cases.normal = { mean = "arrival", sd = 0.001 }
reports.recent.normal = { mean = "arrival", sd = 0.001, window = 3 }
fit.method = "ode"
[data]
file = "cases.csv"
"""
MONTHS = "month,cases\n2022-12,310\n2023-01,310\n2023-02,280\n"
FIRST_DAYS = "date,cases\n2022-12-01,310\n2023-01-01,310\n2023-02-01,280\n"
LAST_DAYS = "date,cases\n2022-12-31,310\n2023-01-31,310\n2023-02-28,280\n"
WEEKS = "year,week,kind,cases\n2025,52,a,70\n2025,52,b,1\n2025,53,a,X\n2026,1,a,70\n"
CDC = 'weeks = "mmwr"\nmissing = ["X"]\nrows.kind = "a"'


@pytest.mark.parametrize(
    ("table", "keys", "flags", "ends", "counts"),
    [
        (MONTHS, "", "--forecast 2023-05-01", ["2023-04-01", "2023-05-01"], [310, 300]),
        (
            MONTHS,
            "",
            "--until 2022-12 --forecast 2023-02",
            ["2023-02-01", "2023-03-01"],
            [310, 280],
        ),
        (MONTHS, "", "--until 2023-01-31 --forecast 2023-02-28", ["2023-03-01"], [280]),
        (MONTHS, "", "--forecast 2023-03-15 --step 7", ["2023-03-08", "2023-03-15"], [70, 70]),
        (
            FIRST_DAYS,
            'dated = "first day"',
            "--until 2023-01-01 --forecast 2023-02-01",
            ["2023-03-01"],
            [280],
        ),
        (
            LAST_DAYS,
            "",
            "--dated 'last day' --until 2023-01-31 --forecast 2023-02-28",
            ["2023-03-01"],
            [280],
        ),
        (WEEKS, CDC, "--until 2025-W53 --forecast 2026-W01", ["2026-01-11"], [70]),
        (
            WEEKS,
            "",
            "--weeks mmwr --missing X --rows kind=a --forecast 2026-W02",
            ["2026-01-18"],
            [70],
        ),
        (
            "year,cases\n2022,3650\n2023,3650",
            "",
            "--start 2022-01-01 --forecast 2024",
            ["2025-01-01"],
            [3660],
        ),
    ],
)
def test_until_and_forecast(epijump, table, keys, flags, ends, counts):
    Path("model.toml").write_text(MODEL + keys)
    Path("cases.csv").write_text(table)
    epijump(f"fit model.toml --likelihood -n 1 --save-forecast ahead.h5 {flags}")
    ahead = ej.load("ahead.h5")
    assert ahead.dates.strftime("%F").tolist() == ends
    np.testing.assert_allclose(ahead["cases"][0], counts, atol=0.01)
    np.testing.assert_allclose(ahead["recent"], 30, atol=0.01)
