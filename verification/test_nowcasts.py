"""Nowcasts of simulated reports, and of German admissions from what was known on each date."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epijump as ej
from support.shared import shared_data
from support.stats import SMALLEST_P

LONGEST_DELAY = 40  # days, after which a count is final
FIRST_DAY, DAYS_APART = 100, 15  # which goes through the days of the week
PAST_WEEKS = 8  # of vintages
SETTLED_WEEKS = 6  # after which a past estimate can be compared with final values
FITTED_DAYS = 28


def table_on(known, day):
    """`known` is [date, delay], and cumulative."""
    rows = np.arange(max(day - 111, 0), day + 1)
    counts = known.to_numpy()[rows, np.minimum(day - rows, LONGEST_DELAY)]
    return pd.DataFrame({"admissions": counts}, known.index[rows])


def shares_on(vintages, date):
    """As they could be estimated on that date, for each row of its table."""
    recent = [past for past in vintages if past <= date][-1 - PAST_WEEKS :]
    shares = ej.completeness({past: vintages[past] for past in recent})["admissions"]
    rows = vintages[date].index
    return (
        pd.Series(shares).clip(0.001).reindex(range(rows.size), fill_value=1)[::-1].set_axis(rows)
    )


def share_errors(vintages, finals):
    """Shares that were estimated as s have turned out as s ** w.

    Returns the usual size of the part of log w that lasts through a week, and of the rest.
    """
    errors = []
    for date in list(vintages)[1:-SETTLED_WEEKS][-PAST_WEEKS:]:
        held = ((vintages[date]["admissions"] + 0.5) / finals).dropna()[-7:].clip(upper=0.99)
        errors.append(np.log(np.log(held) / np.log(shares_on(vintages, date)[-7:])).to_numpy())
    lasting = np.sqrt(np.mean(np.mean(errors, axis=1) ** 2))
    return lasting, np.sqrt(np.var(errors, axis=1, ddof=1).mean())


def nowcast(vintages):
    """The vintages are of one day of the week, since the delays depend on that."""
    table, shares = vintages[max(vintages)], shares_on(vintages, max(vintages))
    finals = table["admissions"] / shares
    lasting, daily = share_errors(vintages, finals)
    trend = finals.rolling(7, center=True).mean()
    weekday = (finals / trend)[-35:-7].to_numpy().reshape(4, 7).mean(axis=0)
    before, first = trend.iloc[[-FITTED_DAYS - 8, -FITTED_DAYS - 1]]
    model = ej.Model(
        ["I"],  # in units of one admission a day
        {
            "R": ej.RandomWalk(1 + 5 * np.log(first / before) / 7, 0.05, every=1),
            "weekday": ej.Series(range(7), weekday, period=7),
            "drift": ej.RandomWalk(1, lasting * np.sqrt(1 - 0.95**2), every=1, memory=0.95),
            "wobble": ej.RandomWalk("drift", daily, every=1, memory=0),
        },
        {
            "infection": ej.Transition("-> I", rate="R * I / 5"),
            "recovery": ej.Transition("I ->", rate="I / 5"),
            "admission": ej.Transition("I -> I", rate="weekday * I"),
        },
        observations={"admissions": ej.NegativeBinomial("admission", 50)},
    )
    complete = {"admissions": [f"{share} ** wobble" for share in shares[::-1]]}
    options = {"method": "ode", "dt": 1, "filters": 2, "seed": 1, "threads": 1}
    data = table[-FITTED_DAYS:]
    found = ej.log_likelihood(model, {"I": first}, data, complete=complete, **options)
    return found.nowcast("admissions", threads=1)


def scores(known, days):
    """For the last week on each day: whether each final value is covered, and both errors."""
    for day in days:
        past = range(day, 6, -7)[: 2 * PAST_WEEKS + SETTLED_WEEKS][::-1]
        draws = nowcast({known.index[n]: table_on(known, n) for n in past})[:, -7:]
        low, median, high = np.quantile(draws, [0.05, 0.5, 0.95], axis=0)
        final = known.iloc[day - 6 : day + 1, LONGEST_DELAY].to_numpy()
        raw = table_on(known, day)["admissions"].to_numpy()[-7:]
        yield (low <= final) & (final <= high), abs(median - final), abs(raw - final)


# A few dates follow a holiday, which the model knows nothing of.
@pytest.mark.filterwarnings("ignore:the log-likelihood has a standard error", "ignore:at .* paths")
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


@pytest.mark.filterwarnings("ignore:the log-likelihood has a standard error", "ignore:at .* paths")
def test_final_values_and_reports_have_uniform_ranks_under_the_true_model(measured):
    model = ej.Model(
        ["X"],
        {"r": ej.RandomWalk(200, 0.1, every=1)},
        {"arrival": ej.Transition("-> X", rate="r")},
        observations={"cases": ej.NegativeBinomial("arrival", 30)},
    )
    options = {"method": "binomial", "dt": 1, "threads": 1}
    finals = ej.simulate(model, {}, range(7), replicates=500, seed=1, **options)["cases"][:, 1:]
    random, shares = np.random.default_rng(1), np.array([0.25, 0.45, 0.8])
    seen = random.binomial(finals, [1, 1, 1, *shares[::-1]])

    def p_values(complete):
        ranks = []
        for seed, (final, counts) in enumerate(zip(finals, seen, strict=True)):
            data = pd.DataFrame({"cases": counts}, range(1, 7))
            found = ej.log_likelihood(
                model, {}, data, complete=complete, particles=500, filters=1, seed=seed, **options
            )
            draws = found.nowcast("cases", 99, threads=1)
            below, equal = (draws < final).sum(axis=0), (draws == final).sum(axis=0)
            rank = (below + random.random(6) * (equal + 1)) / 100
            ranks.append([*rank[3:], *found.residuals(threads=1)["cases"]])
        return stats.kstest(ranks, "uniform", axis=0).pvalue

    right = p_values({"cases": shares})
    measured(f"the least of 9 p-values is {right.min():.3f}")
    assert right.min() > SMALLEST_P
    assert p_values({"cases": 1.05 * shares})[:3].max() < SMALLEST_P
