"""Nowcasts of German hospital admissions, each from what was known on its date."""

import numpy as np
import pandas as pd

import epijump as ej
from support.shared import shared_data

LONGEST_DELAY = 40  # days, after which a count is final
FIRST_DAY, DAYS_APART = 100, 15  # which goes through the days of the week
PAST_WEEKS = 8  # of vintages
FITTED_DAYS = 28


def table_on(known, day):
    """`known` is [date, delay], and cumulative."""
    rows = np.arange(max(day - 70, 0), day + 1)
    counts = known.to_numpy()[rows, np.minimum(day - rows, LONGEST_DELAY)]
    return pd.DataFrame({"admissions": counts}, known.index[rows])


def share_spread(vintages, shares, finals):
    """The sd of log w, where the past vintages' last weeks held the shares s ** w."""
    expected = np.log(shares[:7][::-1])
    past = [table["admissions"][-7:] for table in list(vintages.values())[:-1]]
    held = np.array([((counts + 0.5) / finals[counts.index]).clip(upper=0.99) for counts in past])
    return np.sqrt(np.mean(np.log(np.log(held) / expected) ** 2))


def nowcast(vintages):
    """The vintages are of one day of the week, since the delays depend on that."""
    table = vintages[max(vintages)]
    shares = np.clip(ej.completeness(vintages)["admissions"], 0.001, 0.99)
    finals = (
        table["admissions"] / np.pad(shares, (0, len(table)), constant_values=1)[: len(table)][::-1]
    )
    weeks = finals[-35:-7].to_numpy().reshape(4, 7)
    model = ej.Model(
        ["admitted"],
        {
            "level": ej.RandomWalk(finals[-FITTED_DAYS - 3 :][:7].mean(), 0.04, every=1),
            "weekday": ej.Series(range(7), weeks.mean(axis=0) / weeks.mean(), period=7),
            "wobble": ej.RandomWalk(1, share_spread(vintages, shares, finals), every=1, memory=0),
        },
        {"admission": ej.Transition("-> admitted", rate="level * weekday")},
        observations={"admissions": ej.NegativeBinomial("admission", 100)},
    )
    complete = {"admissions": [f"{share} ** wobble" for share in shares]}
    options = {"method": "ode", "dt": 1, "seed": 1, "threads": 1}
    found = ej.log_likelihood(model, {}, table[-FITTED_DAYS:], complete=complete, **options)
    return found.nowcast("admissions", threads=1)


def scores(known, days):
    """For the last week on each day: whether each final value is covered, and both errors."""
    for day in days:
        past = range(day - 7 * PAST_WEEKS, day + 1, 7)
        draws = nowcast({known.index[n]: table_on(known, n) for n in past})[:, -7:]
        low, median, high = np.quantile(draws, [0.05, 0.5, 0.95], axis=0)
        final = known.iloc[day - 6 : day + 1, LONGEST_DELAY].to_numpy()
        raw = table_on(known, day)["admissions"].to_numpy()[-7:]
        yield (low <= final) & (final <= high), abs(median - final), abs(raw - final)


def test_german_hospital_admissions(measured):
    path = shared_data("hospital-delays/germany.csv")
    known = pd.read_csv(path, index_col=0, parse_dates=True).cumsum(axis=1)
    days = range(FIRST_DAY, known.iloc[:, LONGEST_DELAY].count(), DAYS_APART)
    covered, error, raw_error = np.mean(list(scores(known, days)), axis=(0, 2))
    measured(
        f"on {len(days)} dates, 90% intervals cover {covered:.1%}; the mean error is {error:.1f}, "
        f"and that of the raw counts {raw_error:.1f}"
    )
    assert len(days) >= 20
    assert 0.8 <= covered <= 0.97
    assert error < raw_error / 2
